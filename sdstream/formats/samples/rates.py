"""How fast a file was sampled, and whether that is the rate that is expected of it."""

import math

import numpy as np

from sdstream.arrays import Doubles
from sdstream.sampling.windowing import GAP_FACTOR

_SAME = 1.15  # rates within this factor count as one
_EVEN_SHARE = 0.8
_ROUND = 1e-3  # how far a measured rate may be from one of a single digit


def usual_step(steps: Doubles) -> float | None:
    """The mean time from a sample to the next, without gaps.

    It also holds for a coarse clock, whose times repeat, and for samples that come in packets.
    """
    steps = steps[steps >= 0]
    moves = np.flatnonzero(steps)
    if not len(moves):
        return None
    middle = float(np.median(steps))
    even = even_steps(steps, middle) if middle else None
    if even is not None and not _has_pauses(steps, middle):
        return float(even.mean())
    steps = steps[moves[0] + (len(moves) > 1) : moves[-1] + 1]  # whole ticks of the clock only
    longest = GAP_FACTOR * np.quantile(steps[steps > 0], 0.99, method="lower")
    return float(steps[steps <= longest].mean())


def even_steps(steps: Doubles, usual: float) -> Doubles | None:
    """The steps that are near the usual one, or None where too few are."""
    near = np.abs(steps - usual) <= usual / 2
    return steps[near] if near.mean() >= _EVEN_SHARE else None


def _has_pauses(steps: Doubles, middle: float) -> bool:
    """Whether long steps come at even distances, as between packets."""
    distances = np.diff(np.flatnonzero(steps > GAP_FACTOR * middle))
    return bool(len(distances) >= 3 and distances.max() <= 2 * distances.min())


def rate_of(step: float) -> float:
    """Rounded in the rate or in the step, whichever is the rounder: 50, or 1/60."""
    for digits in (1, 2, 3):
        for rate in float(f"{1 / step:.{digits}g}"), 1 / float(f"{step:.{digits}g}"):
            if abs(rate * step - 1) < _ROUND / 10 ** (digits - 1):
                return rate
    return float(f"{1 / step:.6g}")


def differ(one: float, other: float, factor: float = _SAME) -> bool:
    return abs(math.log(one / other)) > math.log(factor)


def rate_text(rate: float) -> str:
    """For a message, with the step."""
    return f"{rate:,.6g} sample{'s' * (rate != 1)} a second (one every {1 / rate:.4g} s)"


def rate_value(rate: float) -> str:
    """As it is written after the flag: 50, or 1/60."""
    is_fraction = rate < 1 and float(f"{rate:g}") != rate
    return f"1/{1 / rate:g}" if is_fraction else f"{rate:g}"
