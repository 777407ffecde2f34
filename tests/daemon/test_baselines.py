"""Anomaly scores in the daemon: from no labels, across restarts and models, and sensor health."""

import sqlite3

import numpy as np
import pytest

import sdstream
from sdstream.daemon.gateway import watches
from sdstream.evaluation.run import evaluate
from sdstream.shapelets import model_file
from sdstream.simulation import Pump, machine_windows
from tests.daemon.in_memory import InMemory
from tests.monitoring.stages import LoneBaseline

X, y = map(np.asarray, machine_windows(4000, seed=5))
HEALTHY, BEARING, IMBALANCE = (X[y == name] for name in ("normal", "bearing_fault", "imbalance"))
FIRST = 100


@pytest.fixture
def daemon(tmp_path):
    started = InMemory(tmp_path, baseline_windows=FIRST, channels=["x", "y"])
    started.run()
    return started


def send(daemon, windows, stream="pump", **fields):
    return daemon.ask("classify", stream=stream, values=windows, **fields)["results"]


def scores(daemon, windows, stream="pump", batch=1000):
    batches = (windows[at : at + batch] for at in range(0, len(windows), batch))
    return [result["anomaly"] for each in batches for result in send(daemon, each, stream)]


def flagged(daemon, windows, stream="pump"):
    return np.mean(np.array(scores(daemon, windows, stream)) >= 1)


def assert_watching(daemon):
    assert flagged(daemon, HEALTHY[-40:]) <= 0.05
    assert flagged(daemon, 2 * BEARING[:20]) == 1


def test_every_window_after_the_baseline_has_a_score_and_none_has_a_label(daemon):
    results = send(daemon, HEALTHY[: FIRST + 50])
    assert [r["anomaly"] is None for r in results] == [True] * FIRST + [False] * 50
    assert {(r["label"], r["confidence"], r["model"]) for r in results} == {(None, None, None)}
    assert [r.anomaly for r in daemon.published] == [r["anomaly"] for r in results]
    assert_watching(daemon)
    (state,) = daemon.ask("streams")["streams"]
    last = [record for record in daemon.published if record.type == "prediction"][-1]
    assert state["has_baseline"] and state["anomaly"] == last.anomaly


def test_scores_depend_neither_on_batches_nor_on_restarts_and_are_those_of_evaluate(tmp_path):
    windows, found = np.concatenate([HEALTHY[:400], BEARING[:20]]), []
    for batch, restarts in (420, False), (7, False), (140, True):
        (folder := tmp_path / str(batch)).mkdir()
        daemon = InMemory(folder, baseline_windows=FIRST)
        found.append([])
        for part in np.split(windows, 3):
            daemon.run(0.3)
            found[-1] += scores(daemon, part, batch=batch)
            if restarts:
                daemon.start_gateway()
                daemon.start_trainer()
    assert found[0] == found[1] == found[2]
    figures = evaluate([("pump", w, None) for w in windows], daemon.settings, 0, 0).anomaly
    assert (figures.scored, figures.flagged) == (320, sum(s >= 1 for s in found[0][FIRST:]))


def test_a_stream_is_watched_while_the_trainer_is_away(daemon):
    trainer = daemon.trainer
    daemon.trainer = None
    assert scores(daemon, HEALTHY[:FIRST]) == [None] * FIRST
    assert_watching(daemon)
    daemon.trainer = trainer
    daemon.run()
    assert_watching(daemon)


def test_a_frozen_trainer_holds_no_window_up(daemon):
    daemon.trainer.handle = lambda message: ()
    assert scores(daemon, HEALTHY[: FIRST + 1])[-1] < 1


def test_a_new_machine_is_not_unusual_for_being_new(daemon):
    scores(daemon, HEALTHY[:200])
    found = scores(daemon, 5 * IMBALANCE[:300] + 3, "other")
    assert found[:FIRST] == [None] * FIRST
    assert np.mean(np.array(found[FIRST:]) >= 1) <= 0.05
    assert not daemon.events("inputs_changed")


def test_a_repeated_window_has_its_first_score_and_is_learnt_once(daemon):
    ids = [f"w{n}" for n in range(FIRST - 1)]
    for _ in range(2):
        send(daemon, HEALTHY[: FIRST - 1], ids=ids)
    first = send(daemon, HEALTHY[-2:], ids=["a", "b"])
    assert [result["anomaly"] is None for result in first] == [True, False]
    assert send(daemon, HEALTHY[-2:], ids=["a", "b"]) == first


def test_a_transaction_that_fails_teaches_the_baseline_nothing(daemon, monkeypatch):
    scores(daemon, HEALTHY[:200], "other")
    scores(daemon, HEALTHY[: FIRST - 10])

    def fail(*arguments):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patched:
        patched.setattr(daemon.journal, "append", fail)
        assert daemon.ask("classify", stream="pump", values=BEARING[:10])["error"]["retry"]
    assert [s is None for s in scores(daemon, HEALTHY[-11:])] == [True] * 10 + [False]


def test_watches_that_leave_memory_come_back(daemon, monkeypatch):
    monkeypatch.setattr(watches, "MOST_BYTES", 20_000)
    for stream in "pump", "a", "b", "c":
        scores(daemon, HEALTHY[:300], stream)
    assert_watching(daemon)


def test_baselines_survive_discoveries_rollbacks_and_imports(daemon):
    scores(daemon, HEALTHY[:300])
    known = y[:600] != "bearing_fault"
    send(daemon, X[:600][known], "teacher", labels=y[:600][known])
    daemon.run()
    first = daemon.ask("status")["model"]
    assert_watching(daemon)
    imported = model_file.to_bytes(sdstream.fit(X[:600][known], y[:600][known], size=32, seed=1))
    assert daemon.ask("import_model", imported)["model"] > first
    assert_watching(daemon)
    assert daemon.ask("rollback", version=first)["model"] == first
    assert_watching(daemon)


def test_a_class_is_unusual_until_it_is_labelled(daemon):
    known = y[:900] != "bearing_fault"
    send(daemon, X[:900][known], "teacher", labels=y[:900][known])
    daemon.run()
    assert flagged(daemon, IMBALANCE[-50:], "new") <= 0.05
    assert flagged(daemon, BEARING[-50:], "new") >= 0.8
    send(daemon, BEARING[:60], "teacher", labels=["bearing_fault"] * 60)
    daemon.run()
    assert flagged(daemon, BEARING[-50:], "newer") <= 0.1


def test_a_reset_makes_the_next_windows_the_baseline(daemon):
    scores(daemon, HEALTHY[:200])
    assert daemon.ask("reset_baseline", stream="pump") == {"ok": True}
    daemon.start_gateway()
    daemon.run(0.2)
    assert scores(daemon, IMBALANCE[:FIRST]) == [None] * FIRST
    assert flagged(daemon, IMBALANCE[-50:]) <= 0.05
    assert [event["stream"] for event in daemon.events("baseline_reset")] == ["pump"]
    error = daemon.ask("reset_baseline", stream="pumq")["error"]
    assert error["code"] == "unknown_stream" and "pump" in error["message"]


@pytest.mark.parametrize(("value", "word"), [(0.0, "flat"), (np.nan, "missing")])
def test_a_dead_sensor_is_named_once_and_is_no_change_of_the_machine(daemon, value, word):
    scores(daemon, HEALTHY[:200])
    dead = HEALTHY[200:600].copy()
    dead[:, 1] = value
    assert {tuple(result["failed_channels"]) for result in send(daemon, dead)} == {("y",)}
    (event,) = daemon.events("sensor_failed")
    assert event["reason"] == f"the channel 'y' of 'pump' used to vary, and is now {word}"
    assert daemon.ask("streams")["streams"][0]["failed_channels"] == ["y"]
    assert not daemon.events("inputs_changed")
    assert not any("failed_channels" in result for result in send(daemon, HEALTHY[600:630]))
    assert len(daemon.events("sensor_recovered")) == 1
    assert_watching(daemon)


def test_shorter_windows_are_no_failed_sensor(daemon):
    scores(daemon, HEALTHY[:200])
    results = send(daemon, HEALTHY[200:600, :, :48])
    assert not any("failed_channels" in result for result in results)


def test_a_lasting_change_is_reported_once_and_a_short_one_is_not(daemon):
    for stream in "pump", "steady":
        scores(daemon, np.concatenate([HEALTHY[:200], BEARING[:20], HEALTHY[200:300]]), stream)
    assert not daemon.events("inputs_changed")
    scores(daemon, 8 * HEALTHY[300:600] + 5)
    assert [event["stream"] for event in daemon.events("inputs_changed")] == ["pump"]
    status, metrics = daemon.ask("status"), daemon.ask("metrics")
    assert status["changed_streams"] == status["learner"]["changed_streams"] == 1
    flags = {report["stream"]: report["inputs_changed"] for report in metrics["streams"]}
    assert flags == {"pump": True, "steady": False}
    scores(daemon, HEALTHY[600:700])
    assert daemon.ask("status")["changed_streams"] == 0


def test_an_unusual_window_is_explained_without_any_model(daemon):
    (early, *_) = send(daemon, HEALTHY[:10])
    assert "no baseline" in daemon.ask("explain", stream="pump", id=early["id"])["error"]["message"]
    scores(daemon, HEALTHY[10:FIRST])
    odd = HEALTHY[-1].copy()
    odd[1, 80:84] += 15
    (result,) = send(daemon, odd)
    daemon.run()
    reply = daemon.ask("explain", stream="pump", id=result["id"])
    found = reply["explanation"]["anomaly"]
    assert (reply["model"], reply["served"], reply["explanation"]["label"]) == (0, "", None)
    assert found["score"] == pytest.approx(result["anomaly"], abs=0.002)
    assert found["channels"][0]["channel_name"] == "y"
    assert found["start"] < 84 and found["stop"] > 80
    usual = np.array([curve["values"] for curve in found["usual"]])
    assert np.abs(HEALTHY[:FIRST] - usual).max(axis=(1, 2)).min() < 1e-4


def test_samples_get_scores_and_a_repeat_gets_the_same(tmp_path):
    daemon = InMemory(tmp_path, baseline_windows=20, window=128)
    daemon.run()
    samples = np.concatenate(HEALTHY[:40], axis=1)
    samples[0, -128 * 3 :] = 1
    first = daemon.ask("samples", id="b", values=samples)
    assert [r["anomaly"] is None for r in first["results"]] == [True] * 20 + [False] * 20
    assert first["results"][-1]["failed_channels"] == ["1"]
    assert daemon.ask("samples", id="b", values=samples) == first


def test_a_model_without_classes_gives_the_daemon_its_windows_and_no_classifier(tmp_path):
    daemon = InMemory(tmp_path, baseline_windows=FIRST)
    daemon.run()
    file = model_file.to_bytes(sdstream.fit(HEALTHY[:200], channel_names=["u", "v"], size=16))
    assert daemon.ask("import_model", file) == {"ok": True, "model": None}
    status = daemon.ask("status")
    assert (status["model"], status["window"], status["channel_names"]) == (None, 128, ["u", "v"])
    assert scores(daemon, HEALTHY[:FIRST]) == [None] * FIRST
    assert_watching(daemon)
    assert daemon.ask("import_model", file) == {"ok": True, "model": None}
    assert_watching(daemon)


def test_a_model_of_one_class_gives_way_to_a_classifier(daemon):
    daemon.ask("import_model", model_file.to_bytes(sdstream.fit(HEALTHY[:50], ["normal"] * 50)))
    daemon.teach(60)
    assert np.mean([r["label"] for r in send(daemon, X[:100])] == y[:100]) > 0.8


def test_no_stream_depends_on_the_first_windows_of_another(tmp_path_factory):
    noise = np.random.default_rng(0).integers(2**16, size=(2 * FIRST + 1, 2, 128))
    found = []
    for first in HEALTHY[-1:], noise:
        daemon = InMemory(tmp_path_factory.mktemp("state"), baseline_windows=FIRST)
        daemon.run()
        scores(daemon, first, "test sender")
        found.append(scores(daemon, np.concatenate([HEALTHY[:200], BEARING[:20]])))
        assert_watching(daemon)
    assert found[0] == found[1]


def test_watches_take_no_room_from_the_records(tmp_path):
    daemon = InMemory(tmp_path, baseline_windows=FIRST, journal_megabytes=1)
    daemon.run()
    for stream in range(60):
        scores(daemon, HEALTHY[: FIRST + 1].astype(np.float32), f"s{stream}")
    (last,) = send(daemon, HEALTHY[0])
    daemon.run()
    assert daemon.ask("window", stream="pump", id=last["id"])["ok"]


def test_known_classes_quiet_only_what_they_know_and_leave_another_machine_to_its_baseline(daemon):
    known = y[:1500] != "bearing_fault"
    model = sdstream.fit(X[:1500][known], y[:1500][known], size=32)
    daemon.ask("import_model", model_file.to_bytes(model))
    scores(daemon, HEALTHY[:200])
    own = LoneBaseline(FIRST).observe(np.concatenate([HEALTHY[:200], BEARING[:200]]))
    lower = np.minimum(own[200:], model.anomaly(BEARING[:200]))
    found = np.array(scores(daemon, BEARING[:200]))
    assert np.mean(lower >= 1) > 0.5 and found[lower >= 1].min() >= 1
    assert daemon.ask("alarms")["alarms"]
    assert min(scores(daemon, 5 * HEALTHY[:FIRST], "loud")) >= 1
    assert flagged(daemon, 5 * HEALTHY[FIRST:300], "loud") <= 0.02


def test_a_missing_sensor_is_named_though_its_samples_give_no_windows(tmp_path):
    daemon = InMemory(tmp_path, baseline_windows=20, window=128, channels=["flow"])
    daemon.run()
    daemon.ask("samples", values=HEALTHY[:40, 0].ravel())
    assert daemon.ask("samples", values=np.full(256, np.nan))["skipped"] == 2
    assert "'flow' of 'default'" in daemon.events("sensor_failed")[0]["reason"]


@pytest.mark.parametrize("count", [1, 2 * FIRST])
def test_windows_with_a_refused_label_leave_the_channels_open(tmp_path, count):
    daemon = InMemory(tmp_path, baseline_windows=FIRST, classes=["good", "bad"])
    daemon.run()
    refused = daemon.ask("classify", values=HEALTHY[:count, :1], labels=["god"] * count)
    assert refused["error"]["code"] == "unknown_class"
    assert scores(daemon, HEALTHY[:200])[-1] is not None


@pytest.mark.parametrize("counts", [(1, 1), (1, 2 * FIRST), (2 * FIRST, 1)])
def test_of_two_first_senders_with_other_channels_one_is_served(tmp_path, counts):
    daemon = InMemory(tmp_path, baseline_windows=FIRST)
    daemon.run()
    keys = {
        channels: daemon.submit("classify", stream=str(channels), values=HEALTHY[:count, :channels])
        for channels, count in enumerate(counts, 1)
    }
    daemon.run()
    (served,) = (channels for channels, key in keys.items() if daemon.replies[key]["ok"])
    assert scores(daemon, HEALTHY[:200, :served])[-1] is not None


def test_a_large_first_request_gives_the_baseline_its_first_windows(tmp_path):
    daemon, pump = InMemory(tmp_path), Pump(0)
    daemon.run()
    healthy = [pump.run(1024) for _ in range(210)]
    found = scores(
        daemon, np.array(healthy + [3 * pump.run(1024, "looseness") for _ in range(150)])
    )
    assert [score is None for score in found] == [True] * 200 + [False] * 160
    assert max(found[200:210]) < 1 < min(found[210:])
