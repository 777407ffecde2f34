"""The multiscale method's views of a channel, and the patches that shapelets are compared with.

A view at scale s is a channel, or its first difference, averaged over s samples. It has a point
every max(1, s/2) samples. A patch is 9 of its points, s samples apart, and may hang over either end
of the window by 4 of them. Out there a channel stays at the window's mean, and its difference at 0.
"""

import numpy as np
from numba.extending import register_jitable

from sdstream.arrays import Doubles, Floats, Reals
from sdstream.kernels.compiling import Out, helper, kernel
from sdstream.kernels.lanes import WIDTH, Lanes, fma, load, splat, store

POINTS = 9
OVERHANG = 4
# Added to a patch's variance before z-normalising, so that a flat patch stays flat.
FLAT = 1e-10
FAR = 1e30
SPARE = 4 * WIDTH  # points that a view needs room for, beyond one for each sample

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


def first_sample(position: int, scale: int) -> int:
    return ((position * max(scale, 2)) >> 1) - OVERHANG * scale


register_jitable(first_sample)  # Python calls it too


@kernel
def add_up(samples: Floats, sums: Out[Doubles]) -> None:
    """sums[i] becomes the sum of the first i samples."""
    total = sums[0] = 0.0
    for at in range(len(samples)):
        total += samples[at]
        sums[np.uint64(at + 1)] = total


accumulate = helper(add_up)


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
    length = len(samples)
    positions = count_positions(length, scale, differenced)
    left = OVERHANG * min(scale, 2)
    right = left + positions if length >= scale + differenced else left
    beyond = splat(0 if differenced else (sums[length] - sums[0]) / length)
    for at in (0, right, right + WIDTH):
        store(view, at, beyond)
    for edge in (left - 1, right, right + 1):  # all that can lie partly beyond the window
        view[edge] = view_point(samples, sums, first_sample(edge, scale), scale, differenced)
    if differenced:
        _fill_differences(samples, scale, view[left:right])
    else:
        _fill_differences(sums, scale, view[left:right])
    return positions


@helper
def moments(view: Floats, position: int, gap: int) -> tuple[Lanes, Lanes]:
    """The means and the variances of 16 patches, whose points are `gap` apart in the view."""
    first = load(view, position)  # measured from it, a flat patch has no rounding error
    total = squares = splat(0)
    for point in range(1, POINTS):
        moved = load(view, position + point * gap) - first
        total += moved
        squares = fma(moved, moved, squares)
    mean = total * splat(1 / POINTS)
    return first + mean, squares * splat(1 / POINTS) - mean * mean
