"""Only usable data is a sign of life, and a `silent` alarm says what comes instead."""

import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pytest

from sdstream import limits
from sdstream.daemon.journal import inboxes, streams
from sdstream.daemon.journal.journal import Journal
from tests.daemon.in_memory import InMemory
from tests.daemon.test_readings import EPOCH, SIGNAL, readings


@pytest.fixture
def start(tmp_path, monkeypatch):
    def started(**settings):
        usual = {"window": 4, "rate": 1, "channels": ["a", "b"], "silent_seconds": 12}
        parts = InMemory(tmp_path, **usual | settings)
        parts.worker = parts.trainer = None
        monkeypatch.setattr(time, "time", lambda: EPOCH + parts.now)
        return parts

    return started


def keep_sending(parts, request, seconds):
    for _ in range(seconds):
        op, fields = request(time.time())
        parts.ask(op, **fields)
        parts.run(1, step=1)


def alarms(parts):
    return [(a["reason"], a["end"] is None) for a in parts.ask("alarms")["alarms"]]


def sent(times, **options):
    return "readings", {"readings": readings(times, **options)}


def sound(now):
    return sent([now], values=SIGNAL[:, int(now) % 200 :])


def samples(times, values=SIGNAL[:, :2], **fields):
    return "samples", {"stream": "pump", "values": values, "times": times, **fields}


def nulls(now):
    return "readings", {"readings": [each | {"value": None} for each in readings([now])]}


TROUBLES = {
    "the unknown channels 'x', 'y'": lambda now: sent([now], channels="xy"),
    "late or repeated": lambda now: sent([EPOCH + 5]),
    "its times are wrong": lambda now: sent([1000 * now]),
    "check its clock": lambda now: sent([0]),
    "all of its values are missing": nulls,
    "is late or": lambda now: samples([EPOCH + 9] * 2),
    "sends is late": lambda now: (
        "classify",
        {"stream": "pump", "id": "w", "values": [[1, 2, 3]] * 2},
    ),
    "channels number 2 here, not 1": lambda now: samples([now], [[1]]),
    "misses more than 50%": lambda now: (
        "classify",
        {"stream": "pump", "values": [[None] * 4] * 2},
    ),
}


@pytest.mark.parametrize("words", TROUBLES)
def test_whatever_comes_instead_of_usable_data_is_named_and_clears_no_alarm(start, words):
    parts = start()
    keep_sending(parts, sound, 10)
    keep_sending(parts, TROUBLES[words], 20)
    parts.start_gateway()
    keep_sending(parts, TROUBLES[words], 5)
    ((reason, is_open),) = alarms(parts)
    assert is_open and reason.startswith("'pump' gives no windows: ") and words in reason
    keep_sending(parts, sound, 8)
    assert [is_open for _, is_open in alarms(parts)] == [False]


def test_samples_that_gaps_cut_short_are_silent_until_they_give_a_window(start):
    parts = start(rate=None, window=8)

    def bursts(now):
        return samples(now + np.arange(3) / 1000 + 1000 * (now - EPOCH), SIGNAL[:, :3])

    keep_sending(parts, bursts, 30)
    parts.start_gateway()
    keep_sending(parts, bursts, 3)
    ((reason, is_open),) = alarms(parts)
    assert is_open and "gaps in its times" in reason
    keep_sending(parts, lambda now: samples(2 * now + np.arange(8) / 1000, SIGNAL[:, :8]), 1)
    assert alarms(parts) == [(reason, False)]


def test_readings_that_the_gateway_cannot_turn_into_windows_are_no_sign_of_life(start, monkeypatch):
    parts = start()
    with monkeypatch.context() as patch:
        patch.setattr(inboxes, "advance", lambda *_: 1 / 0)
        keep_sending(parts, sound, 20)
    ((reason, is_open),) = alarms(parts)
    assert is_open and "the gateway failed" in reason
    keep_sending(parts, sound, 2)
    assert alarms(parts) == [(reason, False)]


def test_an_open_alarm_follows_the_reason(start):
    parts = start()
    keep_sending(parts, sound, 10)
    keep_sending(parts, lambda now: sent([EPOCH]), 1)  # a last retry is not why it is silent
    parts.run(15, step=1)
    assert alarms(parts) == [("'pump' sends nothing", True)]
    keep_sending(parts, lambda now: sent([now], channels="x"), 1)
    assert alarms(parts) == [("'pump' gives no windows: it sends the unknown channels 'x'", True)]


def test_a_lone_reading_after_a_silence_is_a_sign_of_life_only_once(start):
    parts = start()
    keep_sending(parts, sound, 10)
    parts.run(20, step=1)
    keep_sending(parts, lambda now: sent([EPOCH + 30]), 45)
    assert [is_open for _, is_open in alarms(parts)] == [False, True]


def test_a_sender_of_unknown_channels_is_listed_apart_until_it_sends_a_known_one(start):
    parts = start()
    keep_sending(parts, lambda now: sent([now], stream="lamp", channels="xy"), 1)
    parts.run(20, step=1)
    lamp = {"stream": "lamp", "last_seen": EPOCH, "channels": ["x", "y"]}
    assert parts.ask("streams") == {"ok": True, "streams": [], "unknown_senders": [lamp]}
    assert not alarms(parts) and not parts.ask("status")["streams"]
    keep_sending(parts, lambda now: sent([now], stream="lamp"), 1)
    reply = parts.ask("streams")
    assert (len(reply["streams"]), reply["unknown_senders"]) == (1, [])


def test_the_list_of_unknown_senders_is_bounded(start):
    parts = start()
    many = [
        {"stream": str(n // 20), "channel": str(n % 20), "time": EPOCH, "value": 1}
        for n in range(3000)
    ]
    parts.ask("readings", readings=many)
    listed = parts.ask("streams")["unknown_senders"]
    assert (len(listed), listed[-1]["stream"]) == (limits.MAX_UNKNOWN_SENDERS, "149")
    assert {len(each["channels"]) for each in listed} == {8}


def test_an_upgrade_forgets_the_streams_that_never_sent_a_known_channel(tmp_path):
    released = Path(__file__).parents[1] / "release" / "0.2.0" / "monitor" / "journal.sqlite"
    path = Path(shutil.copy(released, tmp_path))
    with closing(sqlite3.connect(path)) as database, database:
        (body,) = database.execute("SELECT body FROM streams").fetchone()
        lamp = msgspec.msgpack.decode(body) | {"stream": "lamp"}
        database.execute("INSERT INTO streams VALUES ('lamp', ?)", [msgspec.msgpack.encode(lamp)])
    assert [state.stream for state in streams.states(Journal(path))] == ["mended", "slow", "stuck"]


@pytest.mark.parametrize(
    ("request_at", "limit"),
    [(sound, 600), (lambda now: ("classify", {"stream": "pump", "values": SIGNAL[:, :4]}), 840)],
)
def test_the_silence_limit_follows_the_rate_also_after_a_restart(start, request_at, limit):
    parts = start(rate=1 / 60, silent_seconds=60)
    keep_sending(parts, request_at, 1)
    parts.run(10, step=5)
    parts.start_gateway()
    parts.run(limit, step=10)
    assert not alarms(parts)
    parts.run(10, step=5)
    assert alarms(parts) == [("'pump' sends nothing", True)]
