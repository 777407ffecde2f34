"""The gateway's and the trainer's socket-free objects, wired together."""

import errno

import numpy as np
import pytest

from sdstream.simulation import machine_windows
from tests.daemon.in_memory import InMemory

X, y = machine_windows(40, seed=5)


@pytest.fixture
def parts(tmp_path):
    return InMemory(tmp_path, window=128)


def test_labels_become_a_model_that_the_worker_serves(parts):
    assert {result["model"] for result in parts.teach(80)} == {None}
    results = parts.ask("classify", values=X)["results"]
    assert np.mean([result["label"] for result in results] == np.array(y)) > 0.8
    parts.run()
    status = parts.ask("status")
    assert (status["ready"], status["trainer_lag"], status["learner"]["labels"]) == (True, 0, 80)


def test_what_is_published_is_what_is_read(parts):
    parts.teach()
    read = parts.ask("read")["records"]
    assert [(r.seq, r.type) for r in parts.published] == [(r["seq"], r["type"]) for r in read]


def test_a_read_selects_streams_and_adds_probabilities(parts):
    parts.teach(80)
    for stream in "a", "a/b":
        served = parts.ask(
            "classify", stream=stream, values=X[:3], labels=y[:3], probabilities=True
        )
    parts.ask("configure", stream="a/b", on_delay=2)
    everything = parts.ask("read")["records"]
    assert not any("probabilities" in record for record in everything)
    for streams, types in (["a/b"], 3), ([None], 1), (["a", None], 3), ([], 0):
        records = parts.ask("read", streams=streams)["records"]
        assert records == [record for record in everything if record["stream"] in streams]
        assert len({record["type"] for record in records}) == types
    records = parts.ask("read", streams=["a/b"], types=["prediction"], probabilities=True)
    assert [record["probabilities"] for record in records["records"]] == [
        result["probabilities"] for result in served["results"]
    ]


def test_a_read_of_both_names_follows_a_renamed_stream(parts):
    parts.ask("classify", stream="old", id="1", values=X[0], label="normal")
    parts.ask("rename_stream", stream="old", to="new")
    parts.ask("classify", stream="new", id="2", values=X[0])
    records = parts.ask("read", streams=["old", "new"])["records"]
    assert [record.get("kind") or record["id"] for record in records] == [
        "1", "1", "stream_renamed", "2"
    ]  # fmt: skip


def test_a_read_of_some_streams_scans_a_bounded_part_and_still_tells_of_a_gap(parts, monkeypatch):
    monkeypatch.setattr("sdstream.daemon.journal.reading._SCANNED_FOR_STREAMS", 10)
    for _ in range(4):
        parts.ask("classify", values=X[:10])
    page = parts.ask("read", streams=["other"])
    assert not page["records"] and 10 <= page["next"] < 20 < page["last"]
    parts.journal.set_fact("pruned", 10)
    assert [r["type"] for r in parts.ask("read", streams=["other"])["records"]] == ["gap"]


def test_a_label_waits_for_its_window_and_another_stream_does_not(parts):
    first = parts.teach()[0]["id"]
    worker, parts.worker = parts.worker, None
    window = parts.submit("classify", stream="slow", id="w", values=X[0])
    label = parts.submit("label", stream="slow", id="w", label="normal")
    assert parts.ask("label", stream="pump", id=first, label=None)["changed"] == 1
    assert not parts.replies
    parts.worker = worker
    parts.run(0.1)
    assert list(parts.replies) == [window, label]
    assert parts.replies[label]["changed"] == 1


def test_without_a_worker_a_request_is_refused_in_the_end_and_never_committed(parts):
    parts.teach()
    worker, parts.worker = parts.worker, None
    key = parts.submit("classify", id="w", values=X[0])
    parts.run(44, step=1)
    assert not parts.replies
    parts.run(3, step=1)
    assert parts.replies[key]["error"]["code"] == "unavailable"
    parts.worker = worker
    parts.run()
    assert parts.ask("window", id="w")["error"]["code"] == "unknown_window"


def test_a_new_gateway_serves_the_saved_model_and_repeats_first_answers(parts):
    parts.teach()
    first = parts.ask("classify", id="w", values=X[0])
    parts.trainer = None
    parts.start_gateway()
    parts.run(0.1)
    assert parts.ask("classify", id="w", values=X[0]) == first
    assert parts.ask("classify", values=X[1])["results"][0]["model"] == first["results"][0]["model"]
    assert parts.ask("metrics")["error"]["code"] == "unavailable"


def test_a_new_trainer_learns_each_label_once_and_repeats_no_event(parts):
    parts.teach()
    parts.teach(10, seed=1)
    promoted = parts.events("promoted")
    assert parts.persistent.saved != parts.persistent.read
    parts.start_trainer()
    parts.run()
    assert parts.ask("metrics")["learner"]["labels_received"] == 50
    assert parts.events("promoted") == promoted


def test_a_version_is_not_published_before_it_is_saved(parts, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, "no room")

    with monkeypatch.context() as patch:
        patch.setattr(parts.persistent.store, "write_checkpoint", refuse)
        parts.teach()
        assert parts.persistent.version and parts.ask("status")["model"] is None
        assert not parts.events("promoted")
    parts.run()
    assert parts.ask("status")["model"] == parts.persistent.version
    assert parts.events("promoted")


def test_a_refresh_sends_the_head_without_the_file(parts):
    parts.teach()
    heard, handle = [], parts.worker.handle
    parts.worker.handle = lambda message: heard.append(message) or handle(message)
    parts.teach(5, seed=1)
    assert [message.file for message in heard if hasattr(message, "head")] == [None]


def test_a_command_whose_trainer_goes_away_times_out(parts):
    parts.teach()
    key = parts.submit("pin")
    parts.trainer = None
    parts.run()
    assert parts.replies[key]["error"]["code"] == "timeout"


def test_a_stream_falls_silent_and_resumes(parts):
    parts.ask("samples", stream="pump", values=X[0])
    parts.run(62, step=1)
    assert [event["stream"] for event in parts.events("stream_silent")] == ["pump"]
    parts.ask("samples", stream="pump", values=X[0])
    parts.run()
    assert len(parts.events("stream_resumed")) == 1
