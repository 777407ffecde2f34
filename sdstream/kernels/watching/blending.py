"""Weigh the terms of a stream's answers. See `monitoring.mixing`."""

import numpy as np

from sdstream.arrays import Floats
from sdstream.kernels.compiling import Dim2, Dim3, Out, kernel

SHARED, CORRECTION, LAST_ANSWER = range(3)  # the terms


@kernel
def blend(
    shared: Dim2[Floats], least: float, weights: Floats, terms: Out[Dim3[Floats]]
) -> Dim2[Floats]:
    """The windows' probabilities. `terms` come with the corrections and the first last answer."""
    served = np.empty(shared.shape, np.float32)
    for at in range(len(shared)):
        own, odds = terms[at], served[at]
        for code in range(len(odds)):
            own[SHARED, code] = np.log(max(shared[at, code], np.float32(least)))
            if at:
                own[LAST_ANSWER, code] = served[at - 1, code]
            odds[code] = 0
            for term in range(len(weights)):
                odds[code] += weights[term] * own[term, code]
        top = odds.max()
        for code in range(len(odds)):
            odds[code] = np.exp(odds[code] - top)
        odds /= odds.sum()
    return served
