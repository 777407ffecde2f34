"""Say what makes a window unusual."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdstream.anomaly.reference import Reference
from sdstream.shapelets.embedding import Embedder
from sdstream.shapelets.explanation import Curve, Unusual, UnusualChannel


def describe(
    embedder: Embedder,
    reference: Reference,
    window: NDArray[Any],
    usual: NDArray[Any] | None,
    names: Sequence[str] | None,
) -> Unusual:
    """Compare a checked `window` with a reference, and set a `usual` window beside it."""
    comparison = reference.compare(embedder.embed([window]).embeddings)
    squares = np.square(comparison.excess).reshape(embedder.shape).sum(axis=1)
    shares = squares / max(squares.sum(), 1e-30)
    channels = [
        UnusualChannel(at, names[at] if names else None, float(shares[at]))
        for at in np.argsort(-shares).tolist()
    ]
    curves = [
        Curve(list(map(float, range(len(row)))), row.tolist())
        for row in (() if usual is None else usual)
    ]
    return Unusual(float(reference.score_of(comparison)[0]), channels, 0, window.shape[1], curves)
