"""What one discovery found, and the features that it gives a head."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdstream.arrays import Doubles, Floats
from sdstream.conversion import WindowsLike
from sdstream.kernels.preparing import SUMMARIES, summarise
from sdstream.shapelets.inputs import Scaling, as_windows
from sdstream.shapelets.interfaces import Blocks, ShapeletSet, count_features
from sdstream.shapelets.sources import Sources
from sdstream.shapelets.windows import FlatWindows


def _summaries(_: ShapeletSet, windows: FlatWindows) -> Floats:
    out = np.empty((len(windows), SUMMARIES * windows.channels), np.float32)
    summarise(windows.values, windows.bounds, windows.channels, out)
    return out


# The blocks of a head's input, in order: the width of each for (shapelets, channels), and its
# features for (shapelets, windows). The model file and 1-NN need "shapelets" to come first.
_BLOCKS: dict[str, tuple[Callable[[ShapeletSet, int], int], Callable[..., Floats]]] = {
    "shapelets": (lambda s, _: len(s.table) * s.features_each, lambda s, w: s.features(w)),
    "summaries": (lambda _, channels: SUMMARIES * channels, _summaries),
}


def feature_blocks(shapelets: ShapeletSet, channels: int) -> Blocks:
    """Where each block lies among the columns that `extract` gives."""
    blocks, start = {}, 0
    for name, (width, _) in _BLOCKS.items():
        blocks[name] = slice(start, start := start + width(shapelets, channels))
    return blocks


def extract(shapelets: ShapeletSet, windows: FlatWindows) -> Floats:
    """A head's input: a row for each window, with all blocks side by side."""
    return np.concatenate([compute(shapelets, windows) for _, compute in _BLOCKS.values()], axis=1)


@dataclass(frozen=True, eq=False)
class Discovery:
    """Turns windows into features: everything in a model but its head."""

    scaling: Scaling
    shapelets: ShapeletSet
    sources: Sources
    counts: Mapping[str, int]  # of training windows, and of candidates by what became of them

    @property
    def channels(self) -> int:
        return len(self.scaling.centre)

    @cached_property
    def blocks(self) -> Blocks:
        return feature_blocks(self.shapelets, self.channels)

    @property
    def shapelet_features(self) -> int:
        return int(self.blocks["shapelets"].stop)

    def features(self, X: WindowsLike) -> Floats:
        """A head's input for windows in the user's units."""
        raw = as_windows(X, self.channels)
        if not len(raw):
            return np.empty((0, count_features(self.blocks)), np.float32)
        return extract(self.shapelets, self.scaling.standardise(raw))

    def per_shapelet(self, per_feature: Doubles) -> Doubles:
        """Add up a number per feature into a number per shapelet, leaving out the other blocks."""
        rows = per_feature[self.blocks["shapelets"]].reshape(self.shapelets.features_each, -1)
        sums: Doubles = rows.sum(axis=0)
        return sums
