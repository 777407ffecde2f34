"""What is it? What the shared classes may say about one stream's windows.

They may name an alarm, or add one. They may veto one only by a harmless class that was taught
with labels, so that a verdict on one machine never quiets another.
"""

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Booleans
from sdstream.kernels.watching.showing import NAMES, name_windows
from sdstream.labels import label_text
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers

# What the classes say of some windows, a row for each of these:
# IS_HARMLESS: it lies within a harmless class that may veto. SAYS_FAULT: its answer does.
# IS_NAMED: and it is like the known windows. IS_KNOWN: and lies within them.
Naming = Booleans
NO_SCORES = np.empty(0, np.float32)
_NO_CODES = np.empty(0, np.int64)


class NamingParameters(NamedTuple):
    """How like the known windows a fault must be."""

    like: float = 2.0  # the highest score by the known classes, at which an answer names an alarm


PARAMETERS = NamingParameters()


def name(
    answers: Answers | None, measures: Measures, normal: Collection[str], count: int
) -> Naming:
    names = np.zeros((NAMES, count), bool)
    if answers and answers.classes:
        is_fault = _faults(tuple(map(label_text, answers.classes)), tuple(normal))
        known, nearest = measures.known, measures.nearest
        if known is None or nearest is None:
            known, nearest = NO_SCORES, _NO_CODES
        name_windows(answers.array(), is_fault, known, nearest, PARAMETERS.like, names)
    return names


def says_at_most(answers: Answers, label: str, confidence: float) -> Booleans:
    """Which windows are answered with this class, and no more confidently than this."""
    chances = answers.array()
    is_class = np.array([label_text(each) == label for each in answers.classes])
    found: Booleans = is_class[chances.argmax(axis=1)] & (chances.max(axis=1) <= confidence)
    return found


@functools.lru_cache(maxsize=64)
def _faults(names: tuple[str, ...], normal: tuple[str, ...]) -> Booleans:
    """For each class, and last for the code -1, whether it cannot vouch.

    None of the classes is a fault until one of them is normal.
    """
    has_normal = any(each in normal for each in names)
    return np.array([has_normal and each not in normal for each in names] + [True])
