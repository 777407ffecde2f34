"""What a release stored, from simulated data, opens whole. These tests never change."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pytest

import sdstream
from sdstream.shapelets import serving
from tests.daemons import Daemon, await_trainer, wait_until
from tests.daemons import sdstream as command
from tests.release import pickles, plant
from tests.targets import Webhook

RELEASES = [Path(__file__).parent / name for name in ("0.1.0", "0.2.0", "0.3.0")]


def holds(found, recorded):
    """Equal, but for rounding and for fields that a later release has added."""
    if isinstance(recorded, dict):
        return all(holds(found[name], value) for name, value in recorded.items())
    if isinstance(recorded, list):
        return len(found) == len(recorded) and all(map(holds, found, recorded))
    return found == (pytest.approx(recorded, abs=1e-3) if isinstance(recorded, float) else recorded)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_a_model_file_gives_the_recorded_answers(release, method):
    answers = json.loads((release / "answers.json").read_text())
    windows, recorded = answers["windows"], answers["models"][method]
    model = sdstream.load(release / f"{method}.arrow")
    assert list(model.classes) == recorded["classes"]
    assert model.predict(windows).tolist() == recorded["labels"]
    assert holds(model.predict_proba(windows).tolist(), recorded["probabilities"])
    assert holds(model.explain(windows[0]).score, recorded["score"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_state_folder_and_its_settings_go_on_where_they_were(release, tmp_path):
    answers = json.loads((release / "answers.json").read_text())
    windows, recorded = np.array(answers["windows"]), answers["state"]
    with Daemon(tmp_path) as daemon:
        shutil.copytree(release / "state", daemon.state)
        daemon.serve(config=release / "settings.toml")
        client = daemon.client()
        await_trainer(client)
        found = {
            "results": client.classify_many(windows, ids=map(str, range(len(windows)))),
            "records": client.read(limit=len(recorded["records"])),
            "versions": client.models(),
        }
        for name, value in msgspec.to_builtins(found).items():
            assert holds(value, recorded[name]), name
        learner = msgspec.to_builtins(client.metrics().learner)
        for name in "version", "revision", "labels", "cumulative", "rolling", "confusion", "buffer":
            assert holds(learner[name], recorded["learner"][name]), name

        for result, first in zip(client.classify_many(windows), recorded["results"], strict=True):
            assert holds([result.label, result.confidence], [first["label"], first["confidence"]])
        assert client.samples(windows[0, :, :20], stream="raw", id="first", times=range(20)) == []
        (joined,) = client.samples(windows[0, :, 20:], stream="raw", times=range(20, 32))
        assert client.window(joined.id, stream="raw").values == windows[0].tolist()
        client.label("0", "normal")
        await_trainer(client)
        assert client.metrics().learner.labels == recorded["learner"]["labels"] + 1
        client.rollback(1)
        assert client.classify(windows[0]).model == 1


@pytest.fixture(scope="module", params=["today", *Path(__file__).parent.glob("*/pickles")], ids=str)
def pickled(request, tmp_path_factory):
    """Those of each release from 0.3.0 on, and those that this code would record."""
    if request.param != "today":
        return request.param
    pickles.record(folder := tmp_path_factory.mktemp("today") / "pickles")
    return folder


def test_every_pickle_goes_on_as_its_original_did(pickled):
    recorded = json.loads((pickled / "answers.json").read_text())
    assert recorded["answers"].keys() == {path.stem for path in pickled.glob("*.pickle")} != set()
    for name, answers in recorded["answers"].items():
        loaded = pickle.loads((pickled / f"{name}.pickle").read_bytes())
        assert holds(pickles.go_on(loaded, recorded["windows"], recorded["labels"]), answers), name


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
def test_a_model_reads_its_kind_of_file_without_flags(release):
    recorded = json.loads((release / "answers.json").read_text())["predictions"]
    found = command("predict", release / "from-file.arrow", release / "recording.csv").stdout

    def rows(text):
        return [
            row | {name: float(row[name]) for name in ("confidence", "anomaly")}
            for row in csv.DictReader(text.splitlines())
        ]

    assert len(rows(found)) == 32 and holds(rows(found), rows(recorded))
    assert sdstream.load(release / "from-file.arrow").rate == 4


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
def test_baselines_alarms_readings_and_notifications_go_on_where_they_were(release, tmp_path):
    recorded = json.loads((release / "answers.json").read_text())["monitor"]
    told = json.loads((release / "monitor" / "notified.json").read_text())["targets"]
    with Webhook() as hook, Daemon(tmp_path) as daemon:
        shutil.copytree(release / "monitor", daemon.state)
        daemon.serve(config=release / "monitor.toml", notify=hook.url, wait_seconds=3600)
        client = daemon.client()
        assert holds(msgspec.to_builtins(client.alarms(all=True)), recorded["alarms"])

        (result,) = client.samples(recorded["next"], stream="mended")
        wanted = [recorded["result"][name] for name in ("label", "confidence", "anomaly")]
        assert holds([result.label, result.confidence, result.anomaly], wanted)

        rest = [("slow", "axial", 1_700_000_000 + at, at) for at in range(20, 32)]
        (joined,) = client.readings(rest).results["slow"]
        assert client.window(joined.id, stream="slow").values == [[*range(32)]] * 2

        client.acknowledge(1, "rattling")
        wait_until(lambda: "rattling" in client.metrics().learner.buffer, "the corrected verdict")
        client.samples(np.tile(recorded["next"], 8), stream="stuck")
        assert client.alarms(all=True)[1].end is not None

        def targets():
            return json.loads((daemon.state / "notified.json").read_text())["targets"]

        wait_until(lambda: len(targets()) == 2, "the new target's cursor")
        assert holds(targets(), told)


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
@pytest.mark.parametrize(("gain", "label"), [(1, "normal"), (20, "soaring")])
def test_a_model_file_keeps_the_class_of_its_known_windows(release, gain, label):
    windows = gain * np.array(json.loads((release / "answers.json").read_text())["windows"])
    model = sdstream.load(release / "known-classes.arrow")
    nearest = serving.measure(model, windows).nearest
    assert nearest.tolist() == [model.classes.index(label)] * len(windows)


@pytest.mark.parametrize("release", RELEASES[2:], ids=lambda path: path.name)
def test_kinds_trends_and_named_metrics_go_on_where_they_were(release, tmp_path):
    recorded = json.loads((release / "answers.json").read_text())["plant"]
    with Daemon(tmp_path) as daemon:
        shutil.copytree(release / "plant", daemon.state)
        daemon.serve(config=release / "plant.toml")
        client = daemon.client()
        await_trainer(client, kind="fan")
        for name, value in plant.state(client).items():
            assert holds(value, recorded[name]), name
        scores = [each.anomaly for each in client.classify_many(recorded["next"], stream="pump-1")]
        assert holds(scores, [each["anomaly"] for each in recorded["results"]])
