"""Fit a head's confidence to what became of the answers that it served.

A head is scored on windows that come some time after its latest label. Only the served answers
show how sure it may be by then, and whether the classes of the latest labels say anything about
those windows. So both are learnt from them:

    probabilities = softmax(sharpness * (scores + lean * trend))

A class's trend is its share of the last few labels less its share of the last few hundred. The
lean is positive where a class tends to last until its labels come, negative where it has ended by
then, and near 0 where the order of labels says nothing.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sdstream.kernels.refreshing import calibration_slopes, follow_trend, note_terms

_FAST, _SLOW = 0.12, 0.004  # a label's weight among the last few, and the last few hundred
_SHARPNESS_RATE, _BLUNTEST, _SHARPEST = 0.01, 0.25, 100.0
_STEEPEST = 4.0  # so that one wrong label cannot blunt the head
_LEAN_RATE, _MOST_LEAN = 0.12, 2.0
_REVISIONS_KEPT = 4096


class Calibration:
    """Learns a head's sharpness and lean. A head without an intercept takes `leans=False`."""

    SAVED = ("sharpness", "lean", "answers", "labels", "recent", "offsets", "past")

    def __init__(self, classes: int, sharpness: float, leans: bool) -> None:
        self.sharpness, self.lean, self.leans = sharpness, 0.0, leans
        self.answers = 0  # that it has learnt from
        self.labels = 0
        self.recent = np.zeros((2, classes), np.float32)  # each class's share, at both rates
        self.offsets = np.zeros(classes, np.float32)  # what the trend adds to each score
        self.past = np.zeros((_REVISIONS_KEPT, 2 + classes), np.float32)  # by revision
        self.past[:, 0] = sharpness

    def prime(self, codes: list[int]) -> None:
        """Start the trend from the labels so far, the oldest first."""
        self.labels = len(codes)
        ages = np.arange(len(codes))[::-1]
        for shares, rate in zip(self.recent, (_FAST, _SLOW), strict=True):
            weights = (1 - rate) ** ages
            shares[:] = np.bincount(np.array(codes, int), weights / weights.sum(), len(shares))

    def count(self, code: int) -> None:
        """Take a label into the trend."""
        self.labels += 1
        least = 1 / self.labels
        follow_trend(self.recent, code, max(_FAST, least), max(_SLOW, least))

    def note(self, revision: int) -> None:
        """Fix and remember the terms on which this revision answers."""
        then = self.past[revision % _REVISIONS_KEPT]
        note_terms(self.recent, self.sharpness, self.lean, self.offsets, then)

    def learn(self, served: list[float], code: int, by: int | None, revision: int) -> None:
        """Learn from the probabilities that the revision `by` served for a window of `code`."""
        oldest = revision + 1 - _REVISIONS_KEPT
        then = self.past[(oldest if by is None else max(by, oldest)) % _REVISIONS_KEPT]
        sharper, leaner = calibration_slopes(
            np.array(served), code, then, self.sharpness, self.lean
        )
        if not math.isfinite(sharper + leaner):
            return
        self.answers += 1
        rate = _SHARPNESS_RATE + 1 / (20 + self.answers)
        sharpness = self.sharpness * math.exp(rate * min(max(sharper, -_STEEPEST), _STEEPEST))
        self.sharpness = min(max(sharpness, _BLUNTEST), _SHARPEST)
        if self.leans:
            self.lean = min(max(self.lean + _LEAN_RATE * leaner, -_MOST_LEAN), _MOST_LEAN)

    def inherit(self, other: "Calibration") -> None:
        """Go on from an earlier version's findings, which were about the same stream."""
        if self.leans == other.leans:
            self.sharpness, self.lean, self.answers = other.sharpness, other.lean, other.answers

    def regroup(self, mapping: NDArray[np.float32]) -> None:
        """Change the classes: `mapping[old, new]` is 1 where the old code becomes the new."""
        self.recent, self.offsets = self.recent @ mapping, self.offsets @ mapping
        self.past = np.hstack([self.past[:, :2], self.past[:, 2:] @ mapping])
