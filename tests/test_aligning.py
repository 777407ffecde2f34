"""The aligner, against a slow and obvious version of it."""

import math

import numpy as np
import pytest

from sdstream import InputError, limits
from sdstream.sampling.aligning import NO_READINGS, TIME, Grid, align, resample, table_of

EPOCH = 1_766_300_000.0


def naive(grid, readings):
    first = {}
    for channel, time, value, _ in readings.T.tolist():
        first.setdefault((time, int(channel)), value)
    runs = []
    for (time, channel), value in sorted(first.items()):
        if not runs or time - runs[-1][-1][0] > grid.gap_seconds:
            runs.append([])
        runs[-1].append((time, channel, value))
    samples, times, last = [], [], {}
    for run in runs:
        steps = [math.floor((time - run[0][0]) * grid.rate + 0.5137) for time, _, _ in run]
        for step in range(steps[-1] + 1):
            times.append(run[0][0] + step / grid.rate)
            samples.append([])
            for channel in range(grid.channels):
                own = [r for r, at in zip(run, steps, strict=True) if (at, r[1]) == (step, channel)]
                last[channel] = time, _, value = own[-1] if own else last.get(channel, (0, 0, 0))
                if given := [value for _, _, value in own if not math.isnan(value)]:
                    value = np.mean(given)
                samples[-1].append(value if times[-1] - time <= grid.hold_seconds else np.nan)
    return np.array(samples).T, np.array(times)


def in_batches(grid, batches, most=None):
    done, state = [], None
    for batch in batches:
        done.append(align(grid, state, batch, -1, most))
        state = done[-1].alignment
    while state.waiting.size:
        done.append(align(grid, state, NO_READINGS, math.inf, most))
        state = done[-1].alignment
    values, times = np.hstack([d.values for d in done]), np.hstack([d.times for d in done])
    return values, times, sum(d.late for d in done)


def even(values, times, arrival=0.0):
    return table_of(np.arange(len(values)), times[:, None], values.T, arrival).reshape(4, -1)


@pytest.mark.parametrize("seed", range(20))
def test_uneven_readings_give_what_the_obvious_version_gives_however_they_are_batched(seed):
    random, grid = np.random.default_rng(seed), Grid(3, 10, hold_seconds=2.05)
    times = EPOCH + np.cumsum(random.exponential(0.06, 300) + 3 * (random.random(300) < 0.02))
    values = np.where(random.random(300) < 0.05, np.nan, random.normal(size=300))
    readings = table_of(random.choice(3, 300, p=[0.8, 0.17, 0.03]), times, values)
    expected = naive(grid, readings)
    shuffled = random.permutation(np.hstack([readings, readings[:, ::3]]), axis=1)
    pieces = np.split(readings, np.sort(random.integers(300, size=40)), axis=1)
    twice = [piece for piece in pieces for _ in range(2)]
    for batches, most in ([shuffled], None), (pieces, None), (pieces, 3), (twice, None):
        values, times, _ = in_batches(grid, batches, most)
        np.testing.assert_allclose(values, expected[0], atol=1e-12)
        np.testing.assert_allclose(times, expected[1], rtol=0, atol=2e-4)


@pytest.mark.parametrize("rate", [1 / 60, 1, 3, 50, 360, 20_000])
@pytest.mark.parametrize("seed", range(3))
def test_readings_on_the_grid_come_out_exactly_in_any_order(rate, seed):
    random = np.random.default_rng(seed)
    steps = np.arange(200) + 77.5 * (np.arange(200) >= 120)
    values, times = random.normal(size=(3, 200)), EPOCH + (0.5 + steps) / rate
    values[1, 50:60] = np.nan
    pieces = [
        even(values[:, at : at + 10], times[at : at + 10])[:, channel::3]
        for at in range(0, 200, 10)
        for channel in range(3)
    ]
    batches = pieces[:3] + [pieces[at] for at in 3 + random.permutation(57)]
    for arrival, batch in enumerate(batches):
        batch[3] = arrival + 1
    found = in_batches(Grid(3, rate), batches)
    np.testing.assert_array_equal(found[0], values)
    np.testing.assert_array_equal(found[1], times)
    assert found[2] == 0


@pytest.mark.parametrize("groups", [[[0, 1, 2, 6], [3, 4, 5]], [[0, 1, 2], [6], [3, 4, 5]]])
def test_steps_that_are_left_out_are_awaited_however_readings_are_grouped(groups):
    batches = [table_of(0, times, times, arrival) for arrival, times in enumerate(groups, 1)]
    values, _, late = in_batches(Grid(1, 1), batches)
    assert (values.tolist(), late) == ([[*range(7)]], 0)


def test_without_a_deadline_no_step_that_is_left_out_is_awaited():
    first = align(Grid(1, 1), None, table_of(0, [0, 1, 4], 1.0, 1.0))
    second = align(Grid(1, 1), first.alignment, table_of(0, [7, 8], 1.0, 1.0))
    assert [*first.times, *second.times] == [*range(9)]


def test_a_step_on_the_grid_closes_with_its_last_channel():
    done = align(Grid(2, 50), None, even(np.ones((2, 5)), EPOCH + np.arange(5) / 50))
    assert len(done.times) == 5 and not done.alignment.waiting.size


def test_twice_the_rate_gives_the_mean_of_each_pair():
    values, times = np.arange(1001.0)[None], EPOCH + np.arange(1001) / 100
    found, _, _ = in_batches(Grid(1, 50), np.array_split(even(values, times), 143, axis=1))
    assert found[0].tolist() == [0, *np.arange(1.5, 1000, 2)]


def test_a_late_reading_is_counted_and_held_from_then_on():
    grid = Grid(2, 1)
    first = align(grid, None, table_of(0, [0, 1, 2], 1.0), overdue=0)
    second = align(grid, first.alignment, table_of([1, 0], [1, 3], [5, 1]), overdue=0)
    assert np.isnan(first.values[1]).all()
    assert (second.late, second.values.tolist()) == (1, [[1], [5]])


@pytest.mark.parametrize("rate", [1, 1e-6])
def test_few_readings_wait_for_a_channel_that_never_comes(monkeypatch, rate):
    monkeypatch.setattr(limits, "MAX_WAITING_READINGS", 100)
    state = None
    for at in range(0, 3000, 30):
        state = align(Grid(2, rate), state, table_of(0, np.arange(at, at + 30), 1.0)).alignment
        assert len(state.waiting[TIME]) <= 100


def test_samples_start_again_after_a_step_back():
    times = np.array([10, 11, 13, 2, 3, 4.0])
    done = resample(Grid(1, 1), None, np.arange(6.0)[None], times)
    assert done.times.tolist() == [10, 11, 12, 13, 2, 3, 4]
    assert done.values.tolist() == [[0, 1, 1, 2, 3, 4, 5]]


@pytest.mark.parametrize("rate", [0, -1, math.nan, math.inf])
def test_an_impossible_rate_is_refused(rate):
    with pytest.raises(InputError, match="samples a second"):
        Grid(1, rate)
