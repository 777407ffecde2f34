"""Append to the journal, in transactions."""

import secrets
import sqlite3
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import count, repeat
from pathlib import Path
from typing import Any

import msgspec

from sdstream import arrays
from sdstream.daemon.journal import rows
from sdstream.daemon.journal.database import open_database
from sdstream.daemon.journal.layouts import Layouts
from sdstream.daemon.journal.rows import EventRow, Predictions, Row
from sdstream.daemon.messages import Cursor
from sdstream.errors import RequestError
from sdstream.wire.reports import Event


class WriteError(RequestError):
    """A transaction was undone because the disk did not take it."""

    def __init__(self, cause: Exception) -> None:
        super().__init__(f"the journal cannot be written: {cause}", "disk_full", retry=True)


@dataclass(slots=True)
class StoredRow:
    """A row with its place: `last` numbers its last record."""

    row: Any
    last: int
    time: float
    run: str
    layout: int = 0

    def record(self, index: int) -> Any:
        record = self.row.record(index, self.last - rows.size_of(self.row) + 1 + index, self.time)
        record.run = self.run
        return record

    def records(self) -> list[Any]:
        return [*map(self.record, range(rows.size_of(self.row)))]


class Journal:
    """The numbered records of all that the daemon was sent, answered and decided."""

    def __init__(self, path: Path, survive_power_cut: bool = False) -> None:
        self.database = open_database(path, survive_power_cut)
        self._unwritten: dict[str, list[Sequence[object]]] = {}  # by statement
        self.run = secrets.token_hex(4)
        self.failing = False  # the last write did not succeed
        self._reported: deque[Event] = deque(maxlen=1000)
        self._committed: list[StoredRow] = []
        self._appended: list[StoredRow] = []
        # These belong to the open transaction: its changes to memory, by their owner.
        self.staged: dict[object, dict[str, Any]] = {}
        self._after_commit: list[Callable[[], object]] = []
        self._last_read: tuple[int, bytes] | None = None  # a row's number and payload
        self.layouts: Layouts = self.fact("layouts", Layouts) or Layouts()
        self.database.create_function("slot_of", 1, lambda stream: self.layouts.of(stream).slot)
        newest = self.sql("SELECT max(seq) FROM records").fetchone()[0]
        self.last: int = max(newest or 0, self.pruned)
        self.run_after = self.last  # the last record that this run found
        earlier = self.sql("SELECT after, run FROM runs ORDER BY rowid")
        self._runs = [*earlier, (self.last, self.run)]
        self.is_run_stored = False

    @property
    def pruned(self) -> int:
        """Records up to this one are no longer kept."""
        return self.fact("pruned", int) or 0

    @property
    def size(self) -> int:
        """The bytes in use. Pages that pruning frees are used again."""
        names = "page_count", "freelist_count", "page_size"
        pages, free, page_size = (self.sql(f"PRAGMA {name}").fetchone()[0] for name in names)
        return int((pages - free) * page_size)

    def sql(self, query: str, values: Sequence[object] = ()) -> sqlite3.Cursor:
        for statement in [*self._unwritten]:
            self.database.executemany(statement, self._unwritten[statement])
            del self._unwritten[statement]  # only now, or a commit could go through without them
        return self.database.execute(query, values)

    def write(self, query: str, values: Iterable[Sequence[object]]) -> None:
        """Hold rows until the next `sql`, so that one statement writes those of many streams.

        A table may have only one such statement, since they are run in any order. Whoever uses
        `database` itself does not see what is held.
        """
        assert self.database.in_transaction
        self._unwritten.setdefault(query, []).extend(values)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Everything in the block is stored, or nothing is. See also `after_commit`."""
        last = self.last
        changes = self.database.total_changes
        appended = self._appended = []
        actions = self._after_commit = []
        try:
            self.sql("BEGIN IMMEDIATE")
            if not self.is_run_stored:
                self.sql("INSERT OR IGNORE INTO runs VALUES (?, ?)", (self.run, self.run_after))
            yield
            self.sql("COMMIT")
        except BaseException as error:
            self.last = last
            self._last_read = None
            self._unwritten.clear()
            if self.database.in_transaction:
                self.sql("ROLLBACK")
            if isinstance(error, sqlite3.OperationalError):
                self.failing = True
                raise WriteError(error) from None
            raise
        finally:
            self.staged = {}
        self.is_run_stored = True
        self.failing = self.failing and self.database.total_changes == changes
        self._committed += appended
        for action in actions:
            action()

    def after_commit(self, action: Callable[[], object]) -> None:
        """Change something in memory, if and when the open transaction commits."""
        assert self.database.in_transaction
        self._after_commit.append(action)

    def close(self) -> None:
        self.database.close()

    def take_committed(self) -> list[StoredRow]:
        """The rows that have been committed since the last call."""
        committed = self._committed
        self._committed = []
        return committed

    def report(self, event: Event) -> None:
        """Hold an event for `store_reported`. It needs no transaction, and cannot fail."""
        self._reported.append(event)

    def store_reported(self) -> None:
        if self._reported:
            with self.transaction():
                for event in self._reported:
                    self.append_event(event)
            self._reported.clear()

    def append(
        self, row: Row, payload: bytes | None = None, layout: int | None = None
    ) -> StoredRow:
        """The layout is by default that of the row's stream."""
        if layout is None:
            stream = row.event.stream if isinstance(row, EventRow) else row.stream
            layout = self.layouts.number_of(stream or "")
        first = self.last + 1
        self.last += rows.size_of(row)
        stored = StoredRow(row, self.last, time.time(), self.run, layout)
        span: tuple[object, ...] = (None, None, None)
        if isinstance(row, Predictions):
            span = (row.stream, min(row.starts), max(row.ends))
            if row.offsets is None:
                places = zip(repeat(row.stream), row.ids, count(first))
                self.write("INSERT OR IGNORE INTO windows VALUES (?, ?, ?, NULL)", places)
        head = stored.last, row.__struct_config__.tag, stored.time
        values = *head, *span, rows.encode(row), payload, layout
        self.write("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", [values])
        self._appended.append(stored)
        return stored

    def append_event(
        self,
        event: Event,
        key: str | None = None,
        payload: bytes | None = None,
        layout: int | None = None,
    ) -> None:
        """Append an event, unless one with this key is there."""
        if key is None or not self.sql("SELECT 1 FROM events WHERE key = ?", (key,)).fetchone():
            stored = self.append(EventRow(event), payload, layout)
            values = stored.last, key, event.kind, stored.time, arrays.encode(stored.row)
            self.sql("INSERT INTO events VALUES (?, ?, ?, ?, ?)", values)

    def select(self, where: str, *arguments: object, table: str = "records") -> Iterator[StoredRow]:
        """The rows that a clause selects. Abandoning the iterator ends the read."""
        more = "stream, layout" if table == "records" else "NULL, 0"
        query = f"SELECT seq, time, body, {more} FROM {table} {where}"
        with closing(self.sql(query, arguments)) as found:
            for last, written, body, stream, layout in found:
                row = rows.decode(body)
                if stream is not None:  # it may have been renamed
                    row.stream = stream
                yield StoredRow(row, last, written, self.run_of(last), layout)

    def payload(self, last: int) -> bytes:
        """Reads the row whole: Python 3.11's `blobopen` leaks a little on every call."""
        if self._last_read is None or self._last_read[0] != last:
            query = "SELECT seq, payload FROM records WHERE seq = ?"
            self._last_read = self.sql(query, (last,)).fetchall()[0]
        return self._last_read[1]

    def place_of(self, cursor: Cursor) -> int | None:
        """How many of our records a reader has seen, or None if it read another journal.

        A power cut can take back records that were read, and the next run uses their numbers again.
        """
        if cursor.run == self.run:
            return cursor.seq
        runs = [run for _, run in self._runs]
        if cursor.run not in runs:
            return None
        later = self._runs[runs.index(cursor.run) + 1 :]
        return min([cursor.seq, *(after for after, _ in later)])

    def run_of(self, seq: int) -> str:
        """The run that numbered a record, or "" for the place before the first."""
        run: str = self._runs[bisect_left(self._runs, (seq,)) - 1][1]
        return run if seq else ""

    def fact(self, name: str, kind: Any) -> Any:
        found = self.sql("SELECT body FROM facts WHERE name = ?", (name,)).fetchone()
        return None if found is None else arrays.decoder(kind)(found[0])

    def set_fact(self, name: str, value: object) -> None:
        unless_same = "ON CONFLICT (name) DO UPDATE SET body = ?2 WHERE body != ?2"
        self.sql(f"INSERT INTO facts VALUES (?1, ?2) {unless_same}", (name, arrays.encode(value)))


def fact_of(slot: int, name: str) -> str:
    """The name of a fact that each kind of machine has."""
    return f"{name} {slot}" if slot else name


def json_list(items: Sequence[object]) -> str:
    """For `json_each`, through which one statement does the work of one for each item."""
    return msgspec.json.encode(items).decode()
