"""Keep a bounded sample of a stream's first embeddings, and leave the faulty ones out."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdstream.anomaly.clustering import squared_distances
from sdstream.anomaly.layout import part_weights, steady_columns
from sdstream.anomaly.reference import DIRECTIONS, WINDOWS_PER_CENTRE, smallest_spread
from sdstream.arrays import Floats

Packed: TypeAlias = NDArray[np.uint16]

MEMORY_BYTES = 39_000  # for the sample and a reference
MOST_KEPT = 320
FAULTY_SHARE = 0.1  # at most; a larger group is a regime
FAULTY_DISTANCE = 2.0  # times the distance that the others have to their neighbours


def stride(count: int, size: int) -> int:
    """Every how many of `count` embeddings, each of `size` numbers, one can be kept."""
    return math.ceil(count / _capacity(size))


def add(kept: Packed | None, embeddings: Floats) -> Packed:
    """Half precision, but for the level in the first column, which may lie far from zero."""
    levels, rest = embeddings[..., :1].copy(), embeddings[..., 1:].astype(np.float16)
    packed = np.concatenate([levels.view(np.uint16), rest.view(np.uint16)], axis=2)
    return packed if kept is None else np.concatenate([kept, packed])


def unpack(kept: Packed) -> Floats:
    levels, rest = kept[..., :2].copy().view(np.float32), kept[..., 2:].view(np.float16)
    return np.concatenate([levels, rest], axis=2, dtype=np.float32)


def make_room(embeddings: Floats) -> Packed:
    """Thin a sample evenly, to leave half of the room for as many windows again."""
    count = min(len(embeddings), _capacity(embeddings[0].size) // 2)
    return add(None, embeddings[np.linspace(0, len(embeddings) - 1, count).astype(int)])


def without_faults(embeddings: Floats) -> Floats:
    """All but the few windows that lie far from every sizeable group, in any part."""
    count = len(embeddings)
    few = int(FAULTY_SHARE * count)
    if not few:
        return embeddings
    points = embeddings.reshape(count, -1)
    points = points - np.sort(points, axis=0)[count // 2]
    points /= np.maximum(np.sort(np.abs(points), axis=0)[-few - 1], smallest_spread(embeddings))
    keep = np.ones(count, bool)
    for weights in part_weights(*embeddings.shape[1:]):
        part = points[:, weights > 0]
        squares = np.partition(squared_distances(part, part), few, axis=1)[:, few]
        typical = max(np.sort(squares)[-few - 1], 0.5 * part.shape[1])
        keep &= squares <= FAULTY_DISTANCE**2 * typical
    steady = np.sort(points[:, steady_columns(*embeddings.shape[1:])], axis=0)
    own = points[:, steady_columns(*embeddings.shape[1:])]
    low, high = steady[few], steady[-few - 1]
    keep &= (np.maximum(own - high, low - own) < FAULTY_DISTANCE - 0.5).all(axis=1)
    return embeddings[keep]


def _capacity(size: int) -> int:
    fixed, each = 4 * size * (DIRECTIONS + 2), size * (2.2 + 4 / WINDOWS_PER_CENTRE)
    return min(int((MEMORY_BYTES - fixed) / each), MOST_KEPT)
