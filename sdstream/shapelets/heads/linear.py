"""The linear head, which both `fit` and the daemon's learner fill in."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sdstream.arrays import Doubles, Floats
from sdstream.errors import InputError
from sdstream.kernels.scoring import STRIDE, answer_linear
from sdstream.shapelets.interfaces import Blocks, count_features
from sdstream.shapelets.windows import aligned

# Within these bounds no score can overflow float32.
_LARGEST_WEIGHT, _LARGEST_CLIP, _SMALLEST_SPREAD = 1e15, 1e9, 1e-30


@dataclass(frozen=True, eq=False)
class LinearHead:
    """Classifies features by softmax((z @ weights + intercept) / temperature).

    z is `(features - centre) / spread`, clipped to ±`clip`.
    """

    kind: ClassVar[str] = "linear"
    per_feature: ClassVar[tuple[str, ...]] = ("centre", "spread", "weights")

    centre: Floats
    spread: Floats
    weights: Floats  # (features, classes)
    intercept: Floats
    clip: float
    temperature: float

    @classmethod
    def of_one_class(cls, width: int) -> "LinearHead":
        zeros, ones = np.zeros(width, np.float32), np.ones(width, np.float32)
        return cls(zeros, ones, zeros[:, None], ones[:1], 1.0, 1.0)

    def check(self, blocks: Blocks, classes: int) -> None:
        width = count_features(blocks)
        shapes = [self.centre.shape, self.spread.shape, self.weights.shape, self.intercept.shape]
        if shapes != [(width,), (width,), (width, classes), (classes,)]:
            raise InputError(f"the head does not fit {width} features and {classes} classes")
        if not (
            0 < self.clip <= _LARGEST_CLIP
            and 0 < self.temperature < np.inf
            and np.isfinite(self.centre).all()
            and ((self.spread >= _SMALLEST_SPREAD) & (self.spread < np.inf)).all()
            and (np.abs(self.weights) <= _LARGEST_WEIGHT).all()
            and (np.abs(self.intercept) <= _LARGEST_WEIGHT).all()
        ):
            raise InputError("the head holds a number that is out of range")

    @cached_property
    def _rows(self) -> Floats:
        width, classes = self.weights.shape
        rows = aligned(np.zeros((classes + 2, -(-width // STRIDE) * STRIDE), np.float32))
        rows[0, :width] = self.centre
        rows[1, :width] = 1 / self.spread
        rows[2:, :width] = self.weights.T
        return rows

    def answer(self, features: Floats) -> Floats:
        if features.shape[1] != len(self.centre):
            raise InputError(f"the head takes {len(self.centre)} features, not {features.shape[1]}")
        probabilities = np.empty((len(features), len(self.intercept)), np.float32)
        answer_linear(
            features,
            self._rows,
            self.intercept,
            self.clip,
            self.temperature,
            np.zeros(self._rows.shape[1], np.float32),
            probabilities,
        )
        return probabilities

    def contributions(self, features: Floats, code: int) -> tuple[Doubles, float]:
        standardised = (features.astype(np.float64) - self.centre) / self.spread
        terms = np.clip(standardised, -self.clip, self.clip) * self.weights[:, code]
        return terms, float(self.intercept[code])

    def usefulness(self) -> Doubles:
        squares: Doubles = np.square(self.weights, dtype=np.float64).sum(axis=1)
        return squares
