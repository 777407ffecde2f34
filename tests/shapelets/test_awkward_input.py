"""Input of kinds that have broken other libraries. Every test runs on both methods."""

import functools
import hashlib
import os
import random
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sdstream
from sdstream import InputError
from sdstream.sampling.windowing import too_sparse
from sdstream.shapelets import model_file, serving
from sdstream.shapelets.model import from_bytes
from tests.planted import METHODS, accuracy, planted

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

X, Y, _ = planted(40)
TESTS, LABELS, _ = planted(100, seed=1)


@pytest.fixture(scope="module", params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="module")
def fit(method):
    return functools.partial(sdstream.fit, **METHODS[method])


@pytest.fixture(scope="module")
def model(fit):
    return fit(X, Y)


def assert_usable(model, windows):
    assert len(model.shapelets) > 0
    assert np.isfinite(model.transform(windows)).all()
    probabilities = serving.answer(model, windows)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, rtol=1e-5)
    assert np.isfinite(model.anomaly(windows)).all()
    explanation = model.explain(windows[0])
    assert np.isfinite(explanation.score)
    for match in explanation.matches:
        assert 0 <= match.start < match.stop <= np.shape(windows[0])[-1]
        assert match.shape.values and np.isfinite(match.shape.values).all()
    copy = from_bytes(model_file.to_bytes(model))
    np.testing.assert_array_equal(copy.predict_proba(windows), model.predict_proba(windows))


def test_constant_windows_are_told_apart_by_their_level(fit):
    flat = np.repeat(Y[:, None] * 5.0, 50, axis=1)
    model = fit(flat, Y)
    assert_usable(model, flat)
    assert accuracy(model, flat, Y) == 1


def test_flat_stretches_and_dead_channels_do_no_harm(fit):
    def flattened(windows):
        padded = np.pad(windows, [(0, 0), (0, 0), (0, 100)], constant_values=0.25)
        return np.concatenate([np.full_like(padded, 7), padded], axis=1)

    model = fit(flattened(X), Y)
    assert_usable(model, flattened(TESTS))
    assert accuracy(model, flattened(TESTS), LABELS) > 0.85


@pytest.mark.parametrize("window", [np.zeros(20), np.arange(20)])
def test_identical_windows_have_nothing_to_learn(fit, window):
    with pytest.raises(InputError, match="nothing to learn"):
        fit([window] * 4, [0, 1, 0, 1])


@pytest.mark.parametrize(
    ("offset", "size"), [(1e9, 1), (0, 1e30), (-1e30, 1e25), (0, 1e300), (0, 1e-30)]
)
def test_offset_and_size_do_not_matter(fit, model, offset, size):
    moved = fit(X * size + offset, Y)
    assert_usable(moved, TESTS * size + offset)
    ordinary = accuracy(model, TESTS, LABELS)
    assert ordinary > 0.85
    assert accuracy(moved, TESTS * size + offset, LABELS) == pytest.approx(ordinary, abs=0.02)


def test_one_wild_reading_does_not_flatten_the_rest(fit):
    spiked = X.copy()
    spiked[3, 0, 95] = 1e30
    assert accuracy(fit(spiked, Y), TESTS, LABELS) > 0.85


def test_data_that_is_trivial_or_hopeless_gives_a_usable_model(fit):
    noise = np.random.default_rng(0).normal(size=(20, 30))
    y = np.arange(20) % 2
    for windows, labels in (
        (noise + 100 * y[:, None], y),
        (noise[:2], y[:2]),
        (noise.repeat(2, 0)[:20], y),
    ):
        assert_usable(fit(windows, labels), windows)


def test_hopeless_data_gives_no_confidence(fit):
    noise = np.random.default_rng(0).normal(size=(300, 40))
    model = fit(noise[:200], np.arange(200) % 2)
    assert model.predict_proba(noise[200:]).max(axis=1).mean() < 0.65


@pytest.mark.parametrize("length", range(3, 11))
def test_very_short_windows_are_learnt(fit, length):
    windows = np.random.default_rng(length).normal(size=(80, length)) / 5
    y = np.arange(80) % 2
    windows[:, 1] += 4 * y
    model = fit(windows[:40], y[:40])
    assert_usable(model, windows)
    assert accuracy(model, windows[40:], y[40:]) >= 0.95


@given(
    arrays(
        np.float64,
        st.tuples(st.just(1), st.just(1), st.integers(3, 150)),
        elements=st.floats(allow_infinity=False),
    )
)
def test_any_window_that_the_gateway_admits_is_answered(model, window):
    if too_sparse(window)[0]:
        with pytest.raises(InputError, match="misses"):
            model.predict(window)
    else:
        assert_usable(model, window)


def test_unequal_lengths_and_gaps_are_learnt_and_served(fit):
    def roughened(windows, seed):
        random = np.random.default_rng(seed)
        longer = [np.append(w, random.normal(size=random.integers(60))) for w in windows]
        return [np.where(random.random(len(w)) < 0.1, np.nan, w) for w in longer]

    model = fit(roughened(X, 0), Y)
    assert model.window is None
    assert accuracy(model, roughened(TESTS, 1), LABELS) > 0.85


def test_a_channel_may_be_missing_altogether(fit):
    windows, y, _ = planted(40, channels=2)
    windows[:, 0] = np.nan
    model = fit(windows, y)
    assert_usable(model, windows)
    assert accuracy(model, windows, y) > 0.9


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


FORMS = {
    "int8": lambda a: a.astype(np.int8),
    "uint64": lambda a: a.astype(np.uint64),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "objects": lambda a: a.astype(object),
    "lists": lambda a: a.tolist(),
    "list of arrays": list,
    "two dimensions": lambda a: a[:, 0],
    "Fortran order": np.asfortranarray,
    "strided": lambda a: a.repeat(2, axis=2)[:, :, ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": lambda a: np.frombuffer(b"\0" + a.tobytes(), offset=1).reshape(a.shape),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_array_gives_the_same_answers_without_compiling(fit, form):
    whole = np.round(X * 8) + 60
    expected = fit(whole, Y).predict_proba(whole)
    given = FORMS[form](whole)
    with numba.core.event.install_recorder("numba:compile") as recorder:
        np.testing.assert_array_equal(fit(given, read_only(Y)).predict_proba(given), expected)
    assert not recorder.buffer


def test_the_callers_array_is_left_as_it_was(fit):
    gappy = np.where(np.arange(96) % 7, X, np.nan)
    before = gappy.copy()
    fit(gappy, Y).predict(gappy)
    np.testing.assert_array_equal(gappy, before)


@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
def test_infinity_is_refused_with_its_window(fit, model, infinity):
    windows = np.tile(X, (8, 1, 1))
    windows[307, 0, 5] = infinity
    for attempt in model.predict, model.transform, lambda w: fit(w, np.tile(Y, 8)):
        with pytest.raises(InputError, match="window 307 holds infinity"):
            attempt(windows)


@pytest.mark.parametrize(
    "pair",
    [("naïve ✓", "ok"), ("", "\0"), (False, True), (-7, 1000), (1, 2**70), (3, "3b"), (True, 2)],
    ids=repr,
)
def test_labels_come_back_as_they_went_in(fit, model, pair, tmp_path):
    fitted = fit(X, [pair[code] for code in Y])
    fitted.save(tmp_path / "model.arrow")
    expected = [pair[code] for code in model.predict(X)]
    for each in fitted, sdstream.load(tmp_path / "model.arrow"):
        assert repr(each.classes) == repr(pair)
        assert repr(each.predict(X).tolist()) == repr(expected)


def test_a_class_of_one_window_works(fit):
    rare = 6 * np.sign(np.sin(np.arange(96) / 5))[None, None]
    model = fit(np.concatenate([X, rare]), [*Y, 2])
    assert model.predict(rare + 0.1 * TESTS[:3]).tolist() == [2, 2, 2]
    assert accuracy(model, TESTS, LABELS) > 0.85


def test_no_window_is_refused(fit):
    with pytest.raises(InputError, match="no windows"):
        fit([], [])


def digest(method, seed):
    model = sdstream.fit(X, np.where(Y, "wave", "calm"), seed=seed, **METHODS[method])
    return hashlib.sha256(model_file.to_bytes(model)).hexdigest()


def test_a_seed_gives_the_same_model_in_another_process(method):
    script = f"from tests.shapelets.test_awkward_input import digest; print(digest({method!r}, 5))"
    elsewhere = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2", "PYTHONHASHSEED": "1"},
        text=True,
    )
    assert elsewhere.strip() == digest(method, 5) != digest(method, 6)


def test_global_random_state_is_neither_used_nor_changed(method):
    digests = set()
    for seed in 1, 2:
        random.seed(seed)
        np.random.seed(seed)
        digests.add(digest(method, 0))
        assert random.random() == random.Random(seed).random()
        assert np.random.random() == np.random.RandomState(seed).random()
    assert len(digests) == 1
