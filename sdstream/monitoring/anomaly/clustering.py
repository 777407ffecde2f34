"""Find the centres of a set of points, and the directions in which they vary most."""

import numpy as np

from sdstream.arrays import Floats, Integers

_ROUNDS = 3


def cluster(points: Floats, count: int) -> Integers:
    """Number each point's cluster from 0, by a few rounds of k-means. Nothing is random."""
    clusters = np.zeros(len(points), np.int64)
    if count <= 1:
        return clusters
    points = points - points.mean(axis=0)
    # Most centres start evenly spread in time. The rest go to the points that those fit worst,
    # so that a rare regime gets its own.
    seeds = np.linspace(0, len(points) - 1, count * 3 // 4).astype(int).tolist()
    gaps = squared_distances(points, points[seeds]).min(axis=1)
    while len(seeds) < count:
        seeds.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, squared_distances(points, points[seeds[-1:]])[:, 0])
    centres = points[seeds]
    for _ in range(_ROUNDS):
        clusters = renumber(squared_distances(points, centres).argmin(axis=1))
        centres = means(points, clusters)
    return clusters


def squared_distances(points: Floats, others: Floats) -> Floats:
    squares: Floats = points @ (-2 * others.T)
    squares += np.vecdot(others, others)
    squares += np.vecdot(points, points)[:, None]
    return squares


def renumber(clusters: Integers) -> Integers:
    """Close the gaps that empty clusters leave."""
    return (np.cumsum(np.bincount(clusters) > 0) - 1)[clusters]


def means(points: Floats, clusters: Integers) -> Floats:
    member = (clusters == np.arange(clusters.max() + 1)[:, None]).astype(np.float32)
    centres: Floats = member @ points / member.sum(axis=1, keepdims=True)
    return centres


def principal_directions(points: Floats, count: int) -> tuple[Floats, Floats]:
    """Up to `count` orthonormal rows, and the centred points' variance along each.

    One step of subspace iteration is near enough, at a fraction of the exact cost.
    """
    basis = points[np.linspace(0, len(points) - 1, min(2 * count, len(points))).astype(int)].T
    basis = np.linalg.qr(points.T @ (points @ basis))[0]
    along = points @ basis
    variances, turn = np.linalg.eigh(along.T @ along / len(points))
    return (basis @ turn[:, -count:]).T, variances[-count:]
