"""How well anomaly scores tell a recording's faults from its normal windows."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection

import msgspec

from sdstream.labels import Label, label_text

_STEPS = 100  # into which each factor of e in the score is divided, so that memory stays flat


class AnomalyFigures(msgspec.Struct, frozen=True):
    """A fault is a window whose label is not a normal one. Shares are of the scored windows."""

    scored: int
    flagged: int  # with a score of 1 or more
    sensor_failures: int  # windows with a failed channel, which are not counted as scored
    normal_flagged: float | None
    faults_flagged: float | None
    roc_auc: float | None  # the mean over the streams that have both kinds


class AnomalyScorer:
    """Counts scores by stream and by truth."""

    def __init__(self, normal: Collection[str]) -> None:
        self._normal = normal
        self._sensor_failures = 0
        # By stream, then by whether it is a fault (None without a label), then by step.
        self._counts: defaultdict[str, defaultdict[bool | None, Counter[int]]] = defaultdict(
            lambda: defaultdict(Counter)
        )

    def add(self, stream: str, score: float | None, has_failed: bool, label: Label | None) -> None:
        self._sensor_failures += has_failed
        if score is not None and not has_failed:
            is_fault = None if label is None else label_text(label) not in self._normal
            self._counts[stream][is_fault][math.floor(_STEPS * math.log(score or 1e-4))] += 1

    def figures(self) -> AnomalyFigures:
        streams = self._counts.values()
        totals = {
            kind: sum((own[kind] for own in streams), Counter[int]())
            for kind in (False, True, None)
        }
        flagged = {k: sum(n for step, n in c.items() if step >= 0) for k, c in totals.items()}
        normal, faults = (
            flagged[k] / totals[k].total() if totals[k] else None for k in (False, True)
        )
        areas = [_area(own[False], own[True]) for own in streams if own[False] and own[True]]
        return AnomalyFigures(
            scored=sum(counts.total() for counts in totals.values()),
            flagged=sum(flagged.values()),
            sensor_failures=self._sensor_failures,
            normal_flagged=normal,
            faults_flagged=faults,
            roc_auc=sum(areas) / len(areas) if areas else None,
        )


def _area(normal: Counter[int], faults: Counter[int]) -> float:
    """The chance that a fault scores above a normal window. A tie counts half."""
    wins = below = 0.0
    for step in sorted(normal.keys() | faults.keys()):
        wins += faults[step] * (below + normal[step] / 2)
        below += normal[step]
    return wins / (normal.total() * faults.total())
