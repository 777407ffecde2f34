"""Open the journal's SQLite file: check it without writing to it, then bring it up to date."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from sdstream.daemon import migration
from sdstream.daemon.journal.upgrading.migrations import STEPS, script_of
from sdstream.errors import SdstreamError

# What reading a damaged journal raises. The gateway must stop on these, not refuse one request.
DAMAGE = (sqlite3.DatabaseError, msgspec.DecodeError, zlib.error)
_CHECKED_BYTES = 64e6  # a larger journal is read through only for a reason, as that takes seconds
_APPLICATION_ID = int.from_bytes(b"sdst")


@contextmanager
def explaining_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        hint = "is the disk full or read-only?"
        raise SdstreamError(f"cannot use the journal {path}: {error}; {hint}") from None
    except DAMAGE as error:
        with suppress(OSError):
            if path.stat().st_size > _CHECKED_BYTES:
                _suspicion(path).touch()
        raise SdstreamError(
            f"the journal {path} is damaged ({error}) and has been left as it is; "
            "put a backup in its place with sdstream restore, or move it away to start an empty one"
        ) from None


def open_database(path: Path, survive_power_cut: bool) -> sqlite3.Connection:
    """The journal's one writing connection: a second could lose commits in a checkpoint."""
    is_trusted = path.exists() and path.stat().st_size > _CHECKED_BYTES
    version = _check(path, is_trusted and not _suspicion(path).exists()) if path.exists() else 0
    _suspicion(path).unlink(missing_ok=True)
    steps = migration.pending(STEPS, version or 1, path)
    database = sqlite3.connect(path, isolation_level=None)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(f"PRAGMA synchronous = {'FULL' if survive_power_cut else 'NORMAL'}")
    database.execute(f"PRAGMA fullfsync = {survive_power_cut}")  # or macOS flushes too little
    database.execute("PRAGMA wal_autocheckpoint = 4000")
    database.execute(f"PRAGMA journal_size_limit = {32 << 20}")
    database.execute("PRAGMA cache_size = -16000")
    database.execute("PRAGMA secure_delete = FAST")
    database.execute("PRAGMA temp_store = MEMORY")
    if not version:
        marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = 1;"
        database.executescript(f"BEGIN; {script_of(1)} {marks} COMMIT;")
    for version, step in steps:
        with database:  # a step is committed with its number, so a crash leaves both or neither
            database.execute("BEGIN IMMEDIATE")
            step(database)
            database.execute(f"PRAGMA user_version = {version}")
    return database


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """A read-only connection that sees the journal as it is now, whatever is written later."""
    uri = f"{path.resolve().as_uri()}?mode=ro"
    with closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as database:
        database.execute("BEGIN")
        database.execute("SELECT count(*) FROM sqlite_master").fetchone()
        yield database


def copy(source: sqlite3.Connection, target: Path) -> None:
    with closing(sqlite3.connect(target)) as database:
        source.backup(database)


def check(path: Path) -> None:
    """Refuse a journal that `open_database` would refuse, but leave an older one in its format."""
    migration.pending(STEPS, _check(path) or 1, path)


def _suspicion(path: Path) -> Path:
    """This file says that the last run met damage."""
    return path.with_suffix(".suspect")


def _check(path: Path, is_trusted: bool = False) -> int:
    """Refuse a damaged or foreign file. Returns its format's version, or 0 if it is empty."""
    with snapshot(path) as database:
        (application,) = database.execute("PRAGMA application_id").fetchone()
        if not application and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            return 0
        if application != _APPLICATION_ID:
            raise sqlite3.DatabaseError("it is another program's database")
        version = int(database.execute("PRAGMA user_version").fetchone()[0])
        if not is_trusted or version <= len(STEPS):  # also before a migration
            (finding,) = database.execute("PRAGMA quick_check(1)").fetchone()
            if finding != "ok":
                raise sqlite3.DatabaseError(finding.splitlines()[-1])
        return version
