"""The paper's algorithms line by line, in scalar float64 numba with early abandoning.

This is the baseline that `benchmarks.paper` times the classic method against.
"""

import math

import numba
import numpy as np


@numba.njit
def paa(series, frame):
    out = np.zeros((len(series), math.ceil(series.shape[1] / frame)))
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] = series[i, j * frame : (j + 1) * frame].mean()
    return out


@numba.njit
def distance(one, other, start, abandon_at):
    squares = 0.0
    for k in range(len(one)):
        squares += (one[k] - other[start + k]) ** 2
        if squares >= abandon_at:
            break
    return squares


@numba.njit
def min_dist(candidate, series):
    out = np.empty(len(series))
    for i in range(len(series)):
        best, one = np.inf, series[i]
        for start in range(series.shape[1] - len(candidate) + 1):
            best = min(best, distance(candidate, one, start, best))
        out[i] = best
    return out


@numba.njit
def draw(series, length):
    return np.random.randint(len(series)), np.random.randint(series.shape[1] - length + 1)


@numba.njit
def compute_threshold(series, percentile, lengths):
    distances = np.empty(series.size)
    for pair in range(len(distances)):
        length = lengths[np.random.randint(len(lengths))]
        (i, j), (k, start) = draw(series, length), draw(series, length)
        distances[pair] = distance(series[i, j : j + length], series[k], start, np.inf) / length
    return np.sort(distances)[math.ceil(percentile / 100 * len(distances)) - 1]


@numba.njit
def look_up(candidate, series, considered, threshold):
    limit = threshold * len(candidate)
    for i, start, length in considered:
        if length == len(candidate) and distance(candidate, series[i], start, limit) < limit:
            return True
    return False


@numba.njit
def update(matrix, distances, sign):
    for i in range(len(matrix)):
        for m in range(i + 1, len(matrix)):
            matrix[i, m] += sign * (distances[i] - distances[m]) ** 2


@numba.njit
def accuracy(matrix, labels):
    """Leave-one-out 1-NN, in one pass over the upper triangle."""
    best, nearest = np.full(len(matrix), np.inf), np.zeros(len(matrix), np.int64)
    for i in range(len(matrix)):
        for m in range(i + 1, len(matrix)):
            if matrix[i, m] < best[i]:
                best[i], nearest[i] = matrix[i, m], m
            if matrix[i, m] < best[m]:
                best[m], nearest[m] = matrix[i, m], i
    return np.mean(labels[nearest] == labels)


@numba.njit
def discover(series, labels, percentile, seed):
    """The accepted candidates, each as (series, start, length)."""
    np.random.seed(seed)
    lengths = np.array([max(round(share * series.shape[1]), 1) for share in (0.2, 0.4, 0.6)])
    threshold = compute_threshold(series, percentile, lengths)
    accepted, considered = [(0, 0, 0)][:0], [(0, 0, 0)][:0]
    matrix, best = np.zeros((len(series), len(series))), -np.inf
    for _ in range(series.size * len(lengths)):
        length = lengths[np.random.randint(len(lengths))]
        i, start = draw(series, length)
        candidate = series[i, start : start + length]
        if look_up(candidate, series, considered, threshold):
            continue
        considered.append((i, start, length))
        distances = min_dist(candidate, series)
        update(matrix, distances, 1.0)
        score = accuracy(matrix, labels)
        if score > best:
            best = score
            accepted.append((i, start, length))
        else:
            update(matrix, distances, -1.0)
    return accepted


def fit(X, codes, paa_ratio, percentile, seed):
    """Discover shapelets, and return a function that predicts class codes with them."""
    frame = round(1 / paa_ratio)
    series = paa(X, frame)
    found = discover(series, codes, float(percentile), seed)
    shapelets = [series[i, start : start + length] for i, start, length in found]

    def features(windows):
        return np.column_stack([min_dist(shapelet, windows) for shapelet in shapelets])

    def predict(test):
        known = features(series)
        rows = features(paa(test, frame))
        return codes[[np.square(known - row).sum(axis=1).argmin() for row in rows]]

    return predict
