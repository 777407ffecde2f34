"""Learn from the served answers how far to trust the head, the corrections and the last answer.

A window is answered some time after the latest label. Only the served answers show how much each
of these is worth by then.
"""

import math

import msgspec
import numpy as np

from sdstream.arrays import Doubles, Floats
from sdstream.kernels.refreshing import softmax_slopes
from sdstream.kernels.watching.blending import SHARED

_REVISIONS_KEPT = 4096


class CalibrationParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of learning the sharpness, and the weights of the three terms."""

    lasting_rate: float = 0.01  # of the sharpness's logarithm, for each unit of slope
    prior_answers: int = 20  # the rate is higher by 1 / (these + the answers so far)
    steepest_slope: float = 4.0  # so that one wrong label cannot blunt the head
    bluntest: float = 0.25  # sharpness, which multiplies the scores
    sharpest: float = 100.0
    step_labels: int = 8  # between two Newton steps of the weights
    curvature_kept: float = 0.998  # the share of it, at each label
    # For each term: the shared answer, the correction and the last answer.
    prior_curvature: tuple[float, ...] = (3.0, 0.05, 1.0)  # less lets a weight move faster
    lowest_weights: tuple[float, ...] = (0.1, 0.0, 0.0)
    highest_weights: tuple[float, ...] = (2.0, 20.0, 6.0)
    longest_steps: tuple[float, ...] = (0.2, 2.0, 0.5)


CALIBRATION = CalibrationParameters()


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
        top = max(logits)
        change = self.sharpness / then
        now = [change * (logit - top) for logit in logits]
        odds = [*map(math.exp, now)]
        slope = now[code] - sum(a * b for a, b in zip(odds, now, strict=True)) / sum(odds)
        self.answers += 1
        rate = CALIBRATION.lasting_rate + 1 / (CALIBRATION.prior_answers + self.answers)
        slope = min(max(slope, -CALIBRATION.steepest_slope), CALIBRATION.steepest_slope)
        sharpness = self.sharpness * math.exp(rate * slope)
        self.sharpness = min(max(sharpness, CALIBRATION.bluntest), CALIBRATION.sharpest)


class MixingWeights(msgspec.Struct):
    """Learns the weights of the terms by online Newton steps, from the shared one alone."""

    weights: Doubles = msgspec.field(default_factory=lambda: np.eye(3)[SHARED])
    slopes: Doubles = msgspec.field(default_factory=lambda: np.zeros(3))  # since the last step
    bends: Doubles = msgspec.field(default_factory=lambda: np.zeros((3, 3)))
    labels: int = 0

    def __post_init__(self) -> None:
        # Decoded arrays are read-only.
        self.slopes = self.slopes.copy()
        self.bends = self.bends.copy()

    @property
    def served(self) -> Floats:
        return self.weights.astype(np.float32)

    def learn(self, terms: Floats, code: int) -> None:
        """Learn from the terms (3, classes) that were served for a window of the class `code`."""
        slopes = np.empty(3)
        softmax_slopes(terms, self.weights, code, slopes, self.bends)
        self.slopes += slopes
        self.labels += 1
        if self.labels % CALIBRATION.step_labels == 0:
            step = np.linalg.solve(self.bends + np.diag(CALIBRATION.prior_curvature), self.slopes)
            step /= max(np.abs(step / CALIBRATION.longest_steps).max(), 1)
            self.weights = np.clip(
                self.weights + step, CALIBRATION.lowest_weights, CALIBRATION.highest_weights
            )
            self.slopes[:] = 0
            self.bends *= CALIBRATION.curvature_kept**CALIBRATION.step_labels
