"""The journal: numbered records, and the windows that they name. Only the gateway opens it."""

import secrets
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from sdstream.daemon import rows
from sdstream.daemon.database import open_database
from sdstream.daemon.messages import Cursor, Packed
from sdstream.daemon.rows import Happened, Predictions, Row
from sdstream.errors import RequestError
from sdstream.labels import Label, label_text
from sdstream.online.reports import Event
from sdstream.wire.decoding import DTYPES
from sdstream.wire.replies import PredictionRecord


class WriteError(RequestError):
    """A transaction was undone because the disk did not take it."""

    def __init__(self, cause: Exception) -> None:
        super().__init__(f"the journal cannot be written: {cause}", "disk_full", retry=True)


@dataclass(slots=True)
class Entry:
    """A row with its place: `last` numbers its last record."""

    row: Any
    last: int
    time: float


@dataclass(slots=True)
class StoredWindow:
    entry: Entry
    seq: int
    label: str | None  # the text of its class

    @property
    def row(self) -> Predictions:
        row: Predictions = self.entry.row
        return row

    @property
    def index(self) -> int:
        return self.seq - self.entry.last + len(self.row.ids) - 1

    @property
    def record(self) -> PredictionRecord:
        return self.row.record(self.index, self.seq, self.entry.time)

    def came_with(self, label: Label) -> bool:
        sent = self.row.sent_labels[self.index] if self.row.sent_labels else None
        return sent is not None and label_text(sent) == label_text(label)


class Journal:
    def __init__(self, path: Path, survive_power_cut: bool = False) -> None:
        self.database = open_database(path, survive_power_cut)
        self.sql = self.database.execute
        self.run = secrets.token_hex(4)
        self.failing = False  # the last write did not succeed
        self.committed: list[Entry] = []  # for the gateway to publish and clear
        self._appended: list[Entry] = []
        self._last_read: tuple[int, bytes] | None = None  # a row's number and payload
        newest = self.sql("SELECT max(seq) FROM records").fetchone()[0]
        self.last: int = max(newest or 0, self.pruned)
        self._run_after = self.last
        self.is_run_stored = False

    @property
    def pruned(self) -> int:
        """Records up to this one are no longer kept."""
        return self.fact("pruned", int) or 0

    @property
    def size(self) -> int:
        """The bytes in use. Pages that pruning frees are used again."""
        pages, free, page_size = (
            self.sql(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * page_size)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Everything in the block is stored, or nothing is."""
        last, changes = self.last, self.database.total_changes
        try:
            self.sql("BEGIN IMMEDIATE")
            if not self.is_run_stored:
                self.sql("INSERT OR IGNORE INTO runs VALUES (?, ?)", (self.run, self._run_after))
            yield
            self.sql("COMMIT")
        except BaseException as error:
            self.last, self._appended, self._last_read = last, [], None
            if self.database.in_transaction:
                self.sql("ROLLBACK")
            if isinstance(error, sqlite3.OperationalError):
                self.failing = True
                raise WriteError(error) from None
            raise
        self.is_run_stored = True
        self.failing = self.failing and self.database.total_changes == changes
        self.committed += self._appended
        self._appended = []

    def append(self, row: Row, payload: bytes | None = None) -> Entry:
        first = self.last + 1
        self.last += rows.size_of(row)
        entry = Entry(row, self.last, time.time())
        span: tuple[object, ...] = (None, None, None)
        if isinstance(row, Predictions):
            span = (row.stream, min(row.starts), max(row.ends))
            self.sql(
                "INSERT OR IGNORE INTO windows SELECT ?, value, ? + key, NULL FROM json_each(?)",
                (row.stream, first, json_list(row.ids)),
            )
        self.sql(
            "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (entry.last, row.__struct_config__.tag, entry.time, *span, rows.encode(row), payload),
        )
        self._appended.append(entry)
        return entry

    def append_event(
        self, event: Event, key: str | None = None, payload: bytes | None = None
    ) -> None:
        """Append an event, unless one with this key is there."""
        if key is None or not self.sql("SELECT 1 FROM events WHERE key = ?", (key,)).fetchone():
            entry = self.append(Happened(event), payload)
            self.sql(
                "INSERT INTO events VALUES (?, ?, ?, ?, ?)",
                (entry.last, key, event.kind, entry.time, rows.encode(entry.row)),
            )

    def entries(self, where: str, *arguments: object, table: str = "records") -> Iterator[Entry]:
        """The rows that a clause selects. Abandoning the iterator ends the read."""
        with closing(self.sql(f"SELECT seq, time, body FROM {table} {where}", arguments)) as found:
            for last, written, body in found:
                yield Entry(rows.decode_row(body), last, written)

    def windows(self, stream: str, ids: Sequence[str]) -> dict[str, StoredWindow]:
        """Those of the windows that are kept, by id."""
        places = self.sql(
            "SELECT id, seq, label FROM (SELECT value FROM json_each(?)) CROSS JOIN windows "
            "WHERE stream = ? AND id = value",
            (json_list(ids), stream),
        ).fetchall()
        found = {}
        entry = None
        for id, seq, label in sorted(places, key=lambda place: place[1]):
            if entry is None or entry.last < seq:
                (entry,) = self.entries("WHERE seq >= ? ORDER BY seq LIMIT 1", seq)
            found[id] = StoredWindow(entry, seq, label)
        return found

    def values(self, window: StoredWindow) -> Packed:
        """Reads the row whole: Python 3.11's `blobopen` leaks a little on every call."""
        row, last = window.row, window.entry.last
        if self._last_read is None or self._last_read[0] != last:
            query = "SELECT seq, payload FROM records WHERE seq = ?"
            self._last_read = self.sql(query, (last,)).fetchall()[0]
        size = row.channels * row.length * DTYPES[row.dtype].itemsize
        data = self._last_read[1][size * window.index : size * (window.index + 1)]
        return Packed((row.channels, row.length), row.dtype, data)

    def place_of(self, cursor: Cursor) -> int | None:
        """How many of our records a reader has seen, or None if it read another journal.

        A power cut can take back records that were read, and the next run uses their numbers again.
        """
        if cursor.run == self.run:
            return cursor.seq
        found = self.sql(
            "SELECT (SELECT min(after) FROM runs WHERE rowid > read.rowid) FROM runs AS read "
            "WHERE run = ?",
            (cursor.run,),
        ).fetchone()
        if found is None:
            return None
        next_run_after: int = self._run_after if found[0] is None else found[0]
        return min(cursor.seq, next_run_after)

    def fact(self, name: str, kind: Any) -> Any:
        found = self.sql("SELECT body FROM facts WHERE name = ?", (name,)).fetchone()
        return None if found is None else msgspec.msgpack.decode(found[0], type=kind)

    def set_fact(self, name: str, value: object) -> None:
        self.sql(
            "INSERT INTO facts VALUES (?1, ?2) "
            "ON CONFLICT (name) DO UPDATE SET body = ?2 WHERE body != ?2",
            (name, rows.encode(value)),
        )


def json_list(items: Sequence[object]) -> str:
    """For `json_each`, through which one statement does the work of one for each item."""
    return msgspec.json.encode(items).decode()
