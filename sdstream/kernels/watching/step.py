"""The engine's one compiled call, for the windows of any streams. See `monitoring.judging`."""

import math

import numpy as np

from sdstream.kernels.compiling import Out, helper, kernel
from sdstream.kernels.packing import Pack, take
from sdstream.kernels.watching import baseline, channels, deciding, findings, memory, showing, trend

# What the windows of a run share.
TERMS = np.dtype(
    [
        ("channels", "i8"),
        ("first", "i8"),  # windows, from which a stream learns what is usual
        ("fewest", "i8"),  # values, or a channel is missing
        ("overlap", "f8"),
        ("sensitivity", "f8"),
        ("only_learns", "?"),
        ("may_settle", "?"),  # carried from one piece to the next
        ("has_nearest", "?"),
        ("classes_add", "?"),
    ],
    align=True,
)

_survey, _remember = helper(channels.survey), helper(memory.remember)
_score_by_group, _name_windows = helper(baseline.score_by_group), helper(showing.name_windows)
_decide, _show = helper(deciding.decide), helper(showing.show)
_trace, _pool = helper(trend.trace), helper(trend.pool)


@kernel
def step(pieces: int, read: Out[Pack], changed: Out[Pack]) -> None:
    """Judge some windows of each of so many streams. `changed` is to be copied back."""
    for _ in range(pieces):
        terms = take(changed).view(TERMS)[0]
        found = take(changed).view(findings.FOUND)
        seen = take(changed).view(findings.SEEN).reshape(len(found), terms.channels)
        windows = take(read).view(np.float64).reshape(len(found), terms.channels, -1)
        _survey(
            windows, terms.fewest, terms.first, take(changed).view(channels.CHANNEL), found, seen
        )

        faults = take(read).view(np.int64).reshape(-1, 2)
        course = take(changed).view(memory.COURSE)
        units = take(changed).view(memory.UNITS)
        slots = take(changed).view(memory.SLOT_ROWS)
        marks = take(changed).view(np.bool_)
        _remember(terms.first, terms.overlap, faults, course, units, slots, marks, found, seen)

        for own in found:
            own.plain = own.untaught = own.change = math.nan
        usual = take(changed).view(np.int64)
        for group in range(len(usual)):
            creep = take(changed).view(np.float32)
            usual[group] = _score_by_group(take(read), windows, found, seen, creep)
        if terms.only_learns:
            continue

        is_fault = take(read).view(np.bool_)
        dismissed = take(read).view(np.float32)
        probabilities = take(read).view(np.float32).reshape(len(found), len(dismissed))
        _name_windows(probabilities, is_fault, dismissed, terms.has_nearest, found, seen)
        evidence = take(changed).view(deciding.EVIDENCE)
        moves = take(changed).view(deciding.MOVE)
        sensitivity, overlap, may_settle = terms.sensitivity, terms.overlap, terms.may_settle
        terms.may_settle = _decide(sensitivity, overlap, may_settle, evidence, moves, found, seen)
        _show(sensitivity, terms.classes_add, found)

        recent = take(changed).view(np.float32)
        rows = trend.FIRST_CHANNEL + terms.channels
        points = take(changed).view(trend.CELL).reshape(-1, rows)
        minute = take(changed).view(trend.CELL).reshape(-1, rows)
        _trace(recent, found, seen, points)
        if len(minute):
            _pool(points, np.zeros(len(points), np.int64), minute)
