"""Say what makes a window unusual: which channels, and which stretch of the first of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Floats
from sdstream.kernels.embedding import VIEWS
from sdstream.kernels.watching.comparing import NORM
from sdstream.monitoring.anomaly import layout
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.layout import FORM_PART, OUTLINE, SEGMENTS, SUMMARIES
from sdstream.monitoring.anomaly.reference import Comparison, Reference
from sdstream.shapelets.explanation import Curve, Unusual, UnusualChannel

_STANDS_OUT = math.log(1.5)  # how much more a stretch's discords have grown than the others
_TINY = 1e-30


def describe(
    embedder: Embedder,
    comparison: Comparison,
    reference: Reference,
    window: NDArray[Any],
    usual: NDArray[Any] | None,
    names: Sequence[str] | None,
) -> Unusual:
    """Tell how a checked `window` compares with a reference, and set a `usual` window beside it."""
    measures = embedder.measure([window])[0]
    expected = embedder.typical() if usual is None else embedder.measure([usual])[0]
    excess = comparison.excess.reshape(embedder.shape).astype(np.float64)
    weights = comparison.parts[0] ** NORM

    # Channels that share a row split its share, by how far each moved the way that the row did.
    row = np.arange(len(window)) % len(excess)
    moves = embedder.in_bands(measures - expected)
    along = np.vecdot(moves, (excess / reference.spread.reshape(excess.shape))[row])
    pulls = along.clip(0) ** 2 + _TINY
    shares = _row_shares(excess, weights)[row] * (pulls / np.bincount(row, pulls)[row])
    order = np.argsort(-shares, kind="stable").tolist()

    first = order[0]
    length = window.shape[1]
    discords = embedder.discords_along(window, first, expected[first])
    stretch = _strangest_patches(discords, expected[first])
    if stretch is None and weights.argmax() == FORM_PART:
        start, stop = _around_peak(np.abs(excess[row[first], OUTLINE : OUTLINE + SEGMENTS]), 0)
        stretch = start * length // SEGMENTS, math.ceil(stop * length / SEGMENTS)
    start, stop = stretch or (0, length)
    channels = [UnusualChannel(at, names[at] if names else None, float(shares[at])) for at in order]
    curves = [] if usual is None else [*map(curve, usual, embedder.centre)]
    score = float(comparison.scores[0])
    return Unusual(score, channels, start=start, stop=min(stop, length), usual=curves)


def _row_shares(excess: Doubles, weights: Doubles) -> Doubles:
    """Each part's weight in the score goes to the rows, by the squares of their own distances."""
    averages, probes, starts, _, falls = layout.parts(*excess.shape)
    broad = (averages.reshape(-1, *excess.shape) * excess**2).sum(axis=2)
    places = (probes.reshape(-1, *excess.shape) * excess).sum(axis=2)
    places = np.maximum(places, places * falls[:, None]) ** 2
    squares = np.concatenate([broad, np.maximum.reduceat(places, starts)]) + _TINY
    shares: Doubles = (weights + _TINY) @ (squares / squares.sum(axis=1, keepdims=True))
    shares /= shares.sum()
    return shares


def _strangest_patches(discords: list[Floats], expected: Floats) -> tuple[int, int] | None:
    """The samples whose discords stand out most, in any view. None if all changed alike."""
    most = _STANDS_OUT
    stretch = None
    usuals = expected[SUMMARIES:].reshape(-1, 2).tolist()
    for at, (along, (largest, mean)) in enumerate(zip(discords, usuals, strict=True)):
        background = float(np.median(along))
        grown = max(math.log(background + _TINY) - mean, 0)
        if (growth := math.log(float(along.max()) + _TINY) - largest - grown) > most:
            start, stop = _around_peak(along, background)
            most = growth
            stretch = (start << at // VIEWS, stop << at // VIEWS)
    return stretch


def _around_peak(values: NDArray[np.floating], background: float) -> tuple[int, int]:
    """The run of values around the largest that are at least halfway up to it."""
    peak = int(values.argmax())
    low = np.flatnonzero(values < (values[peak] + background) / 2)
    return int(low[low < peak].max(initial=-1)) + 1, int(low[low > peak].min(initial=len(values)))


def curve(samples: NDArray[Any], centre: float) -> Curve:
    """A channel with its gaps bridged. One that is missing throughout lies at `centre`."""
    positions = np.arange(len(samples), dtype=np.float64)
    known = np.isfinite(samples)
    values = np.full(len(samples), centre)
    if known.any():
        # Halves, because the difference of two finite numbers can overflow.
        values = 2 * np.interp(positions, positions[known], samples[known].astype(np.float64) / 2)
    return Curve(positions.tolist(), values.tolist())
