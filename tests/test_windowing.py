from itertools import pairwise
from statistics import median_low

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdstream.errors import InputError
from sdstream.windowing import Windowing, cut, too_sparse


def obvious_firsts(rule, times):
    """The first sample of each window, found one sample at a time."""
    steps = [after - before for before, after in pairwise(times)]
    block = min(rule.window - 1, 64)
    firsts, start, usual = [], 0, float("nan")
    for at, step in enumerate(steps):
        if at % block == 0:
            previous = max(at - block, 0)
            forward = [each for each in steps[previous : previous + block] if each > 0]
            usual = median_low(forward) if forward else usual
        if step < 0 or step > rule.gap_factor * usual:
            start = at + 1
        if at + 2 - start == rule.window:
            firsts.append(start)
            start += rule.hop
    return firsts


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
    assert sum(c.gaps for c in cuts) == cut(rule, None, values, times).gaps
    assert all(len(c.remainder.times) < window for c in cuts)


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
