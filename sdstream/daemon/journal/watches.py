"""Each stream's watch, in parts, so that the large ones are seldom written."""

from collections.abc import Iterator
from typing import Any

import msgspec

from sdstream import arrays
from sdstream.daemon.journal import damage
from sdstream.daemon.journal.journal import Journal, json_list
from sdstream.monitoring.anomaly.baseline import Learnt
from sdstream.monitoring.anomaly.memory import Slots
from sdstream.monitoring.watch import Condition, Watch, WatchState

# Of the streams that have long been silent, this many keep their watches.
_MOST_DORMANT = 10_000
_SAVE = (
    "INSERT INTO watches VALUES (?, ?, ?3, ?4) "
    "ON CONFLICT (stream, part) DO UPDATE SET body = ?3, crc = ?4"
)
_DECODERS = {"state": arrays.decoder(WatchState), "baseline": arrays.decoder(Learnt)}


def load(journal: Journal, stream: str) -> tuple[Watch, dict[str, int]]:
    """The watch, and each part's size in bytes. With a damaged part it begins afresh."""
    found = [part for _, part in damage.read(journal, "watches", _part, "part, body", of=stream)]
    parts = [] if None in found else sorted(found)
    values = {name: value for name, value, _ in parts}
    watch = Watch(values.pop("state", None) or WatchState(), values.pop("baseline", Learnt()))
    watch.slots = Slots(data=b"".join(values.values()))
    watch.slots.changed = bytearray(len(values))
    return watch, {name: size for name, _, size in parts}


def _part(name: str, body: bytes) -> tuple[str, Any, int]:
    return name, _DECODERS.get(name, bytes)(body), len(body)


def forget(journal: Journal, stream: str) -> None:
    for table in "watches", "conditions":
        journal.sql(f"DELETE FROM {table} WHERE stream = ?", (stream,))


def save(journal: Journal, stream: str, part: str, value: object) -> int:
    """Returns its size in bytes."""
    body, crc = damage.checked(value)
    journal.write(_SAVE, [(stream, part, body, crc)])
    return len(body)


def save_slots(journal: Journal, stream: str, slots: Slots) -> None:
    """Those of the channels that have changed. Each channel's fill about a page of the file."""
    while (channel := slots.changed.find(True)) >= 0:
        save(journal, stream, f"slots {channel:03}", slots.rows[channel].tobytes())
        slots.changed[channel] = False
    if not slots.data:  # it was reset, and may come back with fewer channels
        journal.sql("DELETE FROM watches WHERE stream = ? AND part GLOB 'slots *'", (stream,))


def states(journal: Journal) -> Iterator[tuple[str, WatchState]]:
    for (stream,) in journal.sql("SELECT stream FROM watches WHERE part = 'state'").fetchall():
        yield stream, load(journal, stream)[0].state


def save_condition(journal: Journal, stream: str, condition: Condition) -> None:
    values = stream, condition.has_baseline, condition.inputs_changed, json_list(condition.failed)
    journal.sql("REPLACE INTO conditions VALUES (?, ?, ?, ?)", values)


def conditions(journal: Journal) -> dict[str, Condition]:
    return dict(damage.read(journal, "conditions", _condition, "has_baseline, has_changed, failed"))


def _condition(has_baseline: int, has_changed: int, failed: str) -> Condition:
    channels = msgspec.json.decode(failed, type=tuple[int, ...])
    return Condition(bool(has_baseline), bool(has_changed), channels)


def changed(journal: Journal) -> set[str]:
    """The streams whose inputs have changed."""
    return {stream for (stream,) in journal.sql("SELECT stream FROM conditions WHERE has_changed")}


def surplus_dormant(journal: Journal) -> list[str]:
    """The streams whose watches are to go."""
    query = (
        "SELECT stream FROM watches WHERE part = 'state' "
        "AND stream NOT IN (SELECT stream FROM streams) ORDER BY rowid DESC LIMIT -1 OFFSET ?"
    )
    return [stream for (stream,) in journal.sql(query, (_MOST_DORMANT,))]


def size(journal: Journal) -> int:
    return int(journal.sql("SELECT total(length(body)) FROM watches").fetchone()[0])
