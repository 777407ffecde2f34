from dataclasses import replace

import numpy as np
import pytest

from sdstream.kernels import products
from sdstream.shapelets.stretches import SERIES, Stretches
from sdstream.shapelets.windows import FlatWindows


def random_windows(lengths):
    random = np.random.default_rng(sum(lengths))
    return FlatWindows.of([random.normal(size=(3, n)).astype(np.float32) for n in lengths])


def naive_points(stretches, index, window):
    samples, series = np.float64(window[stretches.channel[index]]), stretches.series[index]
    if SERIES[series] == "spectrum":
        size = max(4, 2 ** int(np.ceil(np.log2(len(samples)))))
        points = np.abs(np.fft.rfft(samples - samples.mean(), size))[1:] / np.sqrt(len(samples))
    else:
        points = np.diff(samples, series)
    start, stop = stretches.spans[index] * len(points)
    return points[[at for at in range(len(points)) if at + 1 > start and at < stop]]


@pytest.fixture(scope="module")
def training():
    return random_windows([101, 77, 130, 5, 64])


@pytest.fixture(scope="module")
def stretches(training):
    return Stretches.draw(training, 48, np.random.default_rng(0))


@pytest.mark.parametrize("length", [3, 4, 5, 16, 17, 64, 300])
def test_features_follow_their_definition(stretches, length):
    windows = random_windows([11, length, 6])
    found = stretches.features(windows)[1].reshape(len(stretches), -1)
    for index in range(len(stretches)):
        shares = (
            naive_points(stretches, index, windows[1])[:, None] > stretches.levels[index]
        ).mean(0)
        expected = np.clip((shares - stretches.lows[index]) / stretches.widths[index], 0, 1)
        np.testing.assert_allclose(found[index], expected, atol=1e-3)


def test_every_level_is_a_point_of_its_stretch_in_some_window(training, stretches):
    assert len({*zip(stretches.channel, stretches.series, strict=True)}) == 3 * len(SERIES)
    for index in range(len(stretches)):
        points = np.hstack([naive_points(stretches, index, training[w]) for w in range(5)])
        assert np.abs(points[:, None] - stretches.levels[index]).min(axis=0).max() < 1e-3


@pytest.mark.parametrize("series", range(3))
def test_an_extent_names_the_samples_that_a_stretch_reads(stretches, series):
    plain = replace(stretches, series=np.full(len(stretches), series))
    for index in range(len(plain)):
        start, stop = plain.extent(index, 50)
        window = np.full((3, 50), np.nan)
        window[:, start:stop] = 1
        assert np.isfinite(points := naive_points(plain, index, window)).all()
        assert len(points) == stop - start - series


def test_products_match_numpy():
    random = np.random.default_rng(0)
    rows, vectors = (random.normal(size=(n, 1056)).astype(np.float32) for n in (8, 3))
    dots, sums = np.ones((8, 3), np.float32), vectors.copy()
    products.add_dots(rows, vectors, dots)
    np.testing.assert_allclose(dots, 1 + rows @ vectors.T, atol=1e-3)
    products.add_rows(rows, dots, sums)
    np.testing.assert_allclose(sums, vectors + dots.T @ rows, atol=1e-3)
