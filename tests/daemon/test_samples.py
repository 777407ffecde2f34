"""Raw samples: no waiting, little room, and a word when they give no windows."""

import numpy as np
import pytest

from sdstream.simulation import machine_windows
from tests.daemon.in_memory import InMemory

X, _ = machine_windows(64, seed=5)
SIGNAL = np.hstack(X).astype(np.float32)


def send(parts, values, **fields):
    dtype = values.dtype.name
    return parts.ask("samples", values.tobytes(), shape=values.shape, dtype=dtype, **fields)


def test_samples_are_answered_without_waiting_for_a_tick(tmp_path):
    parts = InMemory(tmp_path, window=128)
    parts.teach()
    keys = [parts.submit("samples", values=window) for window in X[:3]]
    parts.deliver()
    assert all(parts.replies[key]["results"][0]["model"] for key in keys)


def test_a_label_wakes_an_idle_trainer(tmp_path):
    parts = InMemory(tmp_path)
    parts.teach()
    parts.ask("classify", values=X[0], label="normal")
    parts.run(1e-3, step=1e-3)
    assert parts.persistent.learner.report().labels == 41


@pytest.mark.parametrize(("channels", "window"), [(2, 128), (1, 1024), (2, 16_384)])
def test_overlapping_windows_take_little_more_room_than_their_samples(tmp_path, channels, window):
    parts = InMemory(tmp_path, window=window, hop=window // 8)
    random = np.random.default_rng(0)
    windows = random.normal(size=(20, channels, 128))
    parts.run()
    parts.ask("classify", values=windows, labels=["a", "b", "c", "d"] * 5)
    parts.run(6, step=0.5)
    before, sent = parts.ask("status")["journal_bytes"], 0
    while sent < 1e6:
        values = random.normal(size=(channels, 16 * window)).astype(np.float32)
        times = 1.7e9 + (sent / 4 / channels + np.arange(values.shape[1])) / 100
        assert send(parts, values, id=f"batch-{sent}", times=times)["results"][0]["model"]
        sent += values.nbytes
    assert (parts.ask("status")["journal_bytes"] - before) / sent <= 1.5


@pytest.mark.parametrize("hop", [16, 128, 200])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_stored_window_has_its_own_samples_and_can_be_labelled(tmp_path, hop, dtype):
    parts, signal = InMemory(tmp_path, window=128, hop=hop), SIGNAL[:, :2000].astype(dtype) / 3
    signal[:, 700:900] = np.nan
    times = np.arange(2000.0) + 5000 * (np.arange(2000) >= 1500)
    results = []
    for part in slice(70), slice(70, 1700), slice(1700, None):
        first = send(parts, signal[:, part], times=times[part], id=str(part))
        assert send(parts, signal[:, part].astype(float), times=times[part], id=str(part)) == first
        results += first["results"]
    assert len(results) > 1400 // hop
    for result in results:
        at = int(np.searchsorted(times, result["start"]))
        found = np.array(parts.ask("window", id=result["id"])["values"], float)
        np.testing.assert_array_equal(found, signal[:, at : at + 128])

    id = results[0]["id"]
    assert parts.ask("label", id=id, label="normal")["changed"] == 1
    assert parts.ask("label", id=id, label="normal")["changed"] == 0
    assert parts.ask("window", id=id)["true_label"] == "normal"
    assert parts.ask("classify", id=id, values=X[1])["error"]["code"] == "id_conflict"
    run, last = id.split("-")[0], parts.ask("status")["last"]
    for stream, wrong in ("other", id), ("default", f"{run}-{last}"), ("default", f"{run}-0"):
        assert parts.ask("window", stream=stream, id=wrong)["error"]["code"] == "unknown_window"


def test_float32_samples_after_float64_ones_lose_nothing(tmp_path):
    parts = InMemory(tmp_path, window=128)
    send(parts, X[0, :, :100])
    (result,) = send(parts, SIGNAL[:, 100:128])["results"]
    expected = np.hstack([X[0, :, :100], SIGNAL[:, 100:128]])
    assert parts.ask("window", id=result["id"])["values"] == expected.tolist()


@pytest.mark.parametrize(
    ("times", "scale", "cause"),
    [
        (-np.arange(100.0), 1, "stepping back"),
        (np.arange(100) // 5 * 3600 + np.arange(100) % 5, 1, "gap_factor"),
        (np.arange(100.0), np.nan, "misses more than half"),
    ],
)
def test_a_stream_whose_samples_give_no_windows_is_reported_once(tmp_path, times, scale, cause):
    parts = InMemory(tmp_path, window=10)
    for at in range(0, 100, 5):
        send(parts, SIGNAL[:, at : at + 5], times=np.arange(at, at + 5), stream="sound")
        reply = send(parts, SIGNAL[:, at : at + 5] * scale, times=times[at : at + 5], stream="bad")
        assert reply["results"] == []
    parts.run(0.1)
    (event,) = parts.events("no_windows")
    assert event["stream"] == "bad" and cause in event["reason"]


def test_a_slow_stream_is_not_reported_silent_after_a_restart(tmp_path):
    parts = InMemory(tmp_path, window=128)
    parts.worker = parts.trainer = None
    for restart in False, False, False, True, True:
        parts.ask("samples", values=X[0])
        parts.run(100, step=5)
        if restart:
            parts.start_gateway()
        parts.run(200, step=5)
    assert len(parts.events("stream_silent")) == 1  # before its pace was known


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_compressed_samples_come_back_exactly(tmp_path, dtype):
    daemon = InMemory(tmp_path, window=32, hop=4)
    daemon.run()
    samples = np.random.default_rng(0).normal(size=(2, 512)).round(2).astype(dtype)
    results = daemon.ask("samples", samples.tobytes(), shape=[2, 512], dtype=dtype)["results"]
    assert len(daemon.journal.payload(len(results))) < samples.nbytes
    for at in 0, 57, len(results) - 1:
        found = daemon.ask("window", id=results[at]["id"])["values"]
        assert found == samples[:, 4 * at : 4 * at + 32].tolist()


@pytest.mark.parametrize(("rate", "again"), [(1.0, [9.0]), (None, [4.0, 5.0])])
def test_a_stream_that_a_crash_left_unsaved_may_send_old_samples_first(tmp_path, rate, again):
    parts = InMemory(tmp_path, window=16, rate=rate, gap_factor=2.0)
    parts.run()
    assert send(parts, SIGNAL[:, :24], stream="a", times=[*range(-20, 2), 8, 9])["ok"]
    parts.start_gateway()
    assert send(parts, SIGNAL[:, : len(again)], stream="a", times=again)["ok"]
    assert [each["stream"] for each in parts.ask("streams")["streams"]] == ["a"]
