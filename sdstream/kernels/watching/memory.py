"""Has this machine ever done this? Score windows by their stream's memory, and fill that.

This is the paper's pruning, applied to a stream's own past: a window is kept only if it is unlike
those that are. Each channel has slots of its own, so it can be missing, new or dead alone.
docs/anomaly.md has the method.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, Record, helper, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, maximum, minimum, smallest, splat, store
from sdstream.kernels.watching import channels, deciding, findings
from sdstream.kernels.watching.findings import Found, Seen

LEVEL, TROUGH, PEAK, SIZE, ROUGHNESS, FEATURES = range(6)
SLOTS = 128  # of each channel: 64 lose 0.01 of F1, and 192 gain nothing
NEVER = np.iinfo(np.int64).max  # the window of an empty slot
_FAR = 1e6  # units, at which distances are cut off
_HIDDEN = 1e30
_TINY = 1e-30


class MemoryParameters(NamedTuple):
    """Spans count windows that do not overlap. "Loses" is of the mean F1 on the long recordings."""

    lag: float = 4.0  # delays of an alarm, before a slot may vouch: an event must not for itself
    unit_span: float = 1024.0  # of a feature's running deviation, its unit; 256 loses 0.01
    least_unit: float = 0.01  # as a share of the mean deviation, and of a flat channel's level
    wild: float = 100.0  # units that one window may teach, so that a code such as 65535 blinds none
    settled_units: float = 10.0  # windows, after which that holds
    span: float = 256.0  # of the typical distance and of the unrest
    typical: float = 3.0  # times a channel's typical distance is no surprise; 0 loses 0.16
    most_typical: float = 2.0  # units, that one window counts for in that
    beyond: float = 25.0  # weight of the share by which a channel's range is passed; 0 loses 0.02
    beyond_sound: float = 0.1  # of that, within a named fault's range; 1 adds 14% of false alarms
    crest: float = 1.6  # times as far out as usual, in deviations, for an extreme to be named
    limit: float = 1.5  # of the summed surprise
    unrest: float = 10.0  # times the stream's mean surprise is added to the limit; 0 loses 0.03


PARAMETERS = MemoryParameters()

# These three are stored. The slots change seldom, and the others with every window.
SLOT_ROWS = np.dtype(
    [
        ("features", "<f4", (FEATURES, SLOTS)),
        ("novelty", "<f4", (SLOTS,)),  # how new each was when it came, or -1
        ("window", "<i8", (SLOTS,)),  # its number in the stream
    ]
)
UNITS = np.dtype(
    [
        ("seen", "<f8"),
        ("origin", "<f8"),  # of the level, so that float32 can hold the rest
        ("flat", "<f8"),  # the share of its windows
        ("typical", "<f8"),
        ("mean", "<f8", (FEATURES,)),
        ("variance", "<f8", (FEATURES,)),
    ]
)
COURSE = np.dtype([("now", "<i8"), ("age", "<f8"), ("unrest", "<f8")])


@helper
def _describe(
    own: Record, summary: Doubles, is_total: bool, features: Doubles, units: Doubles
) -> float:
    """Fill in a channel's features and their units. Returns the least unit."""
    if not own.seen:
        own.origin = summary[findings.MEAN]
    features[LEVEL] = summary[findings.MEAN] - own.origin
    features[TROUGH] = summary[findings.MEAN] - summary[findings.LOWEST]
    features[PEAK] = summary[findings.HIGHEST] - summary[findings.MEAN]
    features[SIZE] = summary[findings.DEVIATION]
    features[ROUGHNESS] = summary[findings.STEP]
    level = 0.0 if is_total else own.flat * abs(own.origin + own.mean[LEVEL])
    least: float = PARAMETERS.least_unit * (own.mean[SIZE] + level) + _TINY
    for feature in range(FEATURES):
        units[feature] = max(math.sqrt(own.variance[feature]), least)
    if is_total:  # its other features are increments already
        units[LEVEL] = math.inf
    return least


@helper
def _square_distances(kept: Floats, features: Doubles, units: Doubles, squares: Floats) -> None:
    for at in range(0, SLOTS, WIDTH):
        summed = splat(0)
        for feature in range(FEATURES):
            gap = load(kept, feature * SLOTS + at) - splat(features[feature])
            gap = minimum(maximum(gap, splat(0) - gap) * splat(1 / units[feature]), splat(_FAR))
            summed = fma(gap, gap, summed)
        store(squares, at, summed)


@helper
def _hide(windows: Integers, newest: int, faults: Integers, hidden: Floats) -> None:
    """Mark the slots that came after the window `newest`, or during a named fault."""
    for slot in range(SLOTS):
        hidden[slot] = _HIDDEN if windows[slot] > newest else 0
    for fault in range(len(faults)):
        for slot in range(SLOTS):
            if faults[fault, 0] <= windows[slot] <= faults[fault, 1]:
                hidden[slot] = _HIDDEN


@helper
def _nearest(kept: Floats, squares: Floats, hidden: Floats) -> tuple[float, float, float]:
    """Among the slots that are not hidden: the least distance, and the lowest and highest value."""
    least = low = minus_high = splat(_HIDDEN)
    for at in range(0, SLOTS, WIDTH):
        hide = load(hidden, at)
        level = load(kept, LEVEL * SLOTS + at)
        least = minimum(least, load(squares, at) + hide)
        low = minimum(low, level - load(kept, TROUGH * SLOTS + at) + hide)
        minus_high = minimum(minus_high, hide - level - load(kept, PEAK * SLOTS + at))
    return min(math.sqrt(smallest(least)), _FAR), smallest(low), -smallest(minus_high)


@helper
def _surprise(
    own: Record, features: Doubles, found: tuple[float, float, float], least_range: float
) -> tuple[float, float]:
    """For a channel's distance from its nearest slot, and for passing all that its slots reach."""
    distance, low, high = found
    above = features[LEVEL] + features[PEAK] - high
    below = low - features[LEVEL] + features[TROUGH]
    share = min(max(above, below, 0.0) / max(high - low, least_range), _FAR)
    excess = max(distance - PARAMETERS.typical * own.typical, 0.0)
    return math.log1p(excess), PARAMETERS.beyond * share


@helper
def _tell_difference(own: Record, kept: Floats, work: Floats, both: Doubles, out: Record) -> None:
    """The feature that differs most from the nearest slot's.

    `work` has the slots' squares and which are hidden, and `both` the features and their units.
    """
    slot = 0
    for other in range(SLOTS):
        if not work[1, other] and (work[1, slot] or work[0, other] < work[0, slot]):
            slot = other
    features, units = both[0], both[1]
    most = -1.0
    for feature in range(FEATURES):
        value = features[feature]
        usual = np.float64(kept[feature, slot])
        unit = units[feature]
        if feature <= PEAK:  # as values of the channel, so that an extreme goes with its level
            sign = -1 if feature == TROUGH else int(feature == PEAK)
            value = own.origin + features[LEVEL] + sign * value
            usual = own.origin + kept[LEVEL, slot] + sign * usual
            # More noise moves a window's mean too, and is what should then be named.
            unit = units[LEVEL] + (unit if sign else abs(features[SIZE] - kept[SIZE, slot]))
            crest = features[feature] * kept[SIZE, slot]
            usual_crest = kept[feature, slot] * features[SIZE]
            if sign and (sign * (value - usual) < 0 or crest < PARAMETERS.crest * usual_crest):
                continue
        if abs(value - usual) / unit > most:
            most = abs(value - usual) / unit
            out.feature, out.value, out.usual = feature, value, usual


@helper
def _keep_if_new(slots: Record, features: Doubles, novelty: float, now: int) -> bool:
    slot = slots.novelty.argmin()
    if np.float32(novelty) <= slots.novelty[slot]:
        return False
    slots.novelty[slot] = novelty
    slots.window[slot] = now
    for feature in range(FEATURES):
        slots.features[feature, slot] = features[feature]
    return True


@helper
def _learn_units(
    own: Record, features: Doubles, units: Doubles, is_flat: bool, span: float
) -> None:
    own.seen += 1
    rate = 1 / min(own.seen, span)
    for feature in range(FEATURES):
        offset = features[feature] - own.mean[feature]
        if own.seen > PARAMETERS.settled_units and own.flat < 0.5:
            reach = PARAMETERS.wild * units[feature]
            offset = min(max(offset, -reach), reach)
        own.mean[feature] += rate * offset
        own.variance[feature] = (1 - rate) * (own.variance[feature] + rate * offset * offset)
    own.flat += rate * (is_flat - own.flat)


@kernel
def remember(
    first: int,
    overlap: float,
    faults: Dim2[Integers],
    course: Out[Annotated[NDArray[Any], COURSE]],
    all_units: Out[Annotated[NDArray[Any], UNITS]],
    all_slots: Out[Annotated[NDArray[Any], SLOT_ROWS]],
    changed: Out[NDArray[np.bool_]],
    windows: Out[Found],
    seen: Out[Seen],
) -> None:
    """Score and learn the windows that `channels.survey` summed up. The `first` get no score.

    `faults` has the first and last window of each named fault. Their slots vouch for nothing, but
    nothing that is learnt depends on that, so a verdict can be taken back exactly.
    """
    stream = course[0]
    work = np.empty((2, SLOTS), np.float32)
    both = np.empty((2, FEATURES))
    squares, hidden = work[0], work[1]
    features, units = both[0], both[1]
    span = PARAMETERS.span * overlap
    for at, window in enumerate(windows):
        window.number = stream.now
        window.lead = -1
        window.by_memory = math.nan
        if window.is_stopped:
            continue
        judged = 0
        delay = window.delays[deciding.MEMORY_ON]
        near = beyond = plain_near = plain_beyond = 0.0
        for channel in range(len(all_units)):
            out = seen[at, channel]
            if out.role >= channels.IGNORED:
                continue
            own = all_units[channel]
            slots = all_slots[channel]
            kept = slots.features
            summary = out.summary
            is_total = out.role == channels.TOTAL
            least_unit = _describe(own, summary, is_total, features, units)
            least_range = math.inf if is_total else 10 * least_unit
            _square_distances(kept, features, units, squares)

            _hide(slots.window, stream.now, faults[:0], hidden)
            novelty = _nearest(kept, squares, hidden)[0] if own.seen >= 4 else 0.0
            lag = min(PARAMETERS.lag * max(delay, overlap), own.seen / 4)
            newest = stream.now - math.ceil(max(lag, 1))
            _hide(slots.window, newest, faults[:0], hidden)
            found = _nearest(kept, squares, hidden)
            if found[1] < _HIDDEN / 2:
                if own.seen >= first // 2:
                    judged += 1
                    distant, past_range = _surprise(own, features, found, least_range)
                    plain_near += distant
                    plain_beyond += past_range
                    if len(faults):
                        _hide(slots.window, newest, faults, hidden)
                        visible = _nearest(kept, squares, hidden)
                        if visible[1] < _HIDDEN / 2:
                            distant, past_sound = _surprise(own, features, visible, least_range)
                            past_range = max(past_range, PARAMETERS.beyond_sound * past_sound)
                    near += distant
                    beyond += past_range
                    out.surprise = distant + past_range
                    if out.surprise:
                        _tell_difference(own, kept, work, both, out)
                distance = min(found[0], PARAMETERS.most_typical)
                own.typical += (distance - own.typical) / min(own.seen, span)

            changed[channel] |= _keep_if_new(slots, features, novelty, stream.now)
            is_flat = summary[findings.LOWEST] == summary[findings.HIGHEST]
            _learn_units(own, features, units, is_flat, PARAMETERS.unit_span * overlap)
            if window.lead < 0 or out.surprise > seen[at, window.lead].surprise:
                window.lead = channel if out.surprise else 0  # the first, if none surprises

        limit = PARAMETERS.limit + PARAMETERS.unrest * stream.unrest
        if stream.age >= first:
            window.by_memory = (near + beyond / max(judged, 1)) / limit
        if judged:
            plain = min(plain_near + plain_beyond / judged, PARAMETERS.limit)
            counted = max(stream.age - first // 2 + 1, 1)
            stream.unrest += (plain - stream.unrest) / min(counted, span)
        stream.now += 1
        stream.age += 1
