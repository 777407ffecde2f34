"""Bring a file's samples or readings to an even grid, with the aligner that the daemon uses."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sdstream.arrays import Doubles
from sdstream.formats.cells.names import Codes
from sdstream.formats.samples.cutting import SampleRows, gathered_rows, joined_rows
from sdstream.formats.samples.pace import Plan
from sdstream.formats.samples.rates import usual_step
from sdstream.sampling.aligning import NO_READINGS, Aligned, Alignment, Grid, align, table_of

_COARSE_SHARE = 0.25  # of the steps, in which the clock stands still
_PART_VALUES = 1 << 19  # in the samples that one call of the aligner gives

_ToReadings = Callable[[Doubles, Doubles], Doubles]  # from the values and times of rows


@dataclass
class _GridStream:
    """What one stream carries over to its next rows."""

    alignment: Alignment | None = None
    seen: int = 0
    # The labels of the rows whose steps are still open, and of the row before, with their times
    times: Doubles = field(default_factory=lambda: np.empty(0))
    labels: Codes = field(default_factory=lambda: np.empty(0, np.int32))


def spread(pieces: Iterator[SampleRows], steps: Doubles) -> Iterator[SampleRows]:
    """Where the clock is coarser than the `steps`, space out the rows that share one of its ticks.

    The aligner would take them for repeats of one reading.
    """
    step = usual_step(steps)
    tick = float(np.median(steps[steps > 0])) if step else 0.0
    if not step or (steps == 0).mean() < _COARSE_SHARE:
        yield from pieces
        return
    latest: dict[int, tuple[float, int]] = {}  # each stream's last time, and its rows so far
    for rows in pieces:
        assert rows.times is not None
        times = rows.times.copy()
        for code, at in rows.by_stream():
            last, count = latest.get(code, (math.nan, 0))
            numbers = np.arange(len(at))
            is_new = np.diff(times[at], prepend=last) != 0
            ranks = numbers - np.maximum.accumulate(np.where(is_new, numbers, -count))
            latest[code] = times[at[-1]], ranks[-1] + 1
            times[at] += np.minimum(ranks * step, tick - step / 2)
        yield replace(rows, times=times)


def resampled(pieces: Iterator[SampleRows], grid: Grid, plan: Plan) -> Iterator[SampleRows]:
    """Rows without times count as evenly spaced, and keep their numbers as times."""

    def readings(values: Doubles, times: Doubles) -> Doubles:
        # An empty cell is no reading, so a slow channel's value is held across it.
        places, channels = np.nonzero(~np.isnan(values).T)
        return table_of(channels, times[places], values[channels, places])

    return _on_grid(gathered_rows(pieces), readings, grid, plan)


def aligned(rows: SampleRows, channels: Codes, grid: Grid, plan: Plan) -> Iterator[SampleRows]:
    """`rows` holds all the readings of a file, oldest first, and `channels` says whose each is."""

    def readings(values: Doubles, times: Doubles) -> Doubles:
        return table_of(values[1], times, values[0])

    both = replace(rows, values=np.stack([rows.values[0], channels]))
    return _on_grid([both], readings, grid, plan)


def _on_grid(
    pieces: Iterable[SampleRows], readings: _ToReadings, grid: Grid, plan: Plan
) -> Iterator[SampleRows]:
    streams: dict[int, _GridStream] = defaultdict(_GridStream)
    filling = max(grid.rate / (plan.own_rate or grid.rate), 1)
    size = max(int(_PART_VALUES / (grid.channels * filling)), 1)
    for piece in pieces:
        for start in range(0, len(piece), size):
            rows = piece[start : start + size]
            parts: list[SampleRows] = []
            for code, at in rows.by_stream():
                parts += _add(rows[at], readings, streams[code], grid, plan.unit)
            yield from _merged(parts)
    yield from _merged([_rest(grid, plan.unit, code, each) for code, each in streams.items()])


def _add(
    rows: SampleRows, readings: _ToReadings, stream: _GridStream, grid: Grid, unit: float
) -> Iterator[SampleRows]:
    """The samples that one stream's next rows complete."""
    code = int(rows.streams[0])
    numbers = np.arange(stream.seen, stream.seen + len(rows), dtype=np.float64)
    stream.seen += len(rows)
    times = unit * (numbers if rows.times is None else rows.times)
    known = np.flatnonzero(~np.isnan(times))
    previous = stream.times[-1] if len(stream.times) else -math.inf
    backs = np.flatnonzero(np.diff(times[known], prepend=previous) < 0)
    for run, at in enumerate(np.split(known, backs)):
        if run:  # the clock was set back
            yield _rest(grid, unit, code, stream)
            stream.alignment, stream.times, stream.labels = None, times[:0], rows.labels[:0]
        if len(at):
            stream.times = np.concatenate([stream.times, times[at]])
            stream.labels = np.concatenate([stream.labels, rows.labels[at]])
            done = align(grid, stream.alignment, readings(rows.values[:, at], times[at]))
            stream.alignment = done.alignment
            yield _samples(done, grid, unit, code, stream)


def _rest(grid: Grid, unit: float, code: int, stream: _GridStream) -> SampleRows:
    return _samples(align(grid, stream.alignment, NO_READINGS, math.inf), grid, unit, code, stream)


def _samples(done: Aligned, grid: Grid, unit: float, code: int, stream: _GridStream) -> SampleRows:
    """Each takes the label of the last row that is at most a little later."""
    latest = np.searchsorted(stream.times, done.times + 0.25 / grid.rate, "right") - 1
    labels = stream.labels[np.maximum(latest, 0)]
    if len(latest):
        kept = max(int(latest[-1]), 0)
        stream.times, stream.labels = stream.times[kept:], stream.labels[kept:]
    return SampleRows(done.values, done.times / unit, np.full(len(labels), code, np.int32), labels)


def _merged(parts: list[SampleRows]) -> Iterator[SampleRows]:
    """The samples of several streams, by their times. Each stream keeps its own order."""
    if parts := [part for part in parts if len(part)]:
        rows = joined_rows(parts)
        assert rows.times is not None
        reached = rows.times.copy()
        for _, at in rows.by_stream():
            reached[at] = np.maximum.accumulate(reached[at])
        yield rows[np.argsort(reached, kind="stable")]
