"""The journal's tables: those of format 1, and each later change. A released step never changes."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from sqlite3 import Connection

import msgspec

from sdstream import checksum
from sdstream.daemon.journal.upgrading.format_4 import add_watches

FIRST_SCHEMA = """
-- `seq` numbers the last of a row's records. `stream`, `start` and `end` span a row of predictions.
CREATE TABLE records (
    seq INTEGER PRIMARY KEY, type TEXT NOT NULL, time REAL NOT NULL,
    stream TEXT, start REAL, end REAL, body BLOB NOT NULL, payload BLOB
);
CREATE INDEX records_of_stream ON records (stream, end, seq, start) WHERE stream IS NOT NULL;
CREATE TABLE windows (
    stream TEXT, id TEXT, seq INTEGER NOT NULL, label TEXT, PRIMARY KEY (stream, id)
) WITHOUT ROWID;
-- For each batch of samples, the reply that a repeat gets. `seq` is the last record of that time.
CREATE TABLE receipts (
    stream TEXT, id TEXT, seq INTEGER NOT NULL, time REAL NOT NULL,
    digest BLOB NOT NULL, reply BLOB NOT NULL, UNIQUE (stream, id)
);
CREATE TABLE remainders (stream TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE streams (stream TEXT PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID;
-- The latest events once more, because they matter for longer than the records around them.
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, key TEXT UNIQUE, kind TEXT NOT NULL, time REAL, body BLOB NOT NULL
);
CREATE TABLE history (second INTEGER PRIMARY KEY, body BLOB NOT NULL);
-- Each start of the gateway, and the last record that it found.
CREATE TABLE runs (run TEXT UNIQUE, after INTEGER NOT NULL);
CREATE TABLE facts (name TEXT PRIMARY KEY, body BLOB NOT NULL);
"""

_ALARM_TABLES = """
-- `bytes` counts its kept windows.
CREATE TABLE alarms (
    number INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, cleared_at REAL,
    acknowledged INTEGER NOT NULL, bytes INTEGER NOT NULL, body BLOB NOT NULL
);
CREATE INDEX alarms_of_stream ON alarms (stream);
CREATE INDEX alarms_by_state ON alarms (cleared_at, acknowledged, bytes);
-- A usual window has a negative `place`. `label` is the one that a verdict gave.
CREATE TABLE alarm_windows (
    alarm INTEGER, place INTEGER, id TEXT NOT NULL, label TEXT,
    record BLOB NOT NULL, example BLOB NOT NULL, UNIQUE (alarm, place)
);
CREATE TABLE watches (stream TEXT PRIMARY KEY, body BLOB NOT NULL)
"""


def _use_sha256(database: Connection) -> None:
    """The served model's CRC-32 becomes a SHA-256. A damaged model stays damaged."""
    facts = dict(database.execute("SELECT name, body FROM facts"))
    with suppress(KeyError, TypeError, ValueError):
        file, head = (msgspec.msgpack.decode(facts[name]) for name in ("model_file", "model_head"))
        if head["checksum"] == zlib.crc32(file + head["head"]):
            body = msgspec.msgpack.encode(head | {"checksum": checksum.digest(file + head["head"])})
            database.execute("UPDATE facts SET body = ? WHERE name = 'model_head'", (body,))


def _add_monitoring(database: Connection) -> None:
    """Rows, receipts, remainders and streams also gain new forms. The old ones are still read."""
    database.execute(
        "CREATE TABLE profiles (stream TEXT, part TEXT, body BLOB NOT NULL, UNIQUE (stream, part))"
    )
    # Without an index by stream, so that a request for many streams writes few pages.
    database.execute(
        "CREATE TABLE readings (number INTEGER PRIMARY KEY, stream TEXT, body BLOB NOT NULL)"
    )
    database.execute("CREATE TABLE alignments (stream TEXT PRIMARY KEY, body BLOB NOT NULL)")
    for statement in _ALARM_TABLES.split(";"):
        database.execute(statement)


STEPS: list[Callable[[Connection], None]] = [_use_sha256, _add_monitoring, add_watches]
