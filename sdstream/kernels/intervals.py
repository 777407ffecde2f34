"""Count how much of an interval of a series lies above each of 16 levels.

A channel has four series: its values, their steps, the steps' steps, and its spectrum.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, helper, kernel
from sdstream.kernels.lanes import (
    WIDTH,
    load,
    maximum,
    minimum,
    splat,
    splat_at,
    store,
    where_less,
)

VALUES, STEPS, BENDS, SPECTRUM = range(4)

Complexes = NDArray[np.complex64]


def workspace(longest: int) -> tuple[Complexes, Complexes, Floats]:
    """The turns for the spectrum of up to `longest` samples, and room for it and for a series."""
    size = 1 << (longest - 1).bit_length()
    return _turns(size), np.empty(size // 2, np.complex64), np.empty(longest, np.float32)


@functools.cache
def _turns(size: int) -> Complexes:
    """turns[half + k] is exp(-iπ k / half), for each power of two `half` below `size`."""
    half = 2 ** np.log2(np.arange(size).clip(1)).astype(np.int64)
    turns: Complexes = np.exp(-1j * np.pi * (np.arange(size) / half - 1)).astype(np.complex64)
    return turns


@helper
def _fill_spectrum(samples: Floats, turns: Complexes, waves: Complexes, out: Floats) -> int:
    """The amplitudes above frequency 0, of the samples less their mean and padded with zeros to
    a power of two. Return how many those are.

    Two samples make one complex number, so the radix-2 transform has half the size.
    """
    length, size, mean = len(samples), 2, 0.0
    while 2 * size < length:
        size *= 2
    for sample in samples:
        mean += sample
    centre, zero, place = np.float32(mean / length), np.float32(0), 0
    for at in range(0, 2 * size, 2):
        real = samples[np.uint64(at)] - centre if at < length else zero
        imaginary = samples[np.uint64(at + 1)] - centre if at + 1 < length else zero
        waves[np.uint64(place)] = complex(real, imaginary)
        bit = size >> 1  # count `place` up with its bits reversed
        while place & bit:
            place, bit = place ^ bit, bit >> 1
        place |= bit

    half = 1
    while half < size:
        for first in range(0, size, 2 * half):
            for k in range(half):
                low, high = np.uint64(first + k), np.uint64(first + k + half)
                turned = waves[high] * turns[np.uint64(half + k)]
                waves[low], waves[high] = waves[low] + turned, waves[low] - turned
        half *= 2

    shrink = np.float32(0.25 / length)
    for k in range(1, size):
        wave, mirrored = waves[np.uint64(k)], waves[np.uint64(size - k)].conjugate()
        even, odd = wave + mirrored, (wave - mirrored) * turns[np.uint64(size + k)]
        real, imaginary = even.real + odd.imag, even.imag - odd.real
        out[np.uint64(k - 1)] = math.sqrt((real * real + imaginary * imaginary) * shrink)
    out[size - 1] = abs(waves[0].real - waves[0].imag) / math.sqrt(length)
    return size


@helper
def _fill_series(
    samples: Floats, series: int, turns: Complexes, waves: Complexes, out: Floats
) -> int:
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


@kernel
def cut(
    values: Floats,
    bounds: Integers,
    channel: Integers,
    series: Integers,
    spans: Dim2[Doubles],
    windows: Dim2[Integers],
    places: Dim2[Doubles],
    turns: Complexes,
    waves: Out[Complexes],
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
def transform(
    values: Floats,
    bounds: Integers,
    channel: Integers,
    series: Integers,
    spans: Dim2[Doubles],
    levels: Dim2[Floats],
    lows: Dim2[Floats],
    widths: Dim2[Floats],
    turns: Complexes,
    waves: Out[Complexes],
    points: Out[Floats],
    out: Out[Dim2[Floats]],
) -> None:
    """Fill each row with (the share above a level - its low) / its width, held between 0 and 1."""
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
            level, odd, even = load(levels, row), zero, zero
            for at in range(first, last - 1, 2):  # two sums, because each waits for its last term
                even += where_less(level, splat_at(points, at), one, zero)
                odd += where_less(level, splat_at(points, at + 1), one, zero)
            if (last - first) & 1:
                even += where_less(level, splat_at(points, last - 1), one, zero)
            share = (even + odd) / splat(last - first)
            ramp = (share - load(lows, row)) / load(widths, row)
            store(out, window * out.shape[1] + row, minimum(maximum(ramp, zero), one))
