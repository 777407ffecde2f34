import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from river import metrics as river

from sdstream.online import metrics
from sdstream.online.learner import Learner, Outcome
from sdstream.online.reports import Scores
from tests.online.feeding import Feeder, ManualExecutor, small, tones

RIVER = {
    "accuracy": river.Accuracy,
    "balanced_accuracy": river.BalancedAccuracy,
    "macro_f1": river.MacroF1,
    "cohen_kappa": river.CohenKappa,
    "log_loss": river.CrossEntropy,
}


def assert_scores(scores, outcomes):
    """`scores` are those of river's metrics when given each outcome once."""
    assert scores.count == len(outcomes)
    for name, kind in RIVER.items():
        metric = kind()
        for outcome in outcomes:
            answer = outcome.served if metric.requires_labels else outcome.probabilities
            metric.update(outcome.label, answer)
        assert getattr(scores, name) == (pytest.approx(metric.get()) if outcomes else None), name


def served(key, label, previous=None):
    shares = np.random.default_rng(key).dirichlet([2, 2, 2])
    by_name, answer = dict(zip("abc", shares.tolist(), strict=True)), "abc"[shares.argmax()]
    return Outcome(key, f"s{key % 2}", np.zeros((1, 4)), label, previous, answer, by_name, 1)


def scorer(**changes):
    """A learner whose first discovery never ends, so that it only keeps score."""
    return Learner(small(**changes), ManualExecutor())


@given(st.lists(st.tuples(st.integers(0, 39), st.sampled_from(["a", "b", "c", None])), max_size=90))
def test_each_window_counts_once_whatever_is_resent_corrected_or_withdrawn(sent):
    learner, latest = scorer(buffer_size=20), {}
    for key, label in sent:
        learner.learn([served(key, label, latest.get(key))])
        latest[key] = label
    standing = [served(key, label) for key, label in latest.items() if label]
    report = learner.report()
    assert report.labels == len(standing) == np.sum(report.confusion.counts)
    assert_scores(report.cumulative, standing)
    assert_scores(report.rolling, standing)
    for stream in learner.stream_reports():
        own = [outcome for outcome in standing if outcome.stream == stream.stream]
        assert_scores(stream.cumulative, own)
        assert_scores(stream.rolling, own)


def test_rolling_scores_cover_the_latest_labels_and_a_correction_keeps_its_place():
    learner = scorer(rolling_labels=10)
    outcomes = [served(key, "ab"[key % 2]) for key in range(30)]
    learner.learn(outcomes)
    for key in 0, 25:
        outcomes[key] = served(key, "c", outcomes[key].label)
        learner.learn([outcomes[key]])
    assert_scores(learner.report().rolling, outcomes[-10:])
    assert_scores(learner.report().cumulative, outcomes)
    assert (learner.report().labels, learner.report().labels_received) == (30, 32)


def test_a_resend_that_names_no_earlier_label_counts_once():
    learner = scorer()
    learner.learn([served(1, "a")] * 3)
    assert learner.report().labels == learner.report().cumulative.count == 1


def test_windows_answered_before_the_first_model_add_no_class():
    feeder = Feeder()
    outcomes = feeder.feed(tones(40))
    report = feeder.learner.report()
    assert (report.labels, report.cumulative.count) == (40, 30)
    assert report.confusion.classes == ["fast", "slow"]
    assert {outcome.served for outcome in outcomes} == {None, "fast", "slow"}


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


def test_a_renamed_class_takes_its_counts_and_its_unlabelled_answers_along():
    learner = scorer()
    outcomes = [served(key, "abc"[key % 3]) for key in range(40)]
    learner.learn(outcomes[:20])
    learner.rename_class("a", "y")
    learner.rename_class("y", "z")

    def new(name):
        return "z" if name == "a" else name

    learner.learn([replace(o, label=new(o.label)) for o in outcomes[20:]])
    renamed = [
        replace(
            o,
            label=new(o.label),
            served=new(o.served),
            probabilities={new(name): p for name, p in o.probabilities.items()},
        )
        for o in outcomes
    ]
    assert_scores(learner.report().cumulative, renamed)
    assert_scores(learner.report().rolling, renamed)


def test_a_dropped_class_leaves_the_counts():
    learner = scorer()
    outcomes = [served(key, "abc"[key % 3]) for key in range(30)]
    learner.learn(outcomes)
    learner.drop_class("c")
    assert_scores(learner.report().cumulative, [o for o in outcomes if o.label != "c"])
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
    assert [report.stream for report in learner.stream_reports()] == ["x", "z"]
