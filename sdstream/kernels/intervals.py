"""Count how much of an interval of a series lies above each of 16 levels.

A channel has four series: its values, their steps, the steps' steps, and its spectrum.
"""

import functools
import math

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels import lanes
from sdstream.kernels.compiling import Dim2, Out, borrowing, helper, kernel
from sdstream.kernels.lanes import WIDTH, Lanes, fma, load, maximum, minimum, splat, splat_at, store

VALUES, STEPS, BENDS, SPECTRUM = range(4)

# Complex numbers are held as a plane of real parts, then one of imaginary parts.
_ANGLES = -2 * np.pi * np.outer(range(WIDTH), range(WIDTH)) / WIDTH
_FOURIER = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32)


def workspace(longest: int) -> tuple[Floats, Floats, Floats]:
    """The turns for the spectrum of up to `longest` samples, and room for it and for a series."""
    turns = _turns(max(1 << (longest - 1).bit_length(), 2 * WIDTH))
    return turns, np.empty_like(turns), np.empty(longest + WIDTH, np.float32)


@functools.cache
def _turns(size: int) -> Floats:
    """turns[:, half + k] is exp(-iπ k / half), for each power of two `half` below `size`."""
    half = 2 ** np.log2(np.arange(size).clip(1)).astype(np.int64)
    angles = -np.pi * (np.arange(size) / half - 1)
    return np.array([np.cos(angles), np.sin(angles)], np.float32)


@helper
def _fill_spectrum(samples: Floats, turns: Floats, waves: Floats, out: Floats) -> int:
    """The amplitudes above frequency 0, of the samples less their mean and padded with zeros to
    a power of two. Return how many those are.

    It is a radix-2 transform that starts from transforms of 16 samples, taken by their matrix.
    """
    length, plane, size, mean = len(samples), turns.shape[1], WIDTH, 0.0
    while size < length:
        size *= 2
    for sample in samples:
        mean += sample
    centre, place = np.float32(mean / length), 0
    for first in range(size // WIDTH):
        real = imaginary = splat(0)
        for row, at in enumerate(range(first, length, size // WIDTH)):
            value = splat(samples[np.uint64(at)] - centre)
            real = fma(value, load(_FOURIER, row * WIDTH), real)
            imaginary = fma(value, load(_FOURIER, (WIDTH + row) * WIDTH), imaginary)
        store(waves, place, real)
        store(waves, plane + place, imaginary)
        bit = size >> 1  # count `place` up with its bits reversed
        while place & bit:
            place, bit = place ^ bit, bit >> 1
        place |= bit

    half = WIDTH
    while half < size:
        for first in range(0, size, 2 * half):
            for k in range(0, half, WIDTH):
                cos, sin = load(turns, half + k), load(turns, plane + half + k)
                x, y = load(waves, first + half + k), load(waves, plane + first + half + k)
                for at, turned in (
                    (first + k, x * cos - y * sin),
                    (plane + first + k, x * sin + y * cos),
                ):
                    store(waves, at + half, load(waves, at) - turned)
                    store(waves, at, load(waves, at) + turned)
        half *= 2

    for k in range(0, size // 2, WIDTH):
        x, y = load(waves, k + 1), load(waves, plane + k + 1)
        store(out, k, lanes.sqrt(fma(x, x, y * y) * splat(1 / length)))
    while size >= 2 * max(length, 4):  # it was padded too far, which only adds frequencies between
        size //= 2
        for k in range(size // 2):
            out[k] = out[2 * k + 1]
    return size // 2


@helper
def _fill_series(samples: Floats, series: int, turns: Floats, waves: Floats, out: Floats) -> int:
    """Write one series of a channel, and return its length."""
    if series == SPECTRUM:
        return _fill_spectrum(samples, turns, waves, out)
    count, second, third = len(samples) - series, samples[1:], samples[2:]
    for at in range(count):
        if series == VALUES:
            out[at] = samples[at]
        elif series == STEPS:
            out[at] = second[at] - samples[at]
        else:
            out[at] = (third[at] - second[at]) - (second[at] - samples[at])
    return count


def points_of(start: float, stop: float, count: int) -> tuple[int, int]:
    """Those of `count` points that an interval touches, if 0 <= start < stop <= 1."""
    first = min(int(start * count), count - 1)
    return first, max(math.ceil(stop * count), first + 1)


_points_of = helper(points_of)


@helper
def _count_above(points: Floats, first: int, last: int, levels: Lanes) -> Lanes:
    none, whole = splat(lanes.NO_COUNT), last - (last - first) % 4
    a = b = c = d = none  # four counts, because each waits for its last term
    for at in range(first, whole, 4):
        a = lanes.count_less(levels, splat_at(points, at), a)
        b = lanes.count_less(levels, splat_at(points, at + 1), b)
        c = lanes.count_less(levels, splat_at(points, at + 2), c)
        d = lanes.count_less(levels, splat_at(points, at + 3), d)
    for at in range(whole, last):
        a = lanes.count_less(levels, splat_at(points, at), a)
    return (a - none) + (b - none) + ((c - none) + (d - none))


@kernel
@borrowing
def cut(
    values: Floats,
    bounds: Integers,
    channel: Integers,
    series: Integers,
    spans: Dim2[Doubles],
    windows: Dim2[Integers],
    places: Dim2[Doubles],
    turns: Dim2[Floats],
    waves: Out[Dim2[Floats]],
    points: Out[Floats],
    levels: Out[Dim2[Floats]],
) -> None:
    """Take each level from its interval in one of the `windows`, at a place from 0 to under 1."""
    channels = len(values) // bounds[-1]
    for lane in range(WIDTH):
        filled, count = (-1, -1, -1), 0
        for interval in range(len(spans)):
            window = windows[interval, lane]
            if filled != (window, channel[interval], series[interval]):
                filled = window, channel[interval], series[interval]
                length = bounds[window + 1] - bounds[window]
                at = channels * bounds[window] + filled[1] * length
                count = _fill_series(values[at : at + length], filled[2], turns, waves, points)
            first, last = _points_of(spans[interval, 0], spans[interval, 1], count)
            levels[interval, lane] = points[first + int(places[interval, lane] * (last - first))]


@kernel
@borrowing
def transform(
    values: Floats,
    bounds: Integers,
    channel: Integers,
    series: Integers,
    spans: Dim2[Doubles],
    levels: Dim2[Floats],
    lows: Dim2[Floats],
    widths: Dim2[Floats],
    turns: Dim2[Floats],
    waves: Out[Dim2[Floats]],
    points: Out[Floats],
    out: Out[Dim2[Floats]],
) -> None:
    """End each row with (the share above a level - its low) / its width, held between 0 and 1."""
    channels, zero, one = len(values) // bounds[-1], splat(0), splat(1)
    for window in range(len(bounds) - 1):
        length = bounds[window + 1] - bounds[window]
        filled, count = (-1, -1), 0
        for interval in range(len(spans)):
            if filled != (channel[interval], series[interval]):
                filled = channel[interval], series[interval]
                at = channels * bounds[window] + filled[0] * length
                count = _fill_series(values[at : at + length], filled[1], turns, waves, points)
            first, last = _points_of(spans[interval, 0], spans[interval, 1], count)
            row = interval * WIDTH
            above, size = _count_above(points, first, last, load(levels, row)), splat(last - first)
            ramp = (above - size * load(lows, row)) / (size * load(widths, row))
            store(
                out,
                (window + 1) * out.shape[1] - levels.size + row,
                minimum(maximum(ramp, zero), one),
            )
