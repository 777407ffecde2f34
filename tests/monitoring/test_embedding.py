"""An embedder gives each window a few bounded numbers, whatever its batch or its units."""

from dataclasses import replace

import numpy as np
import pytest

from sdstream.errors import InputError
from sdstream.monitoring.anomaly.embedding import MAX_ROWS, Embedder
from sdstream.monitoring.anomaly.reference import Reference
from sdstream.simulation import machine_windows


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("shape", [(1, 3), (1, 3000), (2, 128), (3, 80), (9, 40), (30, 100)])
def test_an_embedding_does_not_depend_on_its_batch(shape):
    windows = noise(50, *shape)
    embedder = Embedder.of(windows, 0)
    embedder.check()
    together = embedder.embed(windows)
    assert together.shape == (50, *embedder.shape)
    assert embedder.shape[0] == min(shape[0], MAX_ROWS)
    for window, expected in zip(windows, together, strict=True):
        among_others = embedder.embed([noise(shape[0], 200), window])[1]
        np.testing.assert_array_equal(among_others, expected)
    assert embedder.embed(windows[:0]).shape == (0, *embedder.shape)


def test_units_do_not_matter():
    windows = noise(50, 2, 64)
    converted = windows * [[1e-9], [1e6]] + [[0], [1e9]]
    one, other = (Embedder.of(each, 0).embed(each) for each in (windows, converted))
    np.testing.assert_allclose(one, other, atol=1e-3)


def test_the_seed_decides_the_shapelets():
    one, same, other = (Embedder.of(noise(400, 2, 64), seed).table.values for seed in (0, 0, 1))
    assert np.array_equal(one, same) and not np.array_equal(one, other)


def test_dead_channels_are_no_error():
    windows = noise(20, 3, 32)
    embedder = Embedder.of(windows, 0)
    windows[:, 0], windows[:, 1], windows[:, 2, ::2] = 7, np.nan, np.nan
    assert np.isfinite(embedder.embed(windows)).all()


def test_infinity_is_refused_by_its_window():
    windows = noise(700, 2, 128)
    embedder = Embedder.of(windows, 0)
    windows[650, 1, 5] = np.inf
    with pytest.raises(InputError, match="window 650 holds infinity"):
        embedder.embed(windows)


@pytest.mark.parametrize(
    "damage",
    [
        lambda e: replace(e, centre=e.centre[:1]),
        lambda e: replace(e, centre=e.centre * np.nan),
        lambda e: replace(e, centre=e.centre.astype(np.float32)),
        lambda e: replace(e, spread=e.spread * 0),
        lambda e: replace(e, floors=e.floors * 0),
        lambda e: replace(e, floors=e.floors[:, 1:]),
        lambda e: replace(e, table=replace(e.table, values=e.table.values * 1e30)),
        lambda e: replace(e, table=replace(e.table, values=e.table.values[1:])),
        lambda e: replace(e, table=replace(e.table, scale=e.table.scale * 2)),
    ],
)
def test_a_damaged_embedder_is_refused(damage):
    with pytest.raises(InputError, match="the embedder"):
        damage(Embedder.of(noise(20, 2, 64), 0)).check()


@pytest.mark.parametrize(("spike", "stands_in"), [(np.nan, True), (1e30, True), (7.5, False)])
def test_waves_stand_in_for_a_channel_that_never_varies_but_for_gaps_and_wild_values(
    spike, stands_in
):
    windows = np.arange(20.0).repeat(64).reshape(20, 1, 64)
    windows[7, 0, 30] = spike
    points = Embedder.of(windows, 0).table.values.reshape(-1, 9)
    assert (points.std(axis=1) > 0.01).all() == stands_in


@pytest.mark.parametrize("gain", [0.01, 0.3, 3, 100])
def test_a_baseline_sees_as_much_on_a_machine_of_any_amplitude(gain):
    X, y = map(np.asarray, machine_windows(1200, seed=0))
    healthy, faulty = X[y == "normal"], X[y != "normal"]
    embedder = Embedder.of(healthy[:100], 0)

    def flagged(by):
        reference = Reference.of(embedder.embed(by * healthy[:200]))
        return np.mean(reference.score(embedder.embed(by * faulty)) >= 1)

    assert flagged(1) > 0.7 and flagged(gain) == pytest.approx(flagged(1), abs=0.05)
