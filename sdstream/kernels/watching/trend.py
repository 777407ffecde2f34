"""Sum up a stream's windows as points of its trend, and pool points into longer ones.

A point is a row of cells: one for its windows, one for each score and one for each channel.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Dim3, Out, Record, helper, kernel
from sdstream.kernels.watching.channels import DEVIATION, LARGEST, MEAN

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
    recent[0] = min(distance, LARGEST)
    median = math.inf
    for candidate in recent[:count]:
        at_most = 0
        for other in recent[:count]:
            at_most += other <= candidate
        if 2 * at_most >= count:
            median = min(median, candidate)
    return median


@kernel
def trace(
    running: Integers,
    scores: Doubles,
    distances: Doubles,
    summaries: Dim3[Doubles],
    recent: Out[Floats],
    points: Out[Dim2[Cells]],
) -> float:
    """Fill a point for each window, and return the latest change, or NaN.

    The first four arrays have a row for each running window, and `running` has its place.
    """
    change = math.nan
    for point in points:
        _set(point[STOPPED], 1.0, 0.0)
    for at in range(len(running)):
        point = points[running[at]]
        _set(point[STOPPED], 0.0, 0.0)
        _set(point[ANOMALY], scores[at], scores[at])
        if not math.isnan(distances[at]):
            change = _slide(recent, distances[at])
            _set(point[CHANGE], change, 0.0)
        for channel in range(summaries.shape[1]):
            summary = summaries[at, channel]
            _set(point[FIRST_CHANNEL + channel], summary[MEAN], summary[DEVIATION])
    return change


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
