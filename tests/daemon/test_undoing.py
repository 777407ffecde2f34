"""A transaction that fails leaves nothing in the gateway's memory, whoever began it."""

import sqlite3
import time

from sdstream.daemon.gateway.jobs.readings import AlignJob
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.journal import alarms, retention, streams
from sdstream.monitoring import judging
from sdstream.simulation import Pump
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
        patched.setattr(alarms, "save_silence", fail)
        daemon.run(6, step=1)
    (result,) = daemon.ask("readings", readings=readings[10:])["results"]["default"]
    assert daemon.ask("window", id=result["id"])["values"] == [[*range(16)]]


def watching(folder, **settings):
    daemon = InMemory(folder, baseline_windows=30, channels=["x", "y"], **settings)
    daemon.run()
    return daemon


def test_streams_shows_no_failed_channel_of_a_transaction_that_failed(tmp_path, monkeypatch):
    daemon, pump = watching(tmp_path, window=64), Pump(0)
    daemon.ask("samples", values=pump.run(64 * 40))
    with monkeypatch.context() as patched:
        patched.setattr(streams, "save_remainder", fail)
        assert not daemon.ask("samples", values=pump.run(64 * 5) * [[1], [0]])["ok"]
    (state,) = daemon.ask("streams")["streams"]
    assert (state["has_baseline"], state["failed_channels"]) == (True, [])


def test_streams_shows_no_baseline_after_a_reset_and_a_crash(tmp_path):
    daemon = watching(tmp_path, window=64)
    daemon.ask("samples", values=Pump(0).run(64 * 40))
    daemon.run(6)
    daemon.ask("reset_baseline")
    daemon.start_gateway()
    assert not daemon.ask("streams")["streams"][0]["has_baseline"]


def test_a_reply_to_readings_names_no_window_that_was_undone(tmp_path, monkeypatch):
    daemon = InMemory(tmp_path, window=16, rate=1, channels=["x"])
    first = round(time.time()) - 100
    readings = [{"channel": "x", "time": first + at, "value": at} for at in range(20)]
    commit = AlignJob.commit
    with monkeypatch.context() as patched:
        patched.setattr(AlignJob, "commit", lambda job: fail(commit(job)))
        assert daemon.ask("readings", readings=readings) == {
            "ok": True,
            "results": {},
            "dropped": {},
        }
    daemon.run()
    (window,) = daemon.ask("timeline")["windows"]
    assert daemon.ask("window", id=window["prediction"]["id"])["values"] == [[*range(16)]]


def test_a_fault_in_the_engine_blames_its_own_stream_alone(tmp_path, monkeypatch):
    daemon, judge = watching(tmp_path), judging.judge
    monkeypatch.setattr(judging, "judge", lambda run, w: judge(run, w if run.stream == "a" else 0))
    keys = [daemon.submit("classify", stream=name, values=Pump(0).run(64)) for name in "ab"]
    daemon.deliver()
    assert [daemon.replies[key]["error"]["code"] for key in keys] == ["unavailable", "failed"]
