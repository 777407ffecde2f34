"""Keep the journal within its age and size, a little at a time."""

import time
from contextlib import closing

from sdstream.daemon import rows
from sdstream.daemon.journal import Entry, Journal, json_list
from sdstream.daemon.rows import Predictions
from sdstream.daemon.settings import Settings

DAY = 86_400
# One step deletes little more than this, so that no request waits long for it.
_STEP_ROWS = 256
_STEP_RECORDS = 2048


class Retention:
    """Oldest first, by age or for room. Lessons that the trainer has not saved are spared."""

    def __init__(self, journal: Journal, settings: Settings) -> None:
        self._journal = journal
        self._seconds = settings.journal_days * DAY
        self._bytes = settings.journal_megabytes * 1e6
        self._wall_at_zero = time.time() - time.monotonic()
        self._spared_bytes = self._payload_through(journal.pruned)
        self.learnt = 0  # the trainer has saved what it learnt from the records up to this one

    @property
    def is_crowded(self) -> bool:
        """Spared lessons take half of the journal, so that it can take no more labels."""
        return self._spared_bytes > self._bytes / 2

    def horizon(self) -> float:
        """What is older than this goes. A step forwards of the wall clock does not move it."""
        return min(time.time(), self._wall_at_zero + time.monotonic()) - self._seconds

    def step(self) -> bool:
        """Delete some of what is due, inside a transaction. True if more may be due."""
        journal = self._journal
        pruned, excess, horizon = journal.pruned, journal.size - self._bytes, self.horizon()
        due = self._due(pruned, excess, horizon)
        through = due[-1].last if due else pruned
        for entry in due:
            if isinstance(entry.row, Predictions):
                journal.sql(
                    "DELETE FROM windows "
                    "WHERE stream = ? AND id IN (SELECT value FROM json_each(?))",
                    (entry.row.stream, json_list(entry.row.ids)),
                )
        if due:
            journal.set_fact("pruned", through)
            journal.sql(
                "DELETE FROM records WHERE seq > ? AND seq <= ? "
                "AND (type = 'prediction' OR payload IS NULL)",
                (pruned, through),
            )
            self._spared_bytes += self._payload_through(through, after=pruned)
        if journal.sql("DELETE FROM records WHERE seq <= ?", (min(through, self.learnt),)).rowcount:
            self._spared_bytes = self._payload_through(through)
        if excess > 0:
            horizon = max(horizon, due[-1].time if due else time.time())
        batches = journal.sql(
            "DELETE FROM batches WHERE rowid < (SELECT min(rowid) FROM batches) + ? AND time <= ?",
            (_STEP_RECORDS if due or excess > 0 else _STEP_ROWS, horizon),
        ).rowcount
        return len(due) == _STEP_ROWS or through - pruned >= _STEP_RECORDS or batches >= _STEP_ROWS

    def _due(self, pruned: int, excess: float, horizon: float) -> list[Entry]:
        due = []
        found = self._journal.sql(
            "SELECT seq, time, body, coalesce(length(payload), 0) FROM records "
            "WHERE seq > ? ORDER BY seq LIMIT ?",
            (pruned, _STEP_ROWS),
        )
        with closing(found):
            for last, written, body, payload in found:
                if excess <= 0 and written > horizon:
                    break
                due.append(Entry(rows.decode_row(body), last, written))
                excess -= len(body) + payload
                if last - pruned >= _STEP_RECORDS:
                    break
        return due

    def _payload_through(self, through: int, after: int = 0) -> int:
        query = "SELECT total(length(payload)) FROM records WHERE seq > ? AND seq <= ?"
        return int(self._journal.sql(query, (after, through)).fetchone()[0])
