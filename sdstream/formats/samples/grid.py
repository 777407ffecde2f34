"""Bring a file's samples or readings to an even grid, with the aligner that the daemon uses."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from sdstream.arrays import Doubles
from sdstream.formats.samples.cutting import Pieces, SampleRows, gathered_rows, joined_rows
from sdstream.formats.samples.pace import Plan
from sdstream.formats.samples.rates import usual_step
from sdstream.sampling.aligning import NO_READINGS, Alignment, Grid, align, table_of

_COARSE_SHARE = 0.25  # of the steps, in which the clock stands still
_PART_VALUES = 1 << 19  # in the samples that one call of the aligner gives

_ToReadings = Callable[[Doubles, Doubles], Doubles]  # from the values and times of rows


def spread(pieces: Pieces, steps: Doubles) -> Pieces:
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
        for code, at, _ in rows.by_stream():
            last, count = latest.get(code, (math.nan, 0))
            numbers = np.arange(len(at))
            is_new = np.diff(times[at], prepend=last) != 0
            ranks = numbers - np.maximum.accumulate(np.where(is_new, numbers, -count))
            latest[code] = times[at[-1]], ranks[-1] + 1
            times[at] += np.minimum(ranks * step, tick - step / 2)
        yield replace(rows, times=times)


def resampled(pieces: Pieces, grid: Grid, plan: Plan) -> Pieces:
    """Rows without times count as evenly spaced, and keep their numbers as times."""

    def readings(values: Doubles, times: Doubles) -> Doubles:
        # An empty cell is no reading, so a slow channel's value is held across it.
        places, channels = np.nonzero(~np.isnan(values).T)
        return table_of(channels, times[places], values[channels, places])

    return on_grid(gathered_rows(pieces), readings, grid, plan)


def on_grid(pieces: Iterable[SampleRows], readings: _ToReadings, grid: Grid, plan: Plan) -> Pieces:
    streams: dict[int, _GridStream] = {}
    filling = max(grid.rate / (plan.own_rate or grid.rate), 1)
    size = max(int(_PART_VALUES / (grid.channels * filling)), 1)

    def added(part: SampleRows) -> Pieces:
        for code, _, rows in part.by_stream():
            stream = streams.setdefault(code, _GridStream(code, grid, plan.unit))
            yield from stream.add(rows, readings)

    for piece in pieces:
        for start in range(0, len(piece), size):
            yield from _merged(added(piece[start : start + size]))
    yield from _merged([stream.close() for stream in streams.values()])


class _GridStream:
    """One stream on its way to the grid."""

    def __init__(self, code: int, grid: Grid, unit: float) -> None:
        self._code, self._grid, self._unit = code, grid, unit
        self._alignment: Alignment | None = None
        self._seen = 0
        # The labels of the rows whose steps are still open, and of the row before, with their times
        self._times, self._labels = np.empty(0), np.empty(0, np.int32)

    def add(self, rows: SampleRows, readings: _ToReadings) -> Pieces:
        """The samples that its next rows complete."""
        numbers = np.arange(self._seen, self._seen + len(rows), dtype=np.float64)
        self._seen += len(rows)
        times = self._unit * (numbers if rows.times is None else rows.times)
        known = np.flatnonzero(~np.isnan(times))
        previous = self._times[-1] if len(self._times) else -math.inf
        backs = np.flatnonzero(np.diff(times[known], prepend=previous) < 0)
        for run, at in enumerate(np.split(known, backs)):
            if run:  # the clock was set back
                yield self.close()
            if len(at):
                self._times = np.concatenate([self._times, times[at]])
                self._labels = np.concatenate([self._labels, rows.labels[at]])
                yield self._align(readings(rows.values[:, at], times[at]))

    def close(self) -> SampleRows:
        """The samples of the steps that are still open. Further rows start a new grid."""
        rest = self._align(NO_READINGS, math.inf)
        self._alignment, self._times, self._labels = None, self._times[:0], self._labels[:0]
        return rest

    def _align(self, readings: Doubles, overdue: float = -math.inf) -> SampleRows:
        """Each sample takes the label of the last row that is at most a little later."""
        done = align(self._grid, self._alignment, readings, overdue)
        self._alignment = done.alignment
        later = done.times + 0.25 / self._grid.rate
        latest = np.maximum(np.searchsorted(self._times, later, "right") - 1, 0)
        labels, kept = self._labels[latest], latest.max(initial=0)
        self._times, self._labels = self._times[kept:], self._labels[kept:]
        streams = np.full(len(labels), self._code, np.int32)
        return SampleRows(done.values, done.times / self._unit, streams, labels)


def _merged(parts: Iterable[SampleRows]) -> Pieces:
    """The samples of several streams, by their times. Each stream keeps its own order."""
    if parts := [part for part in parts if len(part)]:
        rows = joined_rows(parts)
        assert rows.times is not None
        reached = rows.times.copy()
        for _, at, _ in rows.by_stream():
            reached[at] = np.maximum.accumulate(reached[at])
        yield rows[np.argsort(reached, kind="stable")]
