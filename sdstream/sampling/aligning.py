"""Turn one stream's readings, which come a value at a time, into samples on an even grid.

A step of the grid takes the readings that are nearest to it. A channel's sample is their mean, or
else its last value while that is held, or else missing. The grid starts at the first reading, and
again after each gap, so readings that are evenly spaced come out as they went in.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Integers, Reals
from sdstream.errors import InputError
from sdstream.sampling.windowing import GAP_FACTOR

HOLD_SECONDS = 900.0
# The rows of a table of readings, which has a column for each. A value of NaN is a missing one.
CHANNEL, TIME, VALUE, ARRIVAL = range(4)
NO_READINGS: Doubles = np.empty((4, 0))
# A step begins a little over half a step early, or rounding would decide where every other
# reading of a channel at twice the rate falls.
_LEAD = 0.5137
_TIME_ROUNDING = 1e-6  # seconds
_LONGEST_FILL = 10_000  # steps


@dataclass(frozen=True)
class Grid:
    """The rule for aligning `channels` channels at `rate` samples a second.

    A value is held for `hold_seconds`. More than `gap_factor` steps from one reading to the next
    of any channel are a gap, which gives no samples.
    """

    channels: int
    rate: float
    hold_seconds: float = HOLD_SECONDS
    gap_factor: float = GAP_FACTOR

    def __post_init__(self) -> None:
        if not limits.MIN_RATE <= self.rate <= limits.MAX_RATE:
            allowed = f"{limits.MIN_RATE:g} to {limits.MAX_RATE:,.0f} samples a second"
            raise InputError(f"the rate must be {allowed}, not {self.rate}")

    @property
    def gap_seconds(self) -> float:
        return (min(self.gap_factor, _LONGEST_FILL) + 1 - _LEAD) / self.rate


class Alignment(msgspec.Struct, frozen=True, array_like=True):
    """What one stream carries from a batch of readings to the next. The journal stores it."""

    waiting: Doubles  # the table of the readings whose steps are open, oldest first
    last_times: Doubles  # of each channel's newest reading before those; -inf without one
    last_values: Doubles
    origin: float = math.nan  # the time of step 0
    open_from: float = -math.inf  # the time at which the first open step begins

    @classmethod
    def empty(cls, channels: int) -> "Alignment":
        return cls(NO_READINGS, np.full(channels, -np.inf), np.full(channels, np.nan))

    def newest(self) -> Doubles:
        """The time of each channel's newest reading."""
        newest = self.last_times.copy()
        np.maximum.at(newest, self.waiting[CHANNEL].astype(np.int64), self.waiting[TIME])
        return newest


@dataclass(frozen=True)
class Aligned:
    """The samples of the steps that a batch of readings closed."""

    values: Doubles  # (channels, n)
    times: Doubles
    late: int  # readings whose step was closed, repeats among them
    alignment: Alignment
    has_more: bool = False  # more steps would have closed but for `most`


def table_of(
    channels: ArrayLike, times: ArrayLike, values: ArrayLike, arrivals: ArrayLike = 0.0
) -> Doubles:
    """Readings as `align` takes them. Channels are numbered from 0, and times are finite."""
    return np.array(np.broadcast_arrays(channels, times, values, arrivals), np.float64)


def align(
    grid: Grid,
    before: Alignment | None,
    readings: Doubles,
    overdue: float = -math.inf,
    most: int | None = None,
) -> Aligned:
    """Add a table of `readings`, in any order. Pass each result's alignment to the next call.

    A step closes when every channel has passed it, when it or a later step has a reading that
    arrived by `overdue`, or when too many readings wait. So an `overdue` of infinity closes all.
    A channel that keeps to the grid has not passed the steps that it left out, since their readings
    may have been overtaken. Give no `overdue` for readings that are known to come in order: then
    nothing waits for those steps.
    At `most` so many steps close at once. Of a channel's readings at one time, the first counts.

    >>> readings = table_of([0, 1, 0, 0], [10.0, 10.1, 10.9, 11.2], [1, 7, 2, 3])
    >>> align(Grid(2, rate=1), None, readings, math.inf).values.tolist()
    [[1.0, 2.5], [7.0, 7.0]]
    """
    before = before or Alignment.empty(grid.channels)
    is_late = readings[TIME] < before.open_from
    if late := int(np.count_nonzero(is_late)):
        # They are still the best that is known of their channels, unless they are repeats.
        before = _remember(before, _in_order(readings[:, is_late]))
        readings = readings[:, ~is_late]
    table = _in_order(np.concatenate([before.waiting, readings], axis=1))
    if table.size:
        placed = _place(grid, before, table[TIME])
        ready = _closable(grid, before, table, placed, overdue)
        if count := ready if most is None else min(ready, most):
            values, times, after = _close(grid, before, table, placed, count)
            return Aligned(values, times, late, after, count < ready)
    after = msgspec.structs.replace(before, waiting=table)
    return Aligned(np.empty((grid.channels, 0)), np.empty(0), late, after)


def align_anew(
    grid: Grid,
    earlier: Aligned,
    readings: Doubles,
    overdue: float = -math.inf,
    most: int | None = None,
) -> Aligned:
    """Close what `earlier` left open, and go on with `readings` from a clock that has been set."""
    rest = align(grid, earlier.alignment, NO_READINGS, math.inf, most)
    fresh = align(grid, None, readings, overdue, most)
    return Aligned(
        np.concatenate([earlier.values, rest.values, fresh.values], axis=1),
        np.concatenate([earlier.times, rest.times, fresh.times]),
        earlier.late,
        fresh.alignment,
        earlier.has_more or rest.has_more or fresh.has_more,
    )


def resample(
    grid: Grid, before: Alignment | None, values: Reals, times: Doubles, most: int | None = None
) -> Aligned:
    """Bring samples (channels, n) to the grid. After a step back in time it starts again."""
    channels = np.arange(grid.channels)
    newest = before.newest().max() if before else -math.inf
    backs = np.flatnonzero(np.diff(times, prepend=newest) < 0).tolist()
    first, *others = (
        table_of(channels, times[a:b, None], values[:, a:b].T).reshape(4, -1)
        for a, b in pairwise([0, *backs, len(times)])
    )
    done = align(grid, before, first, most=most)
    for readings in others:
        done = align_anew(grid, done, readings, most=most)
        if most is not None and len(done.times) > most:
            return Aligned(done.values, done.times, done.late, done.alignment, has_more=True)
    return done


@dataclass(frozen=True)
class _Placed:
    """Where readings fall. Steps count from the first open one, and a gap has none."""

    steps: Integers  # of each reading
    is_on_grid: NDArray[np.bool_]
    origins: Doubles  # for each run between gaps: the time of its step 0,
    zeros: Integers  # the number of that step,
    firsts: Integers  # and that of its first open one


def _in_order(table: Doubles) -> Doubles:
    """By time and then by channel, without repeats."""
    times, channels = np.diff(table[TIME]), np.diff(table[CHANNEL])
    if ((times > 0) | ((times == 0) & (channels > 0))).all():
        return table
    table = table[:, np.lexsort((table[CHANNEL], table[TIME]))]
    is_new = np.ones(table.shape[1], bool)
    is_new[1:] = (table[:VALUE, 1:] != table[:VALUE, :-1]).any(axis=0)
    return table[:, is_new]


def _remember(before: Alignment, table: Doubles) -> Alignment:
    """With each channel's last reading in an ordered table, where that is newer."""
    last = np.full(len(before.last_times), -1)
    np.maximum.at(last, table[CHANNEL].astype(np.int64), np.arange(table.shape[1]))
    is_newer = (last >= 0) & (table[TIME, last] > before.last_times)
    times = np.where(is_newer, table[TIME, last], before.last_times)
    values = np.where(is_newer, table[VALUE, last], before.last_values)
    return msgspec.structs.replace(before, last_times=times, last_values=values)


def _is_whole(grid: Grid, places: Doubles) -> NDArray[np.bool_]:
    return np.abs(places - np.rint(places)) <= max(1e-3, _TIME_ROUNDING * grid.rate)


def _place(grid: Grid, before: Alignment, times: Doubles) -> _Placed:
    previous = np.concatenate([[before.last_times.max()], times[:-1]])
    begins = times - previous > grid.gap_seconds
    goes_on, begins[0] = not (begins[0] or math.isnan(before.origin)), True
    runs, heads = begins.cumsum() - 1, np.flatnonzero(begins)
    origins, opens = times[heads], np.zeros(len(heads), np.int64)
    if goes_on:
        origins[0] = before.origin
        opens[0] = round((before.open_from - before.origin) * grid.rate + _LEAD)
    places = (times - origins[runs]) * grid.rate
    steps = np.maximum(np.floor(places + _LEAD).astype(np.int64), opens[runs])
    lengths = steps[np.append(heads[1:], len(times)) - 1] + 1 - opens
    firsts = lengths.cumsum() - lengths
    zeros = firsts - opens
    return _Placed(steps + zeros[runs], _is_whole(grid, places), origins, zeros, firsts)


def _closable(
    grid: Grid, before: Alignment, table: Doubles, placed: _Placed, overdue: float
) -> int:
    """How many steps can close."""
    steps, channels, arrivals = placed.steps, table[CHANNEL].astype(np.int64), table[ARRIVAL]
    reached = np.full(grid.channels, -1)
    np.maximum.at(reached, channels, steps)
    # A channel that keeps to the grid has nothing more to say of the step that it has reached.
    was_on_grid = np.isfinite(before.last_times)
    known = before.last_times[was_on_grid]
    was_on_grid[was_on_grid] = _is_whole(grid, (known - before.origin) * grid.rate)
    counts = np.bincount(channels, minlength=grid.channels)
    strays = np.bincount(channels[~placed.is_on_grid], minlength=grid.channels)
    is_even = (counts + was_on_grid > 1) & (strays == 0)
    ready = max(int((reached + is_even).min()), 0)

    if ready and overdue > -math.inf and is_even.all():
        ready = min(ready, _first_hole(grid, before, table, steps, overdue))
    ready = max(ready, int(steps[arrivals <= overdue].max(initial=-1)) + 1)
    if len(steps) > limits.MAX_WAITING_READINGS:
        forced = int(steps[-limits.MAX_WAITING_READINGS // 2])
        is_one_step = np.searchsorted(steps, forced) < len(steps) - limits.MAX_WAITING_READINGS
        ready = max(ready, forced + int(is_one_step))
    return ready


def _first_hole(
    grid: Grid, before: Alignment, table: Doubles, steps: Integers, overdue: float
) -> int:
    """The first step that a channel has left out, and that is still awaited."""
    order = np.argsort(table[CHANNEL], kind="stable")
    channels, times, _, arrivals = table[:, order]
    is_first = np.diff(channels, prepend=-1) > 0
    previous = np.where(is_first, before.last_times[channels.astype(np.int64)], np.roll(times, 1))
    lengths = (times - previous) * grid.rate  # more than can wait were not overtaken
    is_hole = (lengths > 1.5) & (lengths <= limits.MAX_WAITING_READINGS) & (arrivals > overdue)
    starts = np.where(is_first, 0, np.roll(steps[order], 1) + 1)
    return int(starts[is_hole].min(initial=steps[-1] + 1))


def _close(
    grid: Grid, before: Alignment, table: Doubles, placed: _Placed, count: int
) -> tuple[Doubles, Doubles, Alignment]:
    """The values and times of the first `count` steps, and what is left."""
    taken = int(np.searchsorted(placed.steps, count))
    closed, steps, is_on_grid = table[:, :taken], placed.steps[:taken], placed.is_on_grid[:taken]
    numbers = np.arange(count)
    runs = np.searchsorted(placed.firsts, numbers, "right") - 1
    times = placed.origins[runs] + (numbers - placed.zeros[runs]) / grid.rate
    origin = float(placed.origins[runs[-1]])
    open_from = origin + (count - int(placed.zeros[runs[-1]]) - _LEAD) / grid.rate
    times[steps[is_on_grid]] = closed[TIME, is_on_grid]  # as they were sent, to the last digit

    cells = closed[CHANNEL].astype(np.int64) * count + steps
    shape, is_given = (grid.channels, count), ~np.isnan(closed[VALUE])
    given = cells[is_given]
    counts = np.bincount(given, minlength=grid.channels * count)
    # Divided first, so that the largest numbers do not overflow.
    means = np.bincount(given, closed[VALUE, is_given] / counts[given], len(counts))

    # Each cell's latest reading, among those from before and then these.
    known_times = np.concatenate([before.last_times, closed[TIME]])
    known_values = np.concatenate([before.last_values, closed[VALUE]])
    latest = np.repeat(np.arange(grid.channels), count)
    np.maximum.at(latest, cells, np.arange(grid.channels, len(known_times)))
    latest = np.maximum.accumulate(latest.reshape(shape), axis=1)
    is_held = times - known_times[latest] <= max(grid.hold_seconds, grid.gap_seconds)
    held = np.where(is_held, known_values[latest], np.nan)
    values = np.where(counts.reshape(shape) > 0, means.reshape(shape), held)

    last = latest[:, -1]
    waiting = table[:, taken:].copy()
    after = Alignment(waiting, known_times[last], known_values[last], origin, open_from)
    return values, times, after
