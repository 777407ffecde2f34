"""Compare embeddings with a reference.

`anomaly.reference` has the method, and `anomaly.layout` the parts.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, helper, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, splat, store, total
from sdstream.monitoring.anomaly import layout

# The first rows of a reference's table. Its directions follow, and then its centres.
ORIGIN, SPREAD, LOW_SLACK, HIGH_SLACK, LOW_BOX, HIGH_BOX, DIRECTIONS = range(7)
NORM = 8  # of the parts' scores: nearly the largest, but parts that agree add up
_GUESSES = 4  # rounds, in which hidden numbers are fitted to the directions


@helper
def _nearest(table: Floats, first: int, work: Floats) -> int:
    """The centre nearest to `work[0]`, by the numbers for which `work[1]` is 1 and not 0."""
    width = table.shape[1]
    best, least = 0, np.float32(math.inf)
    for row in range(first, len(table)):
        summed = splat(0)
        for at in range(0, width, WIDTH):
            gap = (load(table, row * width + at) - load(work, at)) * load(work, width + at)
            summed = fma(gap, gap, summed)
        squares = total(summed)
        if squares < least:
            best, least = row - first, squares
    return best


@helper
def _explain(table: Floats, stop: int, offsets: Floats, out: Floats) -> None:
    """The share of `offsets` that lies along the directions."""
    width = len(out)
    out[:] = 0
    for row in range(DIRECTIONS, stop):
        summed = splat(0)
        for at in range(0, width, WIDTH):
            summed = fma(load(table, row * width + at), load(offsets, at), summed)
        along = splat(total(summed))
        for at in range(0, width, WIDTH):
            store(out, at, fma(along, load(table, row * width + at), load(out, at)))


@helper
def _narrow(excess: Floats, columns: int) -> tuple[float, float]:
    """The distances of the two parts that take the worst place."""
    rough = single = 0.0
    for row in range(0, len(excess), columns):
        rough = max(rough, layout.LOUDNESS * excess[row + layout.DEVIATION])
        for band in range(row + layout.SUMMARIES, row + columns, layout.DISCORDS):
            quick = excess[band + layout.LARGEST_DIFFERENCED] + excess[row + layout.STEP]
            quick += excess[band + layout.MEAN_DIFFERENCED]
            rough = max(rough, abs(quick) / layout.SUM_OF_THREE)
        for at in range(row + layout.DEVIATION, row + columns):
            single = max(single, abs(excess[at]))
    return rough, single


@kernel
def compare(
    embeddings: Dim2[Floats],
    hidden: Dim2[NDArray[np.bool_]],
    columns: int,
    averages: Dim2[Floats],
    table: Dim2[Floats],
    lines: Dim2[Doubles],
    nearest: Out[Integers],
    offsets: Out[Dim2[Floats]],
    all_excess: Out[Dim2[Floats]],
    distances: Out[Dim2[Floats]],
    parts: Out[Dim2[Doubles]],
    scores: Out[Floats],
) -> None:
    """Fill the fields of a `Comparison`. No window's depend on another's.

    `hidden` marks the rows of each embedding that are not judged, or is empty. The rows of `table`
    are padded with zeros to whole lanes. `lines` has each centre's gains, and last the intercepts.
    """
    size = embeddings.shape[1]
    centres = len(table) - len(lines) + 1
    work = np.zeros((5, table.shape[1]), np.float32)
    near, seen, excess, guessed, explained = work[0], work[1], work[2], work[3], work[4]
    seen[:size] = 1
    for window in range(len(embeddings)):
        is_whole = True
        for row in range(hidden.shape[1]):
            seen[row * columns : (row + 1) * columns] = not hidden[window, row]
            is_whole &= not hidden[window, row]
        own = offsets[window]
        for at in range(size):
            own[at] = (embeddings[window, at] - table[ORIGIN, at]) / table[SPREAD, at]
            near[at] = min(max(own[at], table[LOW_BOX, at]), table[HIGH_BOX, at])
        centre = nearest[window] = _nearest(table, centres, work)
        for at in range(size):
            own[at] = (own[at] - table[centres + centre, at]) * seen[at]
            slack = min(max(own[at], table[LOW_SLACK, at]), table[HIGH_SLACK, at])
            all_excess[window, at] = guessed[at] = excess[at] = (own[at] - slack) * seen[at]
        # What is hidden takes part in the damped directions, so it is guessed from the rest.
        for _ in range(1 if is_whole else 1 + _GUESSES):
            _explain(table, centres, guessed, explained)
            for at in range(size):
                guessed[at] = excess[at] if seen[at] else explained[at]
        for part in range(len(averages)):
            squares = 0.0
            for at in range(size):
                damped = np.float64((excess[at] - explained[at]) * seen[at])
                squares += averages[part, at] * damped * damped
            distances[window, part] = math.sqrt(squares)
        rough, single = _narrow(excess[:size], columns)
        distances[window, layout.ROUGHNESS_PART] = rough
        distances[window, layout.SINGLE_PART] = single
        powers = 0.0
        for part in range(layout.PARTS):
            score = lines[centre, part] * distances[window, part] + lines[-1, part]
            parts[window, part] = max(score, 0)
            powers += parts[window, part] ** NORM
        scores[window] = powers ** (1 / NORM)
