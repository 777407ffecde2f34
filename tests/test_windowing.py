from itertools import pairwise
from statistics import median_low

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdstream.errors import InputError
from sdstream.sampling.windowing import Windowing, cut, too_sparse


def obvious_firsts(rule, times):
    """The first sample of each window, found one sample at a time."""
    steps = [after - before for before, after in pairwise(times)]
    block = min(rule.window - 1, 64)
    long, usual = [], float("nan")
    for at, step in enumerate(steps):
        if at % block == 0:
            previous = max(at - block, 0)
            forward = [each for each in steps[previous : previous + block] if each > 0]
            usual = median_low(forward) if forward else usual
        if step < 0 or step > rule.gap_factor * usual:
            long.append((at + 1, step))
    gaps, firsts, start = obvious_gaps(rule, long), [], 0
    for at in range(len(times)):
        start = at if at in gaps else start
        if at + 1 - start == rule.window:
            firsts.append(start)
            start += rule.hop
    return firsts


def obvious_gaps(rule, long):
    """All long steps, but for four alike that each come within a window, and those that follow."""
    gaps, alike, longest = {at for at, _ in long}, [], 0
    for (before, _), (at, step) in pairwise([(0, 0), *long]):
        if at - before >= 8 * rule.window:
            longest = 0
        if 0 < step <= longest:
            gaps, alike = gaps - {at}, []
        elif 0 < step <= 10 and at - before < rule.window:
            alike.append((at, step))
            while max(size for _, size in alike) > 3 * min(size for _, size in alike):
                del alike[0]
            if len(alike) == 4:
                places, sizes = zip(*alike, strict=True)
                longest = np.median(sizes) * max(3, rule.gap_factor / np.diff(places).mean())
                gaps, alike = gaps - set(places), []
        else:
            alike = []
    return gaps


def cut_in_batches(rule, values, times, bounds):
    cuts, remainder = [], None
    for start, stop in pairwise([0, *sorted(bounds), values.shape[1]]):
        part = None if times is None else times[start:stop]
        cuts.append(cut(rule, remainder, values[:, start:stop], part))
        remainder = cuts[-1].remainder
    return cuts


@settings(max_examples=300)
@given(
    window=st.sampled_from([3, 4, 7, 20, 70]),
    hop=st.sampled_from([1, 2, 3, 7, 25, 90]),
    count=st.integers(0, 400),
    odd=st.sampled_from([0, 0.01, 0.1, 0.7]),
    batches=st.sampled_from([0, 1, 10, 300]),
    seed=st.integers(0, 2**32),
)
def test_any_batching_gives_the_obvious_windows(window, hop, count, odd, batches, seed):
    rng = np.random.default_rng(seed)
    rule = Windowing(window, hop)
    strange = rng.choice([0, 0, 0, -3, 0.05, 10, 11, 500], count)
    rates = rng.choice([1, 1, 1, 3, 20], 4).repeat(100)[:count] * rng.uniform(0.5, 1, count) ** (
        seed % 2
    )
    times = np.where(rng.random(count) < odd, strange, rates).cumsum()
    times *= [1, 0.01][seed // 2 % 2]  # so that pauses may be short enough for packets
    times[rng.random(count) < odd / 10] = np.nan
    values = rng.normal(size=(2, count))

    cuts = cut_in_batches(rule, values, times, rng.integers(0, count + 1, batches))

    firsts = np.array(obvious_firsts(rule, times.tolist()), int)
    np.testing.assert_array_equal(np.concatenate([c.firsts for c in cuts]), firsts)
    expected = np.array([values[:, at : at + window] for at in firsts]).reshape(-1, 2, window)
    np.testing.assert_array_equal(np.concatenate([c.windows for c in cuts]), expected)
    np.testing.assert_array_equal(np.concatenate([c.starts for c in cuts]), times[firsts])
    np.testing.assert_array_equal(
        np.concatenate([c.ends for c in cuts]), times[firsts + window - 1]
    )
    if not any(c.remainder.pauses.longest for c in cuts) and seed // 2 % 2 == 0:
        assert sum(c.gaps for c in cuts) == cut(rule, None, values, times).gaps
    assert all(len(c.remainder.times) < 5 * window for c in cuts)


@pytest.mark.parametrize("batch", [1, 5, 100_000])
@pytest.mark.parametrize(("window", "packet"), [(10, 5), (20, 5), (100, 5), (100, 50), (20, 2)])
def test_packets_are_no_gaps_and_a_true_pause_is(window, packet, batch):
    n = np.arange(60 * window)
    times = n // packet * 0.1 + n % packet * 0.001
    rule, bounds = Windowing(window, window), range(batch, len(n), batch)
    cuts = cut_in_batches(rule, n[None] * 1.0, times, bounds)
    assert np.concatenate([c.firsts for c in cuts]).tolist() == n[::window].tolist()

    pause = 30 * window + packet
    cuts = cut_in_batches(rule, n[None] * 1.0, times + 0.6 * (n >= pause), bounds)
    expected = [*range(0, 30 * window, window), *range(pause, 59 * window, window)]
    assert np.concatenate([c.firsts for c in cuts]).tolist() == expected


def test_bursts_that_hold_a_window_and_scattered_dropouts_stay_gaps():
    n = np.arange(300)
    bursts = cut(Windowing(20, 20), None, n[None] * 1.0, n // 30 + n % 30 * 0.001)
    assert (bursts.firsts.tolist(), bursts.gaps) == (n[::30].tolist(), 9)
    times = np.where(np.isin(n, [100, 103, 110]), 1, 0.01).cumsum()
    assert cut(Windowing(100, 100), None, n[None] * 1.0, times).firsts.tolist() == [0, 110]


def test_samples_without_times_have_no_gaps():
    cuts = cut_in_batches(Windowing(4, 3), np.arange(11.0)[None], None, [1, 5])
    assert np.concatenate([c.windows for c in cuts])[:, 0, 0].tolist() == [0, 3, 6]
    assert sum(c.gaps for c in cuts) == 0


@pytest.mark.parametrize(
    ("step", "firsts"), [(10, [0, 4]), (10.5, [0, 5]), (-1, [0, 5]), (0, [0, 4])]
)
def test_a_gap_is_a_step_back_or_of_more_than_ten_usual_ones(step, firsts):
    times = np.cumsum([0, 1, 1, 1, 1, step, 1, 1, 1], dtype=float)
    assert cut(Windowing(4, 4), None, times[None], times).firsts.tolist() == firsts


def test_windows_do_not_share_memory_with_the_samples():
    values = np.zeros((1, 5))
    done = cut(Windowing(4, 4), None, values, None)
    values[:] = 1
    assert not done.windows.any() and not done.remainder.values.any()


@pytest.mark.parametrize("arguments", [(2, 1), (100_001, 1), (5, 0), (5, 1, 1.0), (5, 1, np.nan)])
def test_impossible_rules_are_refused(arguments):
    with pytest.raises(InputError, match="must be"):
        Windowing(*arguments)


def test_a_window_may_miss_up_to_half_of_its_values():
    windows = np.ones((2, 2, 4))
    windows[:, 0] = np.nan
    windows[1, 1, 0] = np.nan
    assert too_sparse(windows).tolist() == [False, True]
