"""What one discovery found, and the features that it gives a head, in named blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Doubles, Floats
from sdstream.conversion import WindowsLike
from sdstream.kernels.preparing import SUMMARIES, summarise
from sdstream.shapelets.inputs import Scaling, as_windows
from sdstream.shapelets.interfaces import Blocks, Head, ShapeletSet, count_features
from sdstream.shapelets.intervals import Intervals
from sdstream.shapelets.sources import Sources
from sdstream.shapelets.windows import FlatWindows


@dataclass(frozen=True, eq=False)
class Extractor:
    """Turns standardised windows into features. It can be pickled, for other processes."""

    shapelets: ShapeletSet
    intervals: Intervals | None = None  # classic models and those of release 0.1.0 have none

    def blocks(self, channels: int) -> Blocks:
        """Where each block lies. The model file and 1-NN need "shapelets" to come first."""
        widths = {
            "shapelets": len(self.shapelets.table) * self.shapelets.features_each,
            "summaries": SUMMARIES * channels,
        }
        if self.intervals is not None:
            widths["intervals"] = self.intervals.levels.size
        blocks, start = {}, 0
        for name, width in widths.items():
            blocks[name] = slice(start, start := start + width)
        return blocks

    def __call__(self, windows: FlatWindows) -> Floats:
        """A row for each window."""
        first = len(self.shapelets.table) * self.shapelets.features_each
        levels = 0 if self.intervals is None else self.intervals.levels.size
        out = np.empty((len(windows), first + SUMMARIES * windows.channels + levels), np.float32)
        self.shapelets.features(windows, out)
        summarise(windows.values, windows.bounds, windows.channels, first, out)
        return out if self.intervals is None else self.intervals.features(windows, out)


class Fitted(NamedTuple):
    """What a method returns: a model's parts, and how many windows and candidates it used."""

    extract: Extractor
    head: Head
    windows: int
    refused: int
    rejected: int


@dataclass(frozen=True, eq=False)
class Discovery:
    """Turns windows into features: everything in a model but its head."""

    scaling: Scaling
    extract: Extractor
    sources: Sources
    counts: Mapping[str, int]  # of training windows, and of candidates by what became of them

    @property
    def shapelets(self) -> ShapeletSet:
        return self.extract.shapelets

    @property
    def channels(self) -> int:
        return len(self.scaling.centre)

    @cached_property
    def blocks(self) -> Blocks:
        return self.extract.blocks(self.channels)

    @property
    def shapelet_features(self) -> int:
        return int(self.blocks["shapelets"].stop)

    def features(self, X: WindowsLike) -> Floats:
        """A head's input for windows in the user's units."""
        raw = as_windows(X, self.channels)
        if not len(raw):
            return np.empty((0, count_features(self.blocks)), np.float32)
        return self.extract(self.scaling.standardise(raw))

    def per_shapelet(self, per_feature: Doubles) -> Doubles:
        """Add up a number per feature into a number per shapelet, leaving out the other blocks."""
        rows = per_feature[self.blocks["shapelets"]].reshape(self.shapelets.features_each, -1)
        sums: Doubles = rows.sum(axis=0)
        return sums
