import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from river import metrics as river

from sdstream.daemon.trainer.renaming import change_class
from sdstream.learning import metrics
from sdstream.learning.learner import Learner
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.wire.reports import Scores
from tests.learning.feeding import Feeder, ManualExecutor, small, tones

RIVER = {
    "accuracy": river.Accuracy,
    "balanced_accuracy": river.BalancedAccuracy,
    "macro_f1": river.MacroF1,
    "cohen_kappa": river.CohenKappa,
    "log_loss": river.CrossEntropy,
}


def assert_scores(scores, examples):
    """`scores` are those of river's metrics when given each example once."""
    assert scores.count == len(examples)
    for name, kind in RIVER.items():
        metric = kind()
        for example in examples:
            answer = example.served if metric.requires_labels else example.probabilities
            metric.update(example.label, answer)
        assert getattr(scores, name) == (pytest.approx(metric.get()) if examples else None), name


def served(key, label, previous=None):
    shares = np.random.default_rng(key).dirichlet([2, 2, 2])
    by_name, answer = dict(zip("abc", shares.tolist(), strict=True)), "abc"[shares.argmax()]
    return LabelledWindow(key, f"s{key % 2}", np.zeros((1, 4)), label, previous, answer, by_name, 1)


def scorer(**changes):
    """A learner whose first discovery never ends, so that it only keeps score."""
    return Learner(small(**changes), ManualExecutor())


@given(st.lists(st.tuples(st.integers(0, 39), st.sampled_from(["a", "b", "c", None])), max_size=90))
def test_each_window_counts_once_whatever_is_resent_corrected_or_withdrawn(sent):
    learner, latest = scorer(buffer_size=20), {}
    for key, label in sent:
        learner.learn([served(key, label, latest.get(key))])
        latest[key] = label
    current = [served(key, label) for key, label in latest.items() if label]
    report = learner.report()
    assert report.labels == len(current) == np.sum(report.confusion.counts)
    assert_scores(report.cumulative, current)
    assert_scores(report.rolling, current)
    for stream, board in learner.tracker.metrics.streams.items():
        for scores in board.scores():
            assert_scores(scores, [example for example in current if example.stream == stream])


def test_rolling_scores_cover_the_latest_labels_and_a_correction_keeps_its_place():
    learner = scorer(rolling_labels=10)
    examples = [served(key, "ab"[key % 2]) for key in range(30)]
    learner.learn(examples)
    for key in 0, 25:
        examples[key] = served(key, "c", examples[key].label)
        learner.learn([examples[key]])
    assert_scores(learner.report().rolling, examples[-10:])
    assert_scores(learner.report().cumulative, examples)
    assert (learner.report().labels, learner.report().labels_received) == (30, 32)


def test_a_resend_that_names_no_earlier_label_counts_once():
    learner = scorer()
    learner.learn([served(1, "a")] * 3)
    assert learner.report().labels == learner.report().cumulative.count == 1


def test_windows_answered_before_the_first_model_add_no_class():
    feeder = Feeder()
    examples = feeder.feed(tones(40))
    report = feeder.learner.report()
    assert (report.labels, report.cumulative.count) == (40, 30)
    assert report.confusion.classes == ["fast", "slow"]
    assert {example.served for example in examples} == {None, "fast", "slow"}


def test_a_late_or_corrected_label_scores_the_version_that_answered():
    feeder = Feeder()
    early = feeder.feed(tones(10))
    late = feeder.answer(tones(5, seed=1))
    rest = feeder.feed(tones(35, seed=2))
    feeder.learner.learn(late)
    late[0] = replace(
        late[0], previous=late[0].label, label=({"slow", "fast"} - {late[0].label}).pop()
    )
    feeder.learner.learn(late[:1])
    reports = feeder.learner.version_reports()
    assert [report.state for report in reports] == ["retired", "retired", "serving"]
    for report in reports:
        assert_scores(report.live, [o for o in early + late + rest if o.version == report.version])


def test_a_renamed_class_takes_its_counts_along():
    learner = scorer()
    examples = [served(key, "abc"[key % 3]) for key in range(40)]
    learner.learn(examples[:20])
    change_class(learner, "a", "y")
    change_class(learner, "y", "z")

    def new(name):
        return "z" if name == "a" else name

    renamed = [
        replace(
            o,
            label=new(o.label),
            served=new(o.served),
            probabilities={new(name): p for name, p in o.probabilities.items()},
        )
        for o in examples
    ]
    learner.learn(renamed[20:])  # the gateway gives answers under the names of today
    assert_scores(learner.report().cumulative, renamed)
    assert_scores(learner.report().rolling, renamed)


def test_a_dropped_class_leaves_the_counts():
    learner = scorer()
    examples = [served(key, "abc"[key % 3]) for key in range(30)]
    learner.learn(examples)
    change_class(learner, "c", None)
    assert_scores(learner.report().cumulative, [o for o in examples if o.label != "c"])
    assert learner.report().labels == 20


def test_a_class_that_the_model_lacked_has_a_finite_loss():
    learner = scorer()
    assert learner.report().cumulative == Scores()
    learner.learn([served(0, "unheard of")])
    report = msgspec.json.decode(msgspec.json.encode(learner.report()))
    assert report["cumulative"]["log_loss"] == pytest.approx(-np.log(metrics.LEAST_PROBABILITY))


def test_the_least_recently_labelled_streams_are_forgotten(monkeypatch):
    monkeypatch.setattr(metrics, "MAX_SCORED_STREAMS", 2)
    learner = scorer()
    learner.learn([replace(served(key, "a"), stream=name) for key, name in enumerate("xyxz")])
    assert [*learner.tracker.metrics.streams] == ["x", "z"]
