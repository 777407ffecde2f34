"""The readings that have been answered `ok` and are not yet samples.

A request adds one small row for each of its streams. Aligning moves them into its progress.
"""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from sdstream import arrays
from sdstream.arrays import Doubles
from sdstream.channel_order import LACKING, new_places, take_channels
from sdstream.daemon.journal import damage
from sdstream.daemon.journal.journal import Journal, json_list
from sdstream.sampling.aligning import CHANNEL, Alignment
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


def batches(journal: Journal, of: str = "") -> Iterator[tuple[int, str, bytes]]:
    found = damage.read(journal, "readings", _batch, "number, body", of)
    return ((batch[0], stream, batch[1]) for stream, batch in found if batch)


def _batch(number: int, body: bytes) -> tuple[int, bytes]:
    return number, np.frombuffer(body).reshape(-1, 3).tobytes()


def progresses(journal: Journal, of: str = "") -> Iterator[tuple[str, InboxProgress]]:
    found = damage.read(journal, "alignments", _decode_progress, of=of)
    return (pair for pair in found if pair[1])


def rearrange(journal: Journal, stream: str, places: list[int] | None) -> None:
    """Keep a stream's readings of these channels, under their new numbers. None drops all."""
    stored = [*batches(journal, stream)]
    progress = dict(progresses(journal, stream)).get(stream) if places else None
    if progress and places:
        old = progress.alignment
        alignment = replace(
            old,
            waiting=_renumbered(old.waiting, places),
            last_times=take_channels(old.last_times, places, 0, -np.inf),
            last_values=take_channels(old.last_values, places, 0),
        )
        clock = replace(progress.clock, doubtful=_renumbered(progress.clock.doubtful, places))
        progress = InboxProgress(progress.rate, alignment, clock)
    advance(journal, stream, [number for number, _, _ in stored], progress)
    if places:
        tables = (np.frombuffer(body).reshape(-1, 3).T for _, _, body in stored)
        add(journal, [(stream, _renumbered(table, places).T.tobytes()) for table in tables])


def _renumbered(table: Doubles, places: list[int]) -> Doubles:
    table = table.copy()
    table[CHANNEL] = new_places(places, table[CHANNEL].astype(int).tolist())
    return table[:, table[CHANNEL] != LACKING]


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
