from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from msgspec.structs import replace

from sdstream import limits
from sdstream.daemon.trainer.renaming import change_class
from sdstream.errors import InputError
from sdstream.learning import promotion, tracker
from sdstream.learning.learner import Learner
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.shapelets import model_file, serving
from sdstream.shapelets.fitting import fit
from sdstream.shapelets.model import from_bytes
from tests.learning.feeding import Feeder, ManualExecutor, accuracy, small, tone, tones

METHODS = pytest.mark.parametrize("method", ["multiscale", "classic"])
THREE = ("slow", "fast", "middle")
PROBE = [window for window, _ in tones(20, seed=99, noise=1.0)]


def trained(pairs, **options):
    return fit(*zip(*pairs, strict=True), **options)


def warmed(count=210, **changes):
    """A feeder past its cold start."""
    feeder = Feeder(**changes)
    feeder.feed(tones(count))
    feeder.learner.take_events()
    return feeder


def published(learner):
    """The model as a worker would load it."""
    return from_bytes(model_file.to_bytes(learner.model))


class TestColdStart:
    @METHODS
    def test_the_first_model_comes_with_ten_labels_of_two_classes(self, method):
        feeder = Feeder(method=method)
        feeder.learner.buffer.channel_names, feeder.learner.window, feeder.learner.hop = (
            ["x"],
            32,
            8,
        )
        feeder.feed(tones(9))
        assert feeder.learner.stamp is None and "waiting" in feeder.learner.report().activity
        feeder.feed(tones(1, seed=1))
        model = published(feeder.learner)
        assert (model.version, model.method, model.hop) == (1, method, 8)
        assert model.channel_names == ("x",)
        assert accuracy(model, tones(50, seed=2)) > 0.8

    def test_one_class_is_not_enough(self):
        feeder = Feeder()
        feeder.feed(tones(50, kinds=("slow",)))
        assert feeder.learner.model is None
        with pytest.raises(InputError, match="two classes"):
            feeder.learner.retrain()
        feeder.feed(tones(1, kinds=("fast",)))
        assert feeder.learner.model is not None

    def test_it_tries_again_after_windows_that_teach_nothing(self):
        feeder = Feeder()
        feeder.feed([(np.zeros((1, 32)), label) for _, label in tones(15)])
        assert ["identical" in event.reason for event in feeder.told("discovery_failed")] == [True]
        feeder.feed(tones(10))
        assert feeder.learner.model is not None

    def test_with_refresh_and_rediscovery_off_the_first_model_stays(self):
        feeder = Feeder(refresh=False, rediscover=False)
        feeder.feed(tones(10))
        first = feeder.learner.model
        feeder.feed(tones(300, seed=1) + tones(300, seed=2, kinds=THREE))
        assert feeder.learner.model is first and feeder.learner.report().discoveries == 1

    def test_labels_that_come_during_a_discovery_are_in_its_head(self):
        executor = ManualExecutor()
        feeder = Feeder(Learner(small(rediscover=False), executor))
        feeder.feed(tones(10) + tones(60, kinds=THREE))
        assert feeder.learner.report().discovering and len(executor.held) == 1
        executor.finish()
        feeder.learner.poll()
        assert accuracy(feeder.learner.model, tones(60, seed=1, kinds=THREE)) > 0.9

    def test_a_discovery_runs_on_a_real_thread(self):
        with ThreadPoolExecutor(1) as executor:
            feeder = Feeder(Learner(small(), executor))
            feeder.feed(tones(10))
        feeder.learner.poll()
        assert feeder.learner.stamp[0] == 1


class TestRefresh:
    @METHODS
    def test_each_label_makes_a_revision_that_a_head_alone_carries(self, method):
        feeder = warmed(30, method=method)
        held, (version, revision) = published(feeder.learner), feeder.learner.stamp
        feeder.feed(tones(5, seed=1, kinds=THREE))
        assert feeder.learner.stamp == (version, revision + 5)
        held = model_file.with_head_bytes(held, model_file.head_to_bytes(feeder.learner.model))
        own = [feeder.learner.serving.answer(1000 + at, w)[0][0] for at, w in enumerate(PROBE)]
        np.testing.assert_array_equal(serving.answer(held, PROBE), own)

    @METHODS
    @pytest.mark.parametrize("imported", [False, True])
    def test_a_new_class_enters_without_a_discovery(self, method, imported):
        feeder = Feeder(method=method, rediscover=False)
        if imported:
            feeder.learner.adopt(trained(tones(60), method=method), "a file")
        else:
            feeder.feed(tones(60))
        loud = [(4 * window, "loud") for window, _ in tones(60, seed=1)]
        feeder.feed(
            [pair for both in zip(loud[:20], tones(20, seed=2), strict=True) for pair in both]
        )
        assert accuracy(feeder.learner.model, loud[20:] + tones(40, seed=3)) > 0.9
        assert ["'loud'" in event.reason for event in feeder.told("new_class")] == [True]

    @METHODS
    def test_windows_may_differ_in_length_and_miss_values(self, method):
        random, pairs = np.random.default_rng(0), []
        for _, label in tones(150):
            window = tone(label, random, length=random.integers(20, 60))
            pairs.append((np.where(random.random(window.shape) < 0.05, np.nan, window), label))
        feeder = Feeder(method=method)
        feeder.feed(pairs[:100])
        assert accuracy(feeder.learner.model, pairs[100:]) > 0.9

    def test_a_rare_class_is_still_recognised_after_100000_windows_of_a_common_one(self):
        feeder = Feeder(shapelets=16)
        feeder.feed(tones(20))
        common = tones(1000, seed=1, kinds=("slow",))
        for _ in range(100):
            feeder.feed(common, batch=500)
        assert accuracy(feeder.learner.model, tones(50, seed=2, kinds=("fast",))) > 0.9
        assert len(feeder.learner.labelled_windows()) == 150

    def test_served_probabilities_are_calibrated(self):
        examples = Feeder().feed(tones(2000, kinds=THREE, noise=1.5), batch=50)[500:]
        right = np.array([o.served == o.label for o in examples])
        confidence = np.array([max(o.probabilities.values()) for o in examples])
        assert 0.5 < right.mean() < 0.9
        gaps = np.bincount((confidence * 5).astype(int), right - confidence)
        assert np.abs(gaps).sum() / len(right) < 0.06

    @METHODS
    def test_corrected_labels_are_unlearnt_and_their_class_goes(self, method):
        feeder = warmed(method=method)
        wrong = feeder.feed([(w, "typo") for w, _ in tones(20, seed=1, kinds=("fast",))])
        assert "typo" in feeder.learner.model.classes
        seen = feeder.learner.policy.state.labels
        feeder.learner.learn([replace(o, previous="typo", label="fast") for o in wrong[:10]])
        feeder.learner.learn([replace(o, previous="typo", label=None) for o in wrong[10:]])
        assert set(feeder.learner.model.classes) == {"slow", "fast"}
        assert accuracy(feeder.learner.model, tones(50, seed=2)) > 0.95
        assert feeder.learner.policy.state.labels == seen

    @METHODS
    def test_a_model_still_answers_when_every_label_is_withdrawn(self, method):
        feeder = Feeder(method=method)
        examples = feeder.feed(tones(15))
        feeder.learner.learn([replace(o, previous=o.label, label=None) for o in examples])
        assert np.isfinite(published(feeder.learner).predict_proba(PROBE)).all()
        feeder.feed(tones(20, seed=1))
        assert accuracy(feeder.learner.model, tones(50, seed=2)) > 0.8

    def test_one_class_too_many_is_refused(self):
        learner, window = Learner(small(), ManualExecutor()), np.zeros((1, 4))
        learner.learn([LabelledWindow(key, "s", window, key) for key in range(limits.MAX_CLASSES)])
        with pytest.raises(InputError, match="one class more"):
            learner.learn([LabelledWindow(999, "s", window, 999)])
        assert learner.report().labels == limits.MAX_CLASSES
        with pytest.raises(InputError, match="over 256"):
            learner.adopt(trained(tones(10), size=16), "a file")


class TestRediscovery:
    @METHODS
    def test_a_replaced_sensor_causes_one_drift_one_discovery_and_a_promotion(self, method):
        feeder = warmed(500, method=method)
        replaced = [(8 * w + 200, label) for w, label in tones(1500, seed=1, kinds=THREE[::2])]
        examples = feeder.feed(replaced, batch=50)
        (started,) = feeder.told("discovery_started")
        assert len(feeder.told("drift")) == 1 and "drifted" in started.reason
        assert feeder.told("promoted")[0].figures["labels"] == 50
        assert np.mean([o.served == o.label for o in examples[-300:]]) > 0.9

    def test_a_steady_stream_causes_no_discovery_once_the_buffer_is_full(self):
        feeder = warmed()
        feeder.feed(tones(3000, seed=1), batch=50)
        assert not feeder.told("discovery_started")

    def test_the_gate_turns_down_clearly_worse_shapelets(self, monkeypatch):
        feeder = warmed()
        serving_version = feeder.learner.stamp[0]
        # Found on a far louder signal, to which all of the stream's windows look alike.
        poor = trained([(1e7 * w, label) for w, label in tones(20)], size=16)
        monkeypatch.setattr(promotion, "discover", lambda *_: (poor, 0.0))
        feeder.learner.retrain()
        feeder.feed(tones(49, seed=1))
        assert feeder.learner.report().shadow_version == serving_version + 1
        feeder.feed(tones(1, seed=2))
        report = feeder.learner.version_reports()[-1]
        assert report.state == "rejected" and report.gate.accuracy < report.gate.serving_accuracy
        assert feeder.told("rejected")[0].figures["accuracy"] == report.gate.accuracy
        assert feeder.learner.stamp[0] == serving_version

    def test_the_gate_promotes_shapelets_that_are_as_good(self):
        feeder = warmed()
        old = feeder.learner.stamp[0]
        feeder.learner.promoter.retired.clear()
        feeder.learner.retrain()
        feeder.feed(tones(50, seed=1))
        assert feeder.learner.stamp[0] == old + 1
        assert [model.version for model in feeder.learner.promoter.retired] == [old]

    def test_a_failed_discovery_leaves_the_old_model_says_why_and_is_tried_again(self, monkeypatch):
        feeder = warmed()
        before = feeder.learner.model

        def fail(*_, **__):
            raise MemoryError("out of room")

        with monkeypatch.context() as patch:
            patch.setattr(promotion, "fit_with", fail)
            feeder.learner.retrain()
        assert "MemoryError: out of room" in feeder.told("discovery_failed")[0].reason
        assert feeder.learner.model is before
        feeder.feed(tones(260, seed=1))
        assert feeder.learner.stamp[0] == before.version + 1

    def test_the_history_of_versions_is_bounded(self, monkeypatch):
        monkeypatch.setattr(tracker, "MAX_VERSIONS", 3)
        learner, model = Learner(small()), trained(tones(10), size=16)
        for _ in range(6):
            learner.adopt(model, "a file")
        assert [report.version for report in learner.version_reports()] == [4, 5, 6]


class TestControl:
    @METHODS
    @pytest.mark.parametrize("kinds", [THREE, ("slow",)])
    def test_a_good_imported_model_is_no_worse_after_its_first_ten_labels(self, method, kinds):
        model = trained(tones(300, kinds=THREE, noise=0.7), method=method)
        feeder, test = Feeder(method=method), tones(500, seed=1, kinds=THREE, noise=0.7)
        assert feeder.learner.adopt(model, "a file") == 1
        feeder.feed(tones(10, seed=2, kinds=kinds, noise=0.7), batch=1)
        assert feeder.learner.stamp == (1, 10)
        assert accuracy(feeder.learner.model, test) >= accuracy(model, test) - 0.005

    def test_a_model_for_other_channels_is_refused(self):
        other = trained([(np.vstack([w, w]), label) for w, label in tones(10)], size=16)
        with pytest.raises(InputError, match="takes 2 channels, but the windows have 1"):
            warmed(5).learner.adopt(other, "a file")

    @METHODS
    def test_a_pinned_model_does_not_change_until_it_is_unpinned(self, method):
        feeder = warmed(60, method=method)
        learner = feeder.learner
        learner.pin()
        pinned = learner.model
        feeder.feed(tones(400, seed=1, kinds=THREE))
        assert learner.model is pinned and learner.report().labels == 460
        for action in learner.retrain, lambda: learner.adopt(pinned, "a file"):
            with pytest.raises(InputError, match="pinned"):
                action()
        learner.unpin()
        feeder.feed(tones(100, seed=2, kinds=THREE))
        assert accuracy(learner.model, tones(60, seed=3, kinds=THREE)) > 0.9
        assert len(feeder.told("pinned")) == len(feeder.told("unpinned")) == 1

    def test_pinning_again_and_again_does_not_pile_up_neighbours(self):
        feeder = warmed(method="classic")
        for seed in range(3):
            feeder.learner.pin()
            feeder.learner.unpin()
            feeder.feed(tones(1, seed=seed))
        assert feeder.learner.model.head.neighbours.shape[1] == 150

    def test_pinning_sets_a_running_discovery_aside(self):
        executor = ManualExecutor()
        feeder = Feeder(Learner(small(), executor))
        feeder.learner.adopt(trained(tones(20), size=16), "a file")
        feeder.feed(tones(10))
        feeder.learner.retrain()
        with pytest.raises(InputError, match="running already"):
            feeder.learner.retrain()
        feeder.learner.pin()
        executor.finish()
        feeder.feed(tones(60))
        assert feeder.learner.stamp == (1, 10) and feeder.told("rejected")

    def test_a_rollback_serves_the_stored_version_and_pins_it(self):
        feeder = warmed(50)
        learner = feeder.learner
        stored = learner.promoter.retired[0]
        learner.rollback(stored)
        feeder.feed(tones(50, seed=1))
        assert learner.model is stored and learner.report().pinned
        assert [r.state for r in learner.version_reports()] == ["serving", "retired", "retired"]
        with pytest.raises(InputError, match="serving already"):
            learner.rollback(stored)
        learner.unpin()
        learner.retrain()
        assert learner.report().shadow_version == 4

    def test_a_version_that_was_rolled_back_is_still_its_own_and_an_imported_one_is_not(self):
        feeder = warmed(50)
        learner = feeder.learner
        own = learner.promoter.retired[0]
        learner.adopt(own, "imported")
        imported = learner.model
        for model, is_own in (own, True), (imported, False):
            learner.rollback(model)
            learner.unpin()
            assert learner.promoter.is_own(model.version) == is_own
            assert (learner.promoter.state.schedule.counts is not None) == is_own

    def test_a_dropped_class_that_comes_back_gets_shapelets_of_its_own(self):
        feeder = Feeder(cooldown=20)
        feeder.feed(tones(330, kinds=THREE))
        change_class(feeder.learner, "middle", None)
        feeder.feed(tones(120, seed=1, kinds=THREE))
        assert any("'middle' now has" in r.cause for r in feeder.learner.version_reports())

    @METHODS
    @pytest.mark.parametrize("pinned", [False, True])
    def test_a_mistyped_class_is_renamed_merged_or_dropped(self, method, pinned):
        feeder = warmed(60, method=method)
        learner = feeder.learner
        feeder.feed([(w, "fsat") for w, _ in tones(15, seed=1, kinds=("fast",))])
        feeder.feed([(w, "junk") for w, _ in tones(3, seed=2, kinds=("middle",))])
        if pinned:
            learner.pin()
        stamp = learner.stamp
        change_class(learner, "fsat", "fast")
        change_class(learner, "junk", None)
        change_class(learner, "slow", 1)
        model = published(learner)
        assert set(model.classes) == {"fast", 1} and learner.stamp > stamp
        test = [(w, 1 if label == "slow" else label) for w, label in tones(50, seed=3)]
        assert accuracy(model, test) > 0.95
        assert {row[3] for row in learner.labelled_windows()} == {"fast", 1}
        assert learner.report().labels == 75

    @METHODS
    def test_two_classes_may_become_one_but_not_none(self, method):
        feeder = warmed(15, method=method)
        with pytest.raises(InputError, match="no class 'fsat'; did you mean 'fast'"):
            change_class(feeder.learner, "fsat", None)
        change_class(feeder.learner, "fast", "slow")
        assert set(published(feeder.learner).predict(PROBE)) == {"slow"}
        with pytest.raises(InputError, match="only class"):
            change_class(feeder.learner, "slow", None)
        feeder.feed(tones(60, seed=1, kinds=("slow", "middle")))
        assert accuracy(feeder.learner.model, tones(30, seed=2, kinds=("middle",))) > 0.8
