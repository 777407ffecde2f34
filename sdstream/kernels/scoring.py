"""The linear head's arithmetic, and the calibration of scores.

BLAS would be as fast on a batch, but its rounding depends on the batch's size.
"""

import math

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, helper, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, splat, total

STRIDE = 4 * WIDTH  # rows of weights are padded with zeros to a multiple of this


@helper
def dot(rows: Floats, first: int, row: Floats) -> float:
    a = b = c = d = splat(0)
    for at in range(0, len(row), STRIDE):
        a = fma(load(rows, first + at), load(row, at), a)
        b = fma(load(rows, first + at + WIDTH), load(row, at + WIDTH), b)
        c = fma(load(rows, first + at + 2 * WIDTH), load(row, at + 2 * WIDTH), c)
        d = fma(load(rows, first + at + 3 * WIDTH), load(row, at + 3 * WIDTH), d)
    return float(total((a + b) + (c + d)))


@helper
def standardise(features: Floats, rows: Floats, clip: float, out: Floats) -> None:
    """The first two of `rows` are the centres and 1 / spreads."""
    limit = np.float32(clip)
    for at in range(len(features)):
        value = (features[at] - rows[0, at]) * rows[1, at]
        value = limit if value > limit else value
        out[at] = -limit if value < -limit else value


@kernel
def add_moments(
    features: Dim2[Floats], codes: Integers, sums: Out[Dim2[Floats]], squares: Out[Floats]
) -> None:
    """Add each window to its class's `sums`, and its squares to `squares`. Windows are measured
    from the first, so that a steady feature has no rounding error."""
    origin = features[0]
    for window in range(len(features)):
        row, own = features[window], sums[codes[window]]
        for at in range(len(row)):
            moved = row[at] - origin[at]
            own[at] += moved
            squares[at] += moved * moved


@kernel
def standardise_all(
    features: Dim2[Floats], rows: Dim2[Floats], clip: float, out: Out[Dim2[Floats]]
) -> None:
    """`rows` holds the centres, 1 / spreads, and what to multiply by after clipping."""
    for window in range(len(features)):
        row = out[window]
        standardise(features[window], rows, clip, row)
        for at in range(features.shape[1]):
            row[at] *= rows[2, at]


@kernel
def sketch(
    features: Dim2[Floats],
    rows: Dim2[Floats],
    clip: float,
    factors: Floats,
    runs: Dim2[Integers],
    standardised: Out[Floats],
    out: Out[Dim2[Floats]],
) -> None:
    """Add the standardised features, times `factors`, to `out`. Each of `runs` is the start and
    stop of some features, and the column that the first of them goes to."""
    for window in range(len(features)):
        standardise(features[window], rows, clip, standardised)
        for run in range(len(runs)):
            start, stop, column = runs[run, 0], runs[run, 1], runs[run, 2]
            values, scales, sums = (
                standardised[start:stop],
                factors[start:stop],
                out[window, column:],
            )
            for at in range(len(values)):
                sums[at] += values[at] * scales[at]


@kernel
def answer_linear(
    features: Dim2[Floats],
    rows: Dim2[Floats],
    intercept: Floats,
    clip: float,
    temperature: float,
    standardised: Out[Floats],
    probabilities: Out[Dim2[Floats]],
) -> None:
    """`rows` holds the centres, 1 / spreads, then each class's weights. `standardised` is a row
    of zeros to work in."""
    for window in range(len(features)):
        standardise(features[window], rows, clip, standardised)
        scores, best, mass = probabilities[window], -math.inf, 0.0
        for code in range(len(scores)):
            scores[code] = dot(rows, (code + 2) * rows.shape[1], standardised) + intercept[code]
            best = scores[code] if scores[code] > best else best
        for code in range(len(scores)):
            scores[code] = math.exp((scores[code] - best) / temperature)
            mass += scores[code]
        for code in range(len(scores)):
            scores[code] /= mass


@kernel
def softmax_moments(scores: Dim2[Doubles], sharpness: float) -> tuple[float, float]:
    """The mean and the variance of a row's scores under softmax(sharpness * scores), each summed
    over the rows. No score is positive, and every row holds a zero."""
    means, variances = 0.0, 0.0
    for window in range(len(scores)):
        mass, first, second = 0.0, 0.0, 0.0
        for code in range(scores.shape[1]):
            score = scores[window, code]
            weight = math.exp(sharpness * score)
            mass += weight
            first += weight * score
            second += weight * score * score
        mean = first / mass
        means += mean
        variances += second / mass - mean * mean
    return means, variances
