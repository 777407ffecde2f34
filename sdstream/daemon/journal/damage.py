"""Read the rows that hold a stream's state, so that a damaged one stops no other stream."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from typing import Any

import msgspec

from sdstream import arrays
from sdstream.daemon.journal.journal import Journal, WriteError
from sdstream.monitoring.batch import LATE_MARK
from sdstream.wire.reports import Event

# Wrong numbers in these would decode, so they have a CRC-32. Rows from before format 4 have none.
_CHECKED = ("watches", "readings", "alignments", "remainders", "trends")


def checked(value: object) -> tuple[bytes, int]:
    """A row's body and its CRC-32."""
    body = value if isinstance(value, bytes) else arrays.encode(value)
    return body, zlib.crc32(body)


def read(
    journal: Journal,
    table: str,
    decode: Callable[..., Any],
    columns: str = "body",
    of: str = "",
    which: Sequence[Any] = ("",),
) -> Iterator[tuple[str, Any]]:
    """The stream and the decoded columns of all rows, or of those `of` one stream.

    `which` is a further clause for those, followed by its values.
    The last column is the body. A damaged row gives None, and moves to the table `damaged`.
    """
    query = f"SELECT stream, {'crc' if table in _CHECKED else 'NULL'}, {columns} FROM {table}"
    own = f"{query} WHERE stream = ? {which[0]}", (of, *which[1:])
    found = journal.sql(*own) if of else journal.sql(query)
    for stream, crc, *row in found.fetchall():
        value = None
        with suppress(msgspec.DecodeError, ValueError, TypeError):
            value = decode(*row) if crc is None or crc == zlib.crc32(row[-1]) else None
        if value is None:
            _set_aside(journal, table, columns.split()[-1], stream, row[-1])
        yield stream, value


def _set_aside(journal: Journal, table: str, column: str, stream: str, body: object) -> None:
    name = stream.removesuffix(LATE_MARK)
    reason = f"a row of {name!r} in the journal's table {table} is damaged, and is set aside"
    transaction = nullcontext() if journal.database.in_transaction else journal.transaction()
    with suppress(WriteError), transaction:
        journal.sql("INSERT INTO damaged VALUES (?, ?, ?)", (table, stream, body))
        # The other parts of a watch mean nothing by themselves.
        which = f"stream = ? AND ({column} = ? OR {table == 'watches'})"
        journal.sql(f"DELETE FROM {table} WHERE {which}", (stream, body))
        journal.append_event(Event("row_damaged", reason, name))
