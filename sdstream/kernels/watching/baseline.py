"""Score a stream's windows by one group of its baseline. See `anomaly.baseline`."""

import math

import numpy as np

from sdstream.arrays import Doubles, Floats
from sdstream.kernels import embedding
from sdstream.kernels.compiling import Dim3, Out, Record, helper, kernel
from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.packing import Pack, take
from sdstream.kernels.watching import comparing
from sdstream.kernels.watching.findings import Found, Seen
from sdstream.monitoring.anomaly import layout

_measure_squares, _finish = helper(embedding.measure_squares), helper(embedding.finish)
_compare = helper(comparing.compare)


@helper
def _take_reference(group: Pack, size: int) -> tuple[Floats, Doubles]:
    table = take(group).view(np.float32).reshape(-1, size + -size % WIDTH)
    return table, take(group).view(np.float64).reshape(-1, layout.PARTS)


@helper
def _gather(window: Doubles, seen: Record, channels: Record, raw: Doubles, hidden: Record) -> None:
    """The group's own channels, and the rows of their embedding that are not to be judged."""
    hidden[:] = False
    for place, channel in enumerate(channels):
        is_there = 0 <= channel < len(window)
        hidden[place % len(hidden)] |= not is_there or seen[channel].is_ignored
        for at in range(raw.shape[1]):
            value = window[channel, at] if is_there else math.nan
            raw[place, at] = math.nan if math.isinf(value) else value


@kernel
def score_by_group(
    group: Out[Pack], windows: Dim3[Doubles], found: Out[Found], seen: Out[Seen], creep: Out[Floats]
) -> int:
    """Raise each window's scores to the group's, and fill in how its channels have moved.

    `group` is a copy of `ChannelGroup.packed`. The offsets of usual windows are added to `creep`.
    Returns how many those are.
    """
    # No comprehension: after one, numba drops the writes to a record's arrays as dead code.
    channels = take(group).view(np.int64)
    totals = take(group).view(np.int64)
    bands = take(group).view(np.int64)
    centre = take(group).view(np.float64)
    spread = take(group).view(np.float64)
    floors = take(group).view(np.float32).reshape(len(channels), -1)
    blocks = take(group).view(np.float32)
    size = len(creep)
    averages = take(group).view(np.float32).reshape(-1, size)
    reference, untaught = _take_reference(group, size), _take_reference(group, size)
    columns = layout.SUMMARIES + layout.DISCORDS * (len(bands) - 1)

    raw, bounds = np.empty((len(channels), windows.shape[2])), np.array([0, windows.shape[2]])
    squares = np.empty((1, len(channels), layout.DEVIATION + floors.shape[1]), np.float32)
    embedded = np.empty((1, size // columns, columns), np.float32)
    hidden = np.empty(embedded.shape[:2], np.bool_)
    given = embedded.reshape(1, size), hidden, columns, averages
    nearest, parts = np.empty(1, np.int64), np.empty((1, layout.PARTS))
    offsets, excess = np.empty((1, size), np.float32), np.empty((1, size), np.float32)
    scores = np.empty(1, np.float32)
    compared = nearest, offsets, excess, np.empty(parts.shape, np.float32), parts, scores
    usual = 0
    for at, own in enumerate(found):
        if own.is_stopped:
            continue
        _gather(windows[at], seen[at], channels, raw, hidden[0])
        _measure_squares(raw.ravel(), bounds, centre, spread, floors, blocks, squares)
        embedded[:] = 0
        _finish(floors, bands, squares, embedded)
        for row in totals:
            embedded[0, row, layout.LEVEL] = 0
        _compare(*(given + reference + compared))
        own.plain = np.fmax(own.plain, scores[0])
        for part in range(layout.PARTS):
            own.parts[part] = max(own.parts[part], parts[0, part])
        for place, channel in enumerate(channels):
            if 0 <= channel < seen.shape[1]:
                moved = excess[0, place * columns % size :]
                seen[at, channel].level = moved[layout.LEVEL]
                seen[at, channel].size = max(moved[layout.DEVIATION], moved[layout.STEP])
        if scores[0] < 1:
            usual += 1
            creep += offsets[0]
        if 0 < len(untaught[1]) <= nearest[0] + 1:
            own.is_taught = True
            _compare(*(given + untaught + compared))
        own.untaught = np.fmax(own.untaught, scores[0])
    return usual
