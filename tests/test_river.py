from unittest import mock

import numpy as np
import pytest
from river import (
    anomaly,
    checks,
    datasets,
    evaluate,
    linear_model,
    metrics,
    naive_bayes,
    preprocessing,
)

from sdstream.errors import InputError
from sdstream.evaluation import run as evaluation
from sdstream.learning.settings import LearningSettings
from sdstream.river import ShapeletClassifier, ShapeletDetector, ShapeletTransformer
from sdstream.simulation import machine_windows
from tests.learning.feeding import tones

X, Y = map(np.asarray, machine_windows(1200, seed=0))
HEALTHY = X[Y == "normal"]


class Knocks:
    """Simulated noise with rare faults, for the checks that would download river's CreditCard."""

    def take(self, count):
        random = np.random.default_rng(0)
        for at in range(min(count, 1200) // 4):
            is_fault = at % 50 == 49
            yield dict(enumerate((random.normal(size=16) * (1 + 9 * is_fault)).tolist())), is_fault


def checks_of(estimator):
    with mock.patch.object(datasets, "CreditCard", Knocks):
        return list(checks.yield_checks(estimator))


ESTIMATORS = [
    ShapeletDetector(baseline_windows=20),
    ShapeletClassifier(shapelets=16, buffer_size=30),
    ShapeletTransformer(shapelets=16, warm_up=20),
]
CHECKS = [
    pytest.param(estimator, check, id=f"{type(estimator).__name__}-{check.__name__}")
    for estimator in ESTIMATORS
    for check in checks_of(estimator)
    if check.__name__ not in estimator._unit_test_skips()
]


def by_position(pairs):
    return [({f"t{at}": value for at, value in enumerate(w[0])}, label) for w, label in pairs]


def by_channel(pairs):
    return [({"x": w[0].tolist(), "y": w[0, ::-1]}, label) for w, label in pairs]


@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_rivers_checks(estimator, check):
    check(estimator.clone())


@pytest.mark.parametrize("form", [by_position, by_channel])
@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_the_classifier_learns_from_late_labels(form, method):
    classifier = ShapeletClassifier(method, shapelets=32, buffer_size=50)
    stream = form(tones(200))
    assert (
        evaluate.progressive_val_score(stream, classifier, metrics.Accuracy(), delay=10).get() > 0.9
    )
    assert set(classifier.model.classes) == {"slow", "fast"}


def test_drift_is_judged_on_the_answers_that_were_given():
    classifier = ShapeletClassifier(shapelets=32, buffer_size=100)
    swapped = [(w, "fast" if label == "slow" else "slow") for w, label in tones(200, seed=1)]
    stream = by_channel(tones(400) + swapped)
    evaluate.progressive_val_score(stream, classifier, metrics.Accuracy(), delay=50)
    assert classifier._learner.report().drifts == 1


def test_positions_are_ordered_as_numbers():
    classifier, pairs = ShapeletClassifier(shapelets=16), tones(15)
    for x, label in by_position(pairs):
        classifier.learn_one(dict(sorted(x.items())), label)
    np.testing.assert_array_equal(classifier._learner.labelled_windows()[0][2], pairs[0][0])


def test_before_a_model_it_answers_with_the_labels_so_far():
    classifier, (x, _) = ShapeletClassifier(), by_channel(tones(1))[0]
    assert classifier.predict_one(x) is None
    for label in 1, 1, "1", 2:
        classifier.learn_one(x, label)
    assert classifier.predict_proba_one(x) == {1: 0.75, 2: 0.25}


@pytest.mark.parametrize("last", [naive_bayes.GaussianNB, linear_model.SoftmaxRegression])
def test_the_transformer_feeds_any_classifier(last):
    pipeline = (
        ShapeletTransformer(shapelets=16, warm_up=20) | preprocessing.StandardScaler() | last()
    )
    stream = by_channel(tones(200))
    assert evaluate.progressive_val_score(stream, pipeline, metrics.Accuracy()).get() > 0.85


def test_the_transformer_feeds_a_regressor():
    random = np.random.default_rng(0)
    sizes = random.uniform(1, 3, 500).tolist()
    stream = [({"x": size * w[0]}, size) for size, (w, _) in zip(sizes, tones(500), strict=True)]
    pipeline = ShapeletTransformer(shapelets=16, warm_up=40) | preprocessing.StandardScaler()
    pipeline |= linear_model.LinearRegression()
    evaluate.progressive_val_score(stream[:400], pipeline, metrics.R2())
    assert evaluate.progressive_val_score(stream[400:], pipeline, metrics.R2()).get() > 0.5


def test_the_transformer_waits_for_a_second_class():
    transformer = ShapeletTransformer(shapelets=16, warm_up=5)
    for x, label in by_channel(tones(9, kinds=("slow",))):
        transformer.learn_one(x, label)
    assert transformer.transform_one(x) == {}
    transformer.learn_one(*by_channel(tones(1, kinds=("fast",)))[0])
    assert "distance_15" in transformer.transform_one(x)


def named(window):
    return {"x": window[0], "y": window[1]}


def watching(count=200, **parameters):
    detector = ShapeletDetector(baseline_windows=100, **parameters)
    for window in HEALTHY[:count]:
        detector.learn_one(named(window))
    return detector


def test_the_detector_flags_what_the_daemon_would():
    detector, scores = ShapeletDetector(baseline_windows=100), []
    windows = np.concatenate([HEALTHY[:280], 5 * HEALTHY[:20]])
    for window in windows:
        scores.append(detector.score_one(named(window)))
        detector.learn_one(named(window))
    assert max(scores[:100]) < 1 and min(scores[100:]) > 0 and min(scores[-20:]) >= 1
    assert np.mean(np.array(scores[100:280]) >= 1) < 0.1
    settings = LearningSettings(baseline_windows=100)
    result = evaluation.evaluate([("s", w, None) for w in windows], settings, label_share=0)
    assert [stretch.flagged for stretch in result.timeline] == [score >= 1 for score in scores]


def test_scoring_teaches_the_detector_nothing():
    asked, untouched = watching(150), watching(150)
    for window in HEALTHY[150:290]:
        asked.score_one(named(3 * window))
        asked.learn_one(named(window))
        untouched.learn_one(named(window))
    assert asked.score_one(named(X[0])) == untouched.score_one(named(X[0]))


def test_the_detector_works_under_rivers_threshold_filter():
    flagger = anomaly.ThresholdFilter(ShapeletDetector(baseline_windows=100), threshold=1)
    for window in HEALTHY[:150]:
        flagger.learn_one(named(window))
    assert flagger.classify(flagger.score_one(named(5 * HEALTHY[0])))


def test_rivers_quantile_filter_passes_healthy_windows_right_after_the_baseline():
    flagger = anomaly.QuantileFilter(ShapeletDetector(), q=0.95, protect_anomaly_detector=False)
    flagged = []
    for window in HEALTHY[:230]:
        flagged.append(flagger.classify(flagger.score_one(named(window))))
        flagger.learn_one(named(window))
    assert sum(flagged[200:]) <= 5
    assert flagger.classify(flagger.score_one(named(5 * HEALTHY[0])))


@pytest.mark.parametrize("settings", [{"q": 0.95}, {"threshold": 1}])
def test_a_filter_lets_a_machine_that_changes_early_finish_its_baseline(settings):
    kind = anomaly.QuantileFilter if "q" in settings else anomaly.ThresholdFilter
    flagger = kind(ShapeletDetector(baseline_windows=20), **settings)
    for at, window in enumerate(HEALTHY[:150]):
        flagger.learn_one(named(window * (1 if at < 12 else 3)))
    assert flagger.score_one(named(30 * HEALTHY[0])) >= 1


@pytest.mark.parametrize(("dead", "value"), [(["y"], 0.0), (["x", "y"], None)])
def test_the_detector_names_a_dead_sensor(dead, value):
    detector = watching()
    assert detector.failed_channels == []
    window = named(HEALTHY[0]) | {name: [value] * 128 for name in dead}
    assert np.isfinite(detector.score_one(window))
    detector.learn_one(window)
    assert detector.failed_channels == dead


def test_the_detector_takes_a_stream_that_starts_dead_and_refuses_infinity():
    detector = ShapeletDetector(baseline_windows=5)
    with pytest.raises(InputError, match="infinity"):
        detector.learn_one({"x": [1, 2, np.inf]})
    for samples in [[None] * 8] * 6 + [[1, 5, 2, 4, 3, 3, 4, 2]]:
        detector.learn_one({"x": samples})
        assert np.isfinite(detector.score_one({"x": samples}))


@pytest.mark.parametrize("parameter", ["baseline_windows", "overlap"])
def test_the_detector_refuses_a_parameter_out_of_range(parameter):
    with pytest.raises(InputError, match=parameter):
        ShapeletDetector(**{parameter: 0})


@pytest.mark.parametrize("kind", [ShapeletClassifier, ShapeletTransformer])
@pytest.mark.parametrize(
    ("x", "reason"),
    [
        ({"x": [1, 2, 3], "z": [1, 2, 3]}, "channels"),
        ({"x": [1, 2, 3], "y": [1, 2]}, "one length"),
        ({"x": [1, 2, np.inf], "y": [1, 2, 3]}, "infinity"),
        ({"x": [None] * 3, "y": [1, None, 3]}, "misses"),
        ({"x": ["a"] * 3, "y": [1, 2, 3]}, "numbers"),
        ({}, "channels"),
    ],
)
def test_a_bad_window_is_refused_with_the_reason(kind, x, reason):
    estimator = kind()
    estimator.learn_one({"x": [1, 2, 3], "y": [3, 2, 1]}, "a")
    with pytest.raises(InputError, match=reason):
        estimator.learn_one(x, "a")
