"""A model's anomaly score: without labels, with classes, saved, and from damaged files."""

import base64
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import sdstream
from sdstream import InputError, ModelFileError
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.reference import Reference
from sdstream.shapelets.model import from_bytes
from sdstream.shapelets.model_file import container, to_bytes
from sdstream.simulation import machine_windows
from tests.monitoring.stages import LoneBaseline

RELEASE = Path(__file__).parent.parent / "release" / "0.1.0"
X, Y = map(np.asarray, machine_windows(1000, seed=0))
HEALTHY = X[Y == "normal"]
KNOCKED = HEALTHY[-20:].copy()
KNOCKED[:, 1, 80:84] += 30
LABELS = {"none": None, "one": ["ok"] * 150, "two": ["a", "b"] * 75}


@pytest.fixture(scope="module", params=LABELS)
def model(request):
    return sdstream.fit(HEALTHY[:150], LABELS[request.param], size=16, channel_names=["x", "y"])


def test_gross_faults_are_unusual_and_healthy_windows_are_not(model):
    assert (model.anomaly(HEALTHY[150:]) >= 1).mean() < 0.1
    assert min(model.anomaly(KNOCKED).min(), model.anomaly(1000 * HEALTHY[:5]).min()) >= 1
    assert model.anomaly(X[:0]).shape == (0,)


def test_a_score_depends_on_neither_batch_nor_threads(model):
    scores = model.anomaly(X[:200])
    np.testing.assert_array_equal(model.anomaly(X[:200], threads=3), scores)
    assert [model.anomaly([window])[0] for window in X[:5]] == scores[:5].tolist()


def test_a_pickled_or_saved_model_scores_and_explains_the_same(model, tmp_path):
    model.save(tmp_path / "model.arrow")
    assert b"sdstream model\tformat 2" in (tmp_path / "model.arrow").read_bytes()
    for copy in sdstream.load(tmp_path / "model.arrow"), pickle.loads(pickle.dumps(model)):
        assert copy.classes == model.classes
        np.testing.assert_array_equal(copy.anomaly(X[:50]), model.anomaly(X[:50]))
        assert copy.explain(KNOCKED[0]) == model.explain(KNOCKED[0])


def test_an_explanation_names_the_channel_and_sets_a_training_window_beside_it(model):
    found = model.explain(KNOCKED[0]).anomaly
    assert found.score == pytest.approx(model.anomaly(KNOCKED[:1])[0])
    assert found.channels[0].channel_name == "y" and found.start < 84 and found.stop > 80
    assert sum(channel.share for channel in found.channels) == pytest.approx(1, abs=1e-4)
    usual = np.array([curve.values for curve in found.usual])
    assert np.abs(HEALTHY[:150] - usual).max(axis=(1, 2)).min() < 1e-4


def test_without_labels_there_is_no_class_and_with_one_there_is_no_other():
    unlabelled, one = (sdstream.fit(HEALTHY[:20], y, size=16) for y in (None, [7] * 20))
    assert unlabelled.classes == () and unlabelled.explain(X[0]).label is None
    for method in unlabelled.predict, unlabelled.predict_proba:
        with pytest.raises(InputError, match="without labels"):
            method(X[:2])
    assert one.predict(KNOCKED[:2]).tolist() == [7, 7]
    assert one.predict_proba(KNOCKED[:2]).tolist() == [[1], [1]]


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"method": "classic"}, "two classes"), ({"class_weight": "balanced"}, "needs labels")],
)
def test_what_needs_labels_says_so(options, reason):
    with pytest.raises(InputError, match=reason):
        sdstream.fit(HEALTHY[:20], **options)


@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_a_released_model_has_no_score_and_stays_in_its_format(method):
    windows = json.loads((RELEASE / "answers.json").read_text())["windows"]
    model = sdstream.load(RELEASE / f"{method}.arrow")
    with pytest.raises(InputError, match="no anomaly score; refit it"):
        model.anomaly(windows)
    assert model.explain(windows[0]).anomaly is None
    data = to_bytes(model)
    assert b"sdstream model\tformat 1" in data
    assert container.read(data)[1] == container.read((RELEASE / f"{method}.arrow").read_bytes())[1]
    assert from_bytes(data).predict_proba(windows).tolist() == model.predict_proba(windows).tolist()


def stored_arrays(node):
    if isinstance(node, dict) and "dtype" in node:
        yield node
    elif isinstance(node, dict | list):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from stored_arrays(inner)


def damaged(array):
    """Other types, other shapes and wild numbers, each with whether it must be refused."""
    for dtype in {"<f4", "<f8", "<i8", "|u1", "|b1"} - {array.dtype.str}:
        yield array.astype(dtype), True
    for other in array[:0], array[1:], array[..., :1], array.reshape(1, -1), array.reshape(-1, 1):
        yield other, False
    yield np.concatenate([array, array]), False
    if array.dtype.kind == "f":
        yield np.full_like(array, np.inf), True
        for value in np.nan, 0, -1, 1e-40, 1e18, -3e38, np.finfo(array.dtype).max:
            yield np.full_like(array, value), False
    elif array.dtype.kind == "i":
        yield from ((np.full_like(array, value), False) for value in (-1, 2**62))


@pytest.fixture(scope="module")
def stored():
    """A small model's table, and its description."""
    batch, description = container.read(to_bytes(sdstream.fit(HEALTHY[:24, :, :40], size=16)))
    return batch, description


def is_refused(batch, about):
    """A file that loads must give finite scores, and be saved again."""
    try:
        model = from_bytes(container.write(batch, json.dumps(about).encode()))
    except ModelFileError:
        return True
    assert np.isfinite(model.anomaly(KNOCKED[:2])).all()
    assert np.isfinite(model.explain(KNOCKED[0]).anomaly.score)
    to_bytes(model)
    return False


def test_any_array_of_the_detector_under_a_true_checksum_is_refused_or_harmless(stored):
    batch, about = stored[0], json.loads(stored[1])
    about["detector"]["examples"] = about["detector"]["examples"][:1]
    assert not is_refused(batch, about)
    for place, node in enumerate(stored_arrays(about["detector"])):
        whole = dict(node)
        array = np.frombuffer(base64.b64decode(node["data"]), node["dtype"]).reshape(node["shape"])
        for other, must_be_refused in damaged(array):
            data = base64.b64encode(other.tobytes()).decode()
            node.update(dtype=other.dtype.str, shape=other.shape, data=data)
            assert is_refused(batch, about) or not must_be_refused, (place, other)
        node.update(whole, shape=[2**40, 2**40])
        assert is_refused(batch, about)
        node.update(whole)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("embedder", lambda _: None),
        ("embedder", lambda embedder: embedder | {"table": {}}),
        ("references", lambda _: []),
        ("references", lambda references: 99 * references),
        ("references", lambda references: [references[0][:3]]),
        ("examples", lambda examples: 99 * examples),
        ("examples", lambda _: [1]),
    ],
)
def test_a_detector_with_too_few_or_too_many_parts_is_refused(stored, part, change):
    batch, about = stored[0], json.loads(stored[1])
    about["detector"][part] = change(about["detector"][part])
    assert is_refused(batch, about)


def test_a_model_with_neither_classes_nor_detector_is_refused(stored):
    assert is_refused(stored[0], json.loads(stored[1]) | {"detector": None})


@pytest.mark.parametrize("code", [-999999, 1e7, 1e8, 2**31, 3e38])
@pytest.mark.parametrize("where", [np.s_[5, 1, 7], np.s_[:3], np.s_[:30, 0]])
def test_a_code_for_no_reading_among_the_first_windows_blinds_no_embedder(code, where):
    first = HEALTHY[:150].copy()
    first[where] = code
    embedder = Embedder.of(first, 0)
    reference = Reference.of(embedder.embed(HEALTHY[:150]))
    healthy, faulty = (
        reference.score(embedder.embed(windows)) >= 1
        for windows in (HEALTHY[150:], X[Y == "bearing_fault"])
    )
    assert healthy.mean() < 0.05 and faulty.mean() > 0.8
    assert (first[where] == code).all()


@pytest.mark.parametrize("code", [-999999, 1e7, 1e8, 2**31, 3e38])
@pytest.mark.parametrize("where", [np.s_[5, 1, 7], np.s_[:3], np.s_[:30, 0]])
def test_a_code_for_no_reading_among_its_first_windows_blinds_no_baseline(code, where):
    first = HEALTHY[:150].copy()
    first[where] = code
    baseline = LoneBaseline(150)
    baseline.observe(first)
    healthy, faulty = (
        baseline.observe(windows) >= 1 for windows in (HEALTHY[150:], X[Y == "bearing_fault"])
    )
    assert healthy.mean() < 0.05 and faulty.mean() > 0.8
    assert (first[where] == code).all()
