"""Keep the journal within its age and size, a little at a time."""

import math
import time
from contextlib import closing

from sdstream.daemon.journal import alarms, rows, trends, watches
from sdstream.daemon.journal.journal import Journal, StoredRow, json_list
from sdstream.daemon.process import Timer
from sdstream.daemon.settings import DAY, Settings

# One step deletes little more than this, so that no request waits long for it.
_STEP_ROWS = 256
_STEP_RECORDS = 2048
# What the windows of alarms may take, beside the journal's size.
_ALARMS_SHARE = 0.25
_LEAST_ALARM_BYTES = 16e6


class Retention:
    """Deletes the oldest records, by age or for room, but no label that the trainer still needs."""

    def __init__(self, journal: Journal, settings: Settings) -> None:
        self._journal = journal
        self._seconds = settings.journal_days * DAY
        self._bytes = settings.journal_megabytes * 1e6
        self._wall_at_zero = time.time() - time.monotonic()
        self._spared_bytes = self._payload_through(journal.pruned)
        self._other_bytes = 0
        self._measuring = Timer(5.0)
        self._alarm_bytes = max(self._bytes * _ALARMS_SHARE, _LEAST_ALARM_BYTES)
        self._pruning_alarms = Timer(1.0)
        self.is_behind = False
        # By slot: the trainer has saved what it learnt from the records up to this one.
        self.learnt: dict[int, int] = {}

    @property
    def is_full_of_labels(self) -> bool:
        """Labels that the trainer needs take half of the journal, so it can take no more."""
        return self._spared_bytes > self._bytes / 2

    def horizon(self) -> float:
        """What is older than this goes. A step forwards of the wall clock does not move it."""
        return min(time.time(), self._wall_at_zero + time.monotonic()) - self._seconds

    def prune(self) -> None:
        """Delete some of what is due, and set `is_behind` if more may be."""
        self.is_behind = False
        with self._journal.transaction():
            pruned = self._journal.pruned
            excess = self._excess()
            due = self._due(pruned, excess, self.horizon())
            through = due[-1].last if due else pruned
            spared = self._spared_bytes
            if due:
                self._delete_records(pruned, due)
                spared += self._payload_through(through, after=pruned)
            if self._delete_learnt_labels(through):
                spared = self._payload_through(through)
            receipts = self._delete_receipts(through, for_room=excess > 0 and not due)
            is_due = self._pruning_alarms.fires(time.monotonic())
            if is_due and alarms.prune(self._journal, self._alarm_bytes):
                self._pruning_alarms.due = 0
        self._spared_bytes = spared
        self.is_behind = len(due) == _STEP_ROWS or max(through - pruned, receipts) >= _STEP_RECORDS

    def _excess(self) -> float:
        """Watches, trends and alarms do not count, or a fleet's would leave records no room."""
        excess = self._journal.size - self._bytes
        if excess > self._other_bytes and self._measuring.fires(time.monotonic()):
            self._other_bytes = sum(each.size(self._journal) for each in (watches, trends, alarms))
        return excess - self._other_bytes

    def _delete_records(self, pruned: int, due: list[StoredRow]) -> None:
        """All but the rows that carry labelled windows."""
        journal = self._journal
        through = due[-1].last
        answered = [each.row for each in due if isinstance(each.row, rows.Predictions)]
        for stream in {row.stream for row in answered}:
            alarms.keep_own_labels(journal, stream, due[0].time, through)
        query = "DELETE FROM windows WHERE stream = ? AND id IN (SELECT value FROM json_each(?))"
        journal.database.executemany(query, [(row.stream, json_list(row.ids)) for row in answered])
        where = "WHERE seq > ? AND seq <= ? AND (type = 'prediction' OR payload IS NULL)"
        journal.sql(f"DELETE FROM records {where}", (pruned, through))
        journal.set_fact("pruned", through)

    def _delete_learnt_labels(self, pruned: int) -> int:
        """Those of a kind that is no longer served go with their records."""
        query = "DELETE FROM records WHERE seq <= ? AND layout = ?"
        layouts = self._journal.layouts
        learnt = {layouts.all[number].slot: 0 for number in layouts.current} | self.learnt
        ends = [(min(pruned, learnt.get(e.slot, pruned)), at) for at, e in enumerate(layouts.all)]
        return self._journal.database.executemany(query, ends).rowcount

    def _delete_receipts(self, pruned: int, for_room: bool) -> int:
        """Those from before a pruned record, then by age or for room those that follow it."""
        horizon = math.inf if for_room else self.horizon()
        is_due = "(seq < ?1 OR (seq = ?1 AND time <= ?2))"
        oldest = "(SELECT min(rowid) FROM receipts)"
        query = f"SELECT 1 FROM receipts WHERE rowid = {oldest} AND {is_due}"
        if not self._journal.sql(query, (pruned, horizon)).fetchone():
            return 0
        query = f"DELETE FROM receipts WHERE rowid < {oldest} + ?3 AND {is_due}"
        return self._journal.sql(query, (pruned, horizon, _STEP_RECORDS)).rowcount

    def _due(self, pruned: int, excess: float, horizon: float) -> list[StoredRow]:
        due = []
        found = self._journal.sql(
            "SELECT seq, time, stream, body, coalesce(length(payload), 0) FROM records "
            "WHERE seq > ? ORDER BY seq LIMIT ?",
            (pruned, _STEP_ROWS),
        )
        with closing(found):
            for last, written, stream, body, payload in found:
                if excess <= 0 and written > horizon:
                    break
                due.append(StoredRow(rows.decode(body), last, written, ""))
                if stream is not None:  # it may have been renamed
                    due[-1].row.stream = stream
                excess -= len(body) + payload
                if last - pruned >= _STEP_RECORDS:
                    break
        return due

    def _payload_through(self, through: int, after: int = 0) -> int:
        query = "SELECT total(length(payload)) FROM records WHERE seq > ? AND seq <= ?"
        return int(self._journal.sql(query, (after, through)).fetchone()[0])
