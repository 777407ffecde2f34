"""The times for which a stream has had samples, which tell a backfill from a repeat.

They are a rising list of *edges*: the start and the end of one span after another.
"""

import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles


def is_covered(edges: list[float], times: Doubles) -> NDArray[np.bool_]:
    return np.array(np.searchsorted(edges, times) % 2, bool)


def fills_gap(edges: list[float], times: Doubles) -> bool:
    """Whether all of the times lie in one gap between two spans."""
    first, last = np.searchsorted(edges, [times.min(), times.max()]).tolist()
    return bool(first == last and first % 2 == 0 and edges[first - 1] > -np.inf)


def cover(edges: list[float], times: Doubles, step: float, longest: float) -> list[float]:
    """Add samples that are `step` seconds wide. A step back or above `longest` ends a span.

    >>> cover([0.5, 2.5], np.array([3.0, 4.0, 9.0]), step=1, longest=2)
    [0.5, 4.5, 8.5, 9.5]
    """
    steps = times[1:] - times[:-1]
    breaks = np.flatnonzero((steps > longest) | (steps < 0))
    starts = edges[::2] + (times[[0, *breaks + 1]] - step / 2).tolist()
    ends = edges[1::2] + (times[[*breaks, -1]] + step / 2).tolist()
    merged: list[float] = []
    for start, end in zip(sorted(starts), sorted(ends), strict=True):
        if merged and start - merged[-1] <= step / 2:
            merged[-1] = end
        else:
            merged += start, end
    del merged[1 : -2 * limits.MAX_GAPS - 1]  # the oldest gaps count as covered
    return merged
