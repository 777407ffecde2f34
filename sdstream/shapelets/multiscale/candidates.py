"""Draw multiscale shapelets: the paper's PAA and pruning, at every scale."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sdstream import limits
from sdstream.arrays import Floats, Integers
from sdstream.kernels import drawing
from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.views import CHANNEL, DIFFERENCED, NORMALISED, POINTS, SCALE, SIZE
from sdstream.shapelets.interfaces import ShapeletTable
from sdstream.shapelets.multiscale.shapelet_set import measure_along, running_sums
from sdstream.shapelets.windows import FlatWindows

_SCALES_PER_OCTAVE = 3
_DIFFERENCED_SHARE = 1 / 3
_NORMALISED_SHARE = 0.5
_MOST_INTERVALS = 256
_PAIRS = 48
_REFUSALS_TO_SHRINK = 16  # candidates refused in a row, after which ε shrinks
_CLOSE_SHARES = (0.02, 0.12)
_TIES = 1e-5  # of a distance's size: keeps rounding from deciding a tie with a threshold


@dataclass(frozen=True)
class Recipe:
    """How many candidates to draw (a multiple of 16), and how to prune and average them."""

    count: int = 1536
    percentile: float = 35  # 0 refuses no candidate
    largest_scale: float = np.inf  # 1 averages nothing
    intervals_each: float = 1 / 12  # drawn beside each shapelet that is kept

    @classmethod
    def for_channels(cls, channels: int) -> "Recipe":
        """The default, or more where channels would otherwise get under four blocks each."""
        return cls(max(cls.count, min(4 * channels, limits.MAX_CHANNELS) * WIDTH))

    def intervals_for(self, size: int) -> int:
        return min(int(size * self.intervals_each), _MOST_INTERVALS)


def draw(
    windows: FlatWindows, codes: Integers, recipe: Recipe, random: np.random.Generator
) -> tuple[ShapeletTable, int]:
    """Return the shapelets, and how many candidates were refused."""
    groups = _plan(windows, recipe, random)
    pruning = recipe.percentile, _PAIRS, _REFUSALS_TO_SHRINK
    points, origins, refused = draw_points(windows, groups, *pruning, random)
    kinds = np.repeat(groups, groups[:, SIZE], axis=0)
    along = _classmates(codes, origins[:, 0], random)
    thresholds = _thresholds(windows, along, kinds, points, random)
    return table_of(kinds, points, origins, thresholds), refused


def draw_points(
    windows: FlatWindows,
    groups: Integers,
    percentile: float,
    pairs: int,
    refusals: int,
    random: np.random.Generator,
) -> tuple[Floats, Integers, int]:
    """Each shapelet's points, its window and start, and how many candidates were refused."""
    edges = [0, *groups[:, SIZE].cumsum().tolist()]
    points = np.empty((edges[-1], POINTS), np.float32)
    origins = np.empty((edges[-1], 2), np.int64)
    source = windows.values, running_sums(windows.values), windows.bounds
    pruning = percentile / 100, refusals
    work = random.integers(2**64, size=1, dtype=np.uint64), np.empty(pairs + WIDTH, np.float32)
    refused = 0
    for group, (first, stop) in zip(groups, pairwise(edges), strict=True):
        considered = np.empty((POINTS, group[SIZE] + -group[SIZE] % WIDTH), np.float32)
        out = points[first:stop], origins[first:stop]
        refused += drawing.draw(*source, group, *pruning, *work, considered, *out)
    return points, origins, refused


def table_of(
    kinds: Integers, points: Floats, origins: Integers, thresholds: Floats
) -> ShapeletTable:
    """From a row for each shapelet: its group, its points, and its window and start."""
    window, start = origins.T.copy()
    return ShapeletTable(
        values=points.ravel(),
        bounds=POINTS * np.arange(len(kinds) + 1),
        channel=kinds[:, CHANNEL].copy(),
        scale=kinds[:, SCALE].astype(np.float64),
        differenced=kinds[:, DIFFERENCED].astype(bool),
        normalised=kinds[:, NORMALISED].astype(bool),
        threshold=thresholds,
        window=window,
        start=start,
        stop=start + POINTS * kinds[:, SCALE] + kinds[:, DIFFERENCED],
    )


def _plan(windows: FlatWindows, recipe: Recipe, random: np.random.Generator) -> Integers:
    """Spread the blocks evenly over scales, views, normalisations and channels."""
    largest = np.clip((np.median(windows.lengths) - 2) / POINTS, 1, recipe.largest_scale)
    steps = np.arange(int(_SCALES_PER_OCTAVE * np.log2(largest)) + 1)
    scales = np.unique(np.floor(2 ** (steps / _SCALES_PER_OCTAVE) + 1e-9)).astype(np.int64)
    differenced, normalised, scale = np.reshape(
        np.meshgrid([0, 1], [0, 1], scales, indexing="ij"), (3, -1)
    )
    weights = np.where(differenced, _DIFFERENCED_SHARE, 1 - _DIFFERENCED_SHARE)
    weights *= np.where(normalised, _NORMALISED_SHARE, 1 - _NORMALISED_SHARE)
    blocks = recipe.count // WIDTH
    marks = (np.arange(blocks) + random.random()) / blocks * weights.sum()
    cell = np.searchsorted(np.cumsum(weights)[:-1], marks)
    decks = np.tile(np.arange(windows.channels), (blocks // windows.channels + 1, 1))
    channel = random.permuted(decks, axis=1).ravel()[:blocks]
    shape = windows.channels, scales[-1] + 1, 2, 2
    numbers = np.ravel_multi_index(
        (channel, scale[cell], differenced[cell], normalised[cell]), shape
    )
    kinds, counts = np.unique(numbers, return_counts=True)
    return np.column_stack([*np.unravel_index(kinds, shape), WIDTH * counts])


def _classmates(codes: Integers, windows: Integers, random: np.random.Generator) -> Integers:
    """For each of `windows`, another of its class; itself where it is the only one."""
    by_class = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    size, first = sizes[codes[windows]], (np.cumsum(sizes) - sizes)[codes[windows]]
    rank = np.argsort(by_class)[windows] - first
    classmates: Integers = by_class[first + (rank + random.integers(1, np.maximum(size, 2))) % size]
    return classmates


def _thresholds(
    windows: FlatWindows,
    along: Integers,
    kinds: Integers,
    points: Floats,
    random: np.random.Generator,
) -> Floats:
    """A low percentile of each shapelet's squared distances along one window."""
    lengths = windows.lengths[along]
    firsts = windows.channels * windows.bounds[along] + kinds[:, CHANNEL] * lengths
    shares = random.uniform(*_CLOSE_SHARES, len(points))
    stretches = np.column_stack([firsts, lengths])
    distances, _ = measure_along(windows.values, stretches, kinds, points, shares)
    thresholds: Floats = distances + _TIES * (distances + np.square(points).sum(axis=1))
    return thresholds
