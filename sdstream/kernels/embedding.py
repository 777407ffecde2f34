"""Measure windows for their embedding: summaries of each channel, and its discords.

A patch's discord is its squared distance to the nearest shapelet. Lanes are 16 patches here, so
that the least over the shapelets needs no step across lanes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sdstream.anomaly import layout
from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Dim3, Out, helper, kernel
from sdstream.kernels.lanes import (
    WIDTH,
    Lanes,
    fma,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    splat_at,
    sqrt,
    store,
    total,
)
from sdstream.kernels.views import FAR, FLAT, POINTS, accumulate, fill_view

SHAPELETS = 4  # in each view; more saw no more
VIEWS = ((0, 0), (1, 0))  # (differenced, normalised), at each scale of each channel
_ROW = POINTS + 1
_BLOCK = SHAPELETS * _ROW
_VIEWS = len(VIEWS)


def pack(points: Floats) -> Floats:
    """Each shapelet s as -2 s and then |s|², since |s - p|² = |p|² + (|s|² - 2 s·p)."""
    return np.column_stack([-2 * points, np.square(points).sum(axis=1)]).ravel()


@helper
def _activity(raw: Doubles) -> int:
    first = math.nan
    for value in raw:
        if math.isnan(first):
            first = value
        elif value != first and not math.isnan(value):
            return layout.VARIED
    return layout.MISSING if math.isnan(first) else layout.FLAT


@helper
def _sum(samples: Floats, start: int, stop: int) -> float:
    """Whole lanes first, then the rest, so that nothing past `stop` is read."""
    lanes, whole = splat(0), stop - (stop - start) % WIDTH
    for at in range(start, whole, WIDTH):
        lanes += load(samples, at)
    rest = 0.0
    for at in range(whole, stop):
        rest += samples[np.uint64(at)]
    return float(total(lanes) + rest)


@helper
def _centre(samples: Floats) -> float:
    """Take the mean off the samples, and return it."""
    first = samples[0]  # measured from it, a flat channel has no rounding error
    for at in range(len(samples)):
        samples[at] -= first
    mean = np.float32(_sum(samples, 0, len(samples)) / len(samples))
    for at in range(len(samples)):
        samples[at] -= mean
    return float(first + mean)


@helper
def _summarise(samples: Floats, out: Floats) -> None:
    """`samples` are centred, and followed by 17 zeros."""
    length = len(samples) - WIDTH - 1
    squares = steps = low = high = zero = splat(0)
    for at in range(0, length, WIDTH):
        value = load(samples, at)
        step = load(samples, at + 1) - value
        squares = fma(value, value, squares)
        steps += maximum(step, zero - step) if at + WIDTH < length else zero
        low, high = minimum(low, value), minimum(high, zero - value)
    moved = float(total(steps))
    for at in range((length - 1) // WIDTH * WIDTH, length - 1):
        moved += abs(samples[np.uint64(at + 1)] - samples[np.uint64(at)])
    variance = total(squares) / length
    shrink = 1 / math.sqrt(variance + FLAT)
    for segment in range(layout.SEGMENTS):
        start = segment * length // layout.SEGMENTS
        stop = max((segment + 1) * length // layout.SEGMENTS, start + 1)
        out[layout.OUTLINE + segment] = _sum(samples, start, stop) / (stop - start) * shrink
    out[layout.DEVIATION] = variance
    out[layout.STEP] = (moved / (length - 1)) ** 2
    out[layout.TROUGH] = smallest(low) ** 2
    out[layout.PEAK] = smallest(high) ** 2


@kernel
def summarise(
    raw: Doubles,
    bounds: Integers,
    values: Out[Floats],
    padded: Out[Floats],
    out: Out[Dim3[Floats]],
    activity: Out[Dim2[NDArray[np.uint8]]],
) -> None:
    """Centre each channel of each window in `values`, and start its row of `out` with its
    summaries. Those that are to become logarithms are squares, as discords are."""
    channels = out.shape[1]
    for window in range(len(out)):
        length = bounds[window + 1] - bounds[window]
        for channel in range(channels):
            first = channels * bounds[window] + channel * length
            activity[window, channel] = _activity(raw[first : first + length])
            samples, row = values[first : first + length], out[window, channel]
            row[layout.LEVEL] = _centre(samples)
            for at in range(length):
                padded[at] = samples[at]
            store(padded, length, splat(0))
            padded[length + WIDTH] = 0
            _summarise(padded[: length + WIDTH + 1], row)


@helper
def _nearest(blocks: Floats, block: int, view: Floats, at: int, gap: int) -> Lanes:
    """The discords of 16 patches."""
    least, norm = splat(FAR), splat(0)
    for point in range(POINTS):
        value = load(view, at + point * gap)
        norm = fma(value, value, norm)
    for shapelet in range(SHAPELETS):
        row = block + shapelet * _ROW
        distance = splat_at(blocks, row + POINTS)
        for point in range(POINTS):
            distance = fma(splat_at(blocks, row + point), load(view, at + point * gap), distance)
        least = minimum(least, distance)
    return maximum(least + norm, splat(0))


@helper
def _scan(
    view: Floats, positions: int, gap: int, blocks: Floats, block: int, out: Floats
) -> tuple[float, float]:
    """Write every patch's discord. Return the largest, and the square of their mean root."""
    zero = splat(0)
    for at in range(0, positions, WIDTH):
        store(out, at, _nearest(blocks, block, view, at, gap))
    store(out, positions, zero)
    largest = summed = zero
    for at in range(0, positions, WIDTH):
        largest = maximum(largest, load(out, at))
        summed += sqrt(load(out, at))
    return -smallest(zero - largest), (total(summed) / positions) ** 2


@kernel
def find_discords(
    values: Floats,
    bounds: Integers,
    scales: Integers,
    blocks: Floats,
    sums: Out[Doubles],
    view: Out[Floats],
    along: Out[Dim2[Floats]],
    out: Out[Dim3[Floats]],
) -> None:
    """End each channel's row with its discords at each scale. `along` is left with the discord
    of every patch, for each of the views at the last scale."""
    channels = out.shape[1]
    plain, differenced = along[0], along[1]
    for window in range(len(out)):
        length, block = bounds[window + 1] - bounds[window], 0
        for channel in range(channels):
            first = channels * bounds[window] + channel * length
            samples, row = values[first : first + length], out[window, channel]
            accumulate(samples, sums)
            at = layout.SUMMARIES
            for scale in scales:
                gap = min(scale, 2)
                count = fill_view(samples, sums, scale, 0, view)
                largest, mean = _scan(view, count, gap, blocks, block, plain)
                row[at + layout.LARGEST], row[at + layout.MEAN] = largest, mean
                count = fill_view(samples, sums, scale, 1, view)
                largest, mean = _scan(view, count, gap, blocks, block + _BLOCK, differenced)
                row[at + layout.LARGEST_DIFFERENCED] = largest
                row[at + layout.MEAN_DIFFERENCED] = mean
                at += layout.DISCORDS
                block += _VIEWS * _BLOCK
