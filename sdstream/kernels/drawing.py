"""Draw multiscale candidates, prune them, and measure one shapelet along one window."""

import math

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, helper, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, minimum, smallest, splat, splat_at, store
from sdstream.kernels.views import (
    CHANNEL,
    DIFFERENCED,
    FLAT,
    NORMALISED,
    POINTS,
    SCALE,
    SIZE,
    accumulate,
    count_positions,
    fill_patches,
    fill_view,
    first_sample,
    patch_at,
    view_point,
)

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
def _quantile(numbers: Floats, share: float) -> float:
    """The number that `share` of them lie below, by Hoare's selection. Reorders them."""
    rank = int(share * (len(numbers) - 1))
    low, high = 0, len(numbers) - 1
    while low < high:
        pivot, left, right = numbers[rank], low, high
        while left <= right:
            while numbers[left] < pivot:
                left += 1
            while numbers[right] > pivot:
                right -= 1
            if left <= right:
                numbers[left], numbers[right] = numbers[right], numbers[left]
                left += 1
                right -= 1
        low = left if right < rank else low
        high = right if rank < left else high
    return float(numbers[rank])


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
    start = first_sample(int(_uniform(state) * count_positions(length, scale, differenced)), scale)
    mean, squares = 0.0, 0.0
    for point in range(POINTS):
        patch[point] = view_point(samples, own_sums, start + point * scale, scale, differenced)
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
    """The squared distance to the nearest of `count` candidates, stored as tiles."""
    nearest = splat(_UNUSED)
    for first in range(0, count, WIDTH):
        distance = splat(0)
        for point in range(POINTS):
            step = load(considered, patch_at(first) + point * WIDTH) - splat_at(patch, point)
            distance = fma(step, step, distance)
        nearest = minimum(nearest, distance)
    return float(smallest(nearest))


@kernel
def add_up(values: Floats, sums: Out[Doubles]) -> None:
    accumulate(values, sums)


@kernel
def draw(
    values: Floats,
    sums: Doubles,
    bounds: Integers,
    group: Integers,
    share: float,
    most_refusals: int,
    state: Out[NDArray[np.uint64]],
    pairs: Out[Floats],
    considered: Out[Floats],
    points: Out[Dim2[Floats]],
    origins: Out[Dim2[Integers]],
) -> int:
    """Fill `points` and `origins` (window, start) for one group. Return how many were refused.

    ε starts at the distance that `share` of `len(pairs)` random pairs lie within, and shrinks
    after `most_refusals` in a row. `sums` runs over all of `values`, and `considered` is room
    for the group's candidates as tiles.
    """
    for pair in range(len(pairs)):
        for side in range(2):
            _candidate(values, sums, bounds, group, state, points[side])
        pairs[pair] = 0
        for point in range(POINTS):
            step = points[0, point] - points[1, point]
            pairs[pair] += step * step
    epsilon = _quantile(pairs, share) if share > 0 else 0.0

    for at in range(len(considered)):
        considered[at] = _UNUSED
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
            considered[patch_at(count) + point * WIDTH] = patch[point]
        count, in_a_row = count + 1, 0
    return refused


@helper
def _profile(
    samples: Floats, sums: Doubles, group: Integers, shapelet: Floats, view: Floats, patches: Floats
) -> Floats:
    """A shapelet's squared distance at every position of a channel. Overwrites `view`."""
    positions = fill_view(samples, sums, group[SCALE], group[DIFFERENCED], view)
    fill_patches(view, positions, group[SCALE], group[NORMALISED], patches)
    for position in range(0, positions, WIDTH):
        distance = splat(0)
        for point in range(POINTS):
            step = load(patches, patch_at(position) + point * WIDTH) - splat_at(shapelet, point)
            distance = fma(step, step, distance)
        store(view, position, distance)
    return view[:positions]


@kernel
def measure_along(
    values: Floats,
    sums: Doubles,
    stretches: Dim2[Integers],
    groups: Dim2[Integers],
    points: Dim2[Floats],
    shares: Doubles,
    view: Out[Floats],
    patches: Out[Floats],
    quantiles: Out[Floats],
    starts: Out[Integers],
) -> None:
    """Slide each shapelet along its own stretch (first, length) of `values`.

    Give the squared distance that its share of the positions lie within, and the first sample of
    its best match. `groups` has a row per shapelet.
    """
    for index in range(len(points)):
        first, length = stretches[index, 0], stretches[index, 1]
        samples = values[first : first + length]
        profile = _profile(samples, sums[first:], groups[index], points[index], view, patches)
        best, least = 0, profile[0]
        for position, distance in enumerate(profile):
            if distance < least:
                best, least = position, distance
        starts[index] = first_sample(best, groups[index, SCALE])
        quantiles[index] = _quantile(profile, shares[index])
