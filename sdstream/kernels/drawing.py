"""Draw multiscale candidates, prune them, and measure one shapelet along one window."""

import math

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels import lanes, views
from sdstream.kernels.compiling import Dim2, Out, borrowing, helper, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, maximum, minimum, splat, splat_at, store
from sdstream.kernels.views import CHANNEL, DIFFERENCED, FAR, FLAT, NORMALISED, POINTS, SCALE, SIZE

SHRINK = 0.7
_NEGLIGIBLE = 1e-12  # an ε that shrinks below this is zero, or flat data would never finish
_UNUSED = 1e15  # fills the lanes of candidates that are still to be considered


@helper
def _uniform(state: NDArray[np.uint64]) -> float:
    """SplitMix64: numba's own generators are global, or slow to compile."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@helper
def _split(numbers: Floats, count: int, limit: float) -> tuple[int, float, float]:
    """How many of the numbers are at most `limit`, the largest of those, and the least other."""
    zero, edge = splat(0), splat(limit)
    within, below, above = zero, zero, splat(FAR)
    for at in range(0, count, WIDTH):
        some = load(numbers, at)
        within += lanes.where_less(edge, some, zero, splat(1))
        below = maximum(below, lanes.where_less(edge, some, zero, some))
        above = minimum(above, lanes.where_less(edge, some, some, splat(FAR)))
    return int(lanes.total(within)), -lanes.smallest(zero - below), lanes.smallest(above)


@helper
def _quantile(numbers: Floats, count: int, share: float) -> float:
    """What `share` of the first `count` numbers lie below, by bisection. None is negative, and
    the 16 after them are overwritten."""
    store(numbers, count, splat(FAR))
    low, high = 0.0, _split(numbers, count, FAR / 2)[1]
    while low < high:
        within, below, above = _split(numbers, count, low + (high - low) / 4)
        if within > int(share * (count - 1)):
            high = below
        else:
            low = above
    return high


@helper
def _candidate(
    values: Floats,
    sums: Doubles,
    bounds: Integers,
    group: Integers,
    state: NDArray[np.uint64],
    patch: Floats,
) -> tuple[int, int]:
    """Cut a patch at random. Return its window and its first sample."""
    scale, differenced = group[SCALE], group[DIFFERENCED]
    window = int(_uniform(state) * (len(bounds) - 1))
    length = bounds[window + 1] - bounds[window]
    first = len(values) // bounds[-1] * bounds[window] + group[CHANNEL] * length
    samples, own_sums = values[first : first + length], sums[first:]
    start = views.first_sample(
        int(_uniform(state) * views.count_positions(length, scale, differenced)), scale
    )
    mean, squares = 0.0, 0.0
    for point in range(POINTS):
        patch[point] = views.view_point(
            samples, own_sums, start + point * scale, scale, differenced
        )
        mean += patch[point] * (1 / POINTS)
    if group[NORMALISED]:
        for point in range(POINTS):
            squares += (patch[point] - mean) * (patch[point] - mean)
        factor = 1 / math.sqrt(squares / POINTS + FLAT)
        for point in range(POINTS):
            patch[point] = (patch[point] - mean) * factor
    return window, start


@helper
def _look_up(considered: Floats, count: int, patch: Floats) -> float:
    """The squared distance to the nearest of the first `count` columns of `considered`."""
    nearest = splat(_UNUSED)
    for first in range(0, count, WIDTH):
        distance = splat(0)
        for point in range(POINTS):
            step = load(considered, point * considered.shape[1] + first) - splat_at(patch, point)
            distance = fma(step, step, distance)
        nearest = minimum(nearest, distance)
    return float(lanes.smallest(nearest))


@kernel
@borrowing
def draw(
    values: Floats,
    sums: Doubles,
    bounds: Integers,
    group: Integers,
    share: float,
    most_refusals: int,
    state: Out[NDArray[np.uint64]],
    pairs: Out[Floats],
    considered: Out[Dim2[Floats]],
    points: Out[Dim2[Floats]],
    origins: Out[Dim2[Integers]],
) -> int:
    """Fill `points` and `origins` (window, start) for one group. Return how many were refused.

    ε starts at the distance that `share` of some random pairs lie within, and shrinks after
    `most_refusals` in a row. `sums` runs over all of `values`. `pairs` has room for the pairs and
    16 more, and `considered` a column for each candidate.
    """
    for pair in range(len(pairs) - WIDTH):
        for side in range(2):
            _candidate(values, sums, bounds, group, state, points[side])
        pairs[pair] = 0
        for point in range(POINTS):
            step = points[0, point] - points[1, point]
            pairs[pair] += step * step
    epsilon = _quantile(pairs, len(pairs) - WIDTH, share) if share > 0 else 0.0

    for at in range(0, considered.size, WIDTH):
        store(considered, at, splat(_UNUSED))
    count, refused, in_a_row = 0, 0, 0
    while count < group[SIZE]:
        patch = points[count]
        origins[count, 0], origins[count, 1] = _candidate(values, sums, bounds, group, state, patch)
        if _look_up(considered, count, patch) < epsilon:
            refused += 1
            in_a_row += 1
            if in_a_row == most_refusals:
                epsilon, in_a_row = epsilon * SHRINK if epsilon > _NEGLIGIBLE else 0.0, 0
            continue
        for point in range(POINTS):
            considered[point, count] = patch[point]
        count, in_a_row = count + 1, 0
    return refused


@kernel
@borrowing
def measure_along(
    values: Floats,
    sums: Doubles,
    stretches: Dim2[Integers],
    groups: Dim2[Integers],
    points: Dim2[Floats],
    shares: Doubles,
    view: Out[Floats],
    quantiles: Out[Floats],
) -> None:
    """Slide each shapelet along its own stretch (first, length) of `values`, and give the squared
    distance that its share of the positions lie within. `groups` has a row per shapelet.

    `view` is left with the last shapelet's squared distance at every position.
    """
    for index in range(len(points)):
        first, length = stretches[index, 0], stretches[index, 1]
        samples, scale = values[first : first + length], groups[index, SCALE]
        positions = views.fill_view(samples, sums[first:], scale, groups[index, DIFFERENCED], view)
        gap = min(scale, 2)
        for position in range(0, positions, WIDTH):
            mean, factor, distance = splat(0), splat(1), splat(0)
            if groups[index, NORMALISED]:
                mean, variance = views.moments(view, position, gap)
                factor /= lanes.sqrt(variance + splat(FLAT))
            for point in range(POINTS):
                value = (load(view, position + point * gap) - mean) * factor
                step = value - splat_at(points, index * POINTS + point)
                distance = fma(step, step, distance)
            store(view, position, distance)
        quantiles[index] = _quantile(view, positions, shares[index])
