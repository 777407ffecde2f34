"""Fit the ridge head by conjugate gradients, in time that grows linearly with the windows.

The sample's Gram matrix, which is known already, is the preconditioner. Ten steps or so then give
a head that answers as well as the exact one. Every step reads all features, so they are held in
16 bits each.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy import linalg

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.products import ROWS, Shorts, add_dots, add_rows
from sdstream.shapelets.heads import ridge
from sdstream.shapelets.heads.linear import LinearHead

_MOST_STEPS = 40
_ENOUGH = 0.02  # a step that takes less than this share off the loss is the last
_CACHED_ROWS = 32
_UNIT = 2**14 // ridge.CLIP  # steps in a deviation, which leaves room to take off the mean
_HELD_OUT_SHARE, _FEWEST_HELD_OUT = 0.1, 256
_UNEXPLAINED_WEIGHT = 1.5


def fit(
    sample: ridge.Sample,
    pieces: Iterable[Floats],
    codes: Integers,
    parts: int,
    out_of_time: Callable[[], bool],
) -> tuple[LinearHead, int]:
    """The head for the windows whose features `pieces` yields, and how many those are.

    They begin with the sample's, and may end before `codes` do. The last of them are first held
    out, to calibrate the head, and then learnt too. The heads of `parts` such fits are averaged.
    """
    width, classes = sample.head.weights.shape
    z = np.zeros((len(codes) + ROWS, width + -width % WIDTH), np.int16)
    in_steps = replace(sample.standardiser, gain=np.full(width, _UNIT, np.float32))
    count = 0
    for features in pieces:
        np.rint(in_steps(features), out=z[count : count + len(features), :width], casting="unsafe")
        count += len(features)
    z = z[: count + -count % ROWS]
    mean = np.rint(_sums(z, np.full((len(z), 1), 1 / count, np.float32))).astype(np.int16)
    z[:count] -= mean
    wanted = ridge.targets(codes[:count], classes)
    # Targets add up to a constant, so the last class's weights follow from the others'.
    centred = np.zeros((len(z), classes - 1), np.float32)
    centred[:count] = (wanted - wanted.mean(axis=0))[:, :-1]

    strength = sample.strength_for(count * parts) / parts
    gains = np.pad(sample.standardiser.gain, (0, -width % WIDTH), "edge") / np.float32(_UNIT)
    precondition = _preconditioner(sample, z, gains, strength / count)
    penalties = strength / np.square(gains)
    held = min(max(int(_HELD_OUT_SHARE * count), _FEWEST_HELD_OUT), count // 2)
    first = (count - held) // ROWS * ROWS
    weights = np.zeros((classes - 1, z.shape[1]), np.float32)
    _descend(z[:first], centred[:first], penalties, precondition, out_of_time, weights)
    held_out = _for_all_classes(_dots(z[first:], weights))[: count - first] + wanted.mean(axis=0)
    _descend(z, centred, penalties, precondition, out_of_time, weights)
    found = _for_all_classes(weights.T)
    intercept = wanted.mean(axis=0) - mean[0] @ found
    return in_steps.head(found[:width], intercept, held_out, codes[first:count], None), count


def _for_all_classes(columns: Floats) -> Doubles:
    return np.column_stack([columns, -columns.sum(axis=1, dtype=np.float64)])


def _preconditioner(
    sample: ridge.Sample, z: Shorts, gains: Floats, penalty: float
) -> Callable[[Floats], Floats]:
    """Divides by the covariance that the sample lets one expect, by Woodbury's identity.

    Outside the sample's span that is the `penalty` for each window, and some of what the sample
    leaves unexplained. The sample's features are the first rows of `z`, times `gains`.
    """
    size = len(sample.gram)
    floor = penalty * size + _UNEXPLAINED_WEIGHT * sample.unexplained
    factor, _ = ridge.cholesky(sample.gram, floor)
    rows = z[: size + -size % ROWS]
    squares = np.square(gains)

    def precondition(vectors: Floats) -> Floats:
        # The Gram matrix is about the sample's own mean, so dots and duals are centred too.
        dots = _dots(rows, squares * vectors)[:size]
        solved = linalg.cho_solve((factor, True), dots - dots.mean(axis=0), check_finite=False)
        duals = np.zeros((len(rows), len(vectors)), np.float32)
        duals[:size] = solved - solved.mean(axis=0)
        return np.asarray(squares * (vectors - _sums(rows, duals)))

    return precondition


def _descend(
    z: Shorts,
    wanted: Floats,
    penalties: Floats,
    precondition: Callable[[Floats], Floats],
    out_of_time: Callable[[], bool],
    weights: Floats,
) -> None:
    """Move each row of `weights` towards the least |z w - wanted|² + penalties · w²."""
    errors = wanted - _dots(z, weights)
    downhill = _sums(z, errors) - penalties * weights
    loss = float(np.square(errors).sum() + (penalties * np.square(weights)).sum())
    direction = precondition(downhill)
    slope = _inner(downhill, direction)
    for _ in range(_MOST_STEPS):
        bent = penalties * direction
        for at in range(0, len(z), _CACHED_ROWS):
            rows = z[at : at + _CACHED_ROWS]
            add_rows(rows, _dots(rows, direction), bent)
        step = _ratio(slope, _inner(direction, bent))
        weights += step * direction
        gain = float((step * slope).sum())
        loss -= gain
        if gain <= _ENOUGH * loss or out_of_time():
            return
        downhill -= step * bent
        steepest, before = precondition(downhill), slope
        slope = _inner(downhill, steepest)
        direction = steepest + _ratio(slope, before) * direction


def _dots(rows: Shorts, vectors: Floats) -> Floats:
    dots = np.zeros((len(rows), len(vectors)), np.float32)
    add_dots(rows, vectors, dots)
    return dots


def _sums(rows: Shorts, factors: Floats) -> Floats:
    sums = np.zeros((factors.shape[1], rows.shape[1]), np.float32)
    add_rows(rows, factors, sums)
    return sums


def _inner(one: Floats, other: Floats) -> Floats:
    products: Floats = np.vecdot(one, other)[:, None]
    return products


def _ratio(above: Floats, below: Floats) -> Floats:
    """Zero for a class that is solved already."""
    ratio: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return ratio
