"""Describe each window by a few dozen numbers, from which to tell how unusual it is."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Booleans, Doubles, Floats, Integers, check_arrays
from sdstream.conversion import Raw
from sdstream.errors import InputError
from sdstream.kernels import embedding
from sdstream.kernels.embedding import OCTAVES, ROOM, SHAPELETS, VIEWS
from sdstream.kernels.preparing import SMALLEST_SPREAD
from sdstream.kernels.views import POINTS, SIZE
from sdstream.monitoring.anomaly.layout import DEVIATION, DISCORDS, SUMMARIES
from sdstream.shapelets.inputs import Scaling, flatten
from sdstream.shapelets.interfaces import ShapeletTable
from sdstream.shapelets.multiscale.candidates import Recipe, draw_points, table_of
from sdstream.shapelets.windows import FlatWindows

MAX_ROWS = 12  # further channels share rows, so that a baseline's size is bounded
_PIECE_VALUES = 1 << 16  # measured at a time, so that they stay in the cache


class EmbedderParameters(NamedTuple):
    """How an embedder is made. Those that a stored one does not hold are part of its format."""

    bands: int = 8  # in all, shared among the channels
    sample_windows: int = 256  # that it is made from, at most
    sample_values: int = 1 << 20  # in those, unless that leaves fewer than `fewest_windows`
    fewest_windows: int = 8
    pairs: int = 64  # of patches, whose distances set the threshold of pruning
    refusals: int = 50  # of candidates in a row, after which one is taken anyway
    # Added to a square before its logarithm is taken, as a share of its typical size. A channel
    # that is nearly flat would otherwise swing the logarithm widely. Only the variance's floor does
    # not follow a window's own size, so it is low enough for a machine a hundredth as loud.
    floor_share: float = 1e-3
    variance_floor_share: float = 1e-6
    smallest_floor: float = 1e-9
    # Of the standard shapelets, in deviations of the window.
    wave_height: float = 1.15
    plateau_height: float = 0.6
    ramp_height: float = 0.8
    wild: float = 1e3  # times as far out as three quarters of the windows reach


PARAMETERS = EmbedderParameters()


@dataclass(frozen=True, eq=False)
class Embedder:
    """Turns windows into embeddings. It needs no labels, and never changes once it is made.

    Multiplying a channel by a constant only shifts its logarithms and scales its level, so one
    embedder serves loud and quiet machines alike.

    >>> windows = np.random.default_rng(0).normal(size=(30, 2, 128))
    >>> Embedder.of(windows, seed=0).embed(windows[:5]).shape
    (5, 2, 29)
    """

    centre: Doubles  # of each channel, as in `Scaling`
    spread: Doubles
    table: ShapeletTable  # by channel, then scale, then view; cut from normalised windows
    floors: Floats  # (channels, sizes): of the variance, and then of squares in units of it

    @classmethod
    def of(cls, raw: Raw, seed: int) -> "Embedder":
        """Draw shapelets from one or more windows that `as_windows` has checked."""
        if not len(raw):
            raise InputError("there are no windows to learn from")
        random = np.random.default_rng(seed)
        fitting = PARAMETERS.sample_values // raw[0].size
        count = np.clip(fitting, PARAMETERS.fewest_windows, PARAMETERS.sample_windows)
        chosen = np.sort(random.permutation(len(raw))[:count])
        sample, is_varied = _without_wild([raw[at] for at in chosen])
        scaling = Scaling.of(sample)
        windows, measures = _summarise(sample, scaling, SUMMARIES)
        floors = floors_of(measures)
        embedding.normalise(windows.values, windows.bounds, floors, measures)
        _stand_in(windows, np.flatnonzero(~is_varied), random)
        table = _draw(windows, random)
        table = replace(table, window=chosen[table.window])
        draft = cls(scaling.centre, scaling.spread, table, floors)
        return replace(draft, floors=floors_of(draft.squares(sample)))

    @classmethod
    def plain(cls, channels: int, octaves: int) -> "Embedder":
        """One for windows that are normalised already."""
        floors = np.full((channels, SUMMARIES - DEVIATION + DISCORDS * octaves), 1e-9, np.float32)
        return Scales(np.zeros(channels), np.ones(channels), floors).embedder

    def check(self) -> None:
        channels = self.centre.size
        table = self.table
        table.check("the embedder's", channels)
        octaves = len(table) // max(channels * VIEWS * SHAPELETS, 1)
        found = np.column_stack([table.channel, table.scale, table.differenced, table.normalised])
        if not (
            1 <= octaves <= OCTAVES
            and np.array_equal(found, _plan(channels, octaves)[:, :SIZE].repeat(SHAPELETS, axis=0))
            and len(table.values) == POINTS * len(table)
        ):
            raise InputError("the embedder's shapelets do not fit its channels")
        sizes = SUMMARIES - DEVIATION + DISCORDS * octaves
        check_arrays(
            "the embedder's",
            self,
            centre=(np.float64, (channels,), -sys.float_info.max, sys.float_info.max),
            spread=(np.float64, (channels,), SMALLEST_SPREAD, sys.float_info.max),
            floors=(np.float32, (channels, sizes), PARAMETERS.smallest_floor / 2, 1e20),
        )

    @cached_property
    def octaves(self) -> int:
        """How many of the scales 1, 2, 4 and 8 it has."""
        return len(self.table) // (len(self.centre) * VIEWS * SHAPELETS)

    @cached_property
    def bands(self) -> Integers:
        """The index of the first scale in each band, whose discords are averaged, and the end."""
        count = min(max(PARAMETERS.bands // len(self.centre), 1), self.octaves)
        return np.arange(count + 1) * self.octaves // count

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Of one window's embedding. Channel c is in row `c % rows`."""
        return min(len(self.centre), MAX_ROWS), SUMMARIES + DISCORDS * (len(self.bands) - 1)

    @cached_property
    def _columns(self) -> int:
        return SUMMARIES + DISCORDS * self.octaves

    @cached_property
    def blocks(self) -> Floats:
        return _blocks_of(self.table)

    def embed(self, raw: Raw, first: int = 0) -> Floats:
        """Embed checked windows, however many values they miss. None depends on another.

        The result is (n, rows, columns): see `anomaly.layout`.
        """
        if not len(raw):
            return np.empty((0, *self.shape), np.float32)
        step = max(_PIECE_VALUES // raw[0].size, 1)
        if len(raw) <= step:
            return self.from_squares(self.squares(raw, first))
        starts = range(0, len(raw), step)
        return np.concatenate([self.embed(raw[at : at + step], first + at) for at in starts])

    def measure(self, raw: Raw) -> Floats:
        """Like `embed`, but with a row for every channel and a band for every scale."""
        return self._logarithms(self.squares(raw))

    def discords_along(self, window: NDArray[Any], channel: int, usual: Floats) -> list[Floats]:
        """The distance from each patch of a channel to its nearest shapelet, for each view of
        each octave. It is normalised as the channel with the measures `usual` was, so that
        a burst does not make the rest look strange."""
        windows, measures = _summarise([window], Scaling(self.centre, self.spread), self._columns)
        variance = np.exp(2 * usual[DEVIATION]) - self.floors[channel, 0]
        measures[0, channel, DEVIATION] = max(variance, 0)
        embedding.normalise(windows.values, windows.bounds, self.floors, measures)
        blocks = self.blocks.reshape(len(self.centre), -1)[channel]
        one = FlatWindows.of([windows[0][channel : channel + 1]])
        along = np.empty((self.octaves * VIEWS, window.shape[1] + ROOM), np.float32)
        outputs = np.empty_like(along[0]), along, measures[:, :1].copy()
        embedding.find_discords(one.values, one.bounds, self.octaves, blocks, *outputs)
        deviation = np.sqrt(measures[0, channel, DEVIATION] + self.floors[channel, 0])
        return [np.sqrt(row[: np.argmax(row < 0)] * deviation) for row in along]

    def typical(self) -> Floats:
        """What `measure` gives for an ordinary one of the windows that this was made from."""
        squares = np.zeros((1, len(self.centre), self._columns), np.float32)
        squares[..., DEVIATION:] = self.floors / _floor_shares(self.floors.shape[1])
        measures: Floats = self._logarithms(squares)[0]
        return measures

    def squares(self, raw: Raw, first: int = 0) -> Floats:
        """Like `measure`, but before the floors and the logarithms."""
        squares = np.empty((len(raw), len(self.centre), self._columns), np.float32)
        values, bounds = flatten(raw)
        own = self.centre, self.spread, self.floors, self.blocks
        if (bad := embedding.measure_squares(values, bounds, *own, squares)) >= 0:
            raise InputError(f"window {first + bad} holds infinity; write NaN for a missing value")
        return squares

    def from_squares(self, squares: Floats) -> Floats:
        embeddings = np.zeros((len(squares), *self.shape), np.float32)
        embedding.finish(self.floors, self.bands, squares, embeddings)
        return embeddings

    def in_bands(self, measures: Floats) -> Floats:
        """Average the discords of each band's scales, in one window's measures."""
        discords = measures[:, SUMMARIES:].reshape(len(measures), -1, DISCORDS)
        pooled = [discords[:, start:stop].mean(axis=1) for start, stop in pairwise(self.bands)]
        return np.hstack([measures[:, :SUMMARIES], *pooled])

    def _logarithms(self, squares: Floats) -> Floats:
        measures = np.zeros_like(squares)
        embedding.finish(self.floors, np.arange(self.octaves + 1), squares, measures)
        return measures


class Scales(msgspec.Struct, frozen=True, eq=False, array_like=True, dict=True):
    """One stream's own embedder, as it is stored. The fields are those of `Embedder`."""

    centre: Doubles
    spread: Doubles
    floors: Floats
    shapelets: Floats | None = None  # the table's values, where they are not the standard ones

    @cached_property
    def embedder(self) -> Embedder:
        octaves = (self.floors.shape[1] - SUMMARIES + DEVIATION) // DISCORDS
        table = _standard_table(len(self.centre), octaves)
        if self.shapelets is not None:
            table = replace(table, values=self.shapelets)
        return Embedder(self.centre, self.spread, table, self.floors)


@lru_cache(maxsize=64)  # so that the streams of a fleet share them
def _blocks_of(table: ShapeletTable) -> Floats:
    return embedding.pack(table.values.reshape(-1, POINTS))


@lru_cache(maxsize=64)
def _standard_table(channels: int, octaves: int) -> ShapeletTable:
    """A hump, a dip, a rise and a fall; and for the difference two plateaus and two ramps."""
    angles = np.linspace(0, np.pi, POINTS)
    hump = PARAMETERS.wave_height * np.sin(angles)
    fall = PARAMETERS.wave_height * np.cos(angles)
    plateau = np.full(POINTS, PARAMETERS.plateau_height)
    ramp = np.linspace(PARAMETERS.ramp_height, -PARAMETERS.ramp_height, POINTS)
    shapes = [hump, -hump, fall, -fall, plateau, -plateau, ramp, -ramp]
    kinds = np.repeat(_plan(channels, octaves), SHAPELETS, axis=0)
    points = np.tile(shapes, (channels * octaves, 1))
    origins = np.zeros((len(kinds), 2), np.int64)
    return table_of(kinds, points.astype(np.float32), origins, np.zeros(len(kinds), np.float32))


def octaves_for(length: float) -> int:
    """How many of the scales 1, 2, 4 and 8 have patches that fit a window."""
    return min(int(np.log2(max((length - 2) / POINTS, 1))) + 1, OCTAVES)


def _without_wild(windows: list[NDArray[Any]]) -> tuple[Raw, Booleans]:
    """Copies in which a channel is missing where it is wild, as with a code for "no reading", and
    whether each channel then varies within any window.

    Wild values would set the scale for good, and beside them all real ones would look flat.
    """
    windows = [window.astype(np.float64) for window in windows]
    # Halves, because the difference of two finite numbers can overflow.
    lows = np.array([np.fmin.reduce(window, axis=1) for window in windows]) / 2
    highs = np.array([np.fmax.reduce(window, axis=1) for window in windows]) / 2
    for channel, (low, high) in enumerate(zip(lows.T, highs.T, strict=True)):
        if not len(known := np.flatnonzero(np.isfinite(low) & np.isfinite(high))):
            continue
        middle = np.quantile(low[known], 0.5, method="lower")
        reach = np.maximum(high[known] - middle, middle - low[known])
        if usual := np.quantile(reach, 0.75, method="higher"):
            for at in known[reach / PARAMETERS.wild > usual]:
                windows[at][channel] = np.nan
                highs[at, channel] = np.nan
    return windows, np.logical_or.reduce(highs > lows)


def _floor_shares(sizes: int) -> Doubles:
    return np.array([PARAMETERS.variance_floor_share] + [PARAMETERS.floor_share] * (sizes - 1))


def floors_of(squares: Floats) -> Floats:
    typical = np.quantile(squares[..., DEVIATION:], 0.75, axis=0)
    floors: Doubles = _floor_shares(typical.shape[1]) * typical + PARAMETERS.smallest_floor
    return floors.astype(np.float32, order="C")


def _stand_in(windows: FlatWindows, channels: Integers, random: np.random.Generator) -> None:
    """Fill channels that never varied with noisy waves. Shapelets of zeros would be all alike,
    and serve later streams badly."""
    for channel in channels:
        for at, length in enumerate(windows.lengths):
            angles = np.arange(length) / 2 ** random.uniform(1, 4) + random.uniform(0, 2 * np.pi)
            wave = np.sin(angles) + random.normal(0, 0.25, length)
            windows[at][channel] = (wave - wave.mean()) / wave.std()


def _summarise(raw: Raw, scaling: Scaling, columns: int) -> tuple[FlatWindows, Floats]:
    """Standardised windows less their means, and rows that start with their summaries."""
    windows = scaling.standardise(raw, missing_share=1.0)
    measures = np.empty((len(raw), windows.channels, columns), np.float32)
    padded = np.empty(windows.lengths.max() + ROOM, np.float32)
    embedding.summarise(windows.values, windows.bounds, padded, measures)
    return windows, measures


def _plan(channels: int, octaves: int) -> Integers:
    """A group for every view of every channel at every scale. None is normalised."""
    views = np.ndindex(channels, octaves, VIEWS)
    return np.array([(channel, 2**at, view, False, SHAPELETS) for channel, at, view in views])


def _draw(windows: FlatWindows, random: np.random.Generator) -> ShapeletTable:
    groups = _plan(windows.channels, octaves_for(np.median(windows.lengths)))
    pruning = Recipe.percentile, PARAMETERS.pairs, PARAMETERS.refusals
    points, origins, _ = draw_points(windows, groups, *pruning, random)
    kinds = np.repeat(groups, SHAPELETS, axis=0)
    return table_of(kinds, points, origins, np.zeros(len(kinds), np.float32))
