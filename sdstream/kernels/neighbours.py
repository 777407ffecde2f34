"""The search of the nearest-neighbour head."""

import numpy as np

from sdstream.arrays import Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, splat, splat_at, store

# Neighbours compared in one pass. Their number is padded to a multiple of it.
NEIGHBOURS_PER_PASS = 4 * WIDTH


@kernel
def class_distances(
    features: Dim2[Floats],
    neighbours: Dim2[Floats],
    bounds: Integers,
    left_out: Integers,
    scratch: Out[Floats],
    out: Out[Dim2[Floats]],
) -> None:
    """The squared distance from each row of `features` to its nearest neighbour in each class.

    Class c has the columns `bounds[c] : bounds[c + 1]` of `neighbours`. Row i ignores the
    neighbour `left_out[i]`, if `left_out` is that long.
    """
    width, padded = neighbours.shape
    # Distances are not negative, so they order as their bits do; numba vectorises that minimum.
    bits, out_bits = scratch.view(np.int32), out.view(np.int32)
    for row in range(len(features)):
        for first in range(0, padded, NEIGHBOURS_PER_PASS):
            a = b = c = d = splat(0)
            for feature in range(width):
                own = splat_at(features, row * features.shape[1] + feature)
                at = feature * padded + first
                step = own - load(neighbours, at)
                a = fma(step, step, a)
                step = own - load(neighbours, at + WIDTH)
                b = fma(step, step, b)
                step = own - load(neighbours, at + 2 * WIDTH)
                c = fma(step, step, c)
                step = own - load(neighbours, at + 3 * WIDTH)
                d = fma(step, step, d)
            for part, squares in enumerate((a, b, c, d)):
                store(scratch, first + part * WIDTH, squares)
        if row < len(left_out):
            scratch[left_out[row]] = np.inf
        for code in range(len(bounds) - 1):
            least = np.int32(0x7F800000)  # infinity
            for neighbour in range(np.uint64(bounds[code]), np.uint64(bounds[code + 1])):
                least = min(least, bits[neighbour])
            out_bits[row, code] = least
