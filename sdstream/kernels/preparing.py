"""Standardise raw windows, fill their gaps and summarise them.

Windows lie end to end in one array, channels first: see `shapelets.windows.FlatWindows`.
"""

import math

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, helper, kernel

SUMMARIES = 5
# Standardised values are clipped here, so that sums of their squares stay finite in float32.
LARGEST = 1e6
_OUTLYING = 6.0  # deviations
SMALLEST_SPREAD = 1e-300


@helper
def _moments(
    raw: Doubles, bounds: Integers, channels: int, channel: int, low: float, high: float
) -> tuple[float, float, float]:
    """Mean, deviation and largest excursion of a channel's values from `low` to `high`."""
    least, most = math.inf, -math.inf
    for window in range(len(bounds) - 1):
        length = bounds[window + 1] - bounds[window]
        first = channels * bounds[window] + channel * length
        for value in raw[first : first + length]:
            if low <= value <= high:
                least = value if value < least else least
                most = value if value > most else most
    if least > most:
        return 0.0, 0.0, 0.0
    middle, half = least / 2 + most / 2, most / 2 - least / 2
    if half < SMALLEST_SPREAD:
        return least, 0.0, 0.0
    # Mapped to ±1 first, neither a large offset nor a huge size can spoil the sum of squares.
    shrink, count, total, squares = 1 / half, 0, 0.0, 0.0
    for window in range(len(bounds) - 1):
        length = bounds[window + 1] - bounds[window]
        first = channels * bounds[window] + channel * length
        for value in raw[first : first + length]:
            if low <= value <= high:
                mapped = (value - middle) * shrink
                count += 1
                total += mapped
                squares += mapped * mapped
    mean = total / count
    return middle + mean * half, math.sqrt(squares / count - mean * mean) * half, half


@kernel
def measure(raw: Doubles, bounds: Integers, centre: Out[Doubles], spread: Out[Doubles]) -> None:
    """Each channel's mean and deviation; a constant channel gets a deviation of 1.

    A few values so wild that float32 would lose all the others beside them, such as a logger's
    1e30 for "no reading", are left out.
    """
    for channel in range(len(centre)):
        low, high = -1.7976931348623157e308, 1.7976931348623157e308
        centre[channel], spread[channel] = 0.0, math.inf
        while True:
            mean, deviation, half = _moments(raw, bounds, len(centre), channel, low, high)
            is_first = spread[channel] == math.inf
            if not (is_first or SMALLEST_SPREAD < deviation < spread[channel] / LARGEST):
                break
            centre[channel], spread[channel] = mean, deviation if deviation > SMALLEST_SPREAD else 1
            if half <= deviation * _OUTLYING / 2:
                break
            low, high = mean - _OUTLYING * deviation, mean + _OUTLYING * deviation


@helper
def _fill_gaps(samples: Floats) -> int:
    """Bridge gaps with straight lines and hold the nearest value at the ends. Count them."""
    known, missing = -1, 0
    for at in range(len(samples)):
        if math.isnan(samples[at]):
            missing += 1
            continue
        before = samples[known] if known >= 0 else samples[at]
        for gap in range(known + 1, at):
            samples[gap] = before + (samples[at] - before) * (gap - known) / (at - known)
        known = at
    for gap in range(known + 1, len(samples)):
        samples[gap] = samples[known] if known >= 0 else 0.0
    return missing


@kernel
def standardise(
    raw: Doubles,
    bounds: Integers,
    centre: Doubles,
    spread: Doubles,
    missing_share: float,
    out: Out[Floats],
) -> int:
    """Return the first window with an infinity or more than `missing_share` missing, or -1."""
    channels = len(centre)
    for window in range(len(bounds) - 1):
        length = bounds[window + 1] - bounds[window]
        missing = 0
        for channel in range(channels):
            first = channels * bounds[window] + channel * length
            source, samples = raw[first : first + length], out[first : first + length]
            # Halves, because the difference of two finite numbers can overflow.
            offset, factor = centre[channel] / 2, 2 / spread[channel]
            infinities, gaps = 0, 0
            for at in range(length):
                infinities += abs(source[at]) == math.inf
                gaps += math.isnan(source[at])
                value = (source[at] / 2 - offset) * factor
                value = LARGEST if value > LARGEST else value
                samples[at] = -LARGEST if value < -LARGEST else value
            if infinities:
                return window
            if gaps:
                missing += _fill_gaps(samples)
        if missing > missing_share * channels * length:
            return window
    return -1


@kernel
def summarise(
    values: Floats, bounds: Integers, channels: int, start: int, out: Out[Dim2[Floats]]
) -> None:
    """Write each channel's mean, deviation, minimum, maximum and mean step from column `start`."""
    for window in range(len(bounds) - 1):
        length = bounds[window + 1] - bounds[window]
        for channel in range(channels):
            first = channels * bounds[window] + channel * length
            origin = previous = least = most = values[first]
            total, squares, steps = 0.0, 0.0, 0.0
            for value in values[first : first + length]:
                moved = np.float64(value) - origin
                total += moved
                squares += moved * moved
                steps += abs(value - previous)
                least = value if value < least else least
                most = value if value > most else most
                previous = value
            mean = total / length
            column = start + SUMMARIES * channel
            out[window, column] = origin + mean
            out[window, column + 1] = math.sqrt(abs(squares / length - mean * mean))
            out[window, column + 2] = least
            out[window, column + 3] = most
            out[window, column + 4] = steps / (length - 1)
