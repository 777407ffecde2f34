"""The memory's kernel matches its slow version, in any batches."""

import numpy as np
import pytest

from sdstream.kernels.watching.channels import IGNORED, SOUND
from sdstream.kernels.watching.memory import COURSE, LEVEL, NEVER, SLOT_ROWS, UNITS, remember
from sdstream.monitoring.anomaly.memory import Memory, Slots
from tests import naive_monitoring as naive
from tests.monitoring.stages import blank, plain

COUNT = 400
FIRST = 40


def eventful(seed, channels):
    """The summaries and roles of noise with two bursts, a step and gaps."""
    random = np.random.default_rng(seed)
    windows = random.normal(100, 1, (COUNT, channels, 12))
    windows[np.r_[150:160, 300:310], 0] += random.normal(0, 6, (20, 12))
    windows[220:, -1] += 40
    roles = np.where(random.random((COUNT, channels)) < 0.1, IGNORED, SOUND).astype(np.uint8)
    return np.apply_along_axis(naive.summary, 2, windows), roles


def observed(memory, slots, summaries, roles, delay=4, overlap=1.0):
    found, seen = blank(*roles.shape)
    found.delays, seen.summary, seen.role = delay, summaries, roles
    state = map(np.frombuffer, memory.parts(slots), [COURSE, UNITS, SLOT_ROWS, bool])
    faults = np.frombuffer(memory.held_out, np.int64).reshape(-1, 2)
    remember(FIRST, overlap, faults, *state, *plain(found, seen))
    return found.by_memory, seen


@pytest.mark.parametrize(
    ("channels", "delay", "overlap", "faults"),
    [(1, 4, 1.0, []), (3, 1, 1.0, [(150, 159)]), (2, 1, 2.5, [(0, 99), (150, 250)])],
)
def test_scores_and_slots_match_the_slow_version(channels, delay, overlap, faults):
    summaries, roles = eventful(channels, channels)
    memory = Memory(faults=dict(enumerate(faults)))
    slots = Slots(channels)
    found, _ = observed(memory, slots, summaries, roles, delay, overlap)
    scores, kept = naive.remembered(summaries, roles == SOUND, delay, FIRST, overlap, faults)
    np.testing.assert_allclose(found, scores, rtol=1e-3, atol=1e-4)
    assert np.sort(slots.rows["window"]).tolist() == kept
    assert np.nanmax(scores) > 1 > np.nanmedian(scores) and NEVER not in kept[0]


def test_what_has_come_before_is_no_surprise_unless_it_was_named_a_fault():
    summaries, roles = eventful(0, 2)
    summaries[300:310] = summaries[150:160]
    roles[:] = SOUND
    summaries[220:, 1] = summaries[:180, 1]
    unnamed = Slots(2)
    held_out = Slots(2)
    forgiven = observed(Memory(), unnamed, summaries, roles)[0]
    named = observed(Memory(faults={1: (150, 159)}), held_out, summaries, roles)[0]
    assert forgiven[150:160].min() > 1 > forgiven[300:310].max()
    assert named[300:310].min() > 1
    assert unnamed.rows.tobytes() == held_out.rows.tobytes()


def test_a_surprising_channel_is_told_with_its_value_and_the_nearest_slots():
    summaries, roles = eventful(0, 2)
    roles[:] = SOUND
    seen = observed(Memory(), Slots(2), summaries, roles)[1][220]
    assert seen.surprise.argmax() == 1
    assert (seen.feature[1], seen.value[1]) == (LEVEL, summaries[220, 1, 0])
    assert np.abs(summaries[:220, 1, 0] - seen.usual[1]).min() < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_nothing_depends_on_the_batches_and_every_row_that_changes_is_marked(seed):
    summaries, roles = eventful(seed, 3)
    whole = Memory(faults={1: (150, 159)}), Slots(3)
    expected = observed(*whole, summaries, roles)
    memory = Memory(faults={1: (150, 159)})
    slots = Slots(3)
    found = []
    cuts = np.sort(np.random.default_rng(seed).integers(COUNT, size=200))
    for batch in np.split(np.arange(COUNT), cuts):
        before = slots.rows.copy()
        slots.changed[:] = bytes(3)
        found.append(observed(memory, slots, summaries[batch], roles[batch]))
        np.testing.assert_array_equal(slots.changed, slots.rows != before)
    for whole_array, *pieces in zip(expected, *found, strict=True):
        assert b"".join(piece.tobytes() for piece in pieces) == whole_array.tobytes()
    assert memory == whole[0] and slots.rows.tobytes() == whole[1].rows.tobytes()
