"""The gateway's counts of windows, refusals and latencies."""

import time
from bisect import bisect_left
from collections import Counter, defaultdict
from itertools import accumulate
from operator import sub

import msgspec

from sdstream.daemon.journal.history import SavedPoint
from sdstream.daemon.journal.rows import Predictions
from sdstream.labels import Label, label_text
from sdstream.wire.replies import LATENCY_BOUNDS
from sdstream.wire.reports import Scores

_IDLE_POINT_SECONDS = 60


class Counters:
    """Counts since the gateway's start, for `status` and for the points of its history."""

    def __init__(self) -> None:
        self._started = self._point_at = time.monotonic()
        self.windows = 0
        self._answers: defaultdict[int, Counter[Label | None]] = defaultdict(Counter)  # by slot
        self.refusals: Counter[str] = Counter()
        self.latency_counts = [0] * (len(LATENCY_BOUNDS) + 1)
        self.latency_seconds = 0.0
        self._windows_then = 0
        self._latencies_then = self.latency_counts.copy()
        self._last_point: SavedPoint | None = None

    @property
    def uptime(self) -> float:
        return time.monotonic() - self._started

    def predictions(self, slot: int) -> dict[str, int]:
        answers = self._answers[slot].items()
        return {label_text(label): count for label, count in answers if label is not None}

    def count_answers(self, slot: int, row: Predictions) -> None:
        self.windows += len(row.ids)
        self._answers[slot].update(row.answers.labels)

    def count_latency(self, seconds: float) -> None:
        self.latency_counts[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.latency_seconds += seconds

    def next_point(self, learning: dict[int, tuple[int | None, int, Scores]]) -> SavedPoint | None:
        """The time since the last call, or None if it only repeats a recent point."""
        now = time.monotonic()
        latencies = [*map(sub, self.latency_counts, self._latencies_then)]
        point = SavedPoint(
            time.time(),
            round((self.windows - self._windows_then) / max(now - self._point_at, 1e-3), 2),
            _quantile(latencies, 0.5),
            _quantile(latencies, 0.99),
            *learning.pop(0, (None, 0, Scores())),
            learning,
        )
        self._point_at = now
        self._windows_then = self.windows
        self._latencies_then = self.latency_counts.copy()
        last = self._last_point
        is_same = last is not None and msgspec.structs.replace(last, time=point.time) == point
        if last and is_same and 0 <= point.time - last.time < _IDLE_POINT_SECONDS:
            return None
        self._last_point = point
        return point


def _quantile(counts: list[int], share: float) -> float | None:
    if not any(counts):
        return None
    bucket = bisect_left(list(accumulate(counts)), share * sum(counts))
    return LATENCY_BOUNDS[min(bucket, len(LATENCY_BOUNDS) - 1)]
