"""What a release stored, from simulated data, opens whole. These tests never change."""

import json
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pytest

import sdstream
from tests.daemons import Daemon, await_trainer

RELEASES = [Path(__file__).parent / "0.1.0"]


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
