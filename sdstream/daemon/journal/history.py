"""What outlives the records: points of the daemon's history, and its latest events."""

import time

import msgspec
from msgspec.structs import astuple

from sdstream import arrays
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.settings import DAY
from sdstream.wire.replies import HistoryPoint
from sdstream.wire.reports import Scores

_KEPT_EVENTS_OF_A_KIND = 1000
# Past each age, in seconds, history keeps one point in so many seconds.
_THINNING = ((1800, 60), (DAY, 3600))
_HISTORY_SECONDS = 400 * DAY


class SavedPoint(HistoryPoint):
    """With the model, the labels and the scores of each kind but the first, by slot."""

    others: dict[int, tuple[int | None, int, Scores]] = msgspec.field(default_factory=dict)

    def of(self, slot: int) -> HistoryPoint:
        own = self.others.get(slot, (None, 0, Scores())) if slot else astuple(self)[4:7]
        return HistoryPoint(*astuple(self)[:4], *own)


_decode_point = arrays.decoder(SavedPoint)


def add(journal: Journal, point: HistoryPoint) -> None:
    with journal.transaction():
        journal.sql("REPLACE INTO history VALUES (?, ?)", (int(point.time), arrays.encode(point)))


def points(journal: Journal, slot: int, since: float, limit: int) -> list[HistoryPoint]:
    """At most `limit` points, spread evenly over the time since."""
    (first,) = journal.sql("SELECT min(second) FROM history WHERE second >= ?", (since,)).fetchone()
    (last,) = journal.sql("SELECT max(second) FROM history").fetchone()
    if first is None:
        return []
    found = journal.sql(
        "SELECT max(second), body FROM history WHERE second >= ?1 "
        "GROUP BY (second - ?1) / ?2 ORDER BY 1",
        (first, (last - first) // limit + 1),
    )
    return [_decode_point(body).of(slot) for _, body in found]


def thin(journal: Journal) -> None:
    """Bound the history and the list of latest events."""
    now = time.time()
    with journal.transaction():
        for age, step in _THINNING:
            journal.sql(
                "DELETE FROM history WHERE second < ?1 AND second NOT IN "
                "(SELECT min(second) FROM history WHERE second < ?1 GROUP BY second / ?2)",
                (now - age, step),
            )
        journal.sql("DELETE FROM history WHERE second < ?", (now - _HISTORY_SECONDS,))
        journal.sql(
            "DELETE FROM events WHERE seq IN (SELECT seq FROM (SELECT seq, row_number() "
            "OVER (PARTITION BY kind ORDER BY seq DESC) AS place FROM events) WHERE place > ?)",
            (_KEPT_EVENTS_OF_A_KIND,),
        )
