"""The journal's alarms, the windows that they keep, and each stream's silence."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from sdstream import arrays
from sdstream.arrays import Reals
from sdstream.daemon.journal import damage
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.renames import Renames
from sdstream.monitoring.alarms.writing import MACHINE_CAUSES
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.ledger import SavedAlarm
from sdstream.wire import requests
from sdstream.wire.replies import AlarmCounts, Alarms, AlarmSummary, PredictionRecord, refusal

MOST_CLEARED = 20_000
_STEP = 64  # alarms that one step of pruning deletes
_COUNT_BYTES = (
    "UPDATE alarms SET bytes = "
    "(SELECT total(length(record) + length(example)) FROM alarm_windows WHERE alarm = number)"
)


class Silence(msgspec.Struct, frozen=True, array_like=True):
    """A stream's silence, mute and settings. It is stored by position, unless it has none."""

    alarm: int | None = None  # the open one of the cause `silent`
    muted_until: float = 0.0
    excused_pause: float = 0.0  # the longest silence that a person has called normal
    reason: str = ""  # that the open alarm gives
    settings: dict[str, Any] = {}  # of its own


class KeptWindow(NamedTuple):
    """A copy of a window and its answer, with a verdict's label or its own."""

    place: int  # among its alarm's signs; negative for a usual window
    record: PredictionRecord
    example: LabelledWindow
    label: str | None = None


_decode_alarm = arrays.decoder(SavedAlarm)
_decode_silence = arrays.decoder(Silence)
_decode_record = arrays.decoder(PredictionRecord)
_decode_example = arrays.decoder(LabelledWindow)


def new_number(journal: Journal, stream: str) -> int:
    """Make a row for `save` to fill. No number is used twice."""
    query = "INSERT INTO alarms (stream, acknowledged, bytes, body) VALUES (?, 0, 0, x'')"
    return journal.sql(query, (stream,)).lastrowid or 0


def renumber(journal: Journal, alarm: SavedAlarm) -> None:
    numbers = new_number(journal, alarm.stream), alarm.alarm
    journal.sql("UPDATE alarm_windows SET alarm = ? WHERE alarm = ?", numbers)
    journal.sql("UPDATE OR REPLACE alarms SET number = ? WHERE number = ?", numbers)
    alarm.alarm = numbers[0]


def save(journal: Journal, alarm: SavedAlarm) -> None:
    query = "UPDATE alarms SET body = ?, began = ?, ended = ?, loaded = ? WHERE number = ?"
    loaded = alarm.loaded + alarm.goes_on
    journal.sql(query, (arrays.encode(alarm), alarm.began, alarm.ended, loaded, alarm.alarm))
    journal.sql(  # only if they differ, or each sign would rewrite the index
        "UPDATE alarms SET cleared_at = ?1, acknowledged = ?2 "
        "WHERE number = ?3 AND (cleared_at, acknowledged) IS NOT (?1, ?2)",
        (alarm.cleared_at, alarm.acknowledged, alarm.alarm),
    )


def require(journal: Journal, number: int) -> SavedAlarm:
    for alarm in _select(journal, "WHERE number = ?", number):
        return alarm
    why = "it has not been raised, or is no longer kept"
    raise refusal("unknown_alarm", f"there is no alarm {number}: {why}")


def latest(journal: Journal, stream: str, limit: int = -1) -> list[SavedAlarm]:
    """The newest first."""
    return _select(journal, "WHERE stream = ? ORDER BY number DESC LIMIT ?", stream, limit)


def still_open(journal: Journal, stream: str, silent: bool) -> list[int]:
    found = _select(journal, "WHERE stream = ? AND +cleared_at IS NULL", stream)
    return [alarm.alarm for alarm in found if (alarm.cause == "silent") == silent]


def listing(journal: Journal, request: requests.GetAlarms) -> Alarms:
    ending = "cleared_at" if request.until is None else "ended"
    where = (
        "WHERE number > ?4 AND (?1 IS NULL OR stream = ?1) AND (?5 IS NULL OR began < ?5) "
        "AND (?6 OR NOT loaded) AND (cleared_at IS NULL "
        f"OR ((?2 OR NOT acknowledged) AND (?3 IS NULL OR {ending} > ?3)))"
    )
    order = "cleared_at NOTNULL, CASE WHEN loaded THEN began END DESC NULLS FIRST, number DESC"
    chosen = f"SELECT number FROM alarms {where} ORDER BY {order} LIMIT ?7"
    given = request.stream, request.all, request.since, request.after, request.until, request.loaded
    found = _select(journal, f"WHERE number IN ({chosen}) ORDER BY number", *given, request.limit)
    (total,) = journal.sql(f"SELECT count(*) FROM alarms {where}", given).fetchone()
    return Alarms([alarm.shown() for alarm in found], total)


def summary(journal: Journal, since: float | None, until: float | None) -> AlarmSummary:
    by_stream: dict[str, AlarmCounts] = {}
    where = "WHERE (?1 IS NULL OR ended IS NULL OR ended > ?1) AND (?2 IS NULL OR began < ?2)"
    for alarm in _select(journal, where, since, until):
        own = by_stream.setdefault(alarm.stream, AlarmCounts(alarm.stream))
        own.alarms += 1
        own.false += alarm.is_harmless
        own.waiting += not alarm.acknowledged
        own.open += alarm.end is None
    return AlarmSummary(sorted(by_stream.values(), key=lambda own: (-own.alarms, own.stream)))


def counts(journal: Journal) -> tuple[int, int]:
    """Of the open alarms, and of the unacknowledged ones."""
    query = "SELECT total(cleared_at IS NULL), total(NOT acknowledged) FROM alarms"
    is_open, unacknowledged = journal.sql(query).fetchone()
    return int(is_open), int(unacknowledged)


def _select(journal: Journal, where: str, *values: object) -> list[SavedAlarm]:
    found = journal.sql(f"SELECT body FROM alarms {where}", values)
    listed: list[SavedAlarm] = [_decode_alarm(body) for (body,) in found]
    for alarm in listed:
        alarm.kind = journal.layouts.of(alarm.stream).kind
    return listed


def keep(journal: Journal, alarm: int, windows: Iterable[KeptWindow], stride: int = 1) -> None:
    """Add windows, and drop the signs whose place is no multiple of `stride`."""
    query = "DELETE FROM alarm_windows WHERE alarm = ? AND place > 0 AND place % ?"
    journal.sql(query, (alarm, stride))
    for each in windows:
        bodies = arrays.encode(each.record), arrays.encode(each.example)
        values = alarm, each.place, each.record.id, *bodies
        journal.sql("INSERT INTO alarm_windows VALUES (?, ?, ?, NULL, ?, ?)", values)
    journal.sql(f"{_COUNT_BYTES} WHERE number = ?", (alarm,))


def kept(journal: Journal, alarm: int, usual: bool | None = None) -> list[KeptWindow]:
    """The usual windows and then its own, each oldest first. `usual` chooses one of the two."""
    found = _kept(journal, "WHERE alarm = ? ORDER BY place", alarm)
    return [each for each in found if usual in (None, each.place < 0)]


def find_kept(journal: Journal, stream: str, id: str) -> KeptWindow | None:
    where = "WHERE alarm IN (SELECT number FROM alarms WHERE stream = ?) AND id = ?"
    return next(_kept(journal, f"{where} ORDER BY place DESC LIMIT 1", stream, id), None)


def _kept(journal: Journal, where: str, *values: object) -> Iterator[KeptWindow]:
    stream = "(SELECT stream FROM alarms WHERE number = alarm)"  # it may have been renamed
    query = f"SELECT {stream}, place, record, example, label FROM alarm_windows {where}"
    today = Renames(journal)
    for name, place, record, example, label in journal.sql(query, values).fetchall():
        answer = today.record(replace(_decode_record(record), stream=name))
        window = today.example(replace(_decode_example(example), stream=name))
        yield KeptWindow(place, answer, window, label)


def rewrite_kept(journal: Journal, stream: str, change: Callable[[Reals], Reals] | None) -> None:
    """Change the values of all windows that a stream's alarms keep. None drops them."""
    own = "alarm IN (SELECT number FROM alarms WHERE stream = ?)"
    if change is None:
        journal.sql(f"DELETE FROM alarm_windows WHERE {own}", (stream,))
    else:
        query = f"SELECT rowid, example FROM alarm_windows WHERE {own}"
        for row, body in journal.sql(query, (stream,)).fetchall():
            example = _decode_example(body)
            changed = arrays.encode(replace(example, window=change(example.window)))
            journal.sql("UPDATE alarm_windows SET example = ? WHERE rowid = ?", (changed, row))
    journal.sql(f"{_COUNT_BYTES} WHERE stream = ?", (stream,))


def set_label(journal: Journal, alarm: int, place: int, label: str | None) -> None:
    query = "UPDATE alarm_windows SET label = ? WHERE alarm = ? AND place = ?"
    journal.sql(query, (label, alarm, place))


def of_kind(journal: Journal, slot: int) -> list[SavedAlarm]:
    return _select(journal, "WHERE slot_of(stream) = ?", slot)


def relabel(journal: Journal, slot: int, old: str, new: str | None) -> None:
    own = "alarm IN (SELECT number FROM alarms WHERE slot_of(stream) = ?)"
    journal.sql(f"UPDATE alarm_windows SET label = ? WHERE label = ? AND {own}", (new, old, slot))


def keep_own_labels(journal: Journal, stream: str, since: float, through: int) -> None:
    """Copy the labels that no verdict gave from a stream's records that are about to be deleted.

    Those were written from the time `since` on, and the last has the number `through`.
    """
    for alarm in _begun_by(journal, stream, since, through):
        for place, body, seq, label in journal.sql(
            "SELECT place, example, seq, windows.label FROM alarm_windows AS kept "
            "CROSS JOIN windows ON stream = ? AND windows.id = kept.id "
            "WHERE alarm = ? AND place >= 0 AND seq <= ? AND windows.label IS NOT kept.label",
            (stream, alarm, through),
        ).fetchall():
            if (example := _decode_example(body)).key == seq:  # or its id has been used again
                journal.sql(
                    "UPDATE alarm_windows SET label = ?, example = ? WHERE alarm = ? AND place = ?",
                    (label, arrays.encode(replace(example, label=label)), alarm, place),
                )


def _begun_by(journal: Journal, stream: str, since: float, through: int) -> list[int]:
    """The machine's alarms that had not cleared by `since`, and have a sign up to `through`."""
    query = (
        "SELECT body FROM alarms WHERE stream = ? AND bytes "
        "AND (cleared_at IS NULL OR cleared_at >= ? OR loaded) ORDER BY number"
    )
    begun = []
    later = 0
    pruned = journal.pruned
    with closing(journal.sql(query, (stream, since))) as found:
        for (body,) in found:
            alarm = _decode_alarm(body)
            later += (alarm.first_key or 0) > through
            if later == 2:  # the first may be a sensor's, raised amid the signs of the next
                break
            if alarm.cause in MACHINE_CAUSES and (alarm.last_key or 0) > pruned:
                begun.append(alarm.alarm)
    return begun


def silences(journal: Journal) -> dict[str, Silence]:
    found = damage.read(journal, "silences", _decode_silence)
    return {s: own or Silence(max(still_open(journal, s, True), default=None)) for s, own in found}


def save_silence(journal: Journal, stream: str, silence: Silence | None) -> None:
    if silence is None:
        journal.sql("DELETE FROM silences WHERE stream = ?", (stream,))
    else:
        journal.sql("REPLACE INTO silences VALUES (?, ?)", (stream, arrays.encode(silence)))


def size(journal: Journal) -> int:
    """Of the kept windows, in bytes."""
    return int(journal.sql("SELECT total(bytes) FROM alarms").fetchone()[0])


def prune(journal: Journal, most_bytes: float) -> bool:
    """Drop some of the oldest cleared alarms, and for room the windows of others, of acknowledged
    ones first. True if more may be due."""
    old = journal.sql(
        "SELECT number FROM alarms WHERE loaded < 2 AND cleared_at <= (SELECT cleared_at "
        "FROM alarms ORDER BY cleared_at DESC LIMIT 1 OFFSET ?) ORDER BY cleared_at LIMIT ?",
        (MOST_CLEARED, _STEP),
    ).fetchall()
    journal.database.executemany("DELETE FROM alarms WHERE number = ?", old)
    if (excess := size(journal) - most_bytes) > 0:
        for number, freed in journal.sql(
            "SELECT number, bytes FROM alarms WHERE bytes "
            "ORDER BY cleared_at IS NULL, NOT acknowledged, number LIMIT ?",
            (_STEP // 8,),
        ).fetchall():
            if excess > 0:
                excess -= freed
                old.append((number,))
        journal.database.executemany("UPDATE alarms SET bytes = 0 WHERE number = ?", old)
    journal.database.executemany("DELETE FROM alarm_windows WHERE alarm = ?", old)
    return excess > 0 or len(old) >= _STEP
