"""Tell faults among a stream's first windows from rare states that come again, like a start-up."""

from typing import NamedTuple

import numpy as np

from sdstream.arrays import Booleans, Floats
from sdstream.monitoring.anomaly.clustering import squared_distances
from sdstream.monitoring.anomaly.layout import SIZE_PART, parts
from sdstream.monitoring.anomaly.reference import smallest_spread


class OutlierParameters(NamedTuple):
    """Which of the first windows are set apart."""

    share: float = 0.1  # at most; a larger group is a regime
    # How far out such a window is: in a part's distance to its neighbours, as a multiple of the
    # others', or beyond the others in one size or in roughness, as a multiple of their reach.
    distance: float = 1.75
    size: float = 2.5
    roughness: float = 1.5
    spell: int = 2  # windows in a row, that make a state of the machine if they come twice
    apart: int = 5  # windows, between two such spells


PARAMETERS = OutlierParameters()


def recurring(is_outlying: Booleans, sampled: float) -> Booleans:
    """Those that come in several spells. They are a share `sampled` of the stream's windows."""
    places = np.flatnonzero(is_outlying)
    spells = np.zeros(len(is_outlying), int)
    gaps = np.diff(places, prepend=-np.inf)
    spells[places] = np.cumsum(gaps > max(PARAMETERS.apart * sampled, 1))
    is_long = np.bincount(spells) >= round(PARAMETERS.spell * sampled)
    is_long[0] = False
    found: Booleans = is_long[spells] & (is_long.sum() > 1)
    return found


def outlying(embeddings: Floats) -> Booleans:
    """The few windows that lie far from every sizeable group."""
    count, rows, columns = embeddings.shape
    few = int(PARAMETERS.share * count)
    if not few:
        return np.zeros(count, bool)
    averages, probes, starts, *_ = parts(rows, columns)
    points = embeddings.reshape(count, -1)
    points = points - np.sort(points, axis=0)[count // 2]
    reach = np.sort(np.abs(points), axis=0)[-few - 1]
    points /= np.maximum(reach, smallest_spread(embeddings))

    keep = _within(points[:, averages[SIZE_PART] > 0], few, PARAMETERS.size)
    keep &= _within(points @ probes[: starts[1]].T, few, PARAMETERS.roughness)
    for weights in averages:
        part = points[:, weights > 0]
        squares = np.partition(squared_distances(part, part), few, axis=1)[:, few]
        typical = max(np.sort(squares)[-few - 1], part.shape[1] / 2)  # steady ones have next to 0
        keep &= squares <= PARAMETERS.distance**2 * typical
    # Where most windows are far out in something, there is no telling which are the usual ones.
    return ~keep if keep.sum() > count / 2 else np.zeros(count, bool)


def _within(points: Floats, few: int, margin: float) -> Booleans:
    """Which points are in no column more than `margin` beyond all but the outermost `few`."""
    ordered = np.sort(points, axis=0)
    beyond = np.maximum(points - ordered[-few - 1], ordered[few] - points)
    inside: Booleans = beyond.max(axis=1) < margin
    return inside
