from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from threadpoolctl import threadpool_info, threadpool_limits

import sdstream
from sdstream.shapelets import model_file
from sdstream.shapelets.fitting import fit_with
from sdstream.shapelets.heads import iterative, ridge
from sdstream.shapelets.heads.calibration import fit_temperature
from sdstream.shapelets.multiscale import fitting as multiscale
from sdstream.shapelets.multiscale.candidates import Recipe
from tests import naive_multiscale as naive
from tests.archives import calibration_error, other_sets, score, univariate_sets
from tests.planted import accuracy, planted

TESTS, LABELS, _ = planted(1000, seed=1, size=1.3)


@pytest.fixture
def small_sample(monkeypatch):
    """Take the paths for many windows with few."""
    monkeypatch.setattr(multiscale, "SAMPLE", 30)
    monkeypatch.setattr(multiscale, "_FEWEST_HELD_OUT", 10)
    monkeypatch.setattr(multiscale, "_PIECE_SAMPLES", 960)
    monkeypatch.setattr(multiscale, "_PRODUCTS_WINDOWS", 70)


@pytest.mark.parametrize("form", ["sample", "dual", "primal"])
@pytest.mark.parametrize("width", [12, 70])
def test_each_form_of_ridge_matches_the_normal_equations_and_real_refits(form, width):
    codes = np.arange(41) % 3
    features = np.random.default_rng(0).normal(size=(41, width)).astype(np.float32)
    features[:, :6] += codes[:, None] == np.arange(6) % 3
    head, _, standardiser, strength, *_ = ridge.fit_sample(features, codes, 3, np.ones(width))
    if form == "dual":
        head = ridge.fit_dual(standardiser, features, codes, 3, strength, held=41)
    if form == "primal":
        parts = slice(9), slice(9, None)
        summed = sum(ridge.products(standardiser(features[p]), codes[p], 3) for p in parts)
        head = ridge.fit_primal(standardiser, np.float64(summed), strength, features, codes)

    z, wanted = np.float64(standardiser(features)), ridge.targets(codes, 3)
    weights, intercept = naive.ridge(z, wanted, strength)
    temperature = fit_temperature(naive.leave_one_out(z, wanted, strength), codes)
    expected = softmax((z @ weights + intercept) / temperature, axis=1)
    np.testing.assert_allclose(head.answer(features), expected, atol=1e-3)


@pytest.mark.parametrize("classes", [2, 5])
def test_conjugate_gradients_reach_the_normal_equations(monkeypatch, classes):
    codes = np.arange(203) % classes
    features = np.random.default_rng(0).normal(size=(203, 70)).astype(np.float32)
    features[:, :10] += codes[:, None] == np.arange(10) % classes
    sample = ridge.fit_sample(features[:50], codes[:50], classes, np.ones(70))
    z, wanted = np.float64(sample.standardiser(features)), ridge.targets(codes, classes)
    weights, intercept = naive.ridge(z, wanted, sample.strength_for(203))
    monkeypatch.setattr(iterative, "_ENOUGH", 1e-9)
    head, used = iterative.fit(sample, np.split(features, [50, 120]), codes, 1, lambda: False)
    expected = softmax((z @ weights + intercept) / head.temperature, axis=1)
    np.testing.assert_allclose(head.answer(features), expected, atol=1e-3)
    assert used == 203


@pytest.mark.parametrize(("count", "part"), [(1200, 1200), (3000, 1000)])
def test_the_iterated_head_is_as_accurate_and_calibrated_as_the_exact_one(monkeypatch, count, part):
    monkeypatch.setattr(multiscale, "_PART", part)
    X, y, _ = planted(count, size=1.3)
    iterated = sdstream.fit(X, y).predict_proba(TESTS)
    monkeypatch.setattr(multiscale, "_iterates", lambda *_: False)
    right = iterated.argmax(axis=1) == LABELS
    assert right.mean() > accuracy(sdstream.fit(X, y), TESTS, LABELS) - 0.01
    assert calibration_error(iterated.max(axis=1), right) < 0.04


def test_explanations_name_the_place_or_the_band_that_tells_classes_apart():
    random, y = np.random.default_rng(0), np.arange(120) % 2
    X = random.normal(size=(120, 2, 256))
    X[:, 1] += y[:, None] * np.sin(2 * np.pi * 0.3 * np.arange(256) + random.random((120, 1)) * 7)
    band = next(s for s in sdstream.fit(X, y).explain(X[1]).intervals if s.series == "spectrum")
    assert band.channel == 1 and band.start < 0.3 < band.stop

    X = random.normal(size=(120, 256))
    X[y == 0, 60:80] += 3
    X[y == 1, 160:180] += 3
    place = sdstream.fit(X, y).explain(X[1]).intervals[0]
    assert place.series == "values"
    assert (place.start < 80 and place.stop > 60) != (place.start < 180 and place.stop > 160)


def test_the_anomaly_scores_do_not_depend_on_when_they_are_first_asked_for():
    X, y, _ = planted(40)
    at_once, later = sdstream.fit(X, y).anomaly(TESTS[:20]), sdstream.fit(X, y)
    X[:] = 0
    np.testing.assert_array_equal(later.anomaly(TESTS[:20]), at_once)


def test_rounding_cannot_stop_a_factorisation():
    features = np.repeat(np.float32(np.random.default_rng(0).normal(size=(60, 1))), 500, axis=1)
    codes = np.int64(features[:, 0] > 0)
    standardiser = ridge.Standardiser.of(features, codes, np.ones(500))
    head = ridge.fit_dual(standardiser, features, codes, 2, strength=1e-12, held=60)
    assert np.mean(head.answer(features).argmax(axis=1) == codes) > 0.9


@pytest.mark.parametrize("lead", [0.3, 2, 50])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_temperature_is_the_likeliest(lead, unit):
    codes = np.arange(200) % 4
    scores = np.random.default_rng(0).normal(size=(200, 4)) + lead * np.eye(4)[codes]
    wanted = np.where(np.eye(4)[codes], 201, 1 / 3) / 202
    best = minimize_scalar(lambda t: -np.sum(wanted * log_softmax(scores / np.exp(t), axis=1)))
    assert fit_temperature(scores * unit, codes) == pytest.approx(unit * np.exp(best.x), rel=0.01)


@pytest.mark.parametrize("size", [None, 128])
def test_probabilities_are_calibrated_on_new_windows(size):
    X, y, _ = planted(200, size=1.3)
    probabilities = sdstream.fit(X, y, size=size).predict_proba(TESTS)
    right = probabilities.argmax(axis=1) == LABELS
    assert 0.7 < right.mean() < 0.97
    assert calibration_error(probabilities.max(axis=1), right) < 0.05


@pytest.mark.parametrize(("size", "kept"), [(None, 1536), (1, 16), (100, 112), (1537, 1552)])
def test_size_is_rounded_up_to_whole_blocks(size, kept):
    X, y, _ = planted(10)
    model = sdstream.fit(X, y, size=size)
    assert len(model.shapelets) == model.counts["accepted"] == kept
    assert model.counts["rejected"] == max(1536 - kept, 0)
    assert model.transform(X).shape == (10, 2 * kept)


def test_every_one_of_the_most_channels_gets_shapelets():
    X, y, _ = planted(4, channels=256, length=30)
    assert {*sdstream.fit(X, y).discovery.shapelets.table.channel} == {*range(256)}


def test_selection_finds_the_telling_channel():
    X, y, _ = planted(80, channels=8)
    assert {shapelet.channel for shapelet in sdstream.fit(X, y, size=64).shapelets} == {7}


@pytest.mark.parametrize(
    ("drawn", "iterated"),
    [(64, 0), (256, 0), (256, 500), (256, 200)],
    ids=["primal", "dual", "iterated", "parts"],
)
def test_windows_beyond_the_sample_help_alike_on_any_threads(
    small_sample, monkeypatch, drawn, iterated
):
    monkeypatch.setattr(multiscale, "SAMPLE", 120 if iterated else 60)
    monkeypatch.setattr(multiscale, "_PART", iterated)
    monkeypatch.setattr(multiscale, "_iterates", lambda *_: bool(iterated))
    fit = partial(fit_with, partial(multiscale.fit, size=None, recipe=Recipe(drawn)), seed=0)
    X, y, _ = planted(500, size=1.0)
    steps = []
    model = fit(X, y, progress=lambda *step: steps.append(step))
    assert steps == sorted(steps) and len(steps) > 5 and steps[-1] == (500, 500)
    assert model.counts["windows"] == 500
    assert model_file.to_bytes(fit(X, y, threads=3)) == model_file.to_bytes(model)
    tests = planted(1000, seed=1, size=1.0)[:2]
    assert accuracy(model, *tests) > accuracy(fit(X[:120], y[:120]), *tests)
    source = model.shapelets[5].source
    np.testing.assert_allclose(source.curve.values, X[source.window, 0], atol=1e-5)


def test_a_time_limit_that_has_passed_still_gives_a_model_of_every_class(small_sample):
    X, y, _ = planted(200)
    X[-1] += 10
    model = sdstream.fit(X, [*y[:-1], 2], size=128, time_limit=1e-9)
    assert (model.counts["windows"], len(model.shapelets)) == (10, 128)
    assert model.predict(X[-1:])[0] == 2


@pytest.mark.parametrize(("size", "part"), [(16, 400), (256, 400), (256, 24)])
def test_a_deadline_keeps_the_windows_learnt_so_far(small_sample, monkeypatch, size, part):
    monkeypatch.setattr(multiscale, "_PART", part)
    steps = [0]
    monkeypatch.setattr(multiscale.Training, "out_of_time", lambda _: steps[-1] >= 130)
    X, y, _ = planted(400)
    model = sdstream.fit(X, y, size=size, progress=lambda done, _: steps.append(done))
    assert model.counts["windows"] == 130
    assert accuracy(model, X, y) > 0.9


def test_the_callers_blas_threads_are_restored():
    X, y, _ = planted(10)
    with threadpool_limits(2):
        before = threadpool_info()
        sdstream.fit(X, y)
        assert threadpool_info() == before


def test_accuracy_and_calibration_on_the_public_sets(data_folder):
    scores = np.mean([score(s, seeds=[0]) for s in univariate_sets(data_folder).values()], axis=0)
    assert scores[0] >= 0.90 and scores[1] <= 0.07
    assert np.mean([score(split)[0] for split in other_sets(data_folder)[0].values()]) >= 0.83
