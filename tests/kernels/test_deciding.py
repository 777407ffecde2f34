"""The evidence of each score matches its slow version, and the table decides as it says."""

from typing import NamedTuple

import numpy as np
import pytest

from sdstream.kernels.watching.deciding import (
    BY_BASELINE,
    BY_MEMORY,
    OPEN,
    PARAMETERS,
    QUIET,
    SETTLED,
)
from sdstream.monitoring.alarms.evidence import Evidence
from sdstream.monitoring.anomaly.layout import LEVEL_PART, SIZE_PART
from tests import naive_monitoring as naive
from tests.monitoring.stages import blank, plain

STEADY = 300  # quiet windows, in which a stream shows that it is steady


class Scores(NamedTuple):
    found: np.recarray
    seen: np.recarray

    def only(self, places):
        return Scores(self.found[places], self.seen[places])

    def weighed(self, evidence=None, sensitivity=1.0, overlap=1.0):
        decided = self.only(np.arange(len(self.found)))
        (evidence or Evidence()).weigh(*plain(*decided), sensitivity, overlap)
        return decided


def quiet(count, delays=(4, 10, 4, 10)):
    """Of two channels, to be changed in place."""
    found, seen = blank(count, 2)
    found.delays = delays
    return Scores(found, seen)


def flag(scores, places, part=SIZE_PART, channel=0):
    """The baseline sees a size that has risen, or a level that has moved."""
    scores.found.parts[places, part] = 2
    scores.seen["size" if part == SIZE_PART else "level"][places, channel] = 3
    return scores


def outcomes_of(scores, sensitivity=1.0):
    return scores.weighed(sensitivity=sensitivity).found.outcome


def changes(scores):
    """The windows that raise, settle or clear an alarm."""
    outcomes = outcomes_of(scores)
    is_clearing = (outcomes == QUIET) & np.isin(
        np.roll(outcomes, 1), [OPEN, BY_MEMORY, BY_BASELINE]
    )
    is_clearing[0] = False
    places = np.flatnonzero((outcomes > OPEN) | is_clearing)
    return [*zip(places.tolist(), outcomes[places].tolist(), strict=True)]


def as_changes(alarms, raiser):
    pairs = (pair for raised, cleared in alarms for pair in [(raised, raiser), (cleared, QUIET)])
    return [pair for pair in pairs if pair[0] is not None]


def random_signs(seed):
    """Spells in which they are absent, rare or common."""
    random = np.random.default_rng(seed)
    shares = np.repeat(random.choice([0, 0, 0.05, 0.3, 0.9], 100), 40)
    return np.append(np.zeros(STEADY, bool), random.random(len(shares)) < shares)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("on", "off"), [(1, 3), (2, 5), (4, 10), (7, 2)])
def test_the_memorys_alarms_match_the_slow_version(on, off, seed):
    is_novel = random_signs(seed)
    scores = quiet(len(is_novel), (on, off, 4, 10))
    scores.found.by_memory[:] = np.where(is_novel, 1, 0.99)
    expected = naive.alarms_by_memory(is_novel, on, off, 4)
    assert changes(scores) == as_changes(expected, BY_MEMORY) != []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("on", "off"), [(1, 3), (4, 10), (7, 20)])
def test_the_baselines_alarms_match_the_slow_version(on, off, seed):
    is_flagged = random_signs(seed)
    scores = flag(quiet(len(is_flagged), (on, off, on, off)), is_flagged)
    expected = naive.alarms_by_baseline(is_flagged, on, off)
    assert changes(scores) == as_changes(expected, BY_BASELINE) != []


@pytest.mark.parametrize(("burst", "needed"), [(1, 4), (3, 36)])
def test_a_baseline_that_often_cried_wolf_must_outlast_its_bursts(burst, needed):
    scores = flag(quiet(1100), (np.arange(1100) % 20 < burst) | (np.arange(1100) >= 1000))
    assert changes(scores)[0] == (1000 + needed - 1, BY_BASELINE)


@pytest.mark.parametrize(
    ("score", "later", "is_held"), [(1.1, 0.9, True), (1.1, 0.8, False), (3, 0.9, False)]
)
def test_a_slight_alarm_is_held_open_just_under_the_limit(score, later, is_held):
    scores = flag(quiet(400), np.s_[STEADY:])
    scores.found.parts[STEADY:, SIZE_PART] = np.repeat([score, later], 50)
    assert outcomes_of(scores)[-1] == (OPEN if is_held else QUIET)


def test_a_level_settles_and_then_scores_as_usual():
    scores = flag(quiet(900), np.s_[STEADY:], LEVEL_PART)
    raised = STEADY + 3
    assert changes(scores) == [(raised, BY_BASELINE), (raised + PARAMETERS.settle, SETTLED)]
    assert scores.weighed().found.by_baseline[-1] == 1 / PARAMETERS.allowance


def test_a_level_that_keeps_moving_and_a_size_that_has_risen_do_not_settle():
    moving = flag(quiet(400), np.s_[STEADY:], LEVEL_PART)
    moving.found.parts[STEADY:, LEVEL_PART] *= 1.1 ** np.arange(100)
    risen = flag(quiet(2000), np.s_[STEADY:])
    assert changes(moving) == changes(risen) == [(STEADY + 3, BY_BASELINE)]


@pytest.mark.parametrize(("rise", "last"), [(3, SETTLED), (10, BY_BASELINE)])
def test_on_a_stream_that_was_never_steady_only_a_gross_rise_stays_open(rise, last):
    scores = flag(quiet(900), np.r_[0:600:12, 600:900])
    scores.seen["size"][600:, 0] = rise
    assert changes(scores)[-1][1] == last


def test_a_level_that_came_back_raises_again_when_it_moves():
    scores = flag(quiet(900), np.r_[STEADY:400, 800:810], LEVEL_PART)
    assert [outcome for _, outcome in changes(scores)] == [BY_BASELINE, SETTLED, BY_BASELINE, QUIET]


def test_a_settled_level_that_was_called_normal_may_wander_as_before():
    scores = flag(quiet(900), np.r_[STEADY:400, 800:810], LEVEL_PART)
    scores.found.is_taught[400:] = True
    assert [outcome for _, outcome in changes(scores)] == [BY_BASELINE, SETTLED]


@pytest.mark.parametrize(("lead", "later", "alarms"), [(0, 14, 1), (1, 14, 2), (0, 200, 2)])
def test_an_event_is_a_new_alarm_unless_it_is_the_open_ones_fault_growing(lead, later, alarms):
    scores = flag(quiet(600), np.s_[STEADY:])
    event = np.s_[STEADY + later : STEADY + later + 4]
    scores.found.by_memory[event] = 5
    scores.found.lead[event] = lead
    expected = [(STEADY + 3, BY_BASELINE), (STEADY + later + 3, BY_MEMORY)]
    assert changes(scores) == expected[:alarms]


def random_scores(seed):
    random = np.random.default_rng(seed)
    is_novel = random_signs(seed)
    scores = quiet(len(is_novel))
    scores.found.by_memory[:] = is_novel * random.uniform(0.5, 3, len(is_novel))
    scores.found.lead[:] = random.choice([-1, 0, 1], len(is_novel), p=[0.04, 0.48, 0.48])
    spells = np.repeat(random.choice(3, 43, p=[0.6, 0.3, 0.1]), 100)
    flag(flag(scores, spells == 1, LEVEL_PART), spells == 2, channel=1)
    scores.found.parts[:] *= random.uniform(0.4, 2, scores.found.parts.shape)
    return scores


def test_a_window_that_says_nothing_of_the_machine_changes_nothing():
    scores = random_scores(0)
    speaks = scores.found.lead >= 0
    without = scores.only(speaks)
    np.testing.assert_array_equal(outcomes_of(scores)[speaks], outcomes_of(without))


@pytest.mark.parametrize(
    ("seed", "sensitivity", "overlap"), [(0, 1.0, 1.0), (1, 0.7, 1.0), (2, 1.5, 2.0)]
)
def test_nothing_depends_on_the_batches(seed, sensitivity, overlap):
    scores = random_scores(seed)
    whole = Evidence()
    expected = scores.weighed(whole, sensitivity, overlap)
    parted = Evidence()
    found = []
    places = np.arange(len(scores.found.lead))
    for batch in np.split(places, np.sort(np.random.default_rng(seed).choice(places, 1500))):
        found.append(scores.only(batch).weighed(parted, sensitivity, overlap))
    assert set(expected.found.outcome) == {QUIET, OPEN, BY_MEMORY, BY_BASELINE, SETTLED}
    for whole_array, *pieces in zip(expected, *found, strict=True):
        for name in whole_array.dtype.names:
            joined = np.concatenate([piece[name] for piece in pieces])
            np.testing.assert_array_equal(joined, whole_array[name])
    assert parted == whole
