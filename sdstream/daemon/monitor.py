"""The gateway's counters, and their history for the dashboard."""

import time
from bisect import bisect_left
from collections import Counter
from itertools import accumulate

import msgspec

from sdstream.daemon import rows
from sdstream.daemon.journal import Journal
from sdstream.daemon.retention import DAY
from sdstream.daemon.rows import Predictions
from sdstream.labels import Label, label_text
from sdstream.online.reports import LearnerReport
from sdstream.wire.replies import LATENCY_BOUNDS, HistoryPoint

_KEPT_EVENTS_OF_A_KIND = 1000
# Past each age, in seconds, history keeps one point in so many seconds.
_THINNING = ((1800, 60), (DAY, 3600))
_HISTORY_SECONDS = 400 * DAY
_IDLE_POINT_SECONDS = 60


class Monitor:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._started = self._point_at = time.monotonic()
        self.windows = 0
        self._answers: Counter[Label | None] = Counter()
        self.refusals: Counter[str] = Counter()
        self.latency_counts = [0] * (len(LATENCY_BOUNDS) + 1)
        self.latency_seconds = 0.0
        self._windows_then = 0
        self._latencies_then = self.latency_counts.copy()
        self._last_point: HistoryPoint | None = None

    @property
    def uptime(self) -> float:
        return time.monotonic() - self._started

    @property
    def predictions(self) -> dict[str, int]:
        return {label_text(label): n for label, n in self._answers.items() if label is not None}

    def count_answers(self, row: Predictions) -> None:
        self.windows += len(row.ids)
        if len(row.ids) == 1:
            self._answers[row.answers.labels[0]] += 1
        else:
            self._answers.update(row.answers.labels)

    def count_latency(self, seconds: float) -> None:
        self.latency_counts[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.latency_seconds += seconds

    def save_point(self, model: int | None, learner: LearnerReport) -> None:
        """Inside a transaction: add the time since the last call to the history."""
        now = time.monotonic()
        latencies = [
            n - then for n, then in zip(self.latency_counts, self._latencies_then, strict=True)
        ]
        point = HistoryPoint(
            time.time(),
            round((self.windows - self._windows_then) / max(now - self._point_at, 1e-3), 2),
            _quantile(latencies, 0.5),
            _quantile(latencies, 0.99),
            model,
            learner.labels,
            learner.rolling,
        )
        self._point_at, self._windows_then = now, self.windows
        self._latencies_then = self.latency_counts.copy()
        last = self._last_point
        is_same = last is not None and msgspec.structs.replace(last, time=point.time) == point
        if not (last and is_same and 0 <= point.time - last.time < _IDLE_POINT_SECONDS):
            self._journal.sql(
                "REPLACE INTO history VALUES (?, ?)", (int(point.time), rows.encode(point))
            )
            self._last_point = point

    def thin(self) -> None:
        """Inside a transaction: bound the history and the list of latest events."""
        sql, now = self._journal.sql, time.time()
        for age, step in _THINNING:
            sql(
                "DELETE FROM history WHERE second < ?1 AND second NOT IN "
                "(SELECT min(second) FROM history WHERE second < ?1 GROUP BY second / ?2)",
                (now - age, step),
            )
        sql("DELETE FROM history WHERE second < ?", (now - _HISTORY_SECONDS,))
        sql(
            "DELETE FROM events WHERE seq IN (SELECT seq FROM (SELECT seq, row_number() "
            "OVER (PARTITION BY kind ORDER BY seq DESC) AS place FROM events) WHERE place > ?)",
            (_KEPT_EVENTS_OF_A_KIND,),
        )

    def history(self, since: float, limit: int) -> list[HistoryPoint]:
        """At most `limit` points, spread evenly over the time since."""
        sql = self._journal.sql
        first, last = sql(
            "SELECT (SELECT min(second) FROM history WHERE second >= ?), "
            "(SELECT max(second) FROM history)",
            (since,),
        ).fetchone()
        if first is None:
            return []
        found = sql(
            "SELECT max(second), body FROM history WHERE second >= ?1 "
            "GROUP BY (second - ?1) / ?2 ORDER BY 1",
            (first, (last - first) // limit + 1),
        )
        return [msgspec.msgpack.decode(body, type=HistoryPoint) for _, body in found]


def _quantile(counts: list[int], share: float) -> float | None:
    if not any(counts):
        return None
    bucket = bisect_left(list(accumulate(counts)), share * sum(counts))
    return LATENCY_BOUNDS[min(bucket, len(LATENCY_BOUNDS) - 1)]
