"""Read the rows that belong to one stream each, so that a damaged one stops no other stream."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from typing import Any

import msgspec

from sdstream import arrays
from sdstream.daemon.journal.journal import Journal, WriteError
from sdstream.monitoring.batch import LATE_MARK
from sdstream.wire.reports import Event

# Wrong numbers in these would decode, so they have a CRC-32. Rows from before format 4 have none.
_CHECKED = ("watches", "readings", "alignments", "remainders")


def checked(value: object) -> tuple[bytes, int]:
    """A row's body and its CRC-32."""
    body = value if isinstance(value, bytes) else arrays.encode(value)
    return body, zlib.crc32(body)


def read(
    journal: Journal,
    table: str,
    decode: Callable[..., Any],
    where: str = "",
    *values: object,
    columns: str = "body",
) -> Iterator[tuple[str, Any]]:
    """Each row's stream, and what `decode` makes of its columns, of which the body is the last.

    A damaged row gives None, and moves to the table `damaged`.
    """
    query = f"SELECT stream, {'crc' if table in _CHECKED else 'NULL'}, {columns} FROM {table} "
    damaged = []
    for stream, crc, *row in journal.sql(query + where, values):
        try:
            if crc is not None and crc != zlib.crc32(row[-1]):
                raise ValueError("its checksum is wrong")
            value = decode(*row)
        except (msgspec.DecodeError, ValueError, TypeError, RecursionError):
            damaged.append((stream, row))
            value = None
        yield stream, value
    for stream, row in damaged:
        name = stream.removesuffix(LATE_MARK)
        reason = f"a row of {name!r} in the journal's table {table} is damaged, and is set aside"
        transaction = nullcontext() if journal.database.in_transaction else journal.transaction()
        with suppress(WriteError), transaction:
            which = f"stream = ? AND ({columns}) IS ({', '.join('?' * len(row))})"
            journal.sql(f"DELETE FROM {table} WHERE {which}", (stream, *row))
            if table == "watches":  # its other parts mean nothing by themselves
                journal.sql("DELETE FROM watches WHERE stream = ?", (stream,))
            journal.sql("INSERT INTO damaged VALUES (?, ?, ?)", (table, stream, row[-1]))
            journal.append_event(Event("row_damaged", reason, name))
