"""Refresh a linear head one label at a time, and calibrate it on the answers that it served."""

import math

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, helper, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, splat, store, total
from sdstream.kernels.scoring import dot

INTERCEPT_GAIN = 0.4  # the intercept's share of a step, beside about 1 for all weights together
HALF_LIFE = 250.0  # a window's weight halves every so many labels,
LEAST_WEIGHT = 0.1  # but no further, or old windows of rare classes would stop counting
MOST_IDLE = 4  # a dual of 0 is looked at in one of this many steps, or more with few classes
CODE, DIAGONAL, ARRIVAL = range(3)  # the facts about a slot. An empty one has a negative code.


@helper
def _shift(rows: Floats, code: int, gains: Floats, z: Floats, amount: float) -> None:
    first, step = (code + 2) * rows.shape[1], splat(amount)
    for at in range(0, len(z), WIDTH):
        store(rows, first + at, fma(step * load(gains, at), load(z, at), load(rows, first + at)))


@kernel
def standardise(
    features: Floats, rows: Dim2[Floats], gains: Floats, clip: float, z: Out[Floats]
) -> float:
    """Fill `z` as `answer_linear` does. Returns its entry on the kernel matrix's diagonal."""
    limit = np.float32(clip)
    for at in range(len(features)):
        value = (features[at] - rows[0, at]) * rows[1, at]
        value = limit if value > limit else value
        z[at] = -limit if value < -limit else value
    diagonal = splat(0)
    for at in range(0, len(z), WIDTH):
        diagonal = fma(load(gains, at) * load(z, at), load(z, at), diagonal)
    return float(total(diagonal)) + INTERCEPT_GAIN


@kernel
def choose(
    draws: Doubles, first: int, high: int, latest: Integers, recent: int, slots: Out[Integers]
) -> None:
    """`first`, then a slot for each draw in [0, 1): below `high`, the last `recent` of `latest`."""
    slots[0] = first
    for at in range(len(draws)):
        anywhere = at < len(draws) - recent
        slots[at + 1] = int(draws[at] * high) if anywhere else latest[int(draws[at] * len(latest))]


@kernel
def descend(
    slots: Integers,
    thorough: int,
    clock: int,
    penalties: Doubles,
    margins: Doubles,
    z: Dim2[Floats],
    facts: Dim2[Doubles],
    gains: Floats,
    duals: Out[Dim2[Floats]],
    rows: Out[Dim2[Floats]],
    intercept: Out[Floats],
) -> None:
    """One step of dual coordinate descent on each of `slots` in turn, class by class.

    The loss is ridge's on targets of ± the margin of the window's class, except that a score
    beyond its target costs nothing.
    `duals[slot, code]` is the dual variable: how much of that window is in that class's weights.
    Its penalty is the class's, divided by the window's weight; an infinite one takes the window
    out. Most duals are 0 and stay so: after `thorough` steps, only some of those are looked at.
    """
    idle = MOST_IDLE if len(intercept) >= 2 * MOST_IDLE else (len(intercept) + 1) // 2
    for step in range(len(slots)):
        slot = slots[step]
        own, diagonal, window = facts[slot, CODE], facts[slot, DIAGONAL], z[slot]
        if own < 0:
            continue
        weight = 0.5 ** ((clock - facts[slot, ARRIVAL]) / HALF_LIFE)
        weight = weight if weight > LEAST_WEIGHT else LEAST_WEIGHT
        margin = margins[int(own)]
        for code in range(len(intercept)):
            dual, target = duals[slot, code], margin if code == own else -margin
            if dual == 0 and code != own and step >= thorough and (clock + step + code) % idle:
                continue
            score = dot(rows, (code + 2) * rows.shape[1], window) + intercept[code]
            best = (target - score + diagonal * dual) / (diagonal + penalties[code] / weight)
            duals[slot, code] = best if best * target > 0 else 0.0
            change = duals[slot, code] - dual
            if change != 0:
                _shift(rows, code, gains, window, change)
                intercept[code] += INTERCEPT_GAIN * change


@kernel
def follow_trend(priors: Out[Dim2[Floats]], code: int, fast: float, slow: float) -> None:
    """Move two running frequencies of each class towards `code`, one at each rate."""
    for other in range(priors.shape[1]):
        seen = 1.0 if other == code else 0.0
        priors[0, other] += fast * (seen - priors[0, other])
        priors[1, other] += slow * (seen - priors[1, other])


@kernel
def note_terms(
    priors: Dim2[Floats], sharpness: float, lean: float, offsets: Out[Floats], then: Out[Floats]
) -> None:
    """Write what the trend adds to each score, and the `then` that `calibration_slopes` reads."""
    then[0], then[1] = sharpness, lean
    for code in range(len(offsets)):
        then[2 + code] = priors[0, code] - priors[1, code]
        offsets[code] = lean * then[2 + code]


@kernel
def calibration_slopes(
    served: Doubles, code: int, then: Floats, sharpness: float, lean: float
) -> tuple[float, float]:
    """How the log probability of `code` grows with log(sharpness), and with the lean.

    `served` came from softmax(sharpness * (scores + lean * trend)) when the sharpness, the lean
    and each class's trend were `then`. The slopes are those at the given sharpness and lean, the
    second one per unit of sharpness.
    """
    mass, mean_logit, mean_trend, own = 0.0, 0.0, 0.0, 0.0
    top = 1e-30
    for other in range(len(served)):
        top = served[other] if served[other] > top else top
    for other in range(len(served)):
        ratio = served[other] / top
        trend = then[2 + other]
        score = math.log(ratio if ratio > 1e-30 else 1e-30) / then[0]
        logit = sharpness * (score + (lean - then[1]) * trend)
        weight = math.exp(logit)
        mass += weight
        mean_logit += weight * logit
        mean_trend += weight * trend
        own = logit if other == code else own
    return own - mean_logit / mass, then[2 + code] - mean_trend / mass
