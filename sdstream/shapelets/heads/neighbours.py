"""The paper's head: a window takes the class of its nearest neighbour in MinDist features."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers, check_arrays
from sdstream.errors import InputError
from sdstream.kernels.neighbours import NEIGHBOURS_PER_PASS, class_distances
from sdstream.shapelets.heads.calibration import fit_temperature, softmax
from sdstream.shapelets.interfaces import Blocks
from sdstream.shapelets.windows import aligned

_CALIBRATION_WINDOWS = 1_000
_LOWEST_SCORE = -20.0  # in calibration, which duplicates and empty classes would swamp
_TINY, _HUGE = np.float32(1e-30), np.finfo(np.float32).max
_NONE_LEFT_OUT = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class NeighboursHead:
    """Classifies by 1-NN. A class's probability falls as a power of its nearest distance."""

    kind: ClassVar[str] = "neighbours"
    per_feature: ClassVar[tuple[str, ...]] = ("neighbours",)

    neighbours: Floats  # (shapelets, windows), the windows in order of class
    bounds: Integers  # class c has the windows bounds[c] : bounds[c + 1]
    temperature: float

    @classmethod
    def fit(cls, features: Floats, codes: Integers, classes: int) -> "NeighboursHead":
        """Keep the shapelets' features (windows, shapelets), and calibrate on them.

        Some of the `classes` may have no window.
        """
        order = np.argsort(codes, kind="stable")
        bounds = np.searchsorted(codes[order], np.arange(classes + 1))
        head = cls(np.ascontiguousarray(features[order].T, np.float32), bounds, 1.0)
        return replace(head, temperature=head._calibrate(codes[order]))

    def check(self, blocks: Blocks, classes: int) -> None:
        count = max(self.neighbours.shape[-1], 1)
        check_arrays(
            "the head's",
            self,
            neighbours=(np.float32, (blocks["shapelets"].stop, count), 0, float(_HUGE)),
            bounds=(np.int64, (classes + 1,), 0, count),
        )
        if self.bounds[0] != 0 or self.bounds[-1] != count or (np.diff(self.bounds) < 0).any():
            raise InputError("the head's neighbours do not fit the classes")
        if not float(_TINY) < self.temperature < float(_HUGE):
            raise InputError("the head's temperature is out of range")

    def answer(self, features: Floats) -> Floats:
        return softmax(self._scores(features, _NONE_LEFT_OUT), self.temperature)

    def contributions(self, features: Floats, code: int) -> tuple[Doubles, float]:
        """The score is how much nearer the class's nearest window is than any other class's."""
        terms = np.zeros(len(features))
        width = len(self.neighbours)
        squares = np.square(self.neighbours - features[:width, None].astype(np.float64))
        own = np.zeros(squares.shape[1], np.bool_)
        own[self.bounds[code] : self.bounds[code + 1]] = True
        for side, sign in ((squares[:, own], -1), (squares[:, ~own], 1)):
            if side.size:
                terms[:width] += sign * side[:, side.sum(axis=0).argmin()]
        return terms, 0.0

    def usefulness(self) -> Doubles:
        """The variance of each feature's class means: what it adds between two classes."""
        sizes = np.diff(self.bounds)
        starts, sizes = self.bounds[:-1][sizes > 0], sizes[sizes > 0]
        means = np.add.reduceat(self.neighbours, starts, axis=1, dtype=np.float64) / sizes
        variances: Doubles = means.var(axis=1)
        return variances

    def _scores(self, features: Floats, left_out: Integers) -> Floats:
        """Minus the logarithm of each class's squared distance, relative to the nearest class."""
        squares = np.empty((len(features), len(self.bounds) - 1), np.float32)
        scratch = np.empty(self._padded.shape[1], np.float32)
        features = np.ascontiguousarray(features, np.float32)
        class_distances(features, self._padded, self.bounds, left_out, scratch, squares)
        logarithms = np.log(squares.clip(_TINY, _HUGE))
        scores: Floats = logarithms.min(axis=1, keepdims=True) - logarithms
        return scores

    def _calibrate(self, codes: Integers) -> float:
        """The temperature that suits the leave-one-out scores."""
        # A class's only window says nothing: without it, its class cannot be answered.
        held_out = np.flatnonzero(np.diff(self.bounds)[codes] > 1)
        if not len(held_out):
            return 1.0
        held_out = held_out[:: 1 + len(held_out) // _CALIBRATION_WINDOWS].copy()
        scores = self._scores(self.neighbours.T[held_out], held_out)
        return fit_temperature(np.maximum(scores, _LOWEST_SCORE), codes[held_out])

    @cached_property
    def _padded(self) -> Floats:
        shapelets, count = self.neighbours.shape
        padded = aligned((shapelets, count + -count % NEIGHBOURS_PER_PASS), np.inf)
        padded[:, :count] = self.neighbours
        return padded
