"""Measure windows for their embedding: summaries of each channel, and its discords.

A patch's discord is its squared distance to the nearest shapelet. Lanes are 16 patches here, so
that the least over the shapelets needs no step across lanes.
"""

import math

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels import lanes
from sdstream.kernels.compiling import Dim2, Dim3, Out, helper, kernel
from sdstream.kernels.lanes import WIDTH, Lanes, fma, load, maximum, minimum, splat, splat_at, store
from sdstream.kernels.preparing import standardise
from sdstream.kernels.views import FAR, FLAT, OVERHANG, POINTS
from sdstream.monitoring.anomaly import layout

SHAPELETS = 4  # in each view; more saw no more
VIEWS = 2  # plain and differenced, at each scale of each channel
# Coarser scales have few patches, and wander in healthy machines. The outline stands for them.
OCTAVES = 4
MARGIN = OVERHANG << (OCTAVES - 1)  # samples that a patch may hang over either end
ROOM = 3 * MARGIN + 2 * WIDTH  # that a kernel's buffers need beyond a window's length
_ROW = POINTS + 1
_BLOCK = SHAPELETS * _ROW
_LANES = np.arange(WIDTH, dtype=np.float32)


def pack(points: Floats) -> Floats:
    """Each shapelet s as -2 s and then |s|², since |s - p|² = |p|² + (|s|² - 2 s·p)."""
    return np.column_stack([-2 * points, np.square(points).sum(axis=1)]).ravel()


@helper
def _sum(samples: Floats, start: int, stop: int) -> float:
    """Whole lanes first, then the rest, so that nothing past `stop` is read."""
    summed, whole = splat(0), stop - (stop - start) % WIDTH
    for at in range(start, whole, WIDTH):
        summed += load(samples, at)
    rest = 0.0
    for at in range(whole, stop):
        rest += samples[np.uint64(at)]
    return float(lanes.total(summed) + rest)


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
    moved = float(lanes.total(steps))
    for at in range((length - 1) // WIDTH * WIDTH, length - 1):
        moved += abs(samples[np.uint64(at + 1)] - samples[np.uint64(at)])
    variance = lanes.total(squares) / length
    shrink = 1 / math.sqrt(variance + FLAT)
    for segment in range(layout.SEGMENTS):
        start = segment * length // layout.SEGMENTS
        stop = max((segment + 1) * length // layout.SEGMENTS, start + 1)
        out[layout.OUTLINE + segment] = _sum(samples, start, stop) / (stop - start) * shrink
    out[layout.DEVIATION] = variance
    out[layout.STEP] = (moved / (length - 1)) ** 2
    out[layout.TROUGH] = lanes.smallest(low) ** 2
    out[layout.PEAK] = lanes.smallest(high) ** 2


@kernel
def summarise(
    values: Out[Floats], bounds: Integers, padded: Out[Floats], out: Out[Dim3[Floats]]
) -> None:
    """Centre each channel of each window in `values`, and start its row of `out` with its
    summaries. Those that are to become logarithms are squares, as discords are."""
    channels = out.shape[1]
    for window in range(len(out)):
        length = bounds[window + 1] - bounds[window]
        for channel in range(channels):
            first = channels * bounds[window] + channel * length
            samples, row = values[first : first + length], out[window, channel]
            row[layout.LEVEL] = _centre(samples)
            for at in range(length):
                padded[at] = samples[at]
            store(padded, length, splat(0))
            padded[length + WIDTH] = 0
            _summarise(padded[: length + WIDTH + 1], row)


@kernel
def normalise(
    values: Out[Floats], bounds: Integers, floors: Dim2[Floats], out: Out[Dim3[Floats]]
) -> None:
    """Put each summarised channel, and its other sizes, in units of its own deviation."""
    channels = out.shape[1]
    for window in range(len(out)):
        length = bounds[window + 1] - bounds[window]
        for channel in range(channels):
            first = channels * bounds[window] + channel * length
            samples, row = values[first : first + length], out[window, channel]
            inverse = np.float32(1) / (row[layout.DEVIATION] + floors[channel, 0])
            shrink = np.float32(math.sqrt(inverse))
            for at in range(length):
                samples[at] *= shrink
            for column in range(layout.STEP, layout.SUMMARIES):
                row[column] *= inverse


@kernel
def finish(
    floors: Dim2[Floats], bands: Integers, squares: Dim3[Floats], out: Out[Dim3[Floats]]
) -> None:
    """Take the sizes' logarithms, and average the scales of a band and the channels of a row.

    `bands` has the first scale of each, and then the number of scales. `out` starts as zeros.
    Squares get their floor, and the variance that `normalise` took out. Discords get only its
    root, since with all of it they would mostly repeat the deviation.
    """
    channels, rows, half = squares.shape[1], out.shape[1], np.float32(0.5)
    for window in range(len(out)):
        for channel in range(channels):
            own, row = squares[window, channel], out[window, channel % rows]
            floor = floors[channel]
            share = np.float32(1 / ((channels - 1 - channel % rows) // rows + 1))
            for at in range(layout.DEVIATION):
                row[at] += share * own[at]
            variance = own[layout.DEVIATION] + floor[0]
            for at in range(layout.DEVIATION, layout.SUMMARIES):
                size = (own[at] + floor[at - layout.DEVIATION]) * variance
                row[at] += share * half * np.log(variance if at == layout.DEVIATION else size)
            for band in range(len(bands) - 1):
                for discord in range(layout.SUMMARIES, layout.SUMMARIES + layout.DISCORDS):
                    summed = np.float32(0)
                    for octave in range(bands[band], bands[band + 1]):
                        at = discord + layout.DISCORDS * octave
                        size = own[at] + floor[at - layout.DEVIATION]
                        summed += half * np.log(size * np.sqrt(variance))
                    mean = summed / np.float32(bands[band + 1] - bands[band])
                    row[discord + layout.DISCORDS * band] += share * mean


@helper
def _nearest(blocks: Floats, block: int, view: Floats, at: int) -> Lanes:
    """The discords of 16 patches."""
    least, norm = splat(FAR), splat(0)
    for point in range(POINTS):
        value = load(view, at + point)
        norm = fma(value, value, norm)
    for shapelet in range(SHAPELETS):
        row = block + shapelet * _ROW
        distance = splat_at(blocks, row + POINTS)
        for point in range(POINTS):
            distance = fma(splat_at(blocks, row + point), load(view, at + point), distance)
        least = minimum(least, distance)
    return maximum(least + norm, splat(0))


@helper
def _scan(
    view: Floats, start: int, positions: int, blocks: Floats, block: int, out: Floats
) -> tuple[float, float]:
    """Write every patch's discord, then -1. Return the largest, and the mean root squared."""
    largest = summed = zero = splat(0)
    for at in range(0, positions, WIDTH):
        discords = _nearest(blocks, block, view, start + at)
        discords = lanes.where_less(load(_LANES, 0), splat(positions - at), discords, zero)
        store(out, at, discords)
        largest = maximum(largest, discords)
        summed += lanes.sqrt(discords)
    out[positions] = -1
    return -lanes.smallest(zero - largest), (lanes.total(summed) / positions) ** 2


@helper
def _first_view(samples: Floats, differenced: int, view: Floats) -> int:
    """Write the view at scale 1 between margins of zeros, and return its count of points."""
    length = len(samples) - differenced
    for at in range(0, MARGIN, WIDTH):
        store(view, at, splat(0))
    inside, later = view[MARGIN:], samples[differenced:]
    for at in range(length):
        inside[at] = later[at] - samples[at] if differenced else samples[at]
    for at in range(length, length + 2 * MARGIN, WIDTH):
        store(inside, at, splat(0))
    return length + 2 * MARGIN + WIDTH  # which leaves a whole patch however short the window


@helper
def _next_view(view: Floats, points: int) -> int:
    """Turn a view into that at twice its scale, and return its count of points."""
    for at in range(points // 2):
        view[at] = (view[np.uint64(2 * at)] + view[np.uint64(2 * at + 1)]) * np.float32(0.5)
    return points // 2


@kernel
def find_discords(
    values: Floats,
    bounds: Integers,
    octaves: int,
    blocks: Floats,
    view: Out[Floats],
    along: Out[Dim2[Floats]],
    out: Out[Dim3[Floats]],
) -> None:
    """End each channel's row with its discords at the scales 1, 2, 4 and so on.

    Patches are those of `kernels.views`, but a whole scale apart. `along` is left with the
    discord of every patch of the last channel, ended by -1, for each octave and view.
    """
    channels = out.shape[1]
    for window in range(len(out)):
        length = bounds[window + 1] - bounds[window]
        for channel in range(channels):
            first = channels * bounds[window] + channel * length
            samples, row = values[first : first + length], out[window, channel]
            for differenced in range(VIEWS):
                points = _first_view(samples, differenced, view)
                for octave in range(octaves):
                    own = VIEWS * octave + differenced
                    if octave:
                        points = _next_view(view, points)
                    start = (MARGIN >> octave) - OVERHANG
                    positions = max((length - differenced) >> octave, 1)
                    block = (channel * octaves * VIEWS + own) * _BLOCK
                    largest, mean = _scan(view, start, positions, blocks, block, along[own])
                    row[layout.SUMMARIES + 2 * own] = largest
                    row[layout.SUMMARIES + 2 * own + 1] = mean


_standardise, _summarise_all = helper(standardise), helper(summarise)
_normalise, _find_discords = helper(normalise), helper(find_discords)


@kernel
def measure_squares(
    raw: Doubles,
    bounds: Integers,
    centre: Doubles,
    spread: Doubles,
    floors: Dim2[Floats],
    blocks: Floats,
    out: Out[Dim3[Floats]],
) -> int:
    """Take raw windows through all steps before `finish`. Returns one with an infinity, or -1."""
    values = np.empty(len(raw), np.float32)
    # Every value may be missing: a dead sensor is to be reported, and is no error.
    bad = _standardise(raw, bounds, centre, spread, 1.0, values)
    if bad >= 0:
        return bad
    octaves = (out.shape[2] - layout.SUMMARIES) // layout.DISCORDS
    longest = 0
    for window in range(len(out)):
        longest = max(longest, bounds[window + 1] - bounds[window])
    room = np.empty((1 + octaves * VIEWS, longest + ROOM), np.float32)
    _summarise_all(values, bounds, room[0], out)
    _normalise(values, bounds, floors, out)
    _find_discords(values, bounds, octaves, blocks, room[0], room[1:], out)
    return -1
