"""The part of a stream's trend that changes with every window. A ledger keeps the rest."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from sdstream.arrays import Doubles, Integers
from sdstream.kernels.watching.trend import CELL, FIRST_CHANNEL, Cells, pool, trace
from sdstream.monitoring.batch import Run

MINUTE = 60
CHANGE_WINDOWS = 25  # the latest, over which `change` is the median
_NO_DISTANCES = bytearray(np.full(CHANGE_WINDOWS, np.nan, np.float32))


class Points(NamedTuple):
    """Points of a trend, each with the number of its minute, hour or day since 1970."""

    numbers: Integers
    cells: Cells  # (points, rows)

    def pooled(self, numbers: Integers) -> "Points":
        """With one point for those that get the same of these new numbers, in their order."""
        kept, places = np.unique(numbers, return_inverse=True)
        cells = np.zeros((len(kept), self.cells.shape[1]), CELL)
        pool(self.cells, places, cells)
        return Points(kept, cells)

    @classmethod
    def joined(cls, parts: list["Points"]) -> "Points":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class RecentChange(msgspec.Struct, array_like=True):
    """How far a stream has lately been from its baseline."""

    value: float | None = None
    recent: bytearray = msgspec.field(default_factory=_NO_DISTANCES.copy)

    def trace(
        self, count: int, running: Integers, scores: Doubles, distances: Doubles, summaries: Doubles
    ) -> Cells:
        """A point for each of `count` windows. See `kernels.watching.trend.trace`."""
        cells = np.zeros((count, FIRST_CHANNEL + summaries.shape[1]), CELL)
        recent = np.frombuffer(self.recent, np.float32)
        if not math.isnan(latest := trace(running, scores, distances, summaries, recent, cells)):
            self.value = round(latest, 3)
        return cells


class OpenMinute(msgspec.Struct, array_like=True):
    """Gathers the windows of a stream's latest minute, so that a busy one seldom needs a write."""

    number: int | None = None
    cells: bytearray = msgspec.field(default_factory=bytearray)

    @property
    def held(self) -> list[Points]:
        cells = np.frombuffer(self.cells, CELL)[None]
        return [Points(np.array([self.number]), cells)] if self.cells else []

    def add(self, run: Run, cells: Cells) -> Points | None:
        """Returns what is now to be stored. A window counts in the minute of its middle."""
        spans = zip(run.starts, run.ends, strict=True)
        minutes = [math.floor((start + end) / (2 * MINUTE)) for start, end in spans]
        if min(minutes) == max(minutes) == self.number and not run.is_late:
            self.cells = self.cells or bytearray(cells[0].nbytes)
            pool(cells, np.zeros(len(cells), np.int64), np.frombuffer(self.cells, CELL)[None])
            return None
        points = Points.joined([*self.close(), Points(np.array(minutes), cells)])
        self.number = minutes[-1]
        return points

    def close(self) -> list[Points]:
        held = self.held
        self.number = None
        self.cells = bytearray()
        return held
