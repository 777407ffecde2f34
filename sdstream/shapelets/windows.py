"""A batch of windows as the kernels take it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdstream.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class FlatWindows:
    """Standardised windows without gaps, of any lengths, end to end in one array.

    Window i is `values[channels * bounds[i] : channels * bounds[i + 1]]`, channels first.
    """

    values: Floats
    bounds: Integers
    channels: int

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, index: int) -> Floats:
        """One window, (channels, length)."""
        first, last = self.channels * self.bounds[index : index + 2]
        return self.values[first:last].reshape(self.channels, -1)

    @property
    def lengths(self) -> Integers:
        return self.bounds[1:] - self.bounds[:-1]

    @classmethod
    def of(cls, windows: Sequence[Floats] | Floats) -> "FlatWindows":
        """Pack one or more windows (channels, length) that are standardised already."""
        values = np.concatenate([window.ravel() for window in windows], dtype=np.float32)
        bounds = np.cumsum([0, *(window.shape[1] for window in windows)], dtype=np.int64)
        return cls(values, bounds, len(windows[0]))

    def part(self, start: int, stop: int) -> "FlatWindows":
        """The windows start:stop, sharing this batch's values."""
        bounds = self.bounds[start : stop + 1]
        values = self.values[self.channels * bounds[0] : self.channels * bounds[-1]]
        return FlatWindows(values, bounds - bounds[0], self.channels)

    def take(self, indices: Integers) -> "FlatWindows":
        """A copy of the windows at `indices`."""
        lengths = self.lengths
        if (lengths != lengths[0]).any():
            return FlatWindows.of([self[index] for index in indices])
        values = self.values.reshape(len(self), -1)[indices].ravel()
        return FlatWindows(values, lengths[0] * np.arange(len(indices) + 1), self.channels)


def aligned(shape: tuple[int, ...], fill: Floats | float | None = None) -> Floats:
    """An array that starts on a cache line, so that no load of 16 lanes spans two.

    Without a `fill` it holds zeros, which take no memory until they are written.
    """
    size = math.prod(shape)
    room = (np.zeros if fill is None else np.empty)(size + 16, np.float32)
    first = -room.ctypes.data % 64 // 4
    array = room[first : first + size].reshape(shape)
    if fill is not None:
        array[...] = fill
    return array
