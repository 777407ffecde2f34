"""What the journal keeps for each stream: its state, its unfinished window and its replies."""

import time
from collections.abc import Iterable

from sdstream import arrays
from sdstream.daemon.journal.journal import Journal
from sdstream.windowing import Remainder
from sdstream.wire.replies import StreamState

_decode_state = arrays.decoder(StreamState)
_decode_remainder = arrays.decoder(Remainder)


def states(journal: Journal) -> list[StreamState]:
    return [_decode_state(body) for (body,) in journal.sql("SELECT body FROM streams")]


def save_states(journal: Journal, changed: Iterable[StreamState]) -> None:
    pairs = [(state.stream, arrays.encode(state)) for state in changed]
    journal.database.executemany("REPLACE INTO streams VALUES (?, ?)", pairs)


def forget(journal: Journal, stream: str) -> None:
    for table in "streams", "remainders":
        journal.sql(f"DELETE FROM {table} WHERE stream = ?", (stream,))


def remainder(journal: Journal, stream: str) -> Remainder | None:
    found = journal.sql("SELECT body FROM remainders WHERE stream = ?", (stream,)).fetchone()
    return None if found is None else _decode_remainder(found[0])


def save_remainder(journal: Journal, stream: str, left: Remainder) -> None:
    journal.sql("REPLACE INTO remainders VALUES (?, ?)", (stream, arrays.encode(left)))


def first_reply(journal: Journal, stream: str, id: str | None) -> tuple[bytes, bytes] | None:
    """The digest of the batch of samples that had this id, and the reply that it got."""
    query = "SELECT digest, reply FROM receipts WHERE stream = ? AND id = ?"
    found: tuple[bytes, bytes] | None = journal.sql(query, (stream, id)).fetchone()
    return found


def save_reply(journal: Journal, stream: str, id: str, digest: bytes, reply: bytes) -> None:
    values = (stream, id, journal.last, time.time(), digest, reply)
    journal.sql("INSERT INTO receipts VALUES (?, ?, ?, ?, ?, ?)", values)
