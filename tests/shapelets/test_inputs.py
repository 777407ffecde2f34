import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdstream import InputError
from sdstream.kernels.preparing import summarise
from sdstream.sampling.windowing import too_sparse
from sdstream.shapelets.inputs import Scaling, as_windows, encode_labels
from sdstream.shapelets.windows import FlatWindows

AS_IS = Scaling(np.zeros(2), np.ones(2))


@given(st.lists(st.none() | st.integers(-9, 9), min_size=3, max_size=40))
def test_gaps_are_bridged_by_straight_lines(values):
    gappy = np.array(values, np.float64)
    known = np.flatnonzero(~np.isnan(gappy))
    filled = AS_IS.standardise([np.stack([gappy, np.ones(len(gappy))])])[0][0]
    expected = np.interp(np.arange(len(gappy)), known, gappy[known]) if len(known) else 0
    np.testing.assert_allclose(filled, expected, atol=1e-5)


@pytest.mark.parametrize("missing", range(3, 8))
def test_a_window_is_refused_exactly_when_the_gateway_would_refuse_it(missing):
    X = np.ones((3, 2, 5))
    X[2].flat[:missing] = np.nan
    if too_sparse(X)[2]:
        with pytest.raises(InputError, match=f"window 12 misses {missing}0%"):
            AS_IS.standardise(X, first=10)
    else:
        assert np.isfinite(AS_IS.standardise(X).values).all()


@pytest.mark.parametrize(("offset", "size"), [(0, 1), (1e9, 1), (0, 1e30), (0, 1e307), (0, 1e-200)])
def test_scaling_is_each_channels_mean_and_deviation(offset, size):
    random = np.random.default_rng(0)
    windows = [random.normal([[0], [1]], [[1], [2]], size=(2, n)) for n in (30, 7, 100)]
    windows[0][0, 3] = np.nan
    joined = np.concatenate(windows, axis=1)
    scaling = Scaling.of([window * size + offset for window in windows])
    np.testing.assert_allclose((scaling.centre - offset) / size, np.nanmean(joined, 1), atol=1e-6)
    np.testing.assert_allclose(scaling.spread / size, np.nanstd(joined, 1), atol=1e-6)


def test_a_rare_event_on_a_silent_channel_is_no_outlier():
    X = np.zeros((10, 1, 100))
    X[0, 0, 0] = 1e30
    assert Scaling.of(X).spread[0] == pytest.approx(X.std())


def test_summaries_match_numpy():
    random = np.random.default_rng(0)
    windows = FlatWindows.of([np.float32(random.normal(50, size=(3, n))) for n in (3, 17, 100)])
    out = np.zeros((3, 15), np.float32)
    summarise(windows.values, windows.bounds, 3, 0, out)
    for index, row in enumerate(out):
        expected = [
            [c.mean(), c.std(), c.min(), c.max(), np.abs(np.diff(c)).mean()] for c in windows[index]
        ]
        np.testing.assert_allclose(row, np.ravel(expected), rtol=1e-4)


@pytest.mark.parametrize(
    ("X", "channels", "message"),
    [
        (np.zeros(10), None, r"pass \[window\]"),
        ([1.0, 2.0, 3.0], None, r"pass \[window\]"),
        (np.zeros((3, 10)), 3, r"pass \[window\]"),
        (np.zeros((2, 2, 2, 9)), None, "its shape is"),
        (np.zeros((5, 10, 3)), 3, r"10 channels, but should have 3; windows are \(channels"),
        (np.zeros((5, 300, 3)), None, "300 channels"),
        (np.zeros((5, 0, 9)), None, "0 channels"),
        (np.zeros((5, 2)), None, "has 2 samples"),
        (np.zeros((1, 100_001), np.int8), None, "has 100001 samples"),
        ([np.zeros((2, 9)), np.zeros((3, 9))], None, "window 1 has 3 channels"),
        ([[[1, 2, 3], [1, 2]]], None, "channels of one length"),
        ([["a", "b", "c"]], None, "real numbers"),
        (np.zeros((2, 9), complex), None, "real numbers"),
        ([[10**400, 1, 2]], None, "must be numbers"),
        ((window for window in np.zeros((2, 9))), None, "must be numbers"),
        (None, None, "X must be"),
    ],
)
def test_a_batch_of_the_wrong_shape_or_type_is_refused(X, channels, message):
    with pytest.raises(InputError, match=message):
        as_windows(X, channels)


def test_none_and_masked_values_are_missing():
    masked = np.ma.masked_array([[1, 99, 3]], [[False, True, False]])
    for X in masked, [[1, None, 3]]:
        np.testing.assert_array_equal(as_windows(X)[0], [[1, np.nan, 3]])


def test_labels_with_one_text_are_one_class_in_the_form_first_seen():
    classes, codes = encode_labels(["1", 10, 1, 2.0, "b", True], 6)
    assert repr(classes) == "(True, 2, 10, '1', 'b')"
    assert codes.tolist() == [3, 2, 3, 1, 4, 0]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([0, 1], "3 windows but 2 labels"),
        ([0, 1, None], "window 2 has no label"),
        ([0, 1, np.nan], "window 2 has no label"),
        ([0, 1, 0.5], "not 0.5"),
        ("abc", "flat sequence"),
        ({0, 1, 2}, "flat sequence"),
        (np.eye(3), "flat sequence"),
        (None, "flat sequence"),
    ],
)
def test_unusable_labels_are_refused(y, message):
    with pytest.raises(InputError, match=message):
        encode_labels(y, 3)


def test_too_many_classes_are_refused():
    with pytest.raises(InputError, match="at most 256 classes"):
        encode_labels(range(300), 300)
