"""The paper's head: a window takes the class of its nearest neighbour in MinDist features."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from sdstream.errors import InputError
from sdstream.kernels.neighbours import NEIGHBOURS_PER_PASS, class_distances
from sdstream.shapelets.paa import infinite
from sdstream.shapelets.windows import Floats, Integers

_CALIBRATION_WINDOWS = 500
_TEMPERATURES = np.geomspace(1 / 32, 32, 11, dtype=np.float32)
_NOVELTY_CLIP = 4.0
_TINY = np.float32(1e-30)
_NOBODY = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class NeighboursHead:
    """1-NN. A class's probability falls as a power of the distance to its nearest window."""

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

    def check(self, shapelet_features: int, summaries: int, classes: int) -> None:
        if (
            self.neighbours.ndim != 2
            or len(self.neighbours) != shapelet_features
            or self.bounds.shape != (classes + 1,)
            or not 0 == self.bounds[0] < self.bounds[-1] == self.neighbours.shape[1]
            or (self.bounds[1:] < self.bounds[:-1]).any()
        ):
            raise InputError("the head's neighbours do not fit the shapelets and the classes")
        if not (self.neighbours.min() >= 0 and _TINY < self.temperature < np.inf):
            raise InputError("the head has a negative distance or an impossible temperature")

    def answer(self, features: Floats) -> tuple[Floats, Floats]:
        weights = np.exp(self._scores(features, _NOBODY) / np.float32(self.temperature))
        centre, spread = self._usual
        z = (np.sqrt(features[:, : len(self.neighbours)]) - centre) / spread
        novelty = np.sqrt(np.square(np.minimum(np.abs(z), _NOVELTY_CLIP)).mean(axis=1))
        return weights / weights.sum(axis=1, keepdims=True), novelty

    def contributions(self, features: Floats, code: int) -> tuple[NDArray[np.float64], float]:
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

    def usefulness(self) -> NDArray[np.float64]:
        """The variance of each feature's class means: what it adds between two classes."""
        sizes = np.diff(self.bounds)
        starts, sizes = self.bounds[:-1][sizes > 0], sizes[sizes > 0]
        means = np.add.reduceat(self.neighbours, starts, axis=1, dtype=np.float64) / sizes
        variances: NDArray[np.float64] = means.var(axis=1)
        return variances

    def _scores(self, features: Floats, left_out: Integers) -> Floats:
        """Minus the logarithm of each class's squared distance, relative to the nearest class."""
        squares = np.empty((len(features), len(self.bounds) - 1), np.float32)
        scratch = np.empty(self._padded.shape[1], np.float32)
        features = np.ascontiguousarray(features, np.float32)
        class_distances(features, self._padded, self.bounds, left_out, scratch, squares)
        logarithms = np.log(np.maximum(squares, _TINY))
        nearest = np.minimum(logarithms.min(axis=1, keepdims=True), np.float32(100))
        scores: Floats = nearest - logarithms
        return scores

    def _calibrate(self, codes: Integers) -> float:
        """The temperature at which mean leave-one-out confidence is the accuracy to be expected.

        Leave-one-out accuracy flatters, because each shapelet was accepted for raising it by at
        least one window. So that much is taken off.
        """
        shapelets, count = self.neighbours.shape
        if count < 2:
            return 1.0
        some = np.linspace(0, count - 1, min(count, _CALIBRATION_WINDOWS)).astype(np.int64)
        scores = self._scores(self.neighbours.T[some], some)
        accuracy = np.mean(scores.argmax(axis=1) == codes[some])
        expected = accuracy * count / (count + shapelets)
        weights = np.exp(scores.T.copy() / _TEMPERATURES[:, None, None])
        confidence = np.mean(1 / weights.sum(axis=1), axis=1)
        return float(np.exp(np.interp(-expected, -confidence, np.log(_TEMPERATURES))))

    @cached_property
    def _padded(self) -> Floats:
        shapelets, count = self.neighbours.shape
        padded = infinite((shapelets, count + -count % NEIGHBOURS_PER_PASS))
        padded[:, :count] = self.neighbours
        return padded

    @cached_property
    def _usual(self) -> tuple[Floats, Floats]:
        """The mean and deviation of each feature's square root."""
        roots = np.sqrt(self.neighbours)
        return roots.mean(axis=1), np.maximum(roots.std(axis=1), np.float32(1e-6))
