import time

import numpy as np
import pytest

from sdstream.learning import snapshot
from sdstream.learning.learner import Learner
from sdstream.shapelets.fitting import fit
from tests.learning.feeding import Feeder, ManualExecutor, accuracy, small, tones

PROBE = [window for window, _ in tones(20, seed=99, noise=1.0)]


def restored(feeder, settings=None, executor=None):
    data = snapshot.save(feeder.learner)
    copy = Feeder(snapshot.restore(data, settings or feeder.learner.settings, executor))
    copy.key = feeder.key
    return copy


@pytest.mark.parametrize("method", ["multiscale", "classic"])
@pytest.mark.parametrize("state", ["cold", "shadow", "imported", "pinned"])
def test_a_restored_learner_goes_on_exactly_as_the_saved_one(method, state, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 0)
    feeder = Feeder(Learner(small(method=method, buffer_size=40)))
    learner = feeder.learner
    if state == "imported":
        learner.adopt(fit(*zip(*tones(30), strict=True), method=method), "a file")
    feeder.feed(tones(5 if state == "cold" else 210, noise=1.0))
    if state == "shadow":
        learner.retrain()
        feeder.feed(tones(10, seed=3, kinds=("middle", "fast")))
        assert learner.report().shadow_version
    if state == "pinned":
        learner.pin()
    copy = restored(feeder)

    for each in feeder, copy:
        each.feed(tones(30, seed=1, noise=1.0))
        each.learner.unpin()
        each.feed(tones(30, seed=2, noise=1.0))
    np.testing.assert_array_equal(
        copy.learner.model.predict_proba(PROBE), learner.model.predict_proba(PROBE)
    )
    assert copy.learner.stamp == learner.stamp
    assert copy.learner.report().cumulative == learner.report().cumulative
    assert copy.learner.report().rolling == learner.report().rolling
    assert copy.learner.version_reports() == learner.version_reports()
    assert copy.learner.tracker.metrics == learner.tracker.metrics
    assert copy.learner.policy.state == learner.policy.state


def test_a_discovery_that_was_running_starts_again():
    feeder = Feeder(Learner(small(), ManualExecutor()))
    feeder.feed(tones(12))
    executor = ManualExecutor()
    learner = restored(feeder, executor=executor).learner
    learner.poll()
    executor.finish()
    learner.poll()
    assert learner.model.version == 1


@pytest.mark.parametrize(
    "change",
    [
        {"buffer_size": 25},
        {"buffer_size": 500},
        {"refresh": False},
        {"method": "classic"},
        {"method": "multiscale"},
        {"detector": "fhddm", "rolling_labels": 10, "gate_labels": 0},
    ],
)
@pytest.mark.parametrize("before", [{}, {"method": "classic"}, {"refresh": False}])
def test_the_model_and_its_shadow_survive_a_change_of_settings(before, change):
    feeder = Feeder(**before)
    feeder.feed(tones(210))
    feeder.learner.retrain()
    copy = restored(feeder, small(**change))
    np.testing.assert_array_equal(
        copy.learner.model.predict_proba(PROBE), feeder.learner.model.predict_proba(PROBE)
    )
    copy.feed(tones(60, seed=1))
    assert copy.learner.stamp[0] > feeder.learner.stamp[0]
    assert len(copy.learner.labelled_windows()) == min(210, copy.learner.settings.buffer_size)
    assert accuracy(copy.learner.model, tones(50, seed=2)) > 0.9


def test_labels_keep_their_type():
    feeder = Feeder()
    labels = {"slow": True, "fast": 7, "middle": "7.0"}
    feeder.feed([(window, labels[kind]) for window, kind in tones(30, kinds=tuple(labels))])
    learner = restored(feeder).learner
    assert {repr(label) for label in learner.model.classes} == {"True", "7", "'7.0'"}
    assert {repr(row[3]) for row in learner.labelled_windows()} == {"True", "7", "'7.0'"}
