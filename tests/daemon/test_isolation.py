"""Neither a flood from one sender nor one stream's damaged row stops the others."""

import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from sdstream.daemon.gateway import streams
from sdstream.daemon.gateway.inboxes import Inboxes
from sdstream.daemon.journal import watches
from sdstream.daemon.journal.journal import Journal
from sdstream.errors import RequestError
from sdstream.wire.decoding import decode_request
from tests.daemon.test_readings import EPOCH, readings, started

MANY = 1200
FLOOD = [{"stream": str(n), "channel": "a", "time": EPOCH, "value": 1} for n in range(MANY)]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_turn_aligns_few_of_many_streams_and_another_sender_goes_first(
    tmp_path, monkeypatch, restarts
):
    parts, take, taken = started(tmp_path, channels=["a"]), Inboxes.take, []
    monkeypatch.setattr(Inboxes, "take", lambda *given: taken.append(given[2]) or take(*given))
    flood = parts.submit("readings", readings=FLOOD)
    parts.gateway.advance()
    if restarts:
        taken.clear()
        parts.start_gateway()
        parts.gateway.advance()
    other = parts.submit("readings", readings=readings(EPOCH + np.arange(16) / 50, channels="a"))
    for _ in range(3):
        parts.gateway.advance()
    assert len(parts.replies[other]["results"]["pump"]) == 1 and len(taken) <= 5 * 32
    parts.deliver()
    assert sorted(taken) == sorted(["pump", *map(str, range(MANY))])
    assert restarts or parts.replies[flood]["ok"]


def test_a_flood_is_answered_within_seconds_and_its_windows_follow(tmp_path):
    parts = started(tmp_path, channels=["a"], window=3)
    three = [each | {"time": EPOCH + n / 50} for each in FLOOD[:400] for n in range(3)]
    flood = parts.submit("readings", readings=three)
    parts.gateway.advance()
    parts.run(3, step=3)
    assert len(parts.replies[flood]["results"]) < 400 == parts.ask("status")["windows"]


@pytest.mark.parametrize("turns", [0, 1])
def test_the_reply_has_its_windows_though_the_waits_are_looked_at_meanwhile(tmp_path, turns):
    parts = started(tmp_path)
    parts.now += 1
    for _ in range(turns):
        parts.gateway.advance()
    assert send(parts, 0, 16).keys() == {"pump", "fan"}


def test_a_flood_is_answered_when_the_gateway_stops(tmp_path):
    parts = started(tmp_path, channels=["a"])
    flood = parts.submit("readings", readings=FLOOD)
    parts.gateway.advance()
    parts.gateway.finish()
    assert parts.replies[flood]["ok"]


def test_many_streams_fall_silent_a_turns_worth_at_a_time(tmp_path):
    parts = started(tmp_path, silent_seconds=1)
    parts.ask("readings", readings=FLOOD[: streams.STREAMS_A_TURN + 7])
    for count in streams.STREAMS_A_TURN, streams.STREAMS_A_TURN + 7:
        parts.now += 2
        parts.gateway.advance()
        assert parts.ask("status")["open_alarms"] == count


@pytest.mark.parametrize(
    ("values", "words"), [(b"[%s[[1]]]", "10,000 lists"), (b"[[%s[[1]]]]", "256 channels")]
)
def test_too_many_tiny_lists_are_refused_before_they_are_decoded(values, words):
    frame = b'{"op":"classify","values":%s}' % values % (b"[[1]],[[1,2]]," * 50_000)
    tracemalloc.start()
    try:
        with pytest.raises(RequestError, match=f"{words}, not 100,001"):
            decode_request([frame])
        assert tracemalloc.get_traced_memory()[1] < 5 * len(frame)
    finally:
        tracemalloc.stop()


SIGNAL = np.random.default_rng(0).normal(size=(2, 2000))
SIGNAL[0, 600:720] *= 8
SIGNAL[0, 900:] *= 8
ROWS = {
    "state": ("watches", "body", "part = 'state'"),
    "baseline": ("watches", "body", "part = 'baseline'"),
    "slots": ("watches", "body", "part = 'slots 001'"),
    "conditions": ("conditions", "failed", "1"),
    **{
        table: (table, "body", "1") for table in ("readings", "alignments", "remainders", "streams")
    },
}


def send(parts, start, stop):
    times = EPOCH + np.arange(start, stop) / 50
    both = [each for s in ("pump", "fan") for each in readings(times, SIGNAL[:, start:stop], s)]
    return parts.ask("readings", readings=both)["results"]


@pytest.mark.parametrize("name", ROWS)
def test_a_damaged_row_is_set_aside_with_an_event_and_all_streams_go_on(tmp_path, name):
    table, column, where = ROWS[name]
    parts = started(tmp_path, hop=16, baseline_windows=30)
    for at in range(0, 720, 80):
        send(parts, at, at + 80)
    send(parts, 720, 722)  # these wait in the inboxes
    parts.run(6, step=1)
    assert parts.ask("status")["open_alarms"] == 2
    which = f"WHERE stream = 'pump' AND {where}"
    (body,) = parts.journal.sql(f"SELECT {column} FROM {table} {which}").fetchone()
    is_checked = table not in ("conditions", "streams")
    wrong = body[:-3] + bytes([body[-3] ^ 1]) + body[-2:] if is_checked else b"\xc1"
    parts.journal.sql(f"UPDATE {table} SET {column} = ? {which}", [wrong])
    for at in 722, 802:
        parts.start_gateway()
        assert len(parts.ask("streams")["streams"]) == 2
        send(parts, at, at + 80)
        parts.run(12, step=1)
    assert send(parts, 882, 914).keys() == {"pump", "fan"}
    (event,) = parts.events("row_damaged")
    assert event["stream"] == "pump" and table in event["reason"]
    assert parts.journal.sql("SELECT * FROM damaged").fetchall() == [(table, "pump", wrong)]
    first = parts.ask("alarms", stream="pump")["alarms"][0]
    assert (first["ended_by"] == "reset") == (table == "watches")
    assert all(state["has_baseline"] for state in parts.ask("streams")["streams"])


def test_a_silent_alarm_still_clears_after_its_row_was_damaged(tmp_path):
    parts = started(tmp_path, silent_seconds=1)
    send(parts, 0, 2)
    parts.run(6, step=1)
    parts.journal.sql("UPDATE silences SET body = x'c1' WHERE stream = 'pump'")
    parts.start_gateway()
    parts.run(2)
    send(parts, 2, 4)
    parts.run(1, step=1)
    assert [alarm["end"] is None for alarm in parts.ask("alarms")["alarms"]] == [False, False]
    assert len(parts.events("row_damaged")) == 1


def test_a_damaged_profile_does_not_stop_an_upgrade(tmp_path):
    released = Path(__file__).parents[1] / "release" / "0.2.0" / "monitor" / "journal.sqlite"
    path = Path(shutil.copy(released, tmp_path))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE profiles SET body = x'c1' WHERE stream = 'stuck'")
    journal = Journal(path)
    assert watches.load(journal, "mended")[0].learnt.groups
    assert not watches.load(journal, "stuck")[0].learnt.groups
    assert journal.sql("SELECT stream FROM damaged").fetchall() == [("stuck",)]
