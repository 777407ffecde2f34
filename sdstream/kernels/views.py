"""The multiscale method's views of a channel, and the patches that shapelets are compared with.

A view at scale s is a channel, or its first difference, averaged over s samples. It has a point
every max(1, s/2) samples. A patch is 9 of its points, s samples apart, and may hang over either end
of the window by 4 of them. Out there a channel stays at the window's mean, and its difference at 0.
"""

import numpy as np

from sdstream.arrays import Doubles, Floats, Reals
from sdstream.kernels.compiling import helper
from sdstream.kernels.lanes import WIDTH, fma, load, splat, sqrt, store

POINTS = 9
OVERHANG = 4
# Patches are stored 16 to a tile: a row of 16 for each point, and one for their squared norms.
TILE = (POINTS + 1) * WIDTH
# Added to a patch's variance before z-normalising, so that a flat patch stays flat.
FLAT = 1e-10
FAR = 1e30

# The columns of the array that describes groups: shapelets that share their patches.
CHANNEL, SCALE, DIFFERENCED, NORMALISED, SIZE = range(5)


@helper
def _clip(index: int, last: int) -> int:
    return 0 if index < 0 else last if index > last else index


@helper
def count_positions(length: int, scale: int, differenced: int) -> int:
    """How many patches a window has."""
    room = length - (POINTS - 2 * OVERHANG) * scale - differenced
    return (2 * room + 1) // max(scale, 2) + 1 if room > 0 else 1


@helper
def first_sample(position: int, scale: int) -> int:
    return ((position * max(scale, 2)) >> 1) - OVERHANG * scale


@helper
def accumulate(samples: Floats, sums: Doubles) -> None:
    """sums[i] becomes the sum of the first i samples."""
    total = sums[0] = 0.0
    for at in range(len(samples)):
        total += samples[at]
        sums[np.uint64(at + 1)] = total


@helper
def view_point(samples: Floats, sums: Doubles, start: int, scale: int, differenced: int) -> float:
    """The view's average over the samples from `start`."""
    length = len(samples)
    # Unsigned indices are spared numba's test for a negative one.
    left = np.uint64(_clip(start, length - differenced))
    right = np.uint64(_clip(start + scale, length - differenced))
    if differenced:
        return float((samples[right] - samples[left]) * (1 / scale))
    outside = scale - np.int64(right - left)
    mean = (sums[length] - sums[0]) * (1 / length)
    return float((sums[right] - sums[left] + outside * mean) * (1 / scale))


@helper
def _fill_differences(series: Reals, scale: int, out: Floats) -> None:
    """(series[start + scale] - series[start]) / scale, for the view's starts from 0."""
    later, shrink = series[scale:], 1 / scale
    if scale <= 2:  # neighbouring starts, so LLVM vectorises this
        for at in range(len(out)):
            out[at] = (later[at] - series[at]) * shrink
    else:
        for at in range(len(out)):
            start = np.uint64(at * scale >> 1)
            out[at] = (later[start] - series[start]) * shrink


@helper
def fill_view(samples: Floats, sums: Doubles, scale: int, differenced: int, view: Floats) -> int:
    """Write a view's points, and return how many patches they make."""
    positions = count_positions(len(samples), scale, differenced)
    points = positions + (POINTS - 1) * min(scale, 2)
    # Only the points near either end can reach beyond the window.
    left = OVERHANG * min(scale, 2)
    inside = points - 2 * left if len(samples) >= scale + differenced else 0
    for at in range(points - inside):
        edge = at if at < left else at + inside
        view[edge] = view_point(samples, sums, first_sample(edge, scale), scale, differenced)
    if differenced:
        _fill_differences(samples, scale, view[left : left + inside])
    else:
        _fill_differences(sums, scale, view[left : left + inside])
    store(view, points, splat(0))  # the last tile reads past the end
    return positions


@helper
def patch_at(position: int) -> int:
    """Where a patch's first point is stored. Its others follow 16 apart."""
    return (position >> 4) * TILE + (position & 15)


@helper
def fill_patches(view: Floats, positions: int, scale: int, normalised: int, out: Floats) -> None:
    """Write a view's patches as tiles. Those that only fill the last tile are far from all."""
    gap = min(scale, 2)
    for position in range(0, positions, WIDTH):
        tile = patch_at(position)
        mean, factor = splat(0), splat(1)
        if normalised:
            first = load(view, position)  # measured from it, a flat patch has no rounding error
            for point in range(1, POINTS):
                mean += load(view, position + point * gap) - first
            mean = fma(mean, splat(1 / POINTS), first)
            squares = splat(0)
            for point in range(POINTS):
                centred = load(view, position + point * gap) - mean
                squares = fma(centred, centred, squares)
            factor /= sqrt(fma(squares, splat(1 / POINTS), splat(FLAT)))
        norm = splat(0)
        for point in range(POINTS):
            value = (load(view, position + point * gap) - mean) * factor
            store(out, tile + point * WIDTH, value)
            norm = fma(value, value, norm)
        store(out, tile + POINTS * WIDTH, norm)
    # This spills into the next tile's first row, which nothing reads.
    store(out, patch_at(positions) + POINTS * WIDTH, splat(FAR))


def workspace(longest: int) -> tuple[Doubles, Floats, Floats]:
    """Room for the sums, a view and the patches of one channel of up to `longest` samples."""
    room = longest + 4 * WIDTH
    return np.empty(room), np.empty(room, np.float32), np.empty(room * (POINTS + 1), np.float32)
