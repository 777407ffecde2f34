"""Keep a bounded sample of a stream's first embeddings, and leave the faulty ones out."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Floats
from sdstream.monitoring.anomaly.clustering import squared_distances
from sdstream.monitoring.anomaly.layout import SIZE_PART, parts
from sdstream.monitoring.anomaly.reference import smallest_spread

Sample: TypeAlias = NDArray[np.uint16]


class SampleParameters(NamedTuple):
    """What is kept of the first windows."""

    most_bytes: int = 39_000
    faulty_share: float = 0.1  # at most; a larger group is a regime
    # How far out a faulty window is: in a part's distance to its neighbours, as a multiple of the
    # others', or beyond the others in one size or in roughness, as a multiple of their reach.
    faulty_distance: float = 1.75
    faulty_size: float = 2.5
    faulty_roughness: float = 1.5


PARAMETERS = SampleParameters()


def add(sample: Sample | None, embeddings: Floats, seen: int, total: int) -> Sample | None:
    """Add an even share of these windows, which follow `seen` others of `total`.

    They are kept in half precision, but for the level, which may lie far from zero.
    """
    count, rows, columns = embeddings.shape
    capacity = PARAMETERS.most_bytes // (2 * rows * (columns + 1))
    room = capacity - (0 if sample is None else len(sample))  # matters if `total` was changed
    chosen = embeddings[np.arange(seen, seen + count) * capacity % total < capacity][:room]
    if not len(chosen):
        return sample
    levels = chosen[..., :1].copy()
    rest = chosen[..., 1:].astype(np.float16)
    packed = np.concatenate([levels.view(np.uint16), rest.view(np.uint16)], axis=2)
    return packed if sample is None else np.concatenate([sample, packed])


def unpack(sample: Sample) -> Floats:
    levels = sample[..., :2].copy().view(np.float32)
    rest = sample[..., 2:].view(np.float16)
    return np.concatenate([levels, rest], axis=2, dtype=np.float32)


def without_faults(embeddings: Floats) -> Floats:
    """All but the few windows that lie far from every sizeable group."""
    count, rows, columns = embeddings.shape
    few = int(PARAMETERS.faulty_share * count)
    if not few:
        return embeddings
    averages, probes, starts, *_ = parts(rows, columns)
    points = embeddings.reshape(count, -1)
    points = points - np.sort(points, axis=0)[count // 2]
    reach = np.sort(np.abs(points), axis=0)[-few - 1]
    points /= np.maximum(reach, smallest_spread(embeddings))

    keep = _within(points[:, averages[SIZE_PART] > 0], few, PARAMETERS.faulty_size)
    keep &= _within(points @ probes[: starts[1]].T, few, PARAMETERS.faulty_roughness)
    for weights in averages:
        part = points[:, weights > 0]
        squares = np.partition(squared_distances(part, part), few, axis=1)[:, few]
        typical = max(np.sort(squares)[-few - 1], part.shape[1] / 2)  # steady ones have next to 0
        keep &= squares <= PARAMETERS.faulty_distance**2 * typical
    # Where most windows are far out in something, there is no telling which are the usual ones.
    return embeddings[keep] if keep.sum() > count / 2 else embeddings


def _within(points: Floats, few: int, margin: float) -> NDArray[np.bool_]:
    """Which points are in no column more than `margin` beyond all but the outermost `few`."""
    ordered = np.sort(points, axis=0)
    beyond = np.maximum(points - ordered[-few - 1], ordered[few] - points)
    inside: NDArray[np.bool_] = beyond.max(axis=1) < margin
    return inside
