import numpy as np
import pytest
from scipy.special import softmax

from sdstream.kernels.watching.blending import CORRECTION, LAST_ANSWER
from sdstream.learning.choosing import Candidate, choose
from sdstream.monitoring.mixing import Mixing, recover_terms
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.heads.sketch import SKETCH_SIZE, Sketcher


@pytest.mark.parametrize("seed", range(4))
def test_a_batch_is_mixed_as_one_window_after_another_and_its_terms_can_be_recovered(seed):
    random = np.random.default_rng(seed)
    shared = softmax(random.normal(0, seed, (200, 3)), axis=1).astype(np.float32)
    sketches, own = (random.normal(0, 0.1, (n, SKETCH_SIZE)).astype(np.float32) for n in (200, 3))
    mixing = Mixing(list("abc"), np.float32([0.7, 5, 1 + seed]), {"s": own})
    served, terms = mixing.apply("s", shared, sketches, {"b": 1.0})
    last = np.array([0, 1.0, 0])
    for at in range(200):
        logs = np.log(np.maximum(shared[at], 1e-6))
        last = softmax(0.7 * logs + 5 * own @ sketches[at] + (1 + seed) * last)
        np.testing.assert_allclose(served[at], last, atol=2e-3)
        found = recover_terms(mixing.weights, served[at], *terms[at, [CORRECTION, LAST_ANSWER]])
        np.testing.assert_allclose(found, terms[at], atol=1e-3)


def test_a_sketch_is_linear_in_the_features_and_keeps_their_distances():
    random, width = np.random.default_rng(0), 1034
    head = LinearHead.of_one_class(width)
    sketcher = Sketcher(head, {"shapelets": slice(0, 1024), "summaries": slice(1024, width)})
    columns = sketcher(np.eye(width, dtype=np.float32))[:, :-1]
    assert ((columns != 0).sum(axis=1) == 1).all()
    features = random.normal(size=(300, width)).astype(np.float32)
    sketches = sketcher(features)[:, :-1]
    np.testing.assert_allclose(sketches, features.clip(-3, 3) @ columns, atol=1e-5)
    assert np.square(sketches).sum(axis=1).mean() == pytest.approx(1, abs=0.1)


def test_the_choice_prefers_doubt_but_offers_no_near_copies_and_nothing_labelled():
    doubtful = {("a", n) for n in range(40, 60)} | {("b", 10), ("c", 70)}
    places = [(stream, n) for n in range(100) for stream in "abc"]
    windows = [Candidate(p[0], 0.3 if p in doubtful else 0.99, p == ("c", 70)) for p in places]
    chosen = [places[at] for at in choose(windows, 2)]
    assert {stream for stream, _ in chosen} == {"a", "b"} and set(chosen) <= doubtful
    assert len(set(choose(windows, 1000))) == 299
