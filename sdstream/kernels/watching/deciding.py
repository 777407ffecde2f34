"""Decide a stream's alarms from its two scores: by its memory, and by its baseline.

The memory suits sudden events, and the baseline wear. Each gathers evidence, and `_decide` is the
one table that turns that into alarms. docs/alarms.md has it in words.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Integers
from sdstream.kernels.compiling import Out, Record, helper, kernel
from sdstream.kernels.watching.findings import Found, Seen
from sdstream.monitoring.anomaly.layout import PARTS

# What a window does to the alarm.
QUIET, OPEN, BY_MEMORY, BY_BASELINE, SETTLED = range(5)
MEMORY_ON, MEMORY_OFF, BASELINE_ON, BASELINE_OFF = range(4)  # a window's delays
_FULL = 1 - 1e-9  # evidence, less its rounding


class DecisionParameters(NamedTuple):
    """Spans count windows that do not overlap. Figures are of the long recordings."""

    leak: float = 1 / 3  # of a sign, that a calm window takes back; every third window still raises
    span: float = 256.0  # of the doubt
    # Bursts of flags that came to nothing, for each window. With more, the baseline needs more
    # evidence. Without that the mean F1 is 0.05 lower, and 27% of healthy time is in alarm.
    doubt: float = 0.01
    doubt_power: float = 3.0  # how steeply more
    most_needed: float = 256.0  # flagged windows; without a most, 4 of 14 slow ramps are missed
    outlast: float = 4.0  # times its longest burst squared is enough, so that blips do not deafen
    settle: float = 16.0  # without growth, until an alarm settles; never leaves 53% of wells in one
    settlings: float = 1.5  # from which a stream is not steady: two, while they have not faded
    settling_span: float = 4096.0  # over which they fade
    deadband: float = 0.85  # a score that holds open a slight alarm, so that wear does not chatter
    slight: float = 1.5
    growth: float = 1.25  # of the smoothed score
    rise: float = 1.0  # spreads, by which a channel's size must outdo its level to count as risen
    lone_rise: float = 0.05  # likewise, where no level has moved
    move: float = 2.0  # spreads, from which a level has moved
    jump: float = 4.0  # spreads, likewise, that make a second fault in a channel that had not risen
    allowance: float = 2.0  # times a settled part's score is its new limit
    sinking: float = 128.0  # over which the public score follows; at once, areas fall by up to 0.11
    norm: float = 8.0  # of the parts' scores, as in the baseline


PARAMETERS = DecisionParameters()

# This is stored. Evidence of 1 raises an alarm.
EVIDENCE = np.dtype(
    [
        ("by_memory", "<f8"),
        ("by_baseline", "<f8"),
        ("memory_calm", "<f8"),  # windows since each last spoke
        ("baseline_calm", "<f8"),
        ("memory_windows", "<f8"),  # since the evidence of each began
        ("baseline_windows", "<f8"),
        ("doubt", "<f8"),
        ("longest_burst", "<f8"),  # its flagged windows, fading
        ("settlings", "<f8"),  # fading
        ("age", "<f8"),
        ("flagged", "<f8"),  # windows of this burst or alarm, and their smoothed scores
        ("score", "<f8"),
        ("parts", "<f8", (PARTS,)),
        ("top", "<f8"),  # that score, when it last grew
        ("still", "<f8"),  # windows since
        ("still_before", "<f8"),  # the memory's evidence began
        ("allowance", "<f8", (PARTS,)),  # what each part's score is divided by, if over 1
        ("shown_allowance", "<f8", (PARTS,)),  # the logarithm of that, as the public score has it
        ("quiet", "<f8", (PARTS,)),  # windows in which it has not needed that
        ("is_open", "?"),
        ("is_event", "?"),  # the memory holds it open
        ("is_lasting", "?"),  # the baseline does
        ("was_steady", "?"),
    ],
    align=True,
)
# Likewise, for each channel. These are in spreads of its baseline.
MOVE = np.dtype(
    [
        ("level", "<f8"),  # smoothed over the flagged windows, like the next two
        ("size", "<f8"),
        ("rise", "<f8"),
        ("rise_before", "<f8"),  # the memory's evidence began
        ("settled_level", "<f8"),
        ("settled_size", "<f8"),
    ]
)


@helper
def _baseline_score(own: Record, parts: Doubles, is_taught: bool, settle: float) -> float:
    """Less what has settled. An allowance that is no longer needed shrinks, but not because its
    alarm was called normal: a level that has wandered would then raise one after another."""
    powers = 0.0
    for part in range(PARTS):
        is_quiet = not is_taught and parts[part] < max(1, own.allowance[part] / 4)
        own.quiet[part] = own.quiet[part] + 1 if is_quiet else 0
        if own.quiet[part] >= settle:
            own.allowance[part] /= 2
        own.allowance[part] = max(own.allowance[part], 1)
        powers += (parts[part] / own.allowance[part]) ** PARAMETERS.norm
    return float(powers ** (1 / PARAMETERS.norm))


@helper
def _shown_score(own: Record, parts: Doubles, overlap: float) -> float:
    """It sinks slowly once an alarm has settled, so that a state of some hours still stands out."""
    powers = 0.0
    for part in range(PARTS):
        shown = own.shown_allowance[part]
        if own.allowance[part] > 1 or shown:
            gap = math.log(own.allowance[part]) - shown
            shown += min(gap, gap / (PARAMETERS.sinking * overlap))
        own.shown_allowance[part] = shown
        powers += (parts[part] / math.exp(shown)) ** PARAMETERS.norm
    return float(powers ** (1 / PARAMETERS.norm))


@helper
def _rest(own: Record, channels: Record) -> None:
    """Between bursts of flags. A machine that is back where it began has nothing settled."""
    own.flagged = own.score = 0
    own.parts[:] = 0
    is_back = own.allowance.max() == 1
    for move in channels:
        move.rise = 0
        if is_back:
            move.settled_level = move.settled_size = 0


@helper
def _follow_flagged(
    own: Record, score: float, parts: Doubles, seen: Seen, channels: Record, settle: float
) -> int:
    """Smooth what the flagged windows are like. Returns a channel that has jumped, or -1.

    A new operating point changes sizes too, so only a size that outdoes its level has risen.
    """
    own.flagged += 1
    rate = 1 / min(own.flagged, settle / 2)
    own.score += rate * (score - own.score)
    for part in range(PARTS):
        own.parts[part] += rate * (parts[part] - own.parts[part])
    jumped = -1
    for channel, move in enumerate(channels):
        level, size = seen[channel].level, seen[channel].size
        rise = size - move.settled_size - min(abs(level), abs(level - move.settled_level))
        move.level += rate * (level - move.level)
        move.size += rate * (size - move.size)
        move.rise += rate * (rise - move.rise)
        if rise > PARAMETERS.jump and move.rise_before < PARAMETERS.rise:
            jumped = channel
    return jumped


@helper
def _added(evidence: float, gain: float, is_over: bool) -> float:
    return 0.0 if is_over or evidence + gain < 1 - _FULL else evidence + gain


@helper
def _gather(
    own: Record, is_novel: bool, has_jumped: bool, score: float, delays: Integers, overlap: float
) -> float:
    """Add a window to both kinds of evidence. Returns how much of it the baseline needs."""
    is_flagged = score >= 1
    own.memory_calm = 0 if is_novel or has_jumped else own.memory_calm + 1
    gain = (1 if has_jumped else 0 if is_flagged else -PARAMETERS.leak) / delays[BASELINE_ON]
    gain = 1 / delays[MEMORY_ON] if is_novel else gain
    own.by_memory = _added(own.by_memory, gain, own.memory_calm >= delays[MEMORY_OFF])
    own.memory_windows = own.memory_windows + 1 if own.by_memory else 0

    was_burst = own.by_baseline > 0
    is_near = own.is_lasting and score >= PARAMETERS.deadband and own.score < PARAMETERS.slight
    own.baseline_calm = 0 if is_flagged or is_near else own.baseline_calm + 1
    gain = (1 if is_flagged else -PARAMETERS.leak) / delays[BASELINE_ON]
    own.by_baseline = _added(own.by_baseline, gain, own.baseline_calm >= delays[BASELINE_OFF])
    own.longest_burst *= 1 - 1 / (PARAMETERS.settling_span * overlap)
    if was_burst and not own.by_baseline:
        own.longest_burst = max(own.longest_burst, own.flagged)
    own.baseline_windows = own.baseline_windows + 1 if own.by_baseline else 0
    if not (own.by_baseline or own.is_lasting):
        own.doubt += (was_burst * overlap - own.doubt) / (PARAMETERS.span * overlap)
    own.was_steady |= own.age >= PARAMETERS.span * overlap and own.doubt < PARAMETERS.doubt
    needed = (own.doubt / PARAMETERS.doubt) ** PARAMETERS.doubt_power
    most = min(PARAMETERS.most_needed, PARAMETERS.outlast * (own.longest_burst / overlap) ** 2)
    return float(max(min(needed, most * overlap / delays[BASELINE_ON]), 1))


@helper
def _decide(own: Record, needed: float, is_other_fault: bool, delays: Integers) -> int:
    own.is_event &= own.memory_calm < delays[MEMORY_OFF]
    own.is_lasting &= own.baseline_calm < delays[BASELINE_OFF]
    is_held = own.baseline_calm < (delays[MEMORY_OFF] if needed == 1 else 1)
    own.is_open &= own.is_event or own.is_lasting or is_held
    outcome = OPEN if own.is_open else QUIET
    if not own.is_event and own.by_memory >= _FULL:
        own.is_event = True
        if is_other_fault or not own.is_lasting:  # or it is the open alarm's fault, growing
            outcome = BY_MEMORY
    if not own.is_lasting and own.by_baseline >= needed * _FULL:
        own.is_lasting = own.is_event = True
        own.memory_calm = 0
        if outcome == QUIET:
            outcome = BY_BASELINE
    if outcome != QUIET and not own.is_open:
        own.is_open = True
        own.top = own.still = 0
    return outcome


@helper
def _settles(own: Record, channels: Record, sensitivity: float, settle: float) -> bool:
    """Take an open alarm that has stopped growing as the new usual, unless something has risen.

    On a stream that was never steady, or keeps finding a new usual, a rise says too little to hold
    an alarm open for good, unless it is gross and no level has moved.
    """
    may_last = own.was_steady or own.doubt < PARAMETERS.doubt
    may_last &= own.settlings < PARAMETERS.settlings
    if own.still < settle or own.is_event:
        return False
    has_moved = np.abs(channels.level).max() >= PARAMETERS.move
    rise = channels.rise.max()
    may_last |= rise >= PARAMETERS.jump and not has_moved
    if may_last and rise >= (PARAMETERS.rise if has_moved else PARAMETERS.lone_rise):
        return False
    for part in range(PARTS):
        allowance = PARAMETERS.allowance * max(sensitivity, 1) * own.parts[part]
        own.allowance[part] = max(own.allowance[part], allowance)
        own.quiet[part] = 0
    for move in channels:
        move.settled_level = move.level
        move.settled_size = max(move.size, move.settled_size)
    own.is_open = own.is_lasting = False
    own.settlings += 1
    own.by_baseline = 0
    return True


@kernel
def decide(
    sensitivity: float,
    overlap: float,
    may_settle: bool,
    evidence: Out[Annotated[NDArray[Any], EVIDENCE]],
    channels: Out[Annotated[NDArray[Any], MOVE]],
    found: Out[Found],
    seen: Out[Seen],
) -> bool:
    """Fill in each window's score by the baseline, and what it does to the alarm.

    A window without a lead changes nothing, and the scores of a harmless one count as 0.
    `may_settle` is False while the open alarm is known to be a fault. Its next value is returned.
    """
    own = evidence[0]
    settle = PARAMETERS.settle * overlap
    heeded = np.empty(PARTS)
    for at, window in enumerate(found):
        for channel, move in enumerate(channels):
            seen[at, channel].settled_level = move.settled_level
        if window.lead < 0:
            window.outcome = OPEN if own.is_open else QUIET
            continue
        for part in range(PARTS):
            heeded[part] = 0 if window.is_harmless else window.parts[part]
        score = sensitivity * _baseline_score(own, heeded, window.is_taught, settle)
        window.by_baseline = score
        window.shown = sensitivity * _shown_score(own, heeded, overlap)
        is_novel = sensitivity * window.by_memory >= 1 and not window.is_harmless
        own.settlings *= 1 - 1 / (PARAMETERS.settling_span * overlap)
        own.age += not math.isnan(window.by_memory)
        if not (own.by_baseline or own.is_open):
            _rest(own, channels)
        jumped = -1
        if score >= 1:
            jumped = _follow_flagged(own, score, heeded, seen[at], channels, settle)
        has_jumped = jumped >= 0 and own.is_lasting and not is_novel
        needed = _gather(own, is_novel, has_jumped, score, window.delays, overlap)

        lead = jumped if has_jumped else window.lead
        is_other_fault = channels[lead].rise_before < PARAMETERS.rise or own.still_before >= settle
        outcome = _decide(own, needed, is_other_fault, window.delays)
        may_settle |= outcome != OPEN
        if own.is_open:
            own.still += 1
            if own.score > PARAMETERS.growth * own.top:
                own.top = own.score
                own.still = 0
            if outcome == OPEN and may_settle and _settles(own, channels, sensitivity, settle):
                outcome = SETTLED
        window.outcome = outcome
        is_event = outcome == BY_MEMORY
        window.evidence_windows = own.memory_windows if is_event else own.baseline_windows

        if own.is_event:
            own.by_memory = 0
        if not own.by_memory:
            for move in channels:
                move.rise_before = move.rise
            own.still_before = own.still
    return may_settle
