"""Make one anomaly score of a window's distances from its baseline and from the known classes."""

import functools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgspec

from sdstream.arrays import Integers
from sdstream.labels import Label, label_text

LIMIT = 1000  # of the usual, since scores are kept in thousandths
_HIGHEST = 1e6


class ScoringParameters(NamedTuple):
    """How far the known classes are trusted."""

    # Where the known classes take in a stream's usual windows, they are the sharper judge, having
    # seen more. The baseline then vouches only for windows whose score by it is under this.
    clearly_usual: float = 0.8
    covered_windows: int = 50  # usual ones that the classes must take in for that
    miss_cost: int = 10  # windows, that one which they miss counts against them


PARAMETERS = ScoringParameters()


def in_thousandths(scores: list[float]) -> list[int | None]:
    """Rounded down, so that no score crosses the limit. NaN becomes None."""
    return [None if math.isnan(score) else int(LIMIT * min(score, _HIGHEST)) for score in scores]


def as_score(thousandths: int | None) -> float | None:
    return None if thousandths is None else thousandths / LIMIT


class Coverage(msgspec.Struct, array_like=True):
    """Follows how well the known classes take in one stream's usual windows."""

    windows: int = 0
    was_usual: bool = True  # its last window, clearly

    def combine(self, owns: list[float], knowns: list[float]) -> list[float]:
        """The lower of each window's scores by the baseline, which may be NaN, and the classes."""
        clearly_usual, covered_windows, miss_cost = PARAMETERS
        scores = []
        for own, known in zip(owns, knowns, strict=True):
            judged = own / clearly_usual if self.windows >= covered_windows else own
            scores.append(judged if judged < known else known)
            is_usual = not own >= clearly_usual
            if is_usual and self.was_usual:  # a lone one amid a fault says nothing of the usual
                if known >= 1:
                    self.windows = max(self.windows - miss_cost, 0)
                elif self.windows < 2 * covered_windows:
                    self.windows += 1
            self.was_usual = is_usual
        return scores


class Knowledge(NamedTuple):
    """What a model's classes mean for scores and alarms."""

    faults: frozenset[str] = frozenset()
    is_doubted: bool = False  # then a stream's baseline has the say on what is normal
    fault_codes: frozenset[int] = frozenset()  # the faults' places among the classes

    @staticmethod
    def of(classes: Sequence[Label], normal: Collection[str], is_doubted: bool) -> "Knowledge":
        """None of the classes is a fault until one of them is normal."""
        return _knowledge(tuple(map(label_text, classes)), tuple(normal), is_doubted)

    def is_fault(self, answer: Label | None) -> bool:
        return answer is not None and label_text(answer) in self.faults

    def doubt(
        self,
        scores: list[float],
        owns: list[float],
        answers: Sequence[Label | None],
        nearest: Integers | None,
    ) -> None:
        """Give the baseline its say in the `scores` for which the known classes may not vouch.

        A known fault never vouches for an answer of normal, or naming a fault could hide it.

        Args:
            nearest: The class of the known windows that lie nearest to each window.
        """
        places: Sequence[int] = range(len(answers))
        if not self.is_doubted:
            codes = nearest.tolist() if nearest is not None and self.faults else ()
            places = [at for at, code in enumerate(codes) if code in self.fault_codes]
        for at in places:
            if not (self.is_fault(answers[at]) or math.isnan(owns[at])):
                scores[at] = owns[at] if self.is_doubted else max(scores[at], owns[at])

    def is_credible(self, own: float, known: float) -> bool:
        """A classifier names some class even for a machine unlike all that it has seen."""
        if own >= PARAMETERS.clearly_usual:
            return True
        return known < 1 and (math.isnan(own) or not self.is_doubted)


@functools.lru_cache(maxsize=64)
def _knowledge(names: tuple[str, ...], normal: tuple[str, ...], is_doubted: bool) -> Knowledge:
    faults = {name: code for code, name in enumerate(names) if name not in normal}
    if len(faults) == len(names):
        return Knowledge()
    return Knowledge(frozenset(faults), is_doubted, frozenset(faults.values()))
