"""A person steers the daemon with its commands."""

import io
import json

import numpy as np
import pyarrow.parquet as pq
import pytest

import sdstream
from sdstream import limits
from sdstream.simulation import machine_windows
from tests.daemons import await_trainer, teach, wait_until
from tests.daemons import sdstream as run

X, y = machine_windows(60, seed=7)


@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_retrain_roll_back_export_and_import(daemon, tmp_path, method):
    daemon.serve(method=method, gate_labels=0)
    client = daemon.client()

    def command(*arguments):
        done = run(*arguments, "--connect", daemon.address)
        assert done.returncode == 0, done.stderr
        return done.stdout

    teach(client, 100)
    first = client.status().model
    command("retrain")
    wait_until(lambda: client.status().model > first, "the new version")

    command("rollback", first)
    pinned = client.classify_many(X, labels=y)
    await_trainer(client)
    assert {result.model for result in pinned} == {first}
    assert [r.confidence for r in client.classify_many(X)] == [r.confidence for r in pinned]
    assert "pinned" in command("status")
    versions = {version["version"]: version for version in json.loads(command("models", "--json"))}
    assert versions[first]["state"] == "serving"
    assert "request" in versions[first + 1]["cause"]

    command("export-model", "-o", tmp_path / "served.arrow")
    exported = sdstream.load(tmp_path / "served.arrow")
    assert exported.method == method
    assert exported.predict(X).tolist() == [result.label for result in pinned]

    command("export-windows", "-o", tmp_path / "labelled.parquet")
    labelled = sdstream.read(tmp_path / "labelled.parquet")
    assert len(labelled) == 160
    elsewhere = sdstream.fit(labelled.windows, labelled.labels, size=64)
    elsewhere.save(tmp_path / "elsewhere.arrow")
    command("unpin")
    command("import-model", tmp_path / "elsewhere.arrow")
    results = client.classify_many(X)
    assert results[0].model > first + 1
    assert [result.label for result in results] == elsewhere.predict(X).tolist()
    assert {"rolled_back", "unpinned", "imported"} <= set(command("events").split())

    sdstream.fit(X[:, 0], y, size=16).save(tmp_path / "narrow.arrow")
    refused = run("import-model", tmp_path / "narrow.arrow", "--connect", daemon.address)
    assert refused.returncode == 1
    assert refused.stderr == "error: the model's channels number 1, and this daemon's 2\n"


def test_the_last_class_cannot_be_dropped(daemon):
    daemon.serve()
    client = daemon.client()
    teach(client, 50)
    *others, last = client.status().classes
    for label in others:
        client.drop_class(label)
    with pytest.raises(ValueError, match="is the last"):
        client.drop_class(last)
    await_trainer(client)
    assert client.status().classes == [last] == list(client.metrics().learner.buffer)


def test_a_silent_stream_is_reported_and_so_is_its_return(daemon):
    daemon.start("gateway", silent_seconds=0.2)
    client = daemon.client()
    client.classify(X[0], stream="quiet")
    wait_until(lambda: client.status().silent_streams == 1)
    client.classify(X[0], stream="quiet")
    wait_until(lambda: "stream_resumed" in [event.kind for event in client.events()])
    assert [(e.kind, e.stream) for e in client.events() if e.kind.startswith("stream_")][:2] == [
        ("stream_silent", "quiet"),
        ("stream_resumed", "quiet"),
    ]


def test_declared_channels_and_classes_are_enforced(daemon):
    daemon.start("gateway", channels="a,b", classes="good,bad")
    client = daemon.client()
    with pytest.raises(ValueError, match="number 2 here, not 1"):
        client.classify(X[0, 0])
    with pytest.raises(ValueError, match="did you mean 'good'"):
        client.classify(X[0], label="god")
    assert client.status().last == 0


def test_a_transposed_first_window_does_not_fix_the_channels(daemon):
    daemon.start("gateway")
    client = daemon.client()
    with pytest.raises(ValueError, match="transposed"):
        client.classify(np.zeros((128, 3)))
    client.classify(X[0])
    assert client.status().channels == 2


def test_an_export_may_be_larger_than_any_frame_that_the_gateway_takes(daemon):
    daemon.serve()
    client, rng = daemon.client(), np.random.default_rng(0)
    for _ in range(5):
        client.classify_many(rng.normal(size=(19, 1, 100_000)), labels=["only"] * 19)
    await_trainer(client)
    exported = client.export_windows()
    assert len(exported) > limits.MAX_MODEL_BYTES + limits.MIB
    assert pq.read_metadata(io.BytesIO(exported)).num_rows == 95


def test_logs_are_one_line_for_each_event_and_json_on_request(daemon):
    daemon.start("gateway", silent_seconds=0.2, log_format="json")
    daemon.client().classify(X[0], stream="two\nlines\x1b[2J")
    wait_until(lambda: "stream_silent" in daemon.log())
    lines = [json.loads(line) for line in daemon.log().splitlines()]
    assert lines[-1]["event"]["stream"] == "two\nlines\x1b[2J"
