"""A baseline takes in regimes and creep, is not blinded by faults, and ignores batching."""

import numpy as np
import pytest

from sdstream import arrays
from sdstream.monitoring.anomaly.baseline import Learnt, Progress
from sdstream.monitoring.anomaly.group import PARAMETERS
from tests.monitoring.machines import FIRST, flagged, ringing, simulated
from tests.monitoring.stages import LoneBaseline

FAULTS = ["bearing_fault", "imbalance", "looseness"]
RAMP = 5000
# Each takes healthy windows, and how far each has gone (n, 1, 1), from 0 to 1.
WEAR = {
    "ringing": lambda x, share: x + share * ringing(len(x))[:, None] * [[1], [0.3]],
    "gain": lambda x, share: x * (1 + share),
    "fading": lambda x, share: x * (1 - 0.6 * share),
    "noise": lambda x, share: x + share * np.random.default_rng(1).normal(0, 0.4, x.shape),
    "tone": lambda x, share: x + share * 0.6 * np.sin(np.arange(128)) * [[0], [1]],
    "rising level": lambda x, share: x + share * [[2], [0]],
    "falling level": lambda x, share: x - share * [[0], [1]],
}


def ramp(count):
    """Nothing in the first windows, then a slow rise, and then 300 windows at the top."""
    return np.clip((np.arange(count) - FIRST) / (count - FIRST - 300), 0, 1)[:, None, None]


def state(baseline):
    return arrays.encode(baseline.progress), arrays.encode(baseline.learnt)


def flags_now(baseline, windows):
    """Without learning from them."""
    (group,) = baseline.learnt.groups
    return group.reference.score(group.embed(windows)) >= 1


def test_scores_begin_after_the_first_windows():
    scores = LoneBaseline(FIRST).observe(simulated(3000))
    assert np.isnan(scores[:FIRST]).all()
    assert (scores[FIRST:] >= 0).all()
    assert (scores[FIRST:] >= 1).mean() < 0.003


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_stays_unusual_however_long_it_lasts(fault):
    flags = flagged(np.concatenate([simulated(300), simulated(3000, fault)]))
    assert flags[300:600].mean() > 0.8
    assert flags[-300:].mean() > 0.8


@pytest.mark.parametrize("spell", [1, 10, 50])
def test_regimes_are_usual_and_what_lies_between_them_is_not(spell):
    def at_speed(windows, speed):
        return windows * speed + 5 * speed

    speeds = np.where(np.arange(1500) // spell % 2, 4, 1)[:, None, None]
    between = at_speed(simulated(100, skip=2000), 2)
    faults = at_speed(simulated(100, "bearing_fault"), speeds[:100])
    flags = flagged(np.concatenate([at_speed(simulated(1500), speeds), between, faults]))
    assert flags[:1500].mean() < 0.01
    assert flags[1500:1600].mean() > 0.95
    assert flags[1600:].mean() > 0.6


def test_harmless_creep_is_followed_there_and_back():
    share = np.concatenate([ramp(3000), np.zeros((300, 1, 1))])
    windows = simulated(3300) * (1 + 0.08 * share) + 0.3 * share
    baseline = LoneBaseline(FIRST)
    baseline.observe(windows[:FIRST])
    assert flags_now(baseline, windows[2700:3000]).mean() > 0.9
    assert (baseline.observe(windows[FIRST:]) >= 1).mean() < 0.01


@pytest.mark.parametrize("wear", WEAR)
def test_slow_wear_ends_up_flagged(wear):
    count = FIRST + RAMP + 300
    flags = flagged(WEAR[wear](simulated(count), ramp(count)))
    assert flags[:600].mean() < 0.01
    assert flags[-300:].mean() > 0.8


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_slowly_becomes_common_stays_unusual(fault):
    count = FIRST + RAMP + 300
    is_faulty = np.random.default_rng(0).random((count, 1, 1)) < ramp(count)
    flags = flagged(np.where(is_faulty, simulated(count, fault), simulated(count)))
    assert flags[-300:].mean() > 0.7


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("places", [slice(3, FIRST, 25), slice(90, 100)])
def test_a_few_faults_among_the_first_windows_do_not_blind_it(fault, places):
    healthy = simulated(600)
    healthy[places] = simulated(len(healthy[places]), fault, skip=300)
    flags = flagged(np.concatenate([healthy, simulated(200, fault)]))
    assert flags[:600].mean() < 0.01
    assert flags[600:].mean() > 0.7


def test_a_lesson_makes_its_windows_usual_until_it_is_forgotten():
    windows = [simulated(FIRST), 3 * simulated(220, skip=FIRST), simulated(200, "looseness")]
    first, lesson, alike, faults = np.split(np.concatenate(windows), [200, 220, 420])
    baseline = LoneBaseline(FIRST)
    baseline.observe(first)
    before = state(baseline)
    baseline.teach([*lesson], 7)
    assert flags_now(baseline, alike).mean() < 0.05
    assert flags_now(baseline, faults).mean() > 0.8
    baseline.teach([], 7)
    assert state(baseline) == before


def test_a_channel_that_is_ignored_changes_no_score():
    windows = simulated(900)
    ignored = np.random.default_rng(0).random((900, 2)) < [0, 0.3]
    spoilt = np.where(ignored[..., None], 9 * windows + 40, windows)
    plain = LoneBaseline(FIRST).observe(windows, ignored)
    np.testing.assert_array_equal(LoneBaseline(FIRST).observe(spoilt, ignored), plain)
    assert np.isfinite(plain[FIRST:]).all() and (plain[FIRST:] >= 1).mean() < 0.01


@pytest.mark.parametrize("seed", range(8))
def test_neither_batches_nor_restarts_change_anything(seed):
    random = np.random.default_rng(seed)
    settings = [1, 30, 128, 400][seed % 4], [1, 4][seed // 4]
    windows = simulated(1200) + 0.3 * ramp(1200)
    windows[random.random(1200) < 0.05] *= 3
    ignored = random.random((1200, 2)) < (0.1 if seed % 3 else 0)
    whole, parted, scores = LoneBaseline(*settings), LoneBaseline(*settings), []
    whole.observe(windows, ignored)
    cuts = np.cumsum(random.choice([0, 1, 1, 1, 2, 7, 150], 80))
    for batch in np.split(np.arange(1200), cuts):
        memory, (_, stored) = parted.learnt, state(parted)
        parted.observe(windows[batch], ignored[batch])
        scores.append(parted.distances())
        assert arrays.encode(memory) == stored
        progress, stored = state(parted)
        restored = arrays.decoder(Progress)(progress), arrays.decoder(Learnt)(stored)
        parted = LoneBaseline(*settings, *restored)
    for whole_array, *pieces in zip(whole.distances(), *scores, strict=True):
        np.testing.assert_array_equal(np.concatenate(pieces), whole_array)
    assert state(parted) == state(whole)


def test_a_steady_stream_seldom_replaces_what_it_has_learnt():
    baseline, memories = LoneBaseline(FIRST), []
    for batch in np.split(simulated(6000), 30):
        baseline.observe(batch)
        memories.append(baseline.learnt)
    assert len(set(map(id, memories))) <= 3


@pytest.mark.parametrize("later", [10, 1000])
def test_the_baseline_length_may_change_while_windows_are_collected(later):
    windows = simulated(1100)
    baseline = LoneBaseline(300)
    baseline.observe(windows[:290])
    scores = LoneBaseline(later, 1, baseline.progress, baseline.learnt).observe(windows[290:])
    assert np.isnan(scores).sum() == max(later - 290, 1)


@pytest.mark.parametrize(("channels", "groups"), [(1, 1), (2, 1), (8, 1), (40, 4)])
def test_each_group_of_channels_stays_small(channels, groups):
    windows = np.random.default_rng(0).normal(size=(1000, channels, 80))
    baseline, sizes = LoneBaseline(700), []
    for batch in np.split(windows + 0.1 * (np.arange(1000) > 700)[:, None, None], [699]):
        baseline.observe(batch)
        sizes.append(len(state(baseline)[1]))
    for lesson in range(40):
        baseline.teach([*windows[:5] + 9 * lesson], lesson)
    taught = [len(group.verdicts) for group in baseline.learnt.groups]
    assert taught == [PARAMETERS.taught_centres] * groups
    assert max(*sizes, len(state(baseline)[1])) < 40_000 * groups
    assert len(state(baseline)[0]) < 1000 * groups
