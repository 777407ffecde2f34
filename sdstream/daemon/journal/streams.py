"""What the journal keeps for each stream: its state, its unfinished window and its replies."""

import time
from collections.abc import Iterable

import msgspec

from sdstream import arrays
from sdstream.daemon.journal import damage, windows
from sdstream.daemon.journal.journal import Journal
from sdstream.sampling.windowing import Remainder
from sdstream.wire.replies import SamplesTaken, StreamState, encode_reply


class SavedStream(StreamState):
    """A stream's state, and the seconds that it usually lets pass between requests.

    What its watch and its mute say of it is not kept here: `streams` asks their owners.
    """

    usual_pause: float = 0.0
    least_silence: float = 0.0  # in seconds, by the rate
    barren: str = ""  # why its samples give no windows, until they give one


class SamplesOutcome(msgspec.Struct, array_like=True):
    """What became of a batch of samples. With the records, it gives a repeat the first reply."""

    first: int  # the record of its first window
    windows: int
    gaps: int
    skipped: int


_decode_state = arrays.decoder(SavedStream)
_decode_remainder = arrays.decoder(Remainder)


def states(journal: Journal) -> list[SavedStream]:
    found = damage.read(journal, "streams", _decode_state)
    return [state or SavedStream(name, time.time(), None, None, False) for name, state in found]


def save_states(journal: Journal, changed: Iterable[SavedStream]) -> None:
    pairs = [(state.stream, arrays.encode(state)) for state in changed]
    journal.database.executemany("REPLACE INTO streams VALUES (?, ?)", pairs)


def forget(journal: Journal, stream: str) -> None:
    for table in "streams", "remainders":
        journal.sql(f"DELETE FROM {table} WHERE stream = ?", (stream,))


def remainder(journal: Journal, stream: str) -> Remainder | None:
    return dict(damage.read(journal, "remainders", _decode_remainder, of=stream)).get(stream)


def save_remainder(journal: Journal, stream: str, left: Remainder) -> None:
    journal.sql("REPLACE INTO remainders VALUES (?, ?, ?)", (stream, *damage.checked(left)))


def first_reply(journal: Journal, stream: str, id: str) -> tuple[bytes, bytes] | None:
    """The digest of the batch that had this id, and the reply that it got."""
    query = "SELECT digest, reply FROM receipts WHERE stream = ? AND id = ?"
    if (found := journal.sql(query, (stream, id)).fetchone()) is None:
        return None
    digest, saved = found
    if saved.startswith(b"{"):  # the reply itself: for readings, and for samples up to format 2
        return digest, saved
    outcome = msgspec.msgpack.decode(saved, type=SamplesOutcome)
    results = windows.results(journal, outcome.first, outcome.windows)
    return digest, encode_reply(SamplesTaken(results, outcome.gaps, outcome.skipped))


def save_outcome(
    journal: Journal, stream: str, id: str, digest: bytes, outcome: SamplesOutcome
) -> None:
    save_reply(journal, stream, id, digest, arrays.encode(outcome))


def save_reply(journal: Journal, stream: str, id: str, digest: bytes, reply: bytes) -> None:
    values = (stream, id, journal.last, time.time(), digest, reply)
    journal.sql("REPLACE INTO receipts VALUES (?, ?, ?, ?, ?, ?)", values)
