"""The journal's tables: those of format 1, and each later change. A released step never changes."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

import msgspec

from sdstream import checksum
from sdstream.daemon.journal.upgrading import format_4


def script_of(version: int) -> str:
    """The statements that lead to a format. Its comments must have no semicolon."""
    return Path(__file__).with_name(f"format_{version}.sql").read_text("utf-8")


def _use_sha256(database: Connection) -> None:
    """The served model's CRC-32 becomes a SHA-256. A damaged model stays damaged."""
    facts = dict(database.execute("SELECT name, body FROM facts"))
    with suppress(KeyError, TypeError, ValueError):
        file, head = (msgspec.msgpack.decode(facts[name]) for name in ("model_file", "model_head"))
        if head["checksum"] == zlib.crc32(file + head["head"]):
            body = msgspec.msgpack.encode(head | {"checksum": checksum.digest(file + head["head"])})
            database.execute("UPDATE facts SET body = ? WHERE name = 'model_head'", (body,))


def _add_monitoring(database: Connection) -> None:
    for statement in script_of(3).split(";"):
        database.execute(statement)


def _add_watches(database: Connection) -> None:
    for statement in script_of(4).split(";"):
        database.execute(statement)
    format_4.fill_watches(database)


STEPS: list[Callable[[Connection], None]] = [_use_sha256, _add_monitoring, _add_watches]
