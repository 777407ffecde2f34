import numpy as np
import pytest
from river import checks, evaluate, linear_model, metrics, naive_bayes, preprocessing

from sdstream.errors import InputError
from sdstream.river import ShapeletClassifier, ShapeletTransformer
from tests.online.feeding import tones

ESTIMATORS = [
    ShapeletClassifier(shapelets=16, buffer_size=30),
    ShapeletTransformer(shapelets=16, warm_up=20),
]
CHECKS = [
    pytest.param(estimator, check, id=f"{type(estimator).__name__}-{check.__name__}")
    for estimator in ESTIMATORS
    for check in checks.yield_checks(estimator)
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
