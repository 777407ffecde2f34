"""What the shared classes say of a stream's windows, and the anomaly score that people see."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Floats
from sdstream.kernels.compiling import Dim2, Out, helper, kernel
from sdstream.kernels.watching import deciding
from sdstream.kernels.watching.findings import Found, Seen

LIMIT = 1000  # of the usual, in the public score's thousandths
_HIGHEST = 1e6


class NamingParameters(NamedTuple):
    """How like the known windows a fault must be, and from where on a channel differs."""

    like: float = 2.0  # the highest score by the known classes, at which an answer names an alarm
    least_surprise: float = 1.5  # to the memory
    least_spreads: float = 6.0  # from the baseline; a healthy channel reaches 4


PARAMETERS = NamingParameters()


@helper
def _differs_unseen(channels: Seen) -> bool:
    """Whether a channel that the classifier does not take is far from the usual."""
    differs = False
    for own in channels:
        is_far = max(abs(own.level), abs(own.size)) >= PARAMETERS.least_spreads
        differs |= own.is_unmodelled and (is_far or own.surprise >= PARAMETERS.least_surprise)
    return differs


@kernel
def name_windows(
    probabilities: Dim2[Floats],
    is_fault: NDArray[np.bool_],
    dismissed: Floats,
    has_nearest: bool,
    found: Out[Found],
    seen: Seen,
) -> None:
    """See `monitoring.naming`. A model of release 0.1.0 gives no nearest class."""
    for at, own in enumerate(found):
        if not len(dismissed) or own.is_stopped or own.has_failed or _differs_unseen(seen[at]):
            continue
        answer = probabilities[at].argmax()
        own.says_fault = own.is_named = is_fault[answer]
        is_within = not has_nearest or own.known < 1
        if has_nearest:
            own.is_harmless = is_within and not (is_fault[own.nearest] or own.says_fault)
            own.is_named &= own.nearest >= 0 and own.known < PARAMETERS.like
        own.is_known = own.is_named and is_within and probabilities[at, answer] > dismissed[answer]


@kernel
def show(sensitivity: float, classes_add: bool, found: Out[Found]) -> None:
    """A public score is the baseline's, and at least 1 for what is new to the memory.

    A known class may lower it. It is rounded down, so that none crosses the limit.
    With `classes_add`, a known fault is a sign by itself.
    """
    for own in found:
        plain, by_memory = sensitivity * own.plain, sensitivity * own.by_memory
        own.is_novel = by_memory >= 1 and not own.is_harmless
        own.is_unusual = own.is_novel or own.by_baseline >= 1
        own.is_sign = own.is_unusual or (own.is_known and classes_add)
        own.is_calm = own.outcome == deciding.QUIET and not (own.is_sign or own.has_failed)
        score = max(plain if own.is_harmless else own.shown, 1.0 * own.is_novel)
        score = by_memory if math.isnan(plain) else score
        if not own.is_stopped and (own.is_harmless or own.is_known or math.isnan(score)):
            score = np.fmin(score, np.float32(sensitivity) * own.known)
        own.score = int(LIMIT * min(score, _HIGHEST)) if score >= 0 else -1
        own.lasting = 0 if own.is_harmless or own.is_known else plain
