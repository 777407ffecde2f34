"""How much a mistake on each class counts: `class_weight`, as users give it and as numbers."""

import json
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np

from sdstream.arrays import Doubles, Integers
from sdstream.errors import InputError
from sdstream.labels import as_label, label_text
from sdstream.text import suggestion

ClassWeightLike: TypeAlias = str | Mapping[Any, float] | None
ClassWeight: TypeAlias = Literal["balanced"] | dict[str, float] | None  # by the label's text

LIGHTEST, HEAVIEST = 1e-6, 1e6
# "balanced" takes a class to have at least so many windows, or one stray label would outweigh all.
_FEWEST_WINDOWS = 5
_FEWEST_KEPT = 30  # with fewer, a common class loses more than a rare one gains


def as_class_weight(given: object) -> ClassWeight:
    """Check what a user gave, and key a mapping by each label's text."""
    if given is None:
        return None
    if isinstance(given, str) and given == "balanced":
        return "balanced"
    if not hasattr(given, "items"):
        hint = suggestion(given, ["balanced"]) if isinstance(given, str) else ""
        allowed = "'balanced' or a weight for each label"
        raise InputError(f"class_weight must be {allowed}, not {given!r}{hint}")
    weights = {}
    for label, weight in given.items():
        if not isinstance(weight, Real) or not LIGHTEST <= float(weight) <= HEAVIEST:
            allowed = f"a number from {LIGHTEST:f} to {HEAVIEST:,.0f}"
            raise InputError(f"class_weight for {label!r} must be {allowed}, not {weight!r}")
        weights[label_text(as_label(label))] = float(weight)
    return weights


def parse_class_weight(text: str) -> ClassWeight:
    """Read a flag or a variable: `balanced`, `fault=10,leak=3`, or a JSON object."""
    try:
        if text.lstrip().startswith("{"):
            given = json.loads(text)
        elif "=" in text:
            pairs = (pair.rpartition("=") for pair in text.split(","))
            given = {label.strip(): float(weight) for label, _, weight in pairs}
        else:
            given = text
    except (ValueError, RecursionError):
        allowed = "balanced or LABEL=WEIGHT,LABEL=WEIGHT"
        raise InputError(f"class_weight must be {allowed}, not {text!r}") from None
    return as_class_weight(given)


def weights_of(class_weight: ClassWeight, names: Sequence[str], sizes: Integers) -> Doubles | None:
    """The weight of one window of each class, or None where all count alike."""
    if class_weight is None:
        return None
    if class_weight == "balanced":
        weights = 1 / np.maximum(sizes, _FEWEST_WINDOWS)
    else:
        weights = np.array([class_weight.get(name, 1.0) for name in names])
    return None if weights.min() == weights.max() else weights / weights.min()


def thinned_sizes(sizes: Integers, weights: Doubles) -> Integers:
    """How many windows of each class stand for the weights, where a window cannot be weighed.

    The heaviest class keeps all of its own. Only an extreme weight leaves a class few, or none.
    """
    shares = np.minimum(weights / weights[sizes > 0].max(initial=1), 1)
    fewest = np.minimum(sizes * np.sqrt(shares), _FEWEST_KEPT)
    kept: Integers = np.minimum(np.rint(np.maximum(sizes * shares, fewest)), sizes).astype(np.int64)
    return kept
