"""Naming a fault never hides it, even where the classifier takes it for normal."""

from dataclasses import replace

import numpy as np
import pytest

import sdstream
from sdstream.labels import label_text
from sdstream.shapelets import model_file
from sdstream.simulation import machine_windows
from tests.daemon.in_memory import InMemory

X, y = map(np.asarray, machine_windows(2400, seed=5))
HEALTHY = X[y == "normal"]
GAINS = {"normal": 1, "loud": 20, "quiet": 0.05}


@pytest.fixture(scope="module")
def model():
    windows = np.concatenate([gain * HEALTHY[:100] for gain in GAINS.values()])
    return sdstream.fit(windows, np.repeat([*GAINS], 100), size=16)


def always_normal(model):
    intercept = np.float32([1e3 * (label == "normal") for label in model.classes])
    return replace(model, head=replace(model.head, intercept=intercept))


def nearest(model, gain):
    embeddings = model.detector.embedder.embed(gain * HEALTHY[100:120])
    codes = set(model.detector.measure(embeddings).nearest.tolist())
    return {label_text(model.classes[code]) if code >= 0 else None for code in codes}


@pytest.mark.parametrize(("name", "causes"), [("loud", ["unusual"]), ("quiet", [])])
def test_only_a_normal_class_vouches_for_an_answer_of_normal(tmp_path, model, name, causes):
    daemon = InMemory(tmp_path, baseline_windows=100, normal=("normal", "quiet"))
    daemon.run()
    daemon.ask("import_model", model_file.to_bytes(always_normal(model)))
    daemon.ask("classify", values=HEALTHY[100:250])
    changed = GAINS[name] * HEALTHY[250:260]
    results = daemon.ask("classify", values=changed)["results"]
    assert np.median(model.anomaly(changed)) < 1
    assert {result["label"] for result in results} == {"normal"}
    assert [alarm["cause"] for alarm in daemon.ask("alarms")["alarms"]] == causes


def test_lying_near_a_known_fault_lowers_no_score(tmp_path_factory, model):
    found = []
    for has_model in False, True:
        daemon = InMemory(tmp_path_factory.mktemp("state"), baseline_windows=100)
        daemon.run()
        if has_model:
            daemon.ask("import_model", model_file.to_bytes(always_normal(model)))
        daemon.ask("classify", values=HEALTHY[100:250])
        results = daemon.ask("classify", values=GAINS["loud"] * HEALTHY[250:260])["results"]
        found.append([result["anomaly"] for result in results])
    assert found[0] == found[1] and min(found[1]) > 1


def test_the_detector_follows_classes_that_come_go_and_merge(tmp_path, model):
    daemon = InMemory(tmp_path)
    daemon.run()
    daemon.ask("import_model", model_file.to_bytes(model))

    def change(op, **fields):
        """The nearest classes of loud, quiet and very loud windows, once the trainer restarts."""
        assert daemon.ask(op, **fields)["ok"]
        daemon.run()
        daemon.persistent.save()
        daemon.start_trainer()
        daemon.run()
        return [nearest(daemon.persistent.learner.model, gain) for gain in (20, 0.05, 400)]

    taught = {"values": 400 * HEALTHY[:8], "labels": ["deafening"] * 8}
    assert change("classify", **taught) == [{"loud"}, {"quiet"}, {"deafening"}]
    assert change("rename_class", label="loud", to="noisy") == [{"noisy"}, {"quiet"}, {"deafening"}]
    assert change("rename_class", label="noisy", to="quiet") == [
        {"quiet"},
        {"quiet"},
        {"deafening"},
    ]
    assert change("drop_class", label="quiet") == [{None}, {None}, {"deafening"}]
