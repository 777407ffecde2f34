"""Turn scores into probabilities that mean what they say, by temperature scaling."""

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers, Reals
from sdstream.kernels.scoring import softmax_moments

# The limits of 1 / temperature, for scores whose typical margin behind the best is 1.
_LEAST_INVERSE, _MOST_INVERSE = 0.05, 1e4
_STEPS = 40
_OFFSET_PENALTY = 1e-4  # only enough to keep an offset finite


def softmax(scores: Reals, temperature: float) -> Floats:
    weights = np.exp((scores - scores.max(axis=1, keepdims=True)) / temperature)
    probabilities: Floats = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    return probabilities


def typical_margin(scores: Reals) -> float:
    """How far, on average, a window's other scores lie behind its best; 1 if all tie."""
    margin = float(np.mean(scores.max(axis=1, keepdims=True) - scores))
    return margin * scores.shape[1] / (scores.shape[1] - 1) or 1.0


def fit_temperature(scores: Reals, codes: Integers) -> float:
    """The temperature under which finite, held-out scores (n, classes) make `codes` likeliest.

    As in Platt's scaling the targets are softened by 1 / (n + 2), so that a few windows which all
    came out right do not claim certainty.
    """
    count, classes = scores.shape
    margins = np.subtract(scores, scores.max(axis=1, keepdims=True), dtype=np.float64, order="C")
    total, unit = float(margins.sum()), typical_margin(margins)
    own, smoothing = float(margins[np.arange(count), codes].sum()), 1 / (count + 2)
    target = (1 - smoothing) * own + smoothing * (total - own) / (classes - 1)

    # The likelihood is concave in 1 / temperature: Newton's method, kept inside a bracket.
    low, high, sharpness = _LEAST_INVERSE / unit, _MOST_INVERSE / unit, 4 / unit
    for _ in range(_STEPS):
        expected, slope = softmax_moments(margins, sharpness)
        low, high = (sharpness, high) if expected < target else (low, sharpness)
        step = (target - expected) / slope if slope > 0 else np.inf
        if abs(step) < 1e-3 * sharpness or high < 1.001 * low:
            break
        sharpness = sharpness + step if low < sharpness + step < high else (low * high) ** 0.5
    return float(1 / sharpness)


def fit_offsets(scores: Doubles, codes: Integers, shares: Doubles) -> tuple[Doubles, float]:
    """What to add to each class's score, and the temperature, under which held-out scores make
    `codes` likeliest when each class makes up its one of `shares` of the windows.

    This is how class weights reach a linear head. Weighing its loss instead does little: with
    more features than windows of a rare class, it fits those windows at any weight.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    count, classes = scores.shape
    mean = scores.mean(axis=0)
    unit = typical_margin(scores - mean)
    centred = (scores - mean) / unit
    sizes = np.bincount(codes, minlength=classes)
    weights = (shares / np.maximum(sizes, 1))[codes, None]
    weights /= weights.sum()
    smoothing = 1 / (count + 2)
    wanted = np.full(scores.shape, smoothing / (classes - 1))
    wanted[np.arange(count), codes] = 1 - smoothing

    def loss(terms: Doubles) -> tuple[float, Doubles]:
        sharpness, offsets = terms[0], terms[1:]
        logarithms = log_softmax(sharpness * centred + offsets, axis=1)
        slopes = weights * (np.exp(logarithms) - wanted)
        value = _OFFSET_PENALTY * offsets @ offsets / 2 - (weights * wanted * logarithms).sum()
        by_offset = slopes.sum(axis=0) + _OFFSET_PENALTY * offsets
        return value, np.append((slopes * centred).sum(), by_offset)

    bounds = [(_LEAST_INVERSE, _MOST_INVERSE), *[(None, None)] * classes]
    start = np.append(1.0, np.zeros(classes))
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    temperature = float(unit / found[0])
    return found[1:] * temperature - mean, temperature
