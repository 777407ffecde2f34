"""The classic kernels against slow versions, at sizes that are no multiple of the lane width."""

import numpy as np
import pytest

from sdstream.kernels.classic import pair_distances
from sdstream.shapelets.classic.paa import paa
from sdstream.shapelets.classic.search import (
    compute_threshold,
    discover_shapelets,
    shapelet_lengths,
)
from sdstream.shapelets.classic.shapelet_set import ClassicShapelets
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.windows import FlatWindows
from tests import naive_classic as naive


def random_windows(count, channels, shortest, longest, seed=0):
    """Whole numbers, so that float32 is exact and ties are common."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(shortest, longest + 1, count)
    return [rng.integers(-2, 3, (channels, length)).astype(np.float32) for length in lengths]


@pytest.mark.parametrize("ratio", [1, 0.5, 1 / 3, 0.3, 0.7, 0.125, 1 / 49, 0.001])
def test_paa_averages_each_frame(ratio):
    windows = random_windows(40, 2, 3, 110)
    compressed = paa(FlatWindows.of(windows), 1 / ratio)
    for index, window in enumerate(windows):
        points = compressed.points[:, compressed.edges[index] : compressed.edges[index + 1]]
        np.testing.assert_allclose(points, naive.paa(window, ratio), rtol=1e-6)


@pytest.mark.parametrize("length", [1, 15, 16, 17, 37])
def test_pair_distances_are_mean_squared_differences(length):
    rng = np.random.default_rng(length)
    points = rng.normal(size=100 + 16).astype(np.float32)
    starts, counts = np.array([0, 40]), np.array([40, 60]) - length + 1
    draws, out = rng.random((23, 2)), np.empty(23, np.float32)
    pair_distances(points, starts, counts, length, draws, out)

    def segment(draw):
        window, draw = naive.pick(draw, 2)
        return points[starts[window] + naive.pick(draw, counts[window])[0] :][:length]

    expected = [np.mean((segment(one) - segment(other)) ** 2) for one, other in draws]
    np.testing.assert_allclose(out, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("count", "channels", "shortest", "longest", "ratio", "percentile"),
    [
        (2, 1, 3, 3, 1, 35),
        (17, 1, 19, 19, 1, 15),
        (35, 1, 47, 47, 0.5, 25),
        (19, 3, 4, 30, 1, 35),
        (7, 2, 12, 12, 0.5, 0),
        (5, 1, 90, 90, 1, 25),
        (70, 1, 9, 9, 1, 5),
    ],
)
def test_discovery_makes_the_papers_decisions(
    count, channels, shortest, longest, ratio, percentile
):
    windows = random_windows(count, channels, shortest, longest)
    codes = np.sort(np.arange(count) % 3)
    found = discover_shapelets(FlatWindows.of(windows), codes, ratio, percentile, seed=5)

    rng, compressed = np.random.default_rng(5), paa(FlatWindows.of(windows), 1 / ratio)
    lengths = shapelet_lengths(compressed)
    thresholds = [
        compute_threshold(compressed, channel, percentile, lengths, rng)
        for channel in range(channels)
    ]
    short = [naive.paa(window, ratio) for window in windows]
    draws = rng.random(sum(window.size for window in short) * len(lengths))
    accepted, features, refused, rejected = naive.discover(short, codes, lengths, thresholds, draws)

    table = found.table
    rows = [
        (table.channel[i], table.window[i], table.points(i).tolist()) for i in range(len(table))
    ]
    assert rows == accepted
    assert (found.refused, found.rejected) == (refused, rejected)
    assert found.errors == naive.errors(features, codes)
    np.testing.assert_array_equal(found.features, features)


@pytest.mark.parametrize("ratio", [1, 0.5, 0.3])
@pytest.mark.parametrize("count", [1, 17, 33])
def test_transform_and_location_are_min_dist(ratio, count):
    training = FlatWindows.of(random_windows(21, 2, 70, 70))
    table = discover_shapelets(training, np.sort(np.arange(21) % 3), ratio, 15, seed=0).table
    shapelets, least = ClassicShapelets(table, {}), np.diff(table.bounds).max()
    windows = random_windows(count, 2, 3, 95, seed=count)
    features = shapelets.features(FlatWindows.of(windows))
    for window, row in zip(windows, features, strict=True):
        for index, channel in enumerate(table.channel):
            along = naive.distances(table.points(index), naive.paa(window, ratio)[channel], least)
            location = shapelets.locate(window, index)
            assert row[index] == pytest.approx(min(along), rel=1e-5)
            assert location.distance == pytest.approx(min(along), rel=1e-5)
            assert 0 <= location.start < location.stop <= window.shape[1]


@pytest.mark.parametrize(("count", "width"), [(3, 1), (65, 5), (131, 17)])
def test_the_head_answers_with_the_nearest_neighbour(count, width):
    rng = np.random.default_rng(count)
    known, asked = rng.random((count, width), np.float32), rng.random((29, width + 5), np.float32)
    codes = rng.permutation(count) % 3
    probabilities = NeighboursHead.fit(known, codes, 3).answer(asked)
    nearest = np.square(asked[:, None, :width] - known).sum(axis=2).argmin(axis=1)
    np.testing.assert_array_equal(probabilities.argmax(axis=1), codes[nearest])
