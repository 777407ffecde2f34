"""Fit the ridge head by conjugate gradients, in time that grows linearly with the windows.

The sample's Gram matrix, which is known already, is the preconditioner. Ten steps or so then give
a head that answers as well as the exact one.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg

from sdstream.arrays import Floats, Integers
from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.products import ROWS, add_dots, add_rows
from sdstream.shapelets.heads import ridge
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.windows import aligned_zeros

_MOST_STEPS = 40
_ENOUGH = 0.02  # a step that takes less than this share off the loss is the last
_CACHED_ROWS = 64
_HELD_OUT_SHARE, _FEWEST_HELD_OUT = 0.1, 256
_UNEXPLAINED_WEIGHT = 1.5


def fit(
    sample: ridge.Sample,
    pieces: Iterable[Floats],
    codes: Integers,
    out_of_time: Callable[[], bool],
) -> tuple[LinearHead, int]:
    """The head for the windows whose features `pieces` yields, and how many those are.

    They begin with the sample's, and may end before `codes` do. The last of them are first held
    out, to calibrate the head, and then learnt too.
    """
    width, classes = sample.head.weights.shape
    z, count = aligned_zeros(len(codes) + ROWS, width + -width % WIDTH), 0
    for features in pieces:
        sample.standardiser(features, z[count:])
        count += len(features)
    z, codes = z[: count + -count % ROWS], codes[:count]
    mean = np.full(count, 1 / count, np.float32) @ z[:count]
    z[:count] -= mean
    wanted = ridge.targets(codes, classes)
    # Targets add up to a constant, so the last class's weights follow from the others'.
    centred = np.zeros((len(z), classes - 1), np.float32)
    centred[:count] = (wanted - wanted.mean(axis=0))[:, :-1]

    strength = sample.strength_for(count)
    precondition = _preconditioner(sample, z, strength / count)
    held = min(max(int(_HELD_OUT_SHARE * count), _FEWEST_HELD_OUT), count // 2)
    first = (count - held) // ROWS * ROWS
    weights = np.zeros((classes - 1, z.shape[1]), np.float32)
    _descend(z[:first], centred[:first], strength, precondition, out_of_time, weights)
    held_out = z[first:count] @ _for_all_classes(weights) + wanted.mean(axis=0)
    _descend(z, centred, strength, precondition, out_of_time, weights)
    found = _for_all_classes(weights).astype(np.float64)
    intercept = wanted.mean(axis=0) - mean @ found
    return sample.standardiser.head(found[:width], intercept, held_out, codes[first:], None), count


def _for_all_classes(weights: Floats) -> Floats:
    return np.vstack([weights, -weights.sum(axis=0)]).T


def _preconditioner(sample: ridge.Sample, z: Floats, penalty: float) -> Callable[[Floats], Floats]:
    """Divides by the covariance that the sample lets one expect, by Woodbury's identity.

    Outside the sample's span that is the `penalty` for each window, and some of what the sample
    leaves unexplained.
    """
    size = len(sample.gram) // ROWS * ROWS
    floor = penalty * size + _UNEXPLAINED_WEIGHT * sample.unexplained
    rows, gram = z[:size], sample.gram[:size, :size].copy()
    # The sample's Gram matrix is about its own mean, and `rows` are about that of all windows.
    mean = np.full(size, 1 / size, np.float32) @ rows
    along = rows @ mean
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    gram += along[:, None] + (along - mean @ mean)
    factor, _ = ridge.cholesky(gram, floor)

    def precondition(vectors: Floats) -> Floats:
        duals = linalg.cho_solve((factor, True), _dots(rows, vectors), check_finite=False)
        result = vectors.copy()
        add_rows(rows, np.ascontiguousarray(-duals), result)
        return result

    return precondition


def _descend(
    z: Floats,
    wanted: Floats,
    strength: float,
    precondition: Callable[[Floats], Floats],
    out_of_time: Callable[[], bool],
    weights: Floats,
) -> None:
    """Move each row of `weights` towards the least |z w - wanted|² + strength |w|²."""
    errors, downhill = wanted - _dots(z, weights), -strength * weights
    add_rows(z, errors, downhill)
    loss = float(np.square(errors).sum() + strength * np.square(weights).sum())
    direction = precondition(downhill)
    slope = _inner(downhill, direction)
    for _ in range(_MOST_STEPS):
        bent = strength * direction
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


def _dots(rows: Floats, vectors: Floats) -> Floats:
    dots = np.zeros((len(rows), len(vectors)), np.float32)
    add_dots(rows, vectors, dots)
    return dots


def _inner(one: Floats, other: Floats) -> Floats:
    products: Floats = np.vecdot(one, other)[:, None]
    return products


def _ratio(above: Floats, below: Floats) -> Floats:
    """Zero for a class that is solved already."""
    ratio: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return ratio
