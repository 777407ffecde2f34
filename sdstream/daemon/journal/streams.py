"""What the journal keeps for each stream: its state, its unfinished window and its replies."""

import time
from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from sdstream import arrays
from sdstream.channel_order import take_channels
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
    is_only_loaded: bool = False  # it has sent no live data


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


def with_state(journal: Journal) -> list[str]:
    """The keys of all streams and backfills of which something is kept."""
    tables = "streams", "watches", "remainders", "readings", "alignments"
    query = " UNION ".join(f"SELECT stream FROM {table}" for table in tables)
    return [key for (key,) in journal.sql(query)]


def rename(journal: Journal, old: str, new: str) -> None:
    """In the tables whose rows no part of the gateway holds in memory, and in the inbox's."""
    past = "records", "windows", "receipts", "alarms", "trends"
    for table in *past, "remainders", "readings", "alignments":
        journal.sql(f"UPDATE OR REPLACE {table} SET stream = ? WHERE stream = ?", (new, old))
    journal.sql("DELETE FROM streams WHERE stream = ?", (old,))


def rearrange(journal: Journal, stream: str, places: list[int] | None) -> None:
    """Take these channels of its unfinished window. None drops that."""
    if places is None:
        journal.sql("DELETE FROM remainders WHERE stream = ?", (stream,))
    elif left := remainder(journal, stream):
        save_remainder(journal, stream, replace(left, values=take_channels(left.values, places)))


def remainder(journal: Journal, stream: str) -> Remainder | None:
    return dict(damage.read(journal, "remainders", _decode_remainder, of=stream)).get(stream)


def save_remainder(journal: Journal, stream: str, left: Remainder) -> None:
    journal.sql("REPLACE INTO remainders VALUES (?, ?, ?)", (stream, *damage.checked(left)))


def first_reply(journal: Journal, stream: str, id: str, digest: bytes) -> bytes | None:
    """That of the batch which had this id, if any did. One with another digest is a conflict."""
    query = "SELECT digest, reply FROM receipts WHERE stream = ? AND id = ?"
    if (found := journal.sql(query, (stream, id)).fetchone()) is None:
        return None
    saved: bytes = found[1]
    if found[0] != digest:
        raise windows.id_conflict(stream, id)
    if saved.startswith(b"{"):  # the reply itself: for readings, and for samples up to format 2
        return saved
    outcome = msgspec.msgpack.decode(saved, type=SamplesOutcome)
    results = windows.results(journal, outcome.first, outcome.windows)
    return encode_reply(SamplesTaken(results, outcome.gaps, outcome.skipped))


def save_reply(journal: Journal, stream: str, id: str, digest: bytes, reply: bytes) -> None:
    """For samples, the `reply` is their encoded `SamplesOutcome`."""
    values = (stream, id, journal.last, time.time(), digest, reply)
    journal.sql("REPLACE INTO receipts VALUES (?, ?, ?, ?, ?, ?)", values)
