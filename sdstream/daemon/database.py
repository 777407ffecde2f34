"""Open the journal's SQLite file, after checking it without writing to it."""

import sqlite3
from contextlib import closing
from pathlib import Path

from sdstream.errors import SdstreamError

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"sdst")

_SCHEMA = f"""
BEGIN;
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
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


def damaged(path: Path, cause: object) -> SdstreamError:
    return SdstreamError(
        f"the journal {path} is damaged ({cause}) and has been left as it is; "
        "restore a backup, or move it away to start an empty one"
    )


def open_read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)


def open_database(path: Path, survive_power_cut: bool) -> sqlite3.Connection:
    """The journal's one writing connection: a second could lose commits in a checkpoint."""
    is_new = not path.exists() or _check(path)
    database = sqlite3.connect(path, isolation_level=None)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(f"PRAGMA synchronous = {'FULL' if survive_power_cut else 'NORMAL'}")
    database.execute("PRAGMA wal_autocheckpoint = 4000")
    database.execute(f"PRAGMA journal_size_limit = {32 << 20}")
    database.execute("PRAGMA cache_size = -16000")
    database.execute("PRAGMA secure_delete = FAST")
    database.execute("PRAGMA temp_store = MEMORY")
    if is_new:
        database.executescript(_SCHEMA)
    return database


def _check(path: Path) -> bool:
    """Refuse a damaged, foreign or newer file. True if it is still empty."""
    try:
        with closing(open_read_only(path)) as database:
            (application,) = database.execute("PRAGMA application_id").fetchone()
            (version,) = database.execute("PRAGMA user_version").fetchone()
            (tables,) = database.execute("SELECT count(*) FROM sqlite_master").fetchone()
            if not tables and not application:
                return True
            if application != _APPLICATION_ID:
                raise damaged(path, "it is another program's database")
            if version > FORMAT_VERSION:
                raise SdstreamError(
                    f"the journal {path} has the newer format {version}, and this release "
                    f"reads up to {FORMAT_VERSION}; upgrade sdstream"
                )
            (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.OperationalError as error:
        raise SdstreamError(
            f"cannot open the journal {path}: {error}; is the disk full or read-only?"
        ) from None
    except sqlite3.DatabaseError as error:
        raise damaged(path, error) from None
    if verdict != "ok":
        raise damaged(path, verdict.splitlines()[-1])
    return False
