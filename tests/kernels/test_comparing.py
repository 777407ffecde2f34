"""The comparison with a reference matches a slow version that uses dense matrices."""

import numpy as np
import pytest
from msgspec.structs import replace

from sdstream.monitoring.anomaly.layout import parts
from sdstream.monitoring.anomaly.reference import PARAMETERS, Reference


def naive(reference, embedding, hidden_rows):
    seen = ~hidden_rows.repeat(embedding.shape[1])
    centres, directions = reference.centres.astype(float), reference.directions
    point = near = (embedding.ravel() - reference.origin) / reference.spread.astype(float)
    if reference.codes is None:
        near = point.clip(centres.min(0) - PARAMETERS.box, centres.max(0) + PARAMETERS.box)
    nearest = np.square(near - centres)[:, seen].sum(axis=1).argmin()
    offsets = (point - centres[nearest]) * seen
    guessed = excess = (offsets - offsets.clip(*reference.slack)) * seen
    for _ in range(4):
        guessed = np.where(seen, excess, directions.T @ directions @ guessed)
    damped = (excess - directions.T @ directions @ guessed) * seen
    layout = parts(*embedding.shape)
    moves = layout.probes @ excess
    places = np.split(np.maximum(moves, moves * layout.falls), layout.starts[1:])
    distances = np.array([*np.sqrt(layout.averages @ damped**2), *map(max, places)])
    scores = np.maximum(1 + reference.slopes * (distances / reference.limits[nearest] - 1), 0)
    return nearest, offsets, excess, distances, scores, np.linalg.norm(scores, 8)


@pytest.mark.parametrize("is_labelled", [False, True])
@pytest.mark.parametrize("shape", [(1, 29), (2, 21), (12, 17), (16, 17)])
def test_it_matches_the_slow_version(shape, is_labelled):
    random = np.random.default_rng(shape)
    codes = np.arange(200) % 4
    usual = (random.normal(size=(200, *shape)) + 3 * codes[:, None, None]).astype("f4") / 9
    slack = np.sort(random.normal(size=(2, usual[0].size)) + np.c_[[-1, 1]], axis=0).astype("f4")
    reference = replace(Reference.of(usual, codes if is_labelled else None), slack=slack)
    embeddings = usual[:40] + (random.standard_t(2, (40, *shape)) / 5).astype("f4")
    hidden = random.random((40, shape[0])) < 0.2
    together = reference.compare(embeddings, hidden)
    for at, embedding in enumerate(embeddings):
        for found, expected in zip(together, naive(reference, embedding, hidden[at]), strict=True):
            np.testing.assert_allclose(found[at], expected, rtol=1e-3, atol=1e-4)
