"""A transaction that fails leaves nothing in the gateway's memory, whoever began it."""

import sqlite3
import time

from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.journal import alarms, retention
from tests.daemon.in_memory import InMemory


def fail(*_):
    raise sqlite3.OperationalError("database or disk is full")


def test_classes_that_a_model_could_not_fix_are_stored_with_their_first_label(
    tmp_path, model_path, monkeypatch
):
    daemon, fix_from = InMemory(tmp_path), Schema.fix_from
    daemon.run()
    with monkeypatch.context() as patched:
        patched.setattr(Schema, "fix_from", lambda *given: fail(fix_from(*given)))
        assert daemon.ask("import_model", model_path.read_bytes())["ok"]
    assert daemon.ask("classify", values=[[0.0, 1.0] * 64] * 2, label="normal")["ok"]
    assert daemon.journal.fact("channels", int) == 2
    assert "normal" in daemon.journal.fact("classes", list)


def test_readings_stay_in_their_inbox_if_their_stream_could_not_be_forgotten(tmp_path, monkeypatch):
    daemon = InMemory(tmp_path, window=16, rate=1, channels=["x"])
    first = round(time.time()) - 100
    readings = [{"channel": "x", "time": first + at, "value": at} for at in range(20)]
    for batch in readings[:5], readings[5:10]:  # the second completes no window, so it waits
        assert daemon.ask("readings", readings=batch)["ok"]
    daemon.run(65, step=1)
    with monkeypatch.context() as patched:
        patched.setattr(retention.Retention, "horizon", lambda _: time.time() + 1)
        patched.setattr(alarms, "save_watch", fail)
        daemon.run(6, step=1)
    (result,) = daemon.ask("readings", readings=readings[10:])["results"]["default"]
    assert daemon.ask("window", id=result["id"])["values"] == [[*range(16)]]
