"""Each stream's profile, in three rows, so that the large ones are seldom written."""

from typing import Any

from sdstream import arrays
from sdstream.arrays import Reals
from sdstream.daemon.journal.journal import Journal
from sdstream.monitoring.anomaly.baseline import Memory
from sdstream.monitoring.profile import ProfileState

# Of the streams that have long been silent, this many keep their profiles.
_MOST_DORMANT = 10_000
_DECODERS = {
    "state": arrays.decoder(ProfileState),
    "memory": arrays.decoder(Memory),
    "example": arrays.decoder(Reals),
}


def load(journal: Journal, stream: str, part: str) -> Any:
    query = "SELECT body FROM profiles WHERE stream = ? AND part = ?"
    found = journal.sql(query, (stream, part)).fetchone()
    return None if found is None else _DECODERS[part](found[0])


def save(journal: Journal, stream: str, part: str, value: object) -> None:
    journal.sql(
        "INSERT INTO profiles VALUES (?, ?, ?3) ON CONFLICT (stream, part) DO UPDATE SET body = ?3",
        (stream, part, arrays.encode(value)),
    )


def delete(journal: Journal, stream: str | None) -> None:
    """One stream's profile, or with None every stream's."""
    if stream is None:
        journal.sql("DELETE FROM profiles")
    journal.sql("DELETE FROM profiles WHERE stream = ?", (stream,))


def thin_dormant(journal: Journal) -> None:
    journal.sql(
        "DELETE FROM profiles WHERE stream IN (SELECT stream FROM profiles WHERE part = 'state' "
        "AND stream NOT IN (SELECT stream FROM streams) ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
        (_MOST_DORMANT,),
    )


def size(journal: Journal) -> int:
    return int(journal.sql("SELECT total(length(body)) FROM profiles").fetchone()[0])
