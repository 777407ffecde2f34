"""The part of a stream's trend that changes with every window. A ledger keeps the rest."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from sdstream.arrays import Integers
from sdstream.kernels.watching.trend import CELL, FIRST_CHANNEL, Cells, pool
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


class OpenMinute(msgspec.Struct, array_like=True):
    """Gathers the windows of a stream's latest minute, so that a busy one seldom needs a write."""

    number: int | None = None
    cells: bytearray = msgspec.field(default_factory=bytearray)

    @property
    def held(self) -> list[Points]:
        cells = np.frombuffer(self.cells, CELL)[None]
        return [Points(np.array([self.number]), cells)] if self.cells else []

    def cells_for(self, run: Run) -> bytearray:
        """Its cells, if the run's windows are all to be pooled into them, or else none."""
        if not run.answers or run.is_late or {*_minutes_of(run)} != {self.number}:
            return bytearray()
        self.cells = self.cells or bytearray((FIRST_CHANNEL + run.windows.shape[1]) * CELL.itemsize)
        return self.cells

    def pass_on(self, run: Run, points: memoryview) -> Points:
        """What is to be stored, after a run for which it gave no cells."""
        minutes = _minutes_of(run)
        cells = np.frombuffer(self.cells + points, CELL)
        numbers = np.array([self.number] * bool(self.cells) + minutes)
        self.number = minutes[-1]
        self.cells = bytearray()
        return Points(numbers, cells.reshape(len(numbers), -1))

    def close(self) -> list[Points]:
        held = self.held
        self.number = None
        self.cells = bytearray()
        return held


def _minutes_of(run: Run) -> list[int]:
    """A window counts in the minute of its middle."""
    spans = zip(run.starts, run.ends, strict=True)
    return [math.floor((start + end) / (2 * MINUTE)) for start, end in spans]
