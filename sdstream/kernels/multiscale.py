"""The multiscale transform. Lanes are 16 shapelets, so one window is as efficient as a batch.

|s - p|² = |s|² + (|p|² - 2 s·p), and only the bracket changes along a window. There s·p is a filter
of the view, with 9 taps. A normalised patch adds up to 0, so its s·p is a filter of the view's
steps, with 8 taps, divided by the patch's deviation.

Two patches that lie one point apart share a third of their products, as in a fast FIR filter. For
the taps g and h, and the points x, y and z:

    g x + h y = (g + h) y - g (y - x)
    g y + h z = (g + h) y + h (z - y)
"""

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels import lanes, views
from sdstream.kernels.compiling import Dim2, Out, borrowing, helper, kernel
from sdstream.kernels.lanes import WIDTH, Lanes, fma, load, maximum, minimum, splat, splat_at, store
from sdstream.kernels.views import CHANNEL, DIFFERENCED, FAR, FLAT, NORMALISED, POINTS, SCALE, SIZE

Two = tuple[Lanes, Lanes]

_PAIRS = POINTS // 2
# A block has these rows of 16: g + h, -g and h for each pair of the taps of -2 s, then the ninth
# tap, |s|², and the threshold less |s|².
_SHARED, _EARLIER, _LATER, _NINTH = range(0, 4 * _PAIRS * WIDTH, _PAIRS * WIDTH)
_NORM, _THRESHOLD, BLOCK = _NINTH + WIDTH, _NINTH + 2 * WIDTH, _NINTH + 3 * WIDTH
# The rows that describe a view: its points, their steps, the steps' steps, and of each patch
# 1 / its deviation and |p|².
_VIEW, _STEPS, _BENDS, _FACTORS, _NORMS = range(5)


def workspace(longest: int) -> tuple[Doubles, Floats]:
    """Room for the sums and the rows of one channel of up to `longest` samples."""
    return np.empty(longest + 1), np.empty((_NORMS + 1, longest + views.SPARE), np.float32)


def pack(points: Floats, thresholds: Floats, normalised: NDArray[np.bool_]) -> Floats:
    """Lay shapelets (count, 9) out as blocks."""
    norms = np.square(points).sum(axis=1)
    centred = points - points.mean(axis=1, keepdims=True, dtype=np.float64)
    taps = -2 * np.where(normalised[:, None], -centred.cumsum(axis=1), points)
    even, odd = taps[:, :-1:2], taps[:, 1::2]
    rows = np.column_stack([even + odd, -even, odd, taps[:, -1], norms, thresholds - norms])
    return rows.astype(np.float32).reshape(-1, WIDTH, rows.shape[1]).transpose(0, 2, 1).ravel()


@helper
def _describe(rows: Floats, positions: int, gap: int, normalised: int) -> None:
    """Fill the other rows from the view. A patch's points are `gap` apart in it."""
    room = rows.shape[1]
    for at in range(0, positions + POINTS * gap, WIDTH):
        step = load(rows, at + gap) - load(rows, at)
        store(rows, _STEPS * room + at, step)
        if normalised:
            later = load(rows, at + 2 * gap) - load(rows, at + gap)
            store(rows, _BENDS * room + at, later - step)
    for at in range(0, positions, WIDTH):
        norm = splat(0)
        if normalised:
            _, variance = views.moments(rows, at, gap)
            factor = splat(1) / lanes.sqrt(variance + splat(FLAT))
            store(rows, _FACTORS * room + at, factor)
            norm = splat(POINTS) * variance * factor * factor
        else:
            for point in range(POINTS):
                value = load(rows, at + point * gap)
                norm = fma(value, value, norm)
        store(rows, _NORMS * room + at, norm)
    store(rows, _NORMS * room + positions, splat(FAR))  # so that a scan may overrun


@helper
def _add_taps(blocks: Floats, taps: int, rows: Floats, at: int, gap: int, sums: Two) -> Two:
    """Add a tap of each pair, times every other point from `at`, for both twins."""
    one, twin = sums
    for pair in range(_PAIRS):
        lanes.keep_order()
        tap, point = load(blocks, taps + pair * WIDTH), at + 2 * pair * gap
        one = fma(tap, splat_at(rows, point), one)
        twin = fma(tap, splat_at(rows, point + 3 - gap), twin)
    return one, twin


@helper
def _bracket(sums: Lanes, ninth: Lanes, rows: Floats, at: int, gap: int, normalised: int) -> Lanes:
    """|p|² - 2 s·p of the patch `at`, from the `sums` of its first 8 taps."""
    lanes.keep_order()
    norm = splat_at(rows, _NORMS * rows.shape[1] + at)
    if normalised:
        return fma(sums, splat_at(rows, _FACTORS * rows.shape[1] + at), norm)
    return fma(ninth, splat_at(rows, at + (POINTS - 1) * gap), sums) + norm


@helper
def _scan(
    blocks: Floats, block: int, rows: Floats, positions: int, gap: int, normalised: int
) -> Two:
    """A block's least squared distances, and how far its distances fall below their thresholds.

    It takes four positions at once: two that lie `gap` apart, and for each a twin `3 - gap` on.
    """
    threshold = load(blocks, block + _THRESHOLD)
    least, close, zero = splat(FAR), splat(0), splat(-0.0)  # which LLVM need not add
    for at in range(0, positions, 4):
        series = (_STEPS if normalised else _VIEW) * rows.shape[1] + at
        steps = series + rows.shape[1]
        shared = _add_taps(blocks, block + _SHARED, rows, series + gap, gap, (zero, zero))
        capped = zero  # exactly four thresholds, if no distance lies below
        for later in range(2):
            taps, own = block + (_LATER if later else _EARLIER), later * gap
            one, twin = _add_taps(blocks, taps, rows, steps + own, gap, shared)
            ninth = load(blocks, block + _NINTH)
            one = _bracket(one, ninth, rows, at + own, gap, normalised)
            twin = _bracket(twin, ninth, rows, at + own + 3 - gap, gap, normalised)
            least = minimum(least, minimum(one, twin))
            capped += minimum(one, threshold) + minimum(twin, threshold)
        close += splat(4) * threshold - capped
    return maximum(least + load(blocks, block + _NORM), zero), close


@kernel
@borrowing
def transform(
    values: Floats,
    bounds: Integers,
    channels: int,
    groups: Dim2[Integers],
    blocks: Floats,
    sums: Out[Doubles],
    rows: Out[Dim2[Floats]],
    out: Out[Dim2[Floats]],
) -> None:
    """Start each row with every shapelet's √MinDist, then with its closeness: the fourth root of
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
                    views.accumulate(samples, sums)
                positions = views.fill_view(samples, sums, scale, wanted[2], rows[_VIEW])
                viewed = wanted
            normalised = groups[group, NORMALISED]
            _describe(rows, positions, min(scale, 2), normalised)
            for _ in range(groups[group, SIZE] // WIDTH):
                # With constants, each case is compiled apart.
                if scale == 1 and normalised:
                    least, close = _scan(blocks, block, rows, positions, 1, 1)
                elif scale == 1:
                    least, close = _scan(blocks, block, rows, positions, 1, 0)
                elif normalised:
                    least, close = _scan(blocks, block, rows, positions, 2, 1)
                else:
                    least, close = _scan(blocks, block, rows, positions, 2, 0)
                store(out, column, lanes.sqrt(least))
                store(out, column + count, lanes.sqrt(lanes.sqrt(close * splat(1 / positions))))
                column += WIDTH
                block += BLOCK
