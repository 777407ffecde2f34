import numpy as np
import pytest

from sdstream.kernels import multiscale, views
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.multiscale.candidates import Recipe, draw
from sdstream.shapelets.multiscale.shapelet_set import MultiscaleShapelets, measure_along
from sdstream.shapelets.windows import FlatWindows
from tests import naive_multiscale as naive


def random_windows(lengths, channels=2):
    random = np.random.default_rng(sum(lengths))
    return FlatWindows.of([random.normal(size=(channels, n)).astype(np.float32) for n in lengths])


def drawn(windows, count=320, **recipe):
    codes = np.arange(len(windows)) % 2
    return draw(windows, codes, Recipe(count, **recipe), np.random.default_rng(0))


@pytest.fixture(scope="module")
def training():
    return random_windows([101, 77, 130, 5, 101])


@pytest.fixture(scope="module")
def shapelets(training):
    return MultiscaleShapelets(drawn(training)[0], {})


@pytest.mark.parametrize("length", [3, 4, 9, 15, 16, 17, 33, 70])
def test_features_and_locations_follow_their_definitions(shapelets, length):
    windows, table = random_windows([11, length, 6]), shapelets.table
    distance, closeness = shapelets.features(windows)[1].reshape(2, -1)
    for index in range(0, len(table), 7):
        expected = naive.squared_distances(table, index, windows[1])
        squares = np.array([*expected.values()])
        assert distance[index] ** 2 == pytest.approx(squares.min(), abs=1e-4)
        shortfall = np.maximum(table.threshold[index] - squares, 0).mean()
        assert closeness[index] ** 4 == pytest.approx(shortfall, abs=1e-4)
        location = shapelets.locate(windows[1], index)
        assert expected[location.start] == pytest.approx(squares.min(), abs=1e-4)
        assert location.distance**2 == pytest.approx(squares.min(), abs=1e-4)


def test_each_shapelet_is_the_patch_that_it_cites(training, shapelets):
    table = shapelets.table
    assert {*table.channel, *table.differenced, *table.normalised} == {0, 1}
    assert {*table.scale} == {1, 2, 3, 4, 5, 6, 8, 10}
    for index in range(0, len(table), 3):
        found = naive.patches_for(table, index, training[table.window[index]])
        np.testing.assert_allclose(table.points(index), found[table.start[index]], atol=1e-4)


@pytest.mark.parametrize("share", [0, 0.07, 0.5, 1])
def test_quantiles_along_a_window_match_sorting(shapelets, share):
    window, table = random_windows([53])[0], shapelets.table
    kinds = np.repeat(shapelets.groups, shapelets.groups[:, views.SIZE], axis=0)
    stretches = np.column_stack([53 * table.channel, np.full(len(table), 53)])
    points, shares = table.values.reshape(-1, 9), np.full(len(table), float(share))
    quantiles, _ = measure_along(window.ravel(), stretches, kinds, points, shares)
    for index in range(0, len(table), 11):
        squares = [*naive.squared_distances(table, index, window).values()]
        expected = np.quantile(squares, share, method="lower")
        assert quantiles[index] == pytest.approx(expected, abs=1e-4)


def test_pruning_keeps_shapelets_apart():
    def nearest_neighbours(table):
        blocks = table.values.reshape(-1, 16, 9)
        squares = np.square(blocks[:, :, None] - blocks[:, None]).sum(axis=3)
        return np.sort(squares, axis=2)[:, :, 1].min(axis=1)

    windows = random_windows([200] * 6)
    (pruned, refused), (unpruned, none) = drawn(windows), drawn(windows, percentile=0)
    assert refused > len(pruned) and none == 0
    assert np.median(nearest_neighbours(pruned)) > 2 * np.median(nearest_neighbours(unpruned))


def test_drawing_ends_when_there_are_fewer_different_patches_than_shapelets():
    table, refused = drawn(FlatWindows.of(np.float32([[[0, 0, 1]], [[0, 1, 1]]])), count=64)
    assert len(table) == 64 and refused > 0


@pytest.mark.parametrize("level", [0.1, 123.456, 1e6])
def test_a_flat_window_stays_flat_when_normalised(shapelets, level):
    distances = shapelets.features(FlatWindows.of([np.full((2, 40), level, np.float32)]))[0, :320]
    norms = np.linalg.norm(shapelets.table.values.reshape(-1, 9), axis=1)
    normalised = shapelets.table.normalised
    np.testing.assert_allclose(distances[normalised], norms[normalised], rtol=1e-5)


@pytest.mark.parametrize("length", [3, 15, 16, 17, 48, 63])
def test_the_transform_neither_reads_old_workspace_nor_writes_past_it(shapelets, length):
    windows, table = random_windows([length]), shapelets.table
    needed = multiscale.workspace(length)
    guarded = [np.full(room.size + 64, np.nan, room.dtype) for room in needed]
    out = np.empty((1, 2 * len(table)), np.float32)
    blocks = multiscale.pack(table.values.reshape(-1, 9), table.threshold, table.normalised)
    rooms = [room[:-64].reshape(like.shape) for room, like in zip(guarded, needed, strict=True)]
    multiscale.transform(windows.values, windows.bounds, 2, shapelets.groups, blocks, *rooms, out)
    assert all(np.isnan(room[-64:]).all() for room in guarded)
    np.testing.assert_array_equal(out, shapelets.features(windows))


@pytest.mark.parametrize(("width", "classes"), [(1, 1), (63, 2), (64, 3), (333, 17)])
def test_the_linear_head_matches_numpy(width, classes):
    random = np.random.default_rng(width)
    features, centre, weights, intercept = (
        random.normal(size=shape).astype(np.float32)
        for shape in [(5, width), width, (width, classes), classes]
    )
    spread = random.uniform(0.5, 2, width).astype(np.float32)
    probabilities = LinearHead(centre, spread, weights, intercept, 1.5, 7.0).answer(features)
    z = np.clip((features.astype(np.float64) - centre) / spread, -1.5, 1.5)
    odds = np.exp((z @ weights + intercept) / 7)
    np.testing.assert_allclose(probabilities, odds / odds.sum(axis=1, keepdims=True), rtol=1e-4)
