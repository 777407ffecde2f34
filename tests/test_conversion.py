"""Whatever one way in accepts, all accept, with the same result."""

import json
import warnings
from collections import deque
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import sdstream
import sdstream.river
import sdstream.sklearn
from sdstream import InputError
from sdstream.conversion import as_labels, as_times
from sdstream.shapelets.model_file import to_bytes
from sdstream.simulation import machine_windows
from tests.daemons import Daemon

WHOLE, Y = machine_windows(30, seed=0, length=32)
HIDDEN = np.random.default_rng(0).random(WHOLE.shape) < 0.05
X = np.where(HIDDEN, np.nan, WHOLE)
MASKED = np.ma.masked_array(np.where(HIDDEN, -9999, WHOLE), HIDDEN)
RAGGED = [window[:, : 20 + at % 9] for at, window in enumerate(X)]
CODES = np.unique(Y, return_inverse=True)[1]

# Each form, and the plain one that it stands for.
FORMS = {
    "masked": (MASKED, X),
    "masked table": (MASKED[:, 0], X[:, 0]),
    "masked objects": (MASKED.astype(object), X),
    "list of masked": (list(MASKED), X),
    "list of masked rows": (list(MASKED[:, 0]), X[:, 0]),
    "lists of masked channels": ([list(window) for window in MASKED], X),
    "lists of masked numbers": ([list(row) for row in MASKED[:, 0]], X[:, 0]),
    "None": (MASKED.tolist(), X),
    "NA": (np.where(HIDDEN, np.array(pd.NA), X)[:, 0], X[:, 0]),
    "frame": (pd.DataFrame(X[:, 0]), X[:, 0]),
    "nullable frame": (pd.DataFrame(X[:, 0]).astype("Float64"), X[:, 0]),
    "list of frames": ([pd.DataFrame(window.T).astype("Float64").T for window in X], X),
    "list of series": ([pd.Series(row, dtype="Float64") for row in X[:, 0]], X[:, 0]),
    "series of windows": (pd.Series(RAGGED, index=range(30, 0, -1)), RAGGED),
    "deque": (deque(RAGGED), RAGGED),
}
LABELS = {
    "series": (pd.Series(Y, index=range(30, 0, -1)), Y),
    "categories": (pd.Series(Y, dtype="category"), Y),
    "nullable": (pd.Series(CODES, dtype="Int64"), CODES),
    "objects": (CODES.astype(object), CODES),
    "column": (CODES[:, None], CODES),
    "frame": (pd.DataFrame({"label": Y}), Y),
    "bytes": (np.array(Y, "S"), Y),
    "masked": (np.ma.masked_array(CODES), CODES),
}


@pytest.fixture(scope="module")
def clients(tmp_path_factory):
    """A client of a gateway for each number of channels."""
    with Daemon(tmp_path_factory.mktemp("a")) as one, Daemon(tmp_path_factory.mktemp("b")) as two:
        one.start("gateway")
        two.start("gateway")
        yield {1: one.client(), 2: two.client()}


def stored(client, results):
    return [np.array(client.window(result.id).values, float) for result in results]


@pytest.mark.parametrize("form", FORMS)
def test_every_way_in_reads_windows_alike(form, clients):
    given, plain = FORMS[form]
    model = sdstream.fit(plain, Y, size=16)
    assert to_bytes(sdstream.fit(given, Y, size=16)) == to_bytes(model)
    expected = model.predict_proba(plain)
    np.testing.assert_array_equal(model.predict_proba(given), expected)
    estimator = sdstream.sklearn.ShapeletClassifier(size=16).fit(given, Y)
    np.testing.assert_allclose(estimator.predict_proba(given), expected)
    client = clients[model.channels]
    for found, window in zip(stored(client, client.classify_many(given)), plain, strict=True):
        np.testing.assert_array_equal(found, np.atleast_2d(window))


@pytest.mark.parametrize(
    "window",
    [MASKED[0], list(MASKED[0]), pd.DataFrame(X[0].T).astype("Float64").T, pd.Series(list(X[0]))],
)
def test_every_way_in_reads_one_window_alike(window, clients):
    assert HIDDEN[0].any()
    model = sdstream.fit(X, Y, size=16)
    assert repr(model.explain(window)) == repr(model.explain(X[0]))  # NaN equals nothing
    np.testing.assert_array_equal(stored(clients[2], [clients[2].classify(window)])[0], X[0])


def test_river_reads_masks_and_pandas():
    def features(windows):
        transformer = sdstream.river.ShapeletTransformer(shapelets=16, warm_up=len(Y))
        for window, label in zip(windows, Y, strict=True):
            transformer.learn_one(window, label)
        return transformer.transform_one(windows[0])

    expected = features([dict(enumerate(window)) for window in X])
    assert features([dict(enumerate(window)) for window in MASKED]) == expected
    assert features([pd.DataFrame(window.T).astype("Float64") for window in X]) == expected
    expected = features([{0: row} for row in X[:, 0]])
    assert features([dict(enumerate(row)) for row in MASKED[:, 0]]) == expected
    assert features([pd.Series(row, dtype="Float64") for row in X[:, 0]]) == expected


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize("form", LABELS)
def test_every_way_in_reads_labels_alike(form, clients):
    given, plain = LABELS[form]
    model = sdstream.fit(X, plain, size=16)
    assert to_bytes(sdstream.fit(X, given, size=16)) == to_bytes(model)
    estimator = sdstream.sklearn.ShapeletClassifier(size=16).fit(X, given)
    assert estimator.predict(X).tolist() == model.predict(X).tolist()
    results = clients[2].classify_many(X, labels=given)
    assert [clients[2].window(result.id).true_label for result in results] == list(plain)


@pytest.mark.filterwarnings("ignore:.*converting a masked element")
@pytest.mark.parametrize(
    "labels",
    [
        np.ma.masked_equal([1, -9999, 2], -9999),
        list(np.ma.masked_equal([1, -9999, 2], -9999)),
        pd.Series([1, None, 2], dtype="Int64"),
        pd.Series([1, None, 2]),
    ],
)
def test_a_missing_label_is_never_a_class(labels):
    assert as_labels(labels, "y") == [1, None, 2]
    for fit in sdstream.fit, sdstream.sklearn.ShapeletClassifier().fit:
        with pytest.raises(InputError, match="window 1 has no label"):
            fit(X[:3], labels)
    with pytest.raises(InputError, match="a label is"):
        sdstream.river.ShapeletClassifier().learn_one({"x": X[0, 0]}, list(labels)[1])


def test_a_column_that_holds_no_numbers_is_named(clients):
    frame = pd.DataFrame(X[:, 0]).assign(at=pd.date_range("2024", periods=30), kind=Y)
    for take in (
        lambda: sdstream.fit(frame, Y),
        lambda: sdstream.sklearn.ShapeletClassifier().fit(frame, Y),
        lambda: clients[1].classify_many(frame),
        lambda: clients[1].samples(frame),
    ):
        with pytest.raises(InputError, match="leave out the column 'at', 'kind'"):
            take()
    with pytest.raises(InputError, match="takes a file's path, not DataFrame"):
        sdstream.read(frame)


NAIVE = pd.date_range("2024-01-01", periods=4, freq="250ms")
SECONDS = 1_704_067_200 + np.arange(4) / 4


@pytest.mark.parametrize(
    "times",
    [
        NAIVE,
        NAIVE.as_unit("ns").to_numpy(),
        list(NAIVE.to_numpy()),
        list(NAIVE),
        list(NAIVE.to_pydatetime()),
        pd.Series(NAIVE.tz_localize(UTC).tz_convert(timezone(timedelta(hours=2)))),
        pd.to_timedelta(SECONDS, unit="s"),
        pd.Series(SECONDS, dtype="Float64"),
    ],
)
def test_times_are_unix_seconds_as_in_a_file(times, tmp_path):
    np.testing.assert_allclose(as_times(times), SECONDS, rtol=0, atol=1e-6)
    pd.DataFrame({"time": times, "x": [0.5, 1, 3, 2]}).to_parquet(tmp_path / "file")
    assert sdstream.read(tmp_path / "file", window=4).ends == pytest.approx(SECONDS[-1], abs=1e-6)


def test_the_client_takes_dates_wherever_it_takes_times(clients):
    client = clients[2]
    client.classify_many(X[:4], stream="dated", times=NAIVE)
    client.classify(X[4], stream="dated", time=datetime(2024, 1, 3))
    assert client.label_range(date(2024, 1, 1), np.datetime64("2024-01-02"), 1, stream="dated") == 4


@pytest.mark.parametrize(
    "times",
    [
        [pd.NaT],
        np.array(["NaT"], "M8[s]"),
        np.ma.masked_equal([1, -9999], -9999),
        np.ma.masked_array(NAIVE.to_numpy(), [0, 1, 0, 0]),
        ["noon"],
        pd.period_range("2024", periods=2, freq="D"),
        5,
    ],
)
def test_what_is_no_time_is_refused(times):
    with pytest.raises(InputError, match="time"):
        as_times(times)


LAST = np.random.default_rng(0).normal(size=(30, 40, 3))


@pytest.mark.parametrize(
    "take",
    [
        lambda _: sdstream.fit(LAST, Y, size=16),
        lambda _: sdstream.fit([pd.DataFrame(window) for window in LAST], Y, size=16),
        lambda _: sdstream.sklearn.ShapeletClassifier(size=16).fit(LAST, Y),
        lambda _: sdstream.river.ShapeletClassifier().learn_one(dict(enumerate(LAST[0])), 1),
        lambda client: client.classify(LAST[0]),
        lambda client: client.classify_many(LAST),
        lambda client: client.samples(LAST[0]),
    ],
)
def test_channels_that_come_last_get_a_warning(take, clients):
    with (
        pytest.warns(UserWarning, match=r"40 channels of 3 samples.*transpose\(0, 2, 1\)"),
        suppress(sdstream.RequestError),
    ):
        take(clients[2])


def test_a_file_whose_channels_come_last_gets_a_warning(tmp_path, caplog):
    (tmp_path / "file").write_text(json.dumps({"values": LAST[0].tolist(), "label": "a"}))
    sdstream.read(tmp_path / "file")
    assert "40 channels of 3 samples" in caplog.text


def test_channels_that_come_first_or_have_names_get_no_warning():
    with warnings.catch_warnings(action="error"):
        sdstream.fit(LAST.transpose(0, 2, 1), Y, size=16)
        sdstream.fit(LAST, Y, size=16, channel_names=[*map(str, range(40))]).predict(LAST)


def padded(lengths):
    """As a list of windows, and as one array that NaN fills up."""
    windows = [window[:, :length] for window, length in zip(WHOLE, lengths, strict=True)]
    return windows, np.where(np.arange(32) < np.reshape(lengths, (-1, 1, 1)), WHOLE, np.nan)


def test_an_array_padded_with_nan_is_fitted_and_answered_as_its_file_is(tmp_path):
    windows, array = padded([32 - 6 * (at % 5) for at in range(30)])
    np.savez(tmp_path / "padded.npz", X=array, y=Y)
    data = sdstream.read(tmp_path / "padded.npz")
    model = sdstream.fit(array, Y, size=16)
    assert to_bytes(model) == to_bytes(sdstream.fit(data.windows, data.labels, size=16))
    for method in model.predict_proba, model.transform, model.anomaly:
        np.testing.assert_array_equal(method(array), method(windows))
        np.testing.assert_array_equal(method(array[1:2]), method(windows)[1:2])
    assert repr(model.explain(array[4])) == repr(model.explain(windows[4]))
    estimator = sdstream.sklearn.ShapeletClassifier(size=16).fit(array, Y)
    assert estimator.predict(array).tolist() == model.predict(windows).tolist()


def test_a_few_missing_values_at_the_end_leave_a_window_its_length():
    _, array = padded([32 - at % 5 for at in range(30)])
    model = sdstream.fit(array, Y, size=16)
    held = np.where(np.isnan(array[4]), array[4, :, 27:28], array[4])
    assert model.window == 32
    np.testing.assert_array_equal(model.transform(array[4:5]), model.transform([held]))


def test_the_error_for_a_nested_frame_gives_a_way_that_works():
    frame = pd.DataFrame({at: [pd.Series(window[at]) for window in WHOLE] for at in range(2)})
    with pytest.raises(InputError, match=r"whole series, so pass X\.to_numpy\(\)\.tolist\(\)"):
        sdstream.fit(frame, Y)
    model = sdstream.fit(frame.to_numpy().tolist(), Y, size=16)
    assert to_bytes(model) == to_bytes(sdstream.fit(WHOLE, Y, size=16))


def test_the_errors_for_slow_channels_beside_fast_ones_say_what_to_do(tmp_path):
    with pytest.raises(InputError, match="bring slow channels to the rate of the fastest"):
        sdstream.fit([[window[0], window[1, ::8]] for window in WHOLE], Y)
    frame = pd.DataFrame({"time": np.arange(96) / 8, "fast": WHOLE[:3, 0].ravel()})
    frame["slow"] = frame["slower"] = frame["fast"][::8]
    with pytest.raises(InputError, match=r"if a channel is slower.*ffill"):
        sdstream.fit([frame.iloc[:41, 1:].T, frame.iloc[48:89, 1:].T], [1, 2])
    frame.to_csv(tmp_path / "slow.csv", index=False)
    with pytest.raises(InputError, match="--rate holds each value until the next"):
        sdstream.read(tmp_path / "slow.csv", window=32)
    held = sdstream.read(tmp_path / "slow.csv", window=96, rate=8).windows[0]
    np.testing.assert_allclose(held, frame.ffill().iloc[:, 1:].T)
