import copy
import io
import json
import pickle
import subprocess
import sys

import pytest
from sklearn.base import clone

import sdstream
from sdstream import river, sklearn
from sdstream.errors import NewerFormatError
from sdstream.shapelets.model_file import container
from sdstream.simulation import machine_windows
from tests.release import pickles

UPCOMING = pickles.upcoming()


@pytest.fixture(scope="module")
def stored():
    return {name: pickle.dumps(each) for name, each in pickles.originals().items()}


def test_a_pickle_and_every_kind_of_copy_go_on_exactly_as_the_original():
    for name, original in pickles.originals().items():
        copies = [pickle.loads(pickle.dumps(original, protocol)) for protocol in (0, 5)]
        copies.append(copy.deepcopy(original))
        if name.startswith("river"):
            copies.append(original.clone(include_attributes=True))
        wanted = pickles.go_on(original, *UPCOMING)
        assert [pickles.go_on(each, *UPCOMING) for each in copies] == [wanted] * len(copies), name


def test_another_process_finds_the_answers_that_await_their_labels(stored):
    code = (
        "import json, pickle, sys; from tests.release.pickles import go_on, upcoming; "
        "print(json.dumps(go_on(pickle.load(sys.stdin.buffer), *upcoming())))"
    )
    data = stored["river-classifier"]
    there = subprocess.check_output([sys.executable, "-c", code], input=data)
    assert json.loads(there) == pickles.go_on(pickle.loads(data), *UPCOMING)


def test_a_pickle_names_only_public_things_and_covers_every_estimator(stored):
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    for name, data in stored.items():
        Noting(io.BytesIO(data)).load()
        assert name.startswith("sklearn") or all(each.startswith("sdstream") for each in named)
    public = {f"{module.__name__}.{name}" for module in (river, sklearn) for name in module.__all__}
    assert {each for each in named if not each.startswith("numpy")} == {"sdstream.load", *public}


def test_a_clone_has_the_parameters_and_has_learnt_nothing(stored):
    online = pickle.loads(stored["river-classifier"]).clone()
    assert (online.class_weight, online.model) == ({"normal": 2}, None)
    batch = clone(pickle.loads(stored["sklearn-classifier"]))
    assert batch.size == 16 and not hasattr(batch, "model_")


def test_the_size_follows_what_was_learnt_and_not_the_room_in_the_buffer():
    X, y = machine_windows(60, seed=0)
    sizes = []
    for room in 100, None:
        classifier = river.ShapeletClassifier(shapelets=16, buffer_size=room)
        assert len(pickle.dumps(classifier)) < 2000
        pickles.go_on(classifier, X, y)
        sizes.append(len(pickle.dumps(classifier)))
    assert sizes[1] < 1.01 * sizes[0] and sizes[1] < 400_000


def test_a_newer_pickle_is_refused(stored, monkeypatch):
    for name in (name for name in stored if name.startswith("river")):
        estimator = pickle.loads(stored[name])
        with pytest.raises(NewerFormatError, match=r"pickle has the newer format 99.*upgrade"):
            estimator.__setstate__(estimator.__getstate__() | {"format": 99})
    classifier = pickle.loads(stored["river-classifier"])
    state = classifier.__getstate__()
    state["learnt"]["version"] = 99
    with pytest.raises(NewerFormatError, match="newer format 99"):
        classifier.__setstate__(state)
    monkeypatch.setattr(container, "FORMAT", 1)
    for name in "model", "sklearn-detector", "river-transformer":
        with pytest.raises(sdstream.ModelFileError, match="from a newer sdstream"):
            pickle.loads(stored[name])
