"""What is it? What the shared classes may say about one stream's windows.

They may name an alarm, or add one. They may veto one only by a harmless class that was taught
with labels, so that a verdict on one machine never quiets another.
"""

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdstream.labels import label_text
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers


class Naming(NamedTuple):
    """What the classes say of each of some windows."""

    is_harmless: NDArray[np.bool_]  # it lies within a harmless class that may veto
    says_fault: NDArray[np.bool_]  # its answer
    is_named: NDArray[np.bool_]  # and it is like the known windows
    is_known: NDArray[np.bool_]  # and lies within them


class NamingParameters(NamedTuple):
    """How like the known windows a fault must be."""

    like: float = 2.0  # the highest score by the known classes, at which an answer names an alarm


PARAMETERS = NamingParameters()


def name(answers: Answers, measures: Measures, normal: Collection[str]) -> Naming:
    is_fault = _faults(tuple(map(label_text, answers.classes)), tuple(normal))
    says_fault = is_fault[answers.array().argmax(axis=1)]
    if measures.known is None or measures.nearest is None:  # a model of release 0.1.0
        return Naming(np.zeros_like(says_fault), says_fault, says_fault, says_fault)
    is_within = measures.known < 1
    is_harmless = is_within & ~says_fault & ~is_fault[measures.nearest]
    is_like = says_fault & (measures.nearest >= 0) & (measures.known < PARAMETERS.like)
    return Naming(is_harmless, says_fault, is_like, is_like & is_within)


def says_at_most(answers: Answers, label: str, confidence: float) -> NDArray[np.bool_]:
    """Which windows are answered with this class, and no more confidently than this."""
    chances = answers.array()
    is_class = np.array([label_text(each) == label for each in answers.classes])
    found: NDArray[np.bool_] = is_class[chances.argmax(axis=1)] & (
        chances.max(axis=1) <= confidence
    )
    return found


@functools.lru_cache(maxsize=64)
def _faults(names: tuple[str, ...], normal: tuple[str, ...]) -> NDArray[np.bool_]:
    """For each class, and last for the code -1, whether it cannot vouch.

    None of the classes is a fault until one of them is normal.
    """
    has_normal = any(each in normal for each in names)
    return np.array([has_normal and each not in normal for each in names] + [True])
