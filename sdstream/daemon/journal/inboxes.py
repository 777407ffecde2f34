"""The readings that have been answered `ok` and are not yet samples.

A request adds one small row for each of its streams. Aligning moves them into its progress.
"""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from sdstream import arrays
from sdstream.daemon.journal import damage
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
    rows = [(first + n, stream, *damage.checked(body)) for n, (stream, body) in enumerate(batches)]
    journal.database.executemany("INSERT INTO readings VALUES (?, ?, ?, ?)", rows)
    return range(first, first + len(rows))


def batches(journal: Journal) -> Iterator[tuple[int, str, bytes]]:
    found = damage.read(journal, "readings", _batch, "number, body")
    return ((batch[0], stream, batch[1]) for stream, batch in found if batch)


def _batch(number: int, body: bytes) -> tuple[int, bytes]:
    return number, np.frombuffer(body).reshape(-1, 3).tobytes()


def progresses(journal: Journal) -> Iterator[tuple[str, InboxProgress]]:
    return (pair for pair in damage.read(journal, "alignments", _decode_progress) if pair[1])


def advance(
    journal: Journal, stream: str, numbers: list[int], progress: InboxProgress | None
) -> None:
    """Replace the rows of these `numbers` by the `progress` that they made, if any is kept."""
    query = "DELETE FROM readings WHERE number IN (SELECT value FROM json_each(?))"
    journal.sql(query, (json_list(numbers),))
    if progress is None:
        journal.sql("DELETE FROM alignments WHERE stream = ?", (stream,))
    else:
        journal.sql("REPLACE INTO alignments VALUES (?, ?, ?)", (stream, *damage.checked(progress)))
