"""Fit the linear head by ridge regression on ±1 targets, judged by exact leave-one-out.

Where classes are weighted, `shares` is the weight of all windows of each class together.
"""

import functools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from threadpoolctl import ThreadpoolController

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.scoring import add_moments, standardise_all
from sdstream.shapelets.heads.calibration import fit_offsets, fit_temperature, typical_margin
from sdstream.shapelets.heads.linear import LinearHead

CLIP = 2.5
_STRENGTHS = np.logspace(-3, 1, 9)  # per feature
_LEAST_WITHIN = 0.2  # added to the share of a feature's variance that lies within classes
_ROUNDING = 1e-7  # of float32
_STEADY = 1e-5  # a feature that varies by less than this share of its size holds only rounding


class _OneBlasThread:
    """Holds BLAS to one thread, because it rounds differently on each number of threads.

    The setting is the process's: the first fit to enter sets it, and the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()
        self._controller = functools.cache(ThreadpoolController)  # made on first use

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(self._controller().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


one_blas_thread = _OneBlasThread()


@dataclass(frozen=True, eq=False)
class Standardiser:
    """Standardises features, then scales up those that separate the classes on their own, which
    amounts to a lighter penalty on their weights."""

    centre: Floats
    spread: Floats
    gain: Floats

    @classmethod
    def of(cls, features: Floats, codes: Integers, priors: Doubles) -> "Standardiser":
        """`priors` is how much each feature should count before the labels are seen."""
        sizes = np.bincount(codes)
        sums, squares = np.zeros((len(sizes), len(priors)), np.float32), np.zeros_like(features[0])
        add_moments(features, codes, sums, squares)
        sizes, sums = sizes[sizes > 0].astype(np.float32), sums[sizes > 0]
        mean = sums.sum(axis=0) / len(codes)
        centre = features[0] + mean
        spread = np.sqrt(np.abs(squares / len(codes) - mean * mean))
        spread = np.where(spread > _STEADY * np.abs(centre) + 1e-12, spread, 1)
        between_classes = sizes / len(codes) @ np.square((sums / sizes[:, None] - mean) / spread)
        variance = priors / np.square(np.maximum(1 - between_classes, 0) + _LEAST_WITHIN)
        return cls(centre, spread, np.sqrt(variance / variance.mean()).astype(np.float32))

    def __call__(self, features: Floats) -> Floats:
        out = np.empty_like(features)
        standardise_all(features, np.array([self.centre, 1 / self.spread, self.gain]), CLIP, out)
        return out

    def head(
        self,
        weights: Doubles,
        intercept: Doubles,
        held_out: Doubles,
        codes: Integers,
        shares: Doubles | None,
    ) -> LinearHead:
        """The head, calibrated on the `held_out` scores of windows with these `codes`."""
        if shares is None:
            temperature = fit_temperature(held_out, codes)
        else:
            offsets, temperature = fit_offsets(held_out, codes, shares)
            intercept = intercept + offsets
        scaled = (weights * self.gain[:, None]).astype(np.float32)
        return LinearHead(
            self.centre, self.spread, scaled, intercept.astype(np.float32), CLIP, temperature
        )


def targets(codes: Integers, classes: int) -> Doubles:
    return np.where(codes[:, None] == np.arange(classes), 1.0, -1.0)


class Sample(NamedTuple):
    """A head that was fitted on the first windows, and what they tell about fitting more."""

    head: LinearHead
    margin: float  # the typical one of its held-out scores
    standardiser: Standardiser
    strength: float
    gram: Floats  # of the windows' standardised features, about their mean
    unexplained: float  # the squared size of what the other windows leave of one, and `strength`

    def strength_for(self, count: int) -> float:
        """The best strength grows with the windows, though more slowly than they do."""
        return self.strength * math.sqrt(count / len(self.gram))


def fit_sample(
    features: Floats, codes: Integers, classes: int, priors: Doubles, shares: Doubles | None = None
) -> Sample:
    """The head for up to a thousand windows or so, at the strength that leave-one-out chooses."""
    standardiser = Standardiser.of(features, codes, priors)
    z, wanted = standardiser(features), targets(codes, classes)
    gram, solutions = _centred_gram(z), {}

    def shortfall(index: int) -> float:
        if not 0 <= index < len(_STRENGTHS):
            return math.inf
        if index not in solutions:
            solutions[index] = _solve_dual(gram, wanted, _STRENGTHS[index] * z.shape[1], len(z))
        # A score beyond its target is no mistake, so only errors that fall short of it count.
        return float(np.square(np.maximum(solutions[index].errors * wanted, 0)).sum())

    best = solutions[_lowest(shortfall, len(_STRENGTHS) // 2)]
    held_out = wanted - best.errors
    head = standardiser.head(*_from_duals(z, best.duals, wanted), held_out, codes, shares)
    unexplained = 1 / float(best.diagonal.mean())
    return Sample(head, typical_margin(held_out), standardiser, best.strength, gram, unexplained)


def _lowest(loss: Callable[[int], float], at: int) -> int:
    """Walk downhill two at a time, then try one step towards the better side."""
    for stride in -2, 2:
        while loss(at + stride) < loss(at):
            at += stride
    return min(at, at - 1 if loss(at - 2) < loss(at + 2) else at + 1, key=loss)


def fit_dual(
    standardiser: Standardiser,
    features: Floats,
    codes: Integers,
    classes: int,
    strength: float,
    held: int,
    shares: Doubles | None = None,
) -> LinearHead:
    """The head for up to as many windows as features. The last `held` calibrate it."""
    z, wanted = standardiser(features), targets(codes, classes)
    solved = _solve_dual(_centred_gram(z), wanted, strength, held)
    held_out = wanted[-held:] - solved.errors
    return standardiser.head(*_from_duals(z, solved.duals, wanted), held_out, codes[-held:], shares)


def products(z: Floats, codes: Integers, classes: int) -> Floats:
    """All that the primal form needs of some windows: the Gram matrix of the columns
    [standardised features, 1, targets]. The matrices of several pieces add up."""
    columns = np.column_stack([z, np.ones(len(z), np.float32), np.float32(targets(codes, classes))])
    with one_blas_thread():
        gram: Floats = columns.T @ columns
    return gram


def fit_primal(
    standardiser: Standardiser,
    summed: Doubles,
    strength: float,
    sample: Floats,
    codes: Integers,
    shares: Doubles | None = None,
) -> LinearHead:
    """The head for any number of windows, from their summed `products`. A `sample` of those
    windows' features, with its `codes`, calibrates it."""
    width = len(standardiser.centre)
    count = summed[width, width]
    mean, mean_target = summed[width, :width] / count, summed[width, width + 1 :] / count
    mean = mean.astype(np.float32)
    covariance = np.outer(np.float32(-count) * mean, mean)
    covariance += summed[:width, :width]
    factor, _ = cholesky(covariance, strength)
    right = summed[:width, width + 1 :] - count * np.outer(mean, mean_target)
    weights = _solve(factor, right)

    centred, wanted = standardiser(sample) - mean, targets(codes, len(mean_target))
    errors = wanted - centred @ weights - mean_target
    leverage = _inverse_forms(factor, centred) + 1 / count
    held_out = wanted - errors / np.maximum(1 - leverage, 1e-6)[:, None]
    intercept = mean_target - mean @ weights
    return standardiser.head(weights, intercept, held_out, codes, shares)


def _centred_gram(z: Floats) -> Floats:
    gram: Floats = z @ z.T
    means = gram.mean(axis=0, dtype=np.float64)
    offsets = (means - means.mean() / 2).astype(np.float32)
    gram -= offsets
    gram -= offsets[:, None]
    return gram


class _Dual(NamedTuple):
    """A solution, with the leave-one-out errors of the windows that were held out in turn."""

    strength: float
    duals: Doubles
    errors: Doubles
    diagonal: Doubles  # of (Gram + strength)⁻¹, for those windows


def _solve_dual(gram: Floats, wanted: Doubles, strength: float, held: int) -> _Dual:
    """Hold out the last `held` windows. The intercept is free."""
    factor, strength = cholesky(gram, strength)
    duals = _solve(factor, wanted - wanted.mean(axis=0))
    inverse, _ = linalg.lapack.strtri(factor[-held:, -held:], lower=True)
    diagonal = np.einsum("ij,ij->j", inverse, inverse).astype(np.float64)
    without_intercept = np.maximum(diagonal - 1 / (len(gram) * strength), 1e-9 / strength)
    return _Dual(strength, duals, duals[-held:] / without_intercept[:, None], diagonal)


def _from_duals(z: Floats, duals: Doubles, wanted: Doubles) -> tuple[Doubles, Doubles]:
    """The weights and the intercept."""
    duals = duals - duals.mean(axis=0)  # they add up to 0 but for rounding, and z is not centred
    # One pass over z gives its mean too.
    sums = np.vstack([duals.T, np.full(len(z), 1 / len(z))], dtype=np.float32) @ z
    weights = sums[:-1].T.astype(np.float64)
    return weights, wanted.mean(axis=0) - sums[-1] @ weights


def cholesky(matrix: Floats, strength: float) -> tuple[Floats, float]:
    """Factor matrix + strength, with a larger strength where rounding would outweigh it."""
    strength = max(float(strength), _ROUNDING * float(matrix.trace()))
    while True:
        shifted = matrix.copy().T  # the same matrix, in the order that LAPACK works on
        np.fill_diagonal(shifted, matrix.diagonal() + strength)
        factor, failed = linalg.lapack.spotrf(shifted, lower=True, overwrite_a=True)
        if not failed:
            return factor, strength
        strength *= 10


def _solve(factor: Floats, right: Doubles) -> Doubles:
    solved = linalg.cho_solve((factor, True), right.astype(np.float32), check_finite=False)
    return np.asarray(solved, np.float64)


def _inverse_forms(factor: Floats, rows: Floats) -> Doubles:
    """row @ inverse(factor @ factor.T) @ row, for each row."""
    solved = linalg.solve_triangular(factor, rows.T, lower=True, check_finite=False)
    forms: Doubles = np.einsum("ij,ij->j", solved, solved, dtype=np.float64)
    return forms
