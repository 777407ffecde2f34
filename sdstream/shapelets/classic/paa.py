"""Windows after piecewise aggregate approximation, laid out for the classic kernels."""

from dataclasses import dataclass

import numpy as np

from sdstream.arrays import Floats, Integers
from sdstream.kernels import classic as kernels
from sdstream.kernels.lanes import WIDTH
from sdstream.shapelets.windows import FlatWindows, aligned


@dataclass(frozen=True, eq=False)
class Compressed:
    """Windows after PAA: i is `points[:, edges[i] : edges[i + 1]]`. Rows end in 16 spare zeros."""

    points: Floats
    edges: Integers

    @property
    def lengths(self) -> Integers:
        return self.edges[1:] - self.edges[:-1]

    def interleaved(self, least: int) -> tuple[Floats, Integers]:
        """The windows as MinDist reads them, and their blocks. None has under `least` points."""
        lengths = self.lengths
        longest = np.maximum.reduceat(lengths, np.arange(0, len(lengths), WIDTH))
        blocks = _edges(np.maximum(longest, least) + kernels.SPARE_ROWS)
        rows = aligned((len(self.points), int(blocks[-1]), WIDTH), np.inf)
        kernels.interleave(self.points, self.edges, least, blocks, rows)
        return rows, blocks


def paa(windows: FlatWindows, scale: float) -> Compressed:
    """The paper's Algorithm 3 at the ratio 1 / scale. A short last frame averages what it has."""
    last_samples = windows.lengths - 1
    edges = _edges(((last_samples + kernels.EDGE_TOLERANCE) / scale).astype(np.int64) + 1)
    points = np.zeros((windows.channels, edges[-1] + WIDTH), np.float32)
    kernels.paa(windows.values, windows.bounds, scale, edges, points)
    return Compressed(points, edges)


def first_samples(points: Integers, scale: float) -> Integers:
    """The sample at which each point's frame starts."""
    return np.ceil(points * scale - kernels.EDGE_TOLERANCE).astype(np.int64)


def _edges(sizes: Integers) -> Integers:
    return np.concatenate([[0], sizes.cumsum()])
