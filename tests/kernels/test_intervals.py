from dataclasses import replace

import numpy as np
import pytest

from sdstream.kernels import products
from sdstream.shapelets.intervals import SERIES, Intervals
from sdstream.shapelets.windows import FlatWindows


def random_windows(lengths):
    random = np.random.default_rng(sum(lengths))
    return FlatWindows.of([random.normal(size=(3, n)).astype(np.float32) for n in lengths])


def naive_points(intervals, index, window):
    samples, series = np.float64(window[intervals.channel[index]]), intervals.series[index]
    if SERIES[series] == "spectrum":
        size = max(4, 2 ** int(np.ceil(np.log2(len(samples)))))
        points = np.abs(np.fft.rfft(samples - samples.mean(), size))[1:] / np.sqrt(len(samples))
    else:
        points = np.diff(samples, series)
    start, stop = intervals.spans[index] * len(points)
    return points[[at for at in range(len(points)) if at + 1 > start and at < stop]]


@pytest.fixture(scope="module")
def training():
    return random_windows([101, 77, 130, 5, 64])


@pytest.fixture(scope="module")
def intervals(training):
    return Intervals.draw(training, 48, np.random.default_rng(0))


@pytest.mark.parametrize("length", [3, 4, 5, 8, 9, 16, 17, 33, 64, 300])
def test_features_follow_their_definition(intervals, length):
    windows = random_windows([11, length, 6])
    found = intervals.features(windows)[1].reshape(len(intervals), -1)
    for index in range(len(intervals)):
        shares = (
            naive_points(intervals, index, windows[1])[:, None] > intervals.levels[index]
        ).mean(0)
        expected = np.clip((shares - intervals.lows[index]) / intervals.widths[index], 0, 1)
        np.testing.assert_allclose(found[index], expected, atol=1e-3)


def test_every_level_is_a_point_of_its_interval_in_some_window(training, intervals):
    assert len({*zip(intervals.channel, intervals.series, strict=True)}) == 3 * len(SERIES)
    for index in range(len(intervals)):
        points = np.hstack([naive_points(intervals, index, training[w]) for w in range(5)])
        assert np.abs(points[:, None] - intervals.levels[index]).min(axis=0).max() < 1e-3


@pytest.mark.parametrize("series", range(3))
def test_an_extent_names_the_samples_that_an_interval_reads(intervals, series):
    plain = replace(intervals, series=np.full(len(intervals), series))
    for index in range(len(plain)):
        start, stop = plain.extent(index, 50)
        window = np.full((3, 50), np.nan)
        window[:, start:stop] = 1
        assert np.isfinite(points := naive_points(plain, index, window)).all()
        assert len(points) == stop - start - series


def test_products_match_numpy():
    random = np.random.default_rng(0)
    rows = random.integers(-(2**15), 2**15, (8, 1056), np.int16)
    vectors = random.normal(0, 2**-15, (3, 1056)).astype(np.float32)
    dots, sums = np.ones((8, 3), np.float32), vectors.copy()
    products.add_dots(rows, vectors, dots)
    np.testing.assert_allclose(dots, 1 + rows @ vectors.T, atol=1e-3)
    dots /= 2**15
    products.add_rows(rows, dots, sums)
    np.testing.assert_allclose(sums, vectors + dots.T @ rows, atol=1e-3)
