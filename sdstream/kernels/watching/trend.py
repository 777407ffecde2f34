"""Sum up a stream's windows as points of its trend, and pool points into longer ones.

A point is a row of cells: one for its windows, one for each score and one for each channel.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, Record, helper, kernel
from sdstream.kernels.watching import channels, showing
from sdstream.kernels.watching.findings import DEVIATION, MEAN, Found, Seen

# This is stored. The mean of STOPPED is the share of the windows in which the machine stood still.
# ANOMALY has its highest score in the place of the deviation.
CELL = np.dtype([("mean", "<f8"), ("deviation", "<f4"), ("windows", "<u4")])
STOPPED, ANOMALY, CHANGE, FIRST_CHANNEL = range(4)
Cells = Annotated[NDArray[Any], CELL]


@helper
def _set(cell: Record, mean: float, deviation: float) -> None:
    if not math.isnan(mean):
        cell.mean = mean
        cell.deviation = deviation
        cell.windows = 1


@helper
def _slide(recent: Floats, distance: float) -> float:
    """Add to the latest distances, which end at the first NaN, and return their lower median."""
    count = 1
    for at in range(len(recent) - 1, 0, -1):
        recent[at] = recent[at - 1]
        count += not math.isnan(recent[at])
    recent[0] = min(distance, channels.LARGEST)
    median = math.inf
    for candidate in recent[:count]:
        at_most = 0
        for other in recent[:count]:
            at_most += other <= candidate
        if 2 * at_most >= count:
            median = min(median, candidate)
    return median


@kernel
def trace(recent: Out[Floats], found: Out[Found], seen: Seen, points: Out[Dim2[Cells]]) -> None:
    """Fill the points, of which there is one for each window or none, and each window's change."""
    for at, point in enumerate(points):
        own = found[at]
        _set(point[STOPPED], 1.0 * own.is_stopped, 0.0)
        if own.score >= 0:
            _set(point[ANOMALY], own.score / showing.LIMIT, own.score / showing.LIMIT)
        if not math.isnan(own.untaught):
            own.change = _slide(recent, own.untaught)
            _set(point[CHANGE], own.change, 0.0)
        for row, channel in enumerate(seen[at], FIRST_CHANNEL):
            _set(point[row], channel.summary[MEAN], channel.summary[DEVIATION])


@kernel
def pool(points: Dim2[Cells], places: Integers, pooled: Out[Dim2[Cells]]) -> None:
    """Add each point to the one at its place. A deviation becomes that of all the samples."""
    for at in range(len(points)):
        for row in range(points.shape[1]):
            cell = points[at, row]
            total = pooled[places[at], row]
            if not cell.windows:
                continue
            total.windows += cell.windows
            share = cell.windows / total.windows
            step = cell.mean - total.mean
            total.mean += share * step
            if row == ANOMALY:
                total.deviation = max(total.deviation, cell.deviation)
            else:
                before = (1 - share) * (np.float64(total.deviation) ** 2 + share * step**2)
                total.deviation = math.sqrt(before + share * np.float64(cell.deviation) ** 2)
