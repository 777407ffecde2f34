"""Grabocka, Wistuba and Schmidt-Thieme, "Scalable Discovery of Time-Series Shapelets".

A candidate that is similar to one considered before is *refused*. Any other is *considered*: it is
*accepted* if it raises the leave-one-out accuracy of 1-NN, and *rejected* if not.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from sdstream.arrays import Floats, Integers
from sdstream.kernels.candidates import DRAWN, ERRORS, REFUSED, REJECTED, next_accepted
from sdstream.kernels.classic import pair_distances
from sdstream.kernels.lanes import WIDTH
from sdstream.shapelets.classic.paa import Compressed, first_samples, paa
from sdstream.shapelets.interfaces import ShapeletTable
from sdstream.shapelets.windows import FlatWindows, aligned

LENGTH_SHARES = (0.2, 0.4, 0.6)
MAX_PAIRS = 100_000
_DRAWS_AT_ONCE = 1 << 15
_Candidate = tuple[int, int, int, int]  # channel, window, start and length


@dataclass(frozen=True, eq=False)
class Discovered:
    """The accepted shapelets of one PAA ratio and percentile, and how the search went."""

    paa_ratio: float
    percentile: float
    table: ShapeletTable
    features: Floats  # (windows, shapelets)
    errors: int  # of leave-one-out 1-NN on those features
    refused: int
    rejected: int


def compute_threshold(
    windows: Compressed,
    channel: int,
    percentile: float,
    lengths: Integers,
    rng: np.random.Generator,
) -> float:
    """Algorithm 1: a percentile of the mean squared difference between random segments."""
    if percentile == 0:
        return 0.0
    pairs_each = math.ceil(min(windows.edges[-1], MAX_PAIRS) / len(lengths))
    distances = np.empty((len(lengths), pairs_each), np.float32)
    for length, out in zip(lengths.tolist(), distances, strict=True):
        counts = windows.lengths - (length - 1)
        starts, counts = windows.edges[:-1][counts > 0], counts[counts > 0]
        pair_distances(
            windows.points[channel], starts, counts, length, rng.random((pairs_each, 2)), out
        )
    threshold = _percentile(distances.ravel(), percentile)
    if threshold > 0:
        return threshold
    # Flat stretches are identical, and a threshold of 0 would refuse nothing, not even them.
    different = distances[distances > 0]
    return _percentile(different, percentile) if len(different) else math.ulp(0)


def _percentile(values: Floats, percentile: float) -> float:
    rank = max(math.ceil(percentile * len(values) / 100) - 1, 0)
    return float(np.partition(values, rank)[rank])


def discover_shapelets(
    windows: FlatWindows,
    codes: Integers,
    paa_ratio: float,
    percentile: float,
    seed: int,
    deadline: float = math.inf,
) -> Discovered:
    """Algorithm 2, on windows in order of class. At least one shapelet is accepted.

    The search ends early at `deadline`, which is on time.time() so that it holds on any machine.
    """
    rng = np.random.default_rng(seed)
    compressed = paa(windows, 1 / paa_ratio)
    lengths = shapelet_lengths(compressed)
    thresholds = np.empty(windows.channels)
    for channel in range(windows.channels):
        thresholds[channel] = compute_threshold(compressed, channel, percentile, lengths, rng)
    interleaved, blocks = compressed.interleaved(int(lengths[-1]))

    count, padded = len(windows), (len(blocks) - 1) * WIDTH
    lane_codes = np.zeros(padded, np.float32)
    lane_codes[:count] = codes
    nearest = aligned((windows.channels, len(lengths), *interleaved.shape[1:]), np.inf)
    matrix = aligned((count, padded), 0)  # the paper's X; no window is its own neighbour
    matrix[:, count:] = np.inf
    np.fill_diagonal(matrix, np.inf)
    order, distances = np.arange(count), aligned((padded,))
    counters = np.zeros(4, np.int64)
    counters[ERRORS] = count + 1
    data = compressed.points, compressed.edges, interleaved, blocks, lane_codes
    state = nearest, matrix, order, distances, counters

    accepted: list[_Candidate] = []
    features = []
    undrawn = int(compressed.edges[-1]) * len(lengths) * windows.channels  # N·M·L for each channel
    draws = np.empty(0)
    while not accepted or time.time() < deadline:
        if counters[DRAWN] == len(draws):
            if accepted and undrawn <= 0:
                break
            draws, counters[DRAWN] = rng.random(min(max(undrawn, 1), _DRAWS_AT_ONCE)), 0
            undrawn -= len(draws)
        candidate = next_accepted(draws, lengths, thresholds, *data, *state)
        if candidate[-1]:
            accepted.append(candidate)
            features.append(distances[:count].copy())

    return Discovered(
        paa_ratio,
        percentile,
        _table(accepted, windows, compressed, 1 / paa_ratio),
        np.array(features).T,
        *counters[[ERRORS, REFUSED, REJECTED]].tolist(),
    )


def shapelet_lengths(windows: Compressed) -> Integers:
    """The paper's three shares of the median length after PAA, each of at least one point."""
    median = int(np.sort(windows.lengths)[len(windows.lengths) // 2])
    return np.array(sorted({max(round(share * median), 1) for share in LENGTH_SHARES}))


def _table(
    accepted: list[_Candidate], windows: FlatWindows, compressed: Compressed, scale: float
) -> ShapeletTable:
    channel, window, start, length = np.array(accepted).T.copy()
    cuts = zip(channel, compressed.edges[window] + start, length, strict=True)
    return ShapeletTable(
        values=np.concatenate([compressed.points[c, i : i + n] for c, i, n in cuts]),
        bounds=np.concatenate([[0], length.cumsum()]),
        channel=channel,
        scale=np.full(len(accepted), scale),
        differenced=np.zeros(len(accepted), np.bool_),
        normalised=np.zeros(len(accepted), np.bool_),
        threshold=np.zeros(len(accepted), np.float32),
        window=window,
        start=first_samples(start, scale),
        stop=np.minimum(first_samples(start + length, scale), windows.lengths[window]),
    )
