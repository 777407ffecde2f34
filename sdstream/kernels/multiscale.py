"""The multiscale transform. Lanes are 16 shapelets, so one window is as efficient as a batch."""

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, helper, kernel
from sdstream.kernels.lanes import (
    WIDTH,
    Lanes,
    fma,
    load,
    maximum,
    minimum,
    splat,
    splat_at,
    sqrt,
    store,
)
from sdstream.kernels.views import (
    CHANNEL,
    DIFFERENCED,
    FAR,
    NORMALISED,
    POINTS,
    SCALE,
    SIZE,
    accumulate,
    fill_patches,
    fill_view,
    patch_at,
)

# |s - p|² = |s|² + (|p|² - 2 s·p), and only the bracket changes along a window. So a block has a
# row of 16 for each point, holding -2 s, then a row of |s|², then one of threshold - |s|².
BLOCK = (POINTS + 2) * WIDTH


def pack(points: Floats, thresholds: Floats) -> Floats:
    """Lay shapelets (count, 9) out as blocks."""
    norms = np.square(points).sum(axis=1)
    rows = np.column_stack([-2 * points, norms, thresholds - norms])
    return rows.reshape(-1, WIDTH, POINTS + 2).transpose(0, 2, 1).ravel()


@helper
def _scan(blocks: Floats, block: int, patches: Floats, positions: int) -> tuple[Lanes, Lanes]:
    """A block's least squared distances, and how far its distances fall below their thresholds."""
    threshold = load(blocks, block + (POINTS + 1) * WIDTH)
    least, close, zero = splat(FAR), splat(0), splat(0)
    # Four positions at once, because each is a chain of nine dependent operations.
    for position in range(0, positions, 4):
        at = patch_at(position)
        a = splat_at(patches, at + POINTS * WIDTH)
        b = splat_at(patches, at + POINTS * WIDTH + 1)
        c = splat_at(patches, at + POINTS * WIDTH + 2)
        d = splat_at(patches, at + POINTS * WIDTH + 3)
        for point in range(POINTS):
            row = point * WIDTH
            weight = load(blocks, block + row)
            a = fma(weight, splat_at(patches, at + row), a)
            b = fma(weight, splat_at(patches, at + row + 1), b)
            c = fma(weight, splat_at(patches, at + row + 2), c)
            d = fma(weight, splat_at(patches, at + row + 3), d)
        least = minimum(least, minimum(minimum(a, b), minimum(c, d)))
        close += (maximum(threshold - a, zero) + maximum(threshold - b, zero)) + (
            maximum(threshold - c, zero) + maximum(threshold - d, zero)
        )
    return maximum(least + load(blocks, block + POINTS * WIDTH), zero), close


@kernel
def transform(
    values: Floats,
    bounds: Integers,
    channels: int,
    groups: Dim2[Integers],
    blocks: Floats,
    sums: Out[Doubles],
    view: Out[Floats],
    patches: Out[Floats],
    out: Out[Dim2[Floats]],
) -> None:
    """Fill each row with every shapelet's √MinDist, then with its closeness: the fourth root of
    the mean amount by which its squared distance falls below its threshold."""
    count = len(blocks) // BLOCK * WIDTH
    for window in range(len(bounds) - 1):
        length = bounds[window + 1] - bounds[window]
        column, block, positions = window * out.shape[1], 0, 0
        viewed = (-1, -1, -1)
        for group in range(len(groups)):
            channel, scale = groups[group, CHANNEL], groups[group, SCALE]
            wanted = (channel, scale, groups[group, DIFFERENCED])
            if wanted != viewed:
                first = channels * bounds[window] + channel * length
                samples = values[first : first + length]
                if channel != viewed[0]:
                    accumulate(samples, sums)
                positions = fill_view(samples, sums, scale, wanted[2], view)
                viewed = wanted
            fill_patches(view, positions, scale, groups[group, NORMALISED], patches)
            for _ in range(groups[group, SIZE] // WIDTH):
                least, close = _scan(blocks, block, patches, positions)
                store(out, column, sqrt(least))
                store(out, column + count, sqrt(sqrt(close * splat(1 / positions))))
                column += WIDTH
                block += BLOCK
