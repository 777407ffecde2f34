"""Fit the linear head by ridge regression on ±1 targets, judged by exact leave-one-out.

Where classes are weighted, `shares` is the weight of all windows of each class together.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from threadpoolctl import ThreadpoolController

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.shapelets.heads.calibration import fit_offsets, fit_temperature, typical_margin
from sdstream.shapelets.heads.linear import LinearHead

CLIP = 6.0
_STRENGTHS = np.logspace(-3, 1, 9)  # per feature
_LEAST_WITHIN = 0.05  # added to the share of a feature's variance that lies within classes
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
    def of(cls, features: Floats, codes: Integers) -> "Standardiser":
        centre = features.mean(axis=0, dtype=np.float64).astype(np.float32)
        centred = features - centre
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(features))
        spread = np.where(spread > _STEADY * np.abs(centre) + 1e-12, spread, 1)
        members = (np.unique(codes)[:, None] == codes).astype(np.float32)
        members /= np.sqrt(members.sum(axis=1, keepdims=True) * len(codes))
        between_classes = np.square(members @ centred / spread).sum(axis=0)
        variance = 1 / (np.maximum(1 - between_classes, 0) + _LEAST_WITHIN)
        return cls(centre, spread, np.sqrt(variance / variance.mean()))

    def __call__(self, features: Floats) -> Floats:
        standardised = features - self.centre
        standardised *= 1 / self.spread
        np.clip(standardised, -CLIP, CLIP, out=standardised)
        standardised *= self.gain
        return standardised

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


def fit_sample(
    features: Floats, codes: Integers, classes: int, shares: Doubles | None = None
) -> tuple[LinearHead, float, float]:
    """The head for a thousand windows or so, the strength that leave-one-out chose, and the
    typical margin of its scores.

    One eigendecomposition of the windows' Gram matrix serves every strength.
    """
    standardiser = Standardiser.of(features, codes)
    z, wanted = standardiser(features), targets(codes, classes)
    eigenvalues, vectors = linalg.eigh(
        _centred_gram(z, np.float64), driver="evd", overwrite_a=True, check_finite=False
    )
    rotated, squares = vectors.T @ (wanted - wanted.mean(axis=0)), np.square(vectors)

    def solve(strength: float) -> tuple[Doubles, Doubles, float]:
        inverse = 1 / (np.maximum(eigenvalues, 0) + strength)
        duals = vectors @ (inverse[:, None] * rotated)
        return duals, _held_out_errors(duals, squares @ inverse, strength, len(z)), strength

    solutions = map(solve, _STRENGTHS * z.shape[1])
    # A score beyond its target is no mistake, so only errors that fall short of it count.
    duals, errors, strength = min(
        solutions, key=lambda found: np.square(np.maximum(found[1] * wanted, 0)).sum()
    )
    held_out = wanted - errors
    head = standardiser.head(*_from_duals(z, duals, wanted), held_out, codes, shares)
    return head, float(strength), typical_margin(held_out)


def fit_dual(
    features: Floats,
    codes: Integers,
    classes: int,
    strength: float,
    held: int,
    shares: Doubles | None = None,
) -> LinearHead:
    """The head for up to as many windows as features. The last `held` calibrate it."""
    standardiser = Standardiser.of(features, codes)
    z, wanted = standardiser(features), targets(codes, classes)
    factor, strength = _cholesky(_centred_gram(z, np.float32), strength)
    duals = _solve(factor, wanted - wanted.mean(axis=0))
    diagonal = _inverse_forms(factor, np.eye(held, len(z), len(z) - held, np.float32))
    held_out = wanted[-held:] - _held_out_errors(duals[-held:], diagonal, strength, len(z))
    return standardiser.head(*_from_duals(z, duals, wanted), held_out, codes[-held:], shares)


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
    factor, _ = _cholesky(covariance.T, strength)
    right = summed[:width, width + 1 :] - count * np.outer(mean, mean_target)
    weights = _solve(factor, right)

    centred, wanted = standardiser(sample) - mean, targets(codes, len(mean_target))
    errors = wanted - centred @ weights - mean_target
    leverage = _inverse_forms(factor, centred) + 1 / count
    held_out = wanted - errors / np.maximum(1 - leverage, 1e-6)[:, None]
    intercept = mean_target - mean @ weights
    return standardiser.head(weights, intercept, held_out, codes, shares)


def _centred_gram(z: Floats, dtype: type[np.floating]) -> NDArray[Any]:
    gram: NDArray[Any] = (z @ z.T).astype(dtype, copy=False)
    gram -= gram.mean(axis=0, dtype=np.float64)
    gram -= gram.mean(axis=1, dtype=np.float64, keepdims=True)
    return gram.T  # the same matrix, in the order that LAPACK works on without a copy


def _held_out_errors(duals: Doubles, diagonal: Doubles, strength: float, count: int) -> Doubles:
    """Leave-one-out errors, from the diagonal of (Gram + strength)⁻¹. The intercept is free."""
    return duals / np.maximum(diagonal - 1 / (count * strength), 1e-9 / strength)[:, None]


def _from_duals(z: Floats, duals: Doubles, wanted: Doubles) -> tuple[Doubles, Doubles]:
    """The weights and the intercept."""
    weights = (z.T @ duals.astype(np.float32)).astype(np.float64)
    return weights, wanted.mean(axis=0) - z.mean(axis=0) @ weights


def _cholesky(matrix: Floats, strength: float) -> tuple[Floats, float]:
    """Factor matrix + strength, with a larger strength where rounding would outweigh it."""
    diagonal = matrix.diagonal().copy()
    strength = max(strength, _ROUNDING * float(diagonal.sum()))
    while True:
        np.fill_diagonal(matrix, diagonal + strength)
        try:
            return linalg.cholesky(matrix, lower=True, check_finite=False), strength
        except linalg.LinAlgError:
            strength *= 10


def _solve(factor: Floats, right: Doubles) -> Doubles:
    solved = linalg.cho_solve((factor, True), right.astype(np.float32), check_finite=False)
    return np.asarray(solved, np.float64)


def _inverse_forms(factor: Floats, rows: Floats) -> Doubles:
    """row @ inverse(factor @ factor.T) @ row, for each row."""
    solved = linalg.solve_triangular(factor, rows.T, lower=True, check_finite=False)
    forms: Doubles = np.einsum("ij,ij->j", solved, solved, dtype=np.float64)
    return forms
