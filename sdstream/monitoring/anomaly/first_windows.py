"""Keep a bounded sample of a stream's first windows, and find its own scales from them.

Until those are known a window cannot be embedded. So the sample holds each channel's mean and
deviation, and what is measured of the channel once it is normalised by these.
"""

import functools
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Booleans, Doubles, Floats, Integers, Reals
from sdstream.kernels.preparing import LARGEST, SMALLEST_SPREAD
from sdstream.monitoring.anomaly.embedding import Embedder, Scales, floors_of, octaves_for
from sdstream.monitoring.anomaly.layout import DEVIATION, DISCORDS, OUTLINE, STEP, SUMMARIES

_TINY = 1e-30


class SampleParameters(NamedTuple):
    """What is kept of the first windows."""

    most_bytes: int = 38_000
    bytes_per_channel: int = 3500  # where that is more
    # A channel that never varied is taken to vary by this share of its value, so that a change in
    # its last digit is none.
    constant_share: float = 0.01


PARAMETERS = SampleParameters()


class FirstWindows(msgspec.Struct, frozen=True, eq=False, array_like=True):
    """Some of the first windows, in their order. A channel that a window missed has a NaN mean."""

    means: Doubles  # (windows, channels)
    deviations: Floats  # as logarithms
    shapes: NDArray[np.uint16]  # (windows, channels, columns) of float16: outline, then logarithms

    @property
    def octaves(self) -> int:
        return (int(self.shapes.shape[2]) + 2 - SUMMARIES) // DISCORDS


def add(
    sample: FirstWindows | None, windows: Reals, missing: Booleans, seen: int, total: int
) -> FirstWindows | None:
    """Add a share of these windows, which follow `seen` others of `total`."""
    count, channels, length = windows.shape
    octaves = sample.octaves if sample else octaves_for(length)
    most_bytes = max(PARAMETERS.most_bytes, channels * PARAMETERS.bytes_per_channel)
    capacity = most_bytes // (channels * (8 + 2 * (SUMMARIES + DISCORDS * octaves)))
    room = capacity - (len(sample.means) if sample else 0)  # matters if `total` was changed
    places = np.arange(seen, seen + count)
    chosen = np.flatnonzero(_ranks(total)[np.minimum(places, total - 1)] < capacity)[:room]
    if not len(chosen):
        return sample
    new = _measure(windows[chosen].astype(np.float64), missing[chosen], octaves)
    if sample is None:
        return new
    pairs = zip(msgspec.structs.astuple(sample), msgspec.structs.astuple(new), strict=True)
    return FirstWindows(*map(np.concatenate, pairs))


@functools.lru_cache(maxsize=8)
def _ranks(total: int) -> Integers:
    """A fixed shuffle. An even stride would miss one of two states that a machine alternates."""
    return np.random.RandomState(0).permutation(total)


def _measure(windows: Doubles, missing: Booleans, octaves: int) -> FirstWindows:
    # Mapped to ±1 first, neither a large offset nor a huge size can spoil the sums.
    windows[missing] = 0
    low = np.fmin.reduce(windows, axis=2, keepdims=True) / 2
    high = np.fmax.reduce(windows, axis=2, keepdims=True) / 2
    half = np.maximum(high - low, SMALLEST_SPREAD)
    mapped = (windows - (low + high)) / half
    means = np.nanmean(mapped, axis=2, keepdims=True)
    deviations = np.nanstd(mapped, axis=2, keepdims=True)
    normalised = (mapped - means) / np.maximum(deviations, _TINY)
    squares = Embedder.plain(windows.shape[1], octaves).squares(normalised)
    sizes = np.log(np.maximum(squares[..., STEP:], _TINY))
    shapes = np.concatenate([squares[..., OUTLINE:DEVIATION], sizes], axis=2, dtype=np.float16)
    with np.errstate(divide="ignore"):
        logarithms = np.log(deviations * half * np.sqrt(squares[..., DEVIATION, None]))
    levels = np.where(missing, np.nan, (low + high + means * half)[..., 0])
    return FirstWindows(levels, logarithms[..., 0].astype(np.float32), shapes.view(np.uint16))


def embed(sample: FirstWindows, channels: list[int]) -> tuple[Scales, Floats]:
    """The scales of some channels, and the sample's embeddings in those.

    A channel that a window missed is as in the one before.
    """
    is_known = np.isfinite(sample.means[:, channels])
    places = np.arange(len(is_known))[:, None]
    rows = np.maximum.accumulate(np.where(is_known, places, is_known.argmax(axis=0)))
    means = sample.means[rows, channels]
    deviations = np.exp(sample.deviations[rows, channels].astype(np.float64))
    shapes = sample.shapes[rows, channels].view(np.float16).astype(np.float32)

    centre = np.quantile(means, 0.5, axis=0, method="lower")
    reach = np.maximum(np.abs(means / 2 - centre / 2), deviations / 2)
    spread = np.quantile(reach, 0.75, axis=0, method="higher")
    spread = np.where(spread > SMALLEST_SPREAD, spread, reach.max(axis=0))
    is_constant = spread <= SMALLEST_SPREAD
    spread[is_constant] = np.where(np.abs(centre) > SMALLEST_SPREAD, np.abs(centre), 1)[is_constant]

    squares = np.empty((*means.shape, shapes.shape[2] + 2), np.float32)
    with np.errstate(over="ignore"):
        squares[..., 0] = ((means / 2 - centre / 2) / (spread / 2)).clip(-LARGEST, LARGEST)
        squares[..., DEVIATION] = np.minimum(deviations / spread, LARGEST) ** 2
    squares[..., OUTLINE:DEVIATION] = shapes[..., : DEVIATION - OUTLINE]
    squares[..., STEP:] = np.exp(shapes[..., DEVIATION - OUTLINE :])
    floors = floors_of(squares)
    floors[is_constant, 0] = PARAMETERS.constant_share**2
    variance = squares[..., DEVIATION, None]
    squares[..., STEP:SUMMARIES] *= variance / (variance + floors[:, :1])
    scales = Scales(centre, spread, floors)
    return scales, scales.embedder.from_squares(squares)
