"""A reference knows its classes, always gives a finite score, and refuses a damaged file."""

import numpy as np
import pytest
from msgspec.structs import replace

from sdstream import arrays
from sdstream.errors import InputError
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.reference import Reference
from tests.monitoring.machines import simulated
from tests.monitoring.stages import LoneBaseline

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(0).normal(size=(60, 2, 40))
AWKWARD = {
    "noise": NOISE,
    "one window": NOISE[:1],
    "two windows": NOISE[:2],
    "copies": NOISE[[0] * 60],
    "constant": np.ones_like(NOISE),
    "missing": np.full_like(NOISE, np.nan),
    "gaps": np.where(NOISE > 0.5, np.nan, NOISE),
    "huge": NOISE * 1e300,
    "tiny": NOISE * 1e-300,
    "wild values": np.where(NOISE > 2.5, 1e30, NOISE),
    "wild levels": np.sign(NOISE[..., :1]) * np.full_like(NOISE, 1e30),
    "one wild window": np.concatenate([np.zeros_like(NOISE), np.full_like(NOISE[:1], -1e30)]),
    "two samples": NOISE[..., :2],
    "any lengths": [np.tile(each, 9)[:, : 2 + at * 5] for at, each in enumerate(NOISE)],
}


def learn(counts):
    windows = np.concatenate([simulated(count, label) for label, count in counts.items()])
    embedder = Embedder.of(windows, 0)
    codes = np.repeat(np.arange(len(counts)), list(counts.values()))
    return embedder, Reference.of(embedder.embed(windows), codes)


def share_flagged(embedder, reference, label):
    return np.mean(reference.score(embedder.embed(simulated(1000, label, 1000))) >= 1)


def test_a_class_that_was_never_labelled_is_unusual():
    known = {"normal": 600, "imbalance": 600, "looseness": 600}
    learnt = learn(known)
    assert share_flagged(*learnt, "bearing_fault") > 0.85
    assert np.mean([share_flagged(*learnt, label) for label in known]) < 0.01


def test_a_small_class_is_known_too():
    assert share_flagged(*learn({"normal": 1000, "looseness": 12}), "looseness") < 0.2


def test_a_score_depends_neither_on_the_batch_nor_on_being_stored():
    embedder, reference = learn({"normal": 300, "imbalance": 300})
    embeddings = embedder.embed(simulated(100, "looseness"))
    together = reference.score(embeddings)
    restored = arrays.decoder(Reference)(arrays.encode(reference))
    assert [restored.score(each[None])[0] for each in embeddings] == together.tolist()
    assert reference.score(embeddings[:0]).shape == (0,)


@pytest.mark.parametrize("name", AWKWARD)
def test_scores_are_finite_whatever_was_learnt_and_whatever_comes(name):
    embedder = Embedder.of(AWKWARD[name], 0)
    embedder.check()
    own = embedder.embed(AWKWARD[name])
    everything = np.concatenate([embedder.embed(each) for each in AWKWARD.values()])
    references = []
    for embeddings in own, everything:
        count = len(embeddings)
        references.append(Reference.of(embeddings).extended(everything, 4))
        references += [Reference.of(embeddings, np.arange(count) % kinds) for kinds in (1, 2, 60)]
    for reference in references:
        reference.check(embedder.shape, classes=60)
        scores = reference.score(everything)
        assert np.isfinite(scores).all() and (scores >= 0).all()


@pytest.mark.parametrize("name", AWKWARD)
def test_a_baseline_scores_whatever_comes_after_whatever_it_began_with(name):
    first = AWKWARD[name]
    everything = [window for each in AWKWARD.values() for window in each]
    baseline = LoneBaseline(len(first))
    for windows in arrays.runs_of([*first, *everything]):
        baseline.observe(windows)
    baseline.teach(everything, 1)
    (group,) = baseline.learnt.groups
    group.scales.embedder.check()
    group.reference.check(group.scales.embedder.shape)
    for windows in arrays.runs_of(everything):
        assert (baseline.observe(windows) >= 0).all()
        assert all(np.isfinite(each).all() for each in baseline.distances())


@pytest.mark.parametrize("field", Reference.__struct_fields__)
@pytest.mark.parametrize(
    "damage",
    [
        lambda array: array[..., 1:],
        lambda array: array[None],
        lambda array: array.astype(np.float64),
        lambda array: array * np.nan,
        lambda array: np.full_like(array, 9e18),
        lambda array: np.full_like(array, -9e18),
    ],
)
def test_a_damaged_reference_is_refused(field, damage):
    embeddings = Embedder.of(NOISE, 0).embed(NOISE)
    labelled = Reference.of(embeddings, np.zeros(len(embeddings), int))
    reference = replace(labelled, slack=np.zeros((2, embeddings[0].size), "f4"))
    reference.check(embeddings.shape[1:])
    with pytest.raises(InputError, match="the reference's"):
        replace(reference, **{field: damage(getattr(reference, field))}).check(embeddings.shape[1:])


def test_the_most_extreme_reference_that_passes_still_scores():
    windows = np.tile(AWKWARD["wild levels"], (1, 6, 1))
    embeddings = Embedder.of(np.tile(NOISE, (1, 6, 1)), 0).embed(windows)
    size = embeddings[0].size
    shapes = size, size, (1, size), (8, size), (1, 5), 5, (2, size)
    values = 1e7, 1e-7, 1e14, 1, 0.1, 1e4, 1e4
    reference = Reference(*map(np.full, shapes, np.float32(values)))
    reference = replace(reference, directions=reference.directions / size**0.5)
    reference.check(embeddings.shape[1:])
    assert np.isfinite(reference.score(embeddings)).all()
    with pytest.raises(InputError, match="directions"):
        replace(reference, directions=np.ones((8, size), "f4")).check(embeddings.shape[1:])
