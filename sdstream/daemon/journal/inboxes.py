"""The readings that have been answered `ok` and are not yet samples.

A request adds one small row for each of its streams. Aligning moves them into its progress.
"""

from collections.abc import Iterator, Sequence

import msgspec

from sdstream import arrays
from sdstream.daemon.journal.journal import Journal, json_list
from sdstream.sampling.aligning import Alignment
from sdstream.sampling.clocks import SenderClock


class InboxProgress(msgspec.Struct, frozen=True, array_like=True):
    """How far a stream's readings have been aligned, and at which rate."""

    rate: float
    alignment: Alignment
    clock: SenderClock


_decode_progress = arrays.decoder(InboxProgress)


def add(journal: Journal, batches: Sequence[tuple[str, bytes]]) -> range:
    """Store each stream's packed readings. Returns the numbers of the new rows."""
    first = (journal.sql("SELECT max(number) FROM readings").fetchone()[0] or 0) + 1
    numbers = range(first, first + len(batches))
    rows = [(number, *batch) for number, batch in zip(numbers, batches, strict=True)]
    journal.database.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)
    return numbers


def batches(journal: Journal) -> Iterator[tuple[int, str, bytes]]:
    return journal.sql("SELECT number, stream, body FROM readings ORDER BY number")


def progresses(journal: Journal) -> Iterator[tuple[str, InboxProgress]]:
    for stream, body in journal.sql("SELECT stream, body FROM alignments"):
        yield stream, _decode_progress(body)


def advance(
    journal: Journal, stream: str, numbers: list[int], progress: InboxProgress | None
) -> None:
    """Replace the rows of these `numbers` by the `progress` that they made, if any is kept."""
    query = "DELETE FROM readings WHERE number IN (SELECT value FROM json_each(?))"
    journal.sql(query, (json_list(numbers),))
    if progress is None:
        journal.sql("DELETE FROM alignments WHERE stream = ?", (stream,))
    else:
        journal.sql("REPLACE INTO alignments VALUES (?, ?)", (stream, arrays.encode(progress)))
