"""Each stream's watch, in parts, so that the large ones are seldom written."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from sdstream import arrays
from sdstream.daemon.journal.journal import Journal, json_list
from sdstream.monitoring.anomaly.baseline import Learnt
from sdstream.monitoring.anomaly.memory import Slots
from sdstream.monitoring.watch import Condition, WatchState

# Of the streams that have long been silent, this many keep their watches.
_MOST_DORMANT = 10_000
_SAVE = "INSERT INTO watches VALUES (?, ?, ?3) ON CONFLICT (stream, part) DO UPDATE SET body = ?3"
_DECODERS = {
    "state": arrays.decoder(WatchState),
    "baseline": arrays.decoder(Learnt),
}


def load(journal: Journal, stream: str, part: str) -> tuple[Any, int]:
    """The part, or None, and its size in bytes."""
    query = "SELECT body FROM watches WHERE stream = ? AND part = ?"
    found = journal.sql(query, (stream, part)).fetchone()
    return (None, 0) if found is None else (_DECODERS[part](found[0]), len(found[0]))


def save(journal: Journal, stream: str, part: str, value: object) -> int:
    """Returns its size in bytes."""
    body = arrays.encode(value)
    journal.sql(_SAVE, (stream, part, body))
    return len(body)


def load_slots(journal: Journal, stream: str) -> Slots:
    query = "SELECT body FROM watches WHERE stream = ? AND part GLOB 'slots *' ORDER BY part"
    bodies = [body for (body,) in journal.sql(query, (stream,))]
    slots = Slots(len(bodies))
    slots.rows[:] = np.frombuffer(b"".join(bodies), slots.rows.dtype)
    slots.changed[:] = False
    return slots


def save_slots(journal: Journal, stream: str, slots: Slots) -> None:
    """Those of the channels that have changed. Each channel's fill about a page of the file."""
    for channel in slots.changed.nonzero()[0].tolist():
        journal.sql(_SAVE, (stream, f"slots {channel:03}", slots.rows[channel].tobytes()))
        slots.changed[channel] = False


def states(journal: Journal) -> Iterator[tuple[str, WatchState]]:
    for stream, body in journal.sql("SELECT stream, body FROM watches WHERE part = 'state'"):
        yield stream, _DECODERS["state"](body)


def save_condition(journal: Journal, stream: str, condition: Condition) -> None:
    values = stream, condition.has_baseline, condition.inputs_changed, json_list(condition.failed)
    journal.sql("REPLACE INTO conditions VALUES (?, ?, ?, ?)", values)


def conditions(journal: Journal) -> dict[str, Condition]:
    return {
        stream: Condition(bool(has_baseline), bool(has_changed), (*msgspec.json.decode(failed),))
        for stream, has_baseline, has_changed, failed in journal.sql("SELECT * FROM conditions")
    }


def changed(journal: Journal) -> set[str]:
    """The streams whose inputs have changed."""
    return {stream for (stream,) in journal.sql("SELECT stream FROM conditions WHERE has_changed")}


def thin_dormant(journal: Journal) -> list[str]:
    """Returns the streams whose watches are gone."""
    query = (
        "SELECT stream FROM watches WHERE part = 'state' "
        "AND stream NOT IN (SELECT stream FROM streams) ORDER BY rowid DESC LIMIT -1 OFFSET ?"
    )
    gone = journal.sql(query, (_MOST_DORMANT,)).fetchall()
    for table in "watches", "conditions":
        journal.database.executemany(f"DELETE FROM {table} WHERE stream = ?", gone)
    return [stream for (stream,) in gone]


def size(journal: Journal) -> int:
    return int(journal.sql("SELECT total(length(body)) FROM watches").fetchone()[0])
