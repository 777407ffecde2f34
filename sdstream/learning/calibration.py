"""Learn from the served answers how far to trust the head, the corrections and the last answer.

A window is answered some time after the latest label. Only the served answers show how much each
of these is worth by then.
"""

import math

import msgspec
import numpy as np

from sdstream.arrays import Doubles, Floats
from sdstream.kernels.refreshing import softmax_slopes
from sdstream.monitoring.mixing import SHARED

_SHARPNESS_RATE, _BLUNTEST, _SHARPEST = 0.01, 0.25, 100.0
_STEEPEST = 4.0  # so that one wrong label cannot blunt the head
_REVISIONS_KEPT = 4096

_STEP_LABELS = 8
_KEPT = 0.998**_STEP_LABELS  # of the curvature, at each step
_PRIOR = np.diag([3.0, 0.05, 1.0])  # the curvature before any label: less lets a weight move faster
_LOWEST, _HIGHEST = np.array([0.1, 0, 0]), np.array([2.0, 20.0, 6.0])
_LONGEST_STEP = np.array([0.2, 2.0, 0.5])


class Calibration:
    """Learns a head's sharpness: its probabilities are softmax(sharpness * scores)."""

    SAVED = ("sharpness", "answers", "past")

    def __init__(self, sharpness: float) -> None:
        self.sharpness = sharpness
        self.answers = 0  # that it has learnt from
        self.past = np.full(_REVISIONS_KEPT, sharpness, np.float32)  # by revision

    def note(self, revision: int) -> None:
        """Remember the sharpness with which this revision answers."""
        self.past[revision % _REVISIONS_KEPT] = self.sharpness

    def learn(self, logits: list[float], code: int, by: int | None, revision: int) -> None:
        """Learn from the log probabilities that the revision `by` gave a window of `code`."""
        oldest = revision + 1 - _REVISIONS_KEPT
        then = float(self.past[(oldest if by is None else max(by, oldest)) % _REVISIONS_KEPT])
        top, change = max(logits), self.sharpness / then
        now = [change * (logit - top) for logit in logits]
        odds = [*map(math.exp, now)]
        slope = now[code] - sum(a * b for a, b in zip(odds, now, strict=True)) / sum(odds)
        self.answers += 1
        rate = _SHARPNESS_RATE + 1 / (20 + self.answers)
        sharpness = self.sharpness * math.exp(rate * min(max(slope, -_STEEPEST), _STEEPEST))
        self.sharpness = min(max(sharpness, _BLUNTEST), _SHARPEST)


class MixingWeights(msgspec.Struct):
    """Learns the weights of the terms by online Newton steps, from the shared one alone."""

    weights: Doubles = msgspec.field(default_factory=lambda: np.eye(3)[SHARED])
    slopes: Doubles = msgspec.field(default_factory=lambda: np.zeros(3))  # since the last step
    bends: Doubles = msgspec.field(default_factory=lambda: np.zeros((3, 3)))
    labels: int = 0

    def __post_init__(self) -> None:
        self.slopes, self.bends = (
            self.slopes.copy(),
            self.bends.copy(),
        )  # decoded ones are read-only

    @property
    def served(self) -> Floats:
        return self.weights.astype(np.float32)

    def learn(self, terms: Floats, code: int) -> None:
        """Learn from the terms (3, classes) that were served for a window of the class `code`."""
        slopes = np.empty(3)
        softmax_slopes(terms, self.weights, code, slopes, self.bends)
        self.slopes += slopes
        self.labels += 1
        if self.labels % _STEP_LABELS == 0:
            step = np.linalg.solve(self.bends + _PRIOR, self.slopes)
            step /= max(np.abs(step / _LONGEST_STEP).max(), 1)
            self.weights = np.clip(self.weights + step, _LOWEST, _HIGHEST)
            self.slopes[:] = 0
            self.bends *= _KEPT
