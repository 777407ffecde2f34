"""Format 4 of the journal: each stream's profile and timers become its watch.

A baseline of format 3 was in the terms of one embedder for the whole daemon. Each now gets a copy
of that, and so gives the scores that it gave. All of this is plain data, in the layout of format 4.
"""

import struct
from sqlite3 import Connection
from typing import Any

from msgspec import DecodeError
from msgspec.msgpack import decode, encode

from sdstream import checksum
from sdstream.errors import InputError

_NO_PROFILE: list[Any] = [[0], [[]], {}, 0, False, 0, 0, True, {}]


def fill_watches(database: Connection) -> None:
    timers = {}
    for stream, body in database.execute("SELECT stream, body FROM silences").fetchall():
        timers[stream], *silence = decode(body)
        database.execute("REPLACE INTO silences VALUES (?, ?)", (stream, encode(silence)))
    _date_alarms(database)
    scales = _take_embedder(database)
    profiled = database.execute("SELECT stream FROM profiles ORDER BY rowid").fetchall()
    for stream in dict.fromkeys([*(stream for (stream,) in profiled), *timers]):
        query = "SELECT part, body FROM profiles WHERE stream = ?"
        bodies = dict(database.execute(query, (stream,)))
        try:
            parts = {part: decode(body) for part, body in bodies.items()}
            _add_watch(database, stream, parts if scales else {}, timers.get(stream), scales)
        except (DecodeError, ValueError, TypeError, LookupError, struct.error):
            damaged = stream, encode(bodies)  # which the gateway sets aside
            database.execute("REPLACE INTO watches VALUES (?, 'state', ?)", damaged)
    database.execute("DROP TABLE profiles")
    database.execute("ALTER TABLE records ADD COLUMN layout INTEGER NOT NULL DEFAULT 0")
    for table in "watches", "readings", "alignments", "remainders":
        database.execute(f"ALTER TABLE {table} ADD COLUMN crc INTEGER")


def _date_alarms(database: Connection) -> None:
    for number, body in database.execute("SELECT number, body FROM alarms").fetchall():
        alarm = decode(body)
        names = ("start", "end") if 1e8 < alarm["start"] < 1e10 else ("raised_at", "cleared_at")
        values = *map(alarm.get, names), number
        database.execute("UPDATE alarms SET began = ?, ended = ? WHERE number = ?", values)


def _take_embedder(database: Connection) -> list[Any] | None:
    """None if there is none. With a damaged one, every baseline is learnt again."""
    found = database.execute("SELECT body FROM facts WHERE name = 'embedder'").fetchone()
    database.execute("DELETE FROM facts WHERE name = 'embedder'")
    try:
        _, layout, data = decode(checksum.verify(decode(found[0]) if found else b""))
    except InputError:
        return None
    database.execute("INSERT INTO facts VALUES ('layout', ?)", (encode(layout),))
    embedder = decode(data)
    return [embedder["centre"], embedder["spread"], embedder["floors"], embedder["table"]["values"]]


def _add_watch(
    database: Connection, stream: str, parts: dict[str, Any], timers: Any, scales: Any
) -> None:
    creep, (channels,), failed, surplus, has_changed, *_, last = parts.get("state", _NO_PROFILE)
    _, reference, verdicts = parts.get("memory", [None] * 3)
    unseen = None
    if reference:
        group = [[*range(scales[0][0][0])], scales, reference, verdicts]
        database.execute(
            "INSERT INTO watches VALUES (?, 'baseline', ?)", (stream, encode([None, [group]]))
        )
        unseen = 0
    elif parts:  # its first windows so far are taken again, from the records
        unseen = creep[0]
        channels = []
    machine, sensor = timers or ([None, [], 0], [None, [], 0])
    is_open = machine[0] is not None
    # Both scores hold an open alarm, or the fault that goes on would count as a second one.
    evidence = struct.pack("<8xd264x???5x", is_open, is_open, is_open, is_open)
    bodies = database.execute("SELECT body FROM alarms WHERE number = ?", machine[:1])
    is_named = any(decode(body)["verdict"] is not None and machine[1] for (body,) in bodies)
    state = [
        [b"".join(_channel(*each) for each in channels), failed],
        [0, [creep] if reference else []],
        [],
        [evidence],
        [surplus, has_changed],
        [[*machine[:3], [], 0, is_open, not is_named], sensor[:3]],
        last,
        unseen,
    ]
    database.execute("INSERT INTO watches VALUES (?, 'state', ?)", (stream, encode(state)))
    condition = stream, bool(reference), has_changed, str(sorted(failed))
    database.execute("INSERT INTO conditions VALUES (?, ?, ?, ?)", condition)


def _channel(varied: int, flat: int, missing: int, longest_flat: int, *rest: int) -> bytes:
    """The value at which it was flat is not known, so it may rest at any."""
    longest_missing, reported, varied_before, excused = rest
    spells = varied, flat, missing, 0, longest_flat, longest_flat, longest_missing
    return struct.pack("<17d", *spells, reported, varied_before, 0, excused, *[0] * 6)
