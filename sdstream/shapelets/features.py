"""A head's input: named blocks of features, side by side."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Floats
from sdstream.kernels.preparing import SUMMARIES, summarise
from sdstream.shapelets.interfaces import Blocks, Head, ShapeletSet
from sdstream.shapelets.intervals import Intervals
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
        summaries = np.empty((len(windows), SUMMARIES * windows.channels), np.float32)
        summarise(windows.values, windows.bounds, windows.channels, summaries)
        blocks = [self.shapelets.features(windows), summaries]
        if self.intervals is not None:
            blocks.append(self.intervals.features(windows))
        return np.concatenate(blocks, axis=1)


class Fitted(NamedTuple):
    """What a method returns: a model's parts, and how many windows and candidates it used."""

    extract: Extractor
    head: Head
    windows: int
    refused: int
    rejected: int
