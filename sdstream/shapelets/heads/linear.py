"""The linear head, which both `fit` and the daemon's learner fill in."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from sdstream.arrays import Doubles, Floats, check_arrays
from sdstream.errors import InputError
from sdstream.kernels.scoring import STRIDE, answer_linear
from sdstream.shapelets.interfaces import Blocks, count_features
from sdstream.shapelets.windows import aligned

# Within these bounds no score can overflow float32.
_LARGEST_WEIGHT, _LARGEST_CLIP, _SMALLEST_SPREAD = 1e15, 1e9, 1e-30
_LARGEST_FLOAT = float(np.finfo(np.float32).max)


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

    @classmethod
    def mean(cls, heads: list["LinearHead"], sizes: list[int]) -> "LinearHead":
        """The mean, weighted by `sizes`, of heads that standardise alike."""
        shares = np.divide(sizes, sum(sizes), dtype=np.float32)
        return replace(
            heads[0],
            weights=np.einsum("h,hfc->fc", shares, np.array([head.weights for head in heads])),
            intercept=shares @ [head.intercept for head in heads],
            temperature=float(shares @ [head.temperature for head in heads]),
        )

    def check(self, blocks: Blocks, classes: int) -> None:
        width = count_features(blocks)
        check_arrays(
            "the head's",
            self,
            centre=(np.float32, (width,), -_LARGEST_FLOAT, _LARGEST_FLOAT),
            spread=(np.float32, (width,), _SMALLEST_SPREAD, _LARGEST_FLOAT),
            weights=(np.float32, (width, classes), -_LARGEST_WEIGHT, _LARGEST_WEIGHT),
            intercept=(np.float32, (classes,), -_LARGEST_WEIGHT, _LARGEST_WEIGHT),
        )
        if not (0 < self.clip <= _LARGEST_CLIP and 0 < self.temperature < np.inf):
            raise InputError("the head's clip or temperature is out of range")

    @cached_property
    def rows(self) -> Floats:
        width, classes = self.weights.shape
        rows = aligned((classes + 2, width + -width % STRIDE))
        rows[0, :width] = self.centre
        rows[1, :width] = 1 / self.spread
        rows[2:, :width] = self.weights.T
        return rows

    def answer(self, features: Floats) -> Floats:
        if features.shape[1] != len(self.centre):
            raise InputError(f"the head takes {len(self.centre)} features, not {features.shape[1]}")
        probabilities = np.empty((len(features), len(self.intercept)), np.float32)
        rows = self.rows
        # Alignment costs a microsecond, and saves a tenth of the time.
        z = aligned(rows.shape[1:]) if len(features) > 1 else np.zeros(rows.shape[1], np.float32)
        answer_linear(features, rows, self.intercept, self.clip, self.temperature, z, probabilities)
        return probabilities

    def contributions(self, features: Floats, code: int) -> tuple[Doubles, float]:
        standardised = (features.astype(np.float64) - self.centre) / self.spread
        terms = np.clip(standardised, -self.clip, self.clip) * self.weights[:, code]
        return terms, float(self.intercept[code])

    def usefulness(self) -> Doubles:
        squares: Doubles = np.square(self.weights, dtype=np.float64).sum(axis=1)
        return squares
