"""What the shared classes say of a stream's windows, and the anomaly score that people see."""

import math

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, kernel

IS_HARMLESS, SAYS_FAULT, IS_NAMED, IS_KNOWN, NAMES = range(5)  # see `monitoring.naming`
IS_NOVEL, IS_UNUSUAL, IS_SIGN, FLAGS = range(4)


@kernel
def name_windows(
    probabilities: Dim2[Floats],
    is_fault: NDArray[np.bool_],
    known: Floats,
    nearest: Integers,
    like: float,
    names: Out[Dim2[NDArray[np.bool_]]],
) -> None:
    """`known` and `nearest` are empty for a model of release 0.1.0."""
    for at in range(len(probabilities)):
        says_fault = is_like = is_fault[probabilities[at].argmax()]
        is_within, may_veto = True, False
        if len(known):
            is_within, may_veto = known[at] < 1, not is_fault[nearest[at]]
            is_like &= nearest[at] >= 0 and known[at] < like
        names[IS_HARMLESS, at] = is_within and may_veto and not says_fault
        names[SAYS_FAULT, at] = says_fault
        names[IS_NAMED, at] = is_like
        names[IS_KNOWN, at] = is_like and is_within


@kernel
def show(
    by_memory: Doubles,
    plain: Doubles,
    by_baseline: Dim2[Doubles],
    known: Floats,
    names: Dim2[NDArray[np.bool_]],
    sensitivity: float,
    classes_add: bool,
    flags: Out[Dim2[NDArray[np.bool_]]],
    scores: Out[Doubles],
    lasting: Out[Doubles],
) -> int:
    """Fill in the public scores, and what counts towards a lasting change. Returns the signs.

    A public score is the baseline's, and at least 1 for what is new to the memory. A known class
    may lower it.

    Args:
        plain: The baseline's scores before anything has settled, or NaN without one.
        known: The model's own scores, or empty.
        classes_add: Whether a known fault is a sign by itself.
    """
    signs = 0
    for at in range(len(scores)):
        is_harmless, is_known = names[IS_HARMLESS, at], names[IS_KNOWN, at]
        is_novel = flags[IS_NOVEL, at] = sensitivity * by_memory[at] >= 1 and not is_harmless
        is_unusual = flags[IS_UNUSUAL, at] = is_novel or by_baseline[at, 0] >= 1
        flags[IS_SIGN, at] = is_unusual or (is_known and classes_add)
        signs += flags[IS_SIGN, at]
        score = max(sensitivity * plain[at] if is_harmless else by_baseline[at, 1], 1.0 * is_novel)
        if math.isnan(plain[at]):
            score = sensitivity * by_memory[at]
        if len(known) and (is_harmless or is_known or math.isnan(score)):
            score = np.fmin(score, np.float32(sensitivity) * known[at])
        scores[at] = score
        lasting[at] = 0 if is_harmless or is_known else sensitivity * plain[at]
    return signs
