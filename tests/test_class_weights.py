"""A rare class is not lost among common ones, in any way of learning."""

import numpy as np
import pytest

import sdstream
import sdstream.river
import sdstream.sklearn
from sdstream import InputError
from sdstream.class_weights import parse_class_weight
from sdstream.daemon.trainer.renaming import change_class
from sdstream.learning import snapshot
from sdstream.shapelets.model_file import to_bytes
from sdstream.simulation import machine_windows
from tests.learning.feeding import Feeder, tones


def rare(normal, faults, seed, fault="bearing_fault"):
    """Simulated windows, with the faults spread evenly among the normal ones."""
    X, y = machine_windows(5 * normal + 100, seed=seed)
    y = np.array(y)
    chosen = np.flatnonzero(y == "normal")[:normal]
    places = np.arange(faults) * normal // faults
    chosen = np.insert(chosen, places, np.flatnonzero(y == fault)[:faults])
    return X[chosen], y[chosen]


def recalls(model, fault="bearing_fault"):
    """Of the fault, and of normal windows."""
    X, y = rare(300, 200, 99, fault)
    answers = model.predict(X)
    return [np.mean(answers[y == label] == label) for label in (fault, "normal")]


@pytest.mark.parametrize(
    ("normal", "size", "seed"),
    [(1000, None, 0), (1000, None, 1), (1000, None, 2), (1400, None, 3), (2500, 64, 4)],
)
def test_balanced_finds_ten_faults_among_many_normal_windows(normal, size, seed):
    model = sdstream.fit(*rare(normal, 10, seed), size=size, seed=seed, class_weight="balanced")
    found, spared = recalls(model)
    assert found > 0.7 and spared > 0.93


def test_a_heavier_class_is_found_more_often():
    X, y = rare(300, 10, 0)
    weights = [{"bearing_fault": weight} for weight in (1, 5, 100)]
    found = [recalls(sdstream.fit(X, y, class_weight=each))[0] for each in weights]
    assert found[0] < 0.4 < found[1] < found[2]


def test_balanced_helps_the_classic_method():
    def mean_recalls(weight):
        options = {"method": "classic", "paa_ratio": 1, "percentile": 35, "class_weight": weight}
        return np.mean([recalls(sdstream.fit(*rare(300, 10, s), **options)) for s in range(5)], 0)

    plain, balanced = mean_recalls(None), mean_recalls("balanced")
    assert balanced[0] > plain[0] + 0.1 and balanced.sum() > plain.sum()


def test_the_classic_learner_keeps_fewer_neighbours_of_a_lighter_class():
    feeder = Feeder(method="classic", class_weight={"fast": 2})
    feeder.feed(tones(20, kinds=("fast",)) + tones(100, kinds=("slow",)))
    assert np.diff(feeder.learner.model.head.bounds).tolist() == [20, 50]


def test_balanced_finds_ten_ventricular_beats_among_a_thousand_normal_ones(data_folder):
    path = data_folder / "streams" / "mitbih_beats.parquet"
    beats, random = sdstream.read(path, window=252), np.random.default_rng(0)
    y = np.array(beats.labels)
    normal, faulty = (random.permutation(np.flatnonzero(y == label)) for label in "NV")
    chosen = np.append(normal[:1000], faulty[:10])
    model = sdstream.fit(beats.windows[chosen], y[chosen], class_weight="balanced")
    assert np.mean(model.predict(beats.windows[faulty[-300:]]) == "V") > 0.8
    assert np.mean(model.predict(beats.windows[normal[-300:]]) == "N") > 0.93


@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_equal_weights_give_the_usual_model(method):
    X, y = rare(30, 10, 0)
    usual = to_bytes(sdstream.fit(X, y, method=method))
    for weights in {}, {"normal": 2, "bearing_fault": 2, "absent": 5}:
        assert to_bytes(sdstream.fit(X, y, method=method, class_weight=weights)) == usual


@pytest.mark.parametrize("method", ["multiscale", "classic"])
@pytest.mark.parametrize("weights", ["balanced", {0: 1e-6, 1: 1e6}])
def test_a_class_of_one_window_and_extreme_weights_give_a_sound_model(method, weights, tmp_path):
    X, _ = machine_windows(40, seed=0)
    sdstream.fit(X, [0] * 39 + [1], method=method, class_weight=weights).save(tmp_path / "model")
    assert np.isfinite(sdstream.load(tmp_path / "model").predict_proba(X)).all()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("balance", "did you mean 'balanced'"),
        ([1, 2], "a weight for each label"),
        ({"normal": 0}, "must be a number"),
        ({"normal": np.nan}, "must be a number"),
        ({"bearing-fault": 9}, "did you mean 'bearing_fault'"),
    ],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        sdstream.fit(*rare(10, 10, 0), class_weight=weights)


def test_weights_as_text():
    assert parse_class_weight("a b=2, 1 = 0.5") == {"a b": 2, "1": 0.5}
    assert parse_class_weight('{"a,b": 2}') == {"a,b": 2}
    with pytest.raises(InputError, match="LABEL=WEIGHT"):
        parse_class_weight("a=much")


def test_the_scikit_learn_classifier_takes_weights():
    X, y = rare(300, 10, 0)
    assert recalls(sdstream.sklearn.ShapeletClassifier(class_weight="balanced").fit(X, y))[0] > 0.7


@pytest.mark.parametrize("weights", ["balanced", {"bearing_fault": 100, 7: 2}])
def test_the_learner_finds_ten_faults_among_a_thousand_normal_windows(weights):
    classifier = sdstream.river.ShapeletClassifier(class_weight=weights).clone()
    for window, label in zip(*rare(1000, 10, 0), strict=True):
        classifier.learn_one(dict(enumerate(window)), label)
    found, spared = recalls(classifier.model)
    assert found > 0.7 and spared > 0.93


@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_a_weighted_learner_goes_on_exactly_after_a_restart(method):
    kinds = ("slow",) * 6 + ("fast",)
    feeder = Feeder(method=method, class_weight="balanced", buffer_size=60)
    feeder.feed(tones(200, kinds=kinds[:-1]) + tones(100, kinds=kinds, noise=1.0))
    copy = Feeder(snapshot.restore(snapshot.save(feeder.learner), feeder.learner.settings))
    copy.key = feeder.key
    for each in feeder, copy:
        each.feed(tones(40, seed=1, kinds=(*kinds, "middle"), noise=1.0))
        change_class(each.learner, "fast", None)
        each.feed(tones(10, seed=2, kinds=kinds))
    probe = [window for window, _ in tones(20, seed=9, noise=1.0)]
    np.testing.assert_array_equal(*(f.learner.model.predict_proba(probe) for f in (feeder, copy)))
