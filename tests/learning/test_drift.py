import numpy as np
import pytest

from sdstream.learning.drift import DriftPolicy
from sdstream.learning.named import FIXED, ScoredAnswer
from sdstream.learning.settings import LearningSettings

DETECTORS = ["adwin", "page_hinkley", "fhddm"]


def errors(*phases, run=1, seed=0):
    """Phases of (labels, error rate), in which each example repeats `run` times."""
    random = np.random.default_rng(seed)
    return np.repeat(np.concatenate([random.random(n // run) < p for n, p in phases]), run)


def answers(wrong):
    for index, is_wrong in enumerate(wrong):
        label, other = ("a", "b") if index % 2 else ("b", "a")
        yield ScoredAnswer(label, other, 0.1) if is_wrong else ScoredAnswer(label, label, 0.9)


def drifts(wrong, **settings):
    policy = DriftPolicy(LearningSettings(**settings))
    return [index for index, answer in enumerate(answers(wrong)) if policy.update(answer)]


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("rate", "run"), [(0.1, 1), (0.3, 1), (0.1, 5), (0.3, 5), (0.05, 20)])
def test_a_stream_that_does_not_change_drifts_at_most_once_in_50000_labels(detector, rate, run):
    assert len(drifts(errors((50_000, rate), run=run), detector=detector)) <= 1


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("run", [1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_one_change_is_one_drift(detector, run, seed):
    (found,) = drifts(errors((3000, 0.1), (5000, 0.5), run=run, seed=seed), detector=detector)
    assert 3000 < found < 3000 + 120 * run


@pytest.mark.parametrize("before", [200, 3000])
@pytest.mark.parametrize("seed", range(10))
def test_a_hundred_bad_labels_are_noticed(before, seed):
    assert len(drifts(errors((before, 0.02), (100, 0.5), (100, 0.02), seed=seed))) == 1


def test_a_total_failure_is_noticed_after_a_faultless_past():
    (found,) = drifts(errors((1000, 0), (200, 1)))
    assert found < 1050


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_fall_in_error_is_no_drift(detector):
    assert not drifts(errors((3000, 0.5), (3000, 0.05)), detector=detector)


@pytest.mark.parametrize("metric", FIXED)
def test_the_trigger_metric_must_fall_by_the_least_drop(metric):
    wrong = errors((2000, 0.02), (1000, 0.3))
    assert len(drifts(wrong, trigger_metric=metric)) == 1
    assert not drifts(wrong, trigger_metric=metric, min_drop=0.95)


def test_the_trigger_metric_decides():
    wrong = errors((2000, 0.02), (1000, 0.25))
    assert drifts(wrong, trigger_metric="cohen_kappa", min_drop=0.45)
    assert not drifts(wrong, trigger_metric="accuracy", min_drop=0.45)


@pytest.mark.parametrize(("floor", "expected"), [(0.5, [600, 1600, 3400]), (0.0, [])])
def test_a_model_that_is_always_wrong_is_replaced_ever_less_often(floor, expected):
    policy, found = DriftPolicy(LearningSettings(floor=floor)), []
    for count, answer in enumerate(answers(errors((5000, 0.9))), 1):
        assert not policy.update(answer)
        if policy.under_floor():
            found.append(count)
    assert found == expected


@pytest.mark.parametrize("metric", FIXED)
def test_a_good_spell_of_one_class_is_not_failing(metric):
    policy = DriftPolicy(LearningSettings(trigger_metric=metric))
    for n in range(3000):
        policy.update(
            ScoredAnswer("normal", "fault" if n % 1000 > 900 and n % 50 == 0 else "normal", 0.99)
        )
        assert policy.under_floor() is None


def test_unusual_windows_that_are_answered_rightly_are_no_drift():
    policy = DriftPolicy(LearningSettings(min_drop=0))
    assert not any(policy.update_stream("pump", False, at >= 48) for at in range(200))
