"""Refresh a linear head and a stream's correction one label at a time, and calibrate them."""

import math

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.compiling import Dim2, Out, borrowing, helper, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, splat, store, total
from sdstream.kernels.scoring import dot, standardise

INTERCEPT_GAIN = 0.4  # the intercept's share of a step, beside about 1 for all weights together
LEAST_WEIGHT = 0.1  # that a window ages to in a correction
MOST_IDLE = 4  # a dual of 0 is looked at in one of this many steps, or more with few classes
CODE, DIAGONAL, ARRIVAL = range(3)  # the facts about a slot. An empty one has a negative code.


@helper
def _shift(rows: Floats, code: int, gains: Floats, z: Floats, amount: float) -> None:
    first, step = (code + 2) * rows.shape[1], splat(amount)
    for at in range(0, len(z), WIDTH):
        store(rows, first + at, fma(step * load(gains, at), load(z, at), load(rows, first + at)))


@helper
def _logit(terms: Floats, weights: Doubles, code: int) -> float:
    logit = 0.0
    for row in range(len(weights)):
        logit += weights[row] * terms[row, code]
    return logit


@kernel
def hold(
    features: Dim2[Floats],
    slots: Integers,
    rows: Dim2[Floats],
    gains: Floats,
    clip: float,
    z: Out[Dim2[Floats]],
    facts: Out[Dim2[Doubles]],
) -> None:
    """Standardise each row of `features` into its slot, with its kernel matrix's diagonal."""
    for window in range(len(slots)):
        own = z[slots[window]]
        standardise(features[window], rows, clip, own)
        diagonal = splat(0)
        for at in range(0, len(own), WIDTH):
            diagonal = fma(load(gains, at) * load(own, at), load(own, at), diagonal)
        facts[slots[window], DIAGONAL] = total(diagonal) + INTERCEPT_GAIN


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
@borrowing
def descend(
    slots: Integers,
    thorough: int,
    clock: int,
    half_life: float,
    least_weight: float,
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
    Its penalty is the class's, divided by the window's weight, which halves every `half_life`
    labels down to `least_weight`. An infinite one takes the window out. Most duals are 0 and stay
    so: after `thorough` steps, only some of those are looked at.
    """
    idle = MOST_IDLE if len(intercept) >= 2 * MOST_IDLE else (len(intercept) + 1) // 2
    for step in range(len(slots)):
        slot = slots[step]
        own, diagonal, window = facts[slot, CODE], facts[slot, DIAGONAL], z[slot]
        if own < 0:
            continue
        weight = 0.5 ** ((clock - facts[slot, ARRIVAL]) / half_life)
        weight = weight if weight > least_weight else least_weight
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
@borrowing
def correct(
    own: Integers,
    draws: Doubles,
    penalty: float,
    half_life: float,
    sketches: Dim2[Floats],
    targets: Dim2[Floats],
    duals: Out[Dim2[Floats]],
    weights: Out[Dim2[Floats]],
) -> None:
    """Dual coordinate descent on one stream's ridge, from its `sketches` to its `targets`.

    `own` are its slots, the oldest first. Each draw in [0, 1) picks one by its age.
    """
    for draw in draws:
        age = int(draw * len(own))
        slot = own[len(own) - 1 - age]
        sketch = sketches[slot]
        weight = 0.5 ** (age / half_life)
        cost = penalty / (weight if weight > LEAST_WEIGHT else LEAST_WEIGHT)
        diagonal = dot(sketch, 0, sketch)
        for code in range(len(weights)):
            first = code * len(sketch)
            error = targets[slot, code] - dot(weights, first, sketch) - cost * duals[slot, code]
            change = error / (diagonal + cost)
            duals[slot, code] += change
            for at in range(0, len(sketch), WIDTH):
                moved = fma(splat(change), load(sketch, at), load(weights, first + at))
                store(weights, first + at, moved)


@kernel
def softmax_slopes(
    terms: Dim2[Floats],
    weights: Doubles,
    code: int,
    slopes: Out[Doubles],
    bends: Out[Dim2[Doubles]],
) -> None:
    """How the log probability of `code` under softmax(weights @ terms) grows with each weight.

    Minus its second derivatives are added to `bends`.
    """
    count, classes = terms.shape
    top, mass = -math.inf, 0.0
    for other in range(classes):
        logit = _logit(terms, weights, other)
        top = logit if logit > top else top
    for other in range(classes):
        mass += math.exp(_logit(terms, weights, other) - top)
    for row in range(count):
        slopes[row] = 0.0
    for other in range(classes):
        chance = math.exp(_logit(terms, weights, other) - top) / mass
        for row in range(count):
            gap = float(terms[row, code]) - terms[row, other]
            slopes[row] += chance * gap
            for column in range(count):
                bends[row, column] += chance * gap * (terms[column, code] - terms[column, other])
    for row in range(count):
        for column in range(count):
            bends[row, column] -= slopes[row] * slopes[column]
