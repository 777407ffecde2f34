"""What one discovery found: everything in a model but its head."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Floats
from sdstream.kernels.preparing import SUMMARIES, summarise
from sdstream.shapelets.inputs import Scaling, WindowsLike, as_windows
from sdstream.shapelets.parts import ShapeletSet
from sdstream.shapelets.sources import Sources
from sdstream.shapelets.windows import Windows


def extract(shapelets: ShapeletSet, windows: Windows) -> Floats:
    """A head's input: the shapelets' features, then five summaries of each channel."""
    width = len(shapelets.table) * shapelets.features_each
    features = np.empty((len(windows), width + SUMMARIES * windows.channels), np.float32)
    features[:, :width] = shapelets.features(windows)
    summarise(windows.values, windows.bounds, windows.channels, features)
    return features


@dataclass(frozen=True, eq=False)
class Discovery:
    scaling: Scaling
    shapelets: ShapeletSet
    sources: Sources
    counts: Mapping[str, int]  # of training windows, and of candidates by what became of them

    @property
    def channels(self) -> int:
        return len(self.scaling.centre)

    @property
    def shapelet_features(self) -> int:
        return len(self.shapelets.table) * self.shapelets.features_each

    @property
    def width(self) -> int:
        """How many features a head is given."""
        return self.shapelet_features + SUMMARIES * self.channels

    def features(self, X: WindowsLike) -> Floats:
        """A head's input (n, width) for windows in the user's units."""
        raw = as_windows(X, self.channels)
        if not len(raw):
            return np.empty((0, self.width), np.float32)
        return extract(self.shapelets, self.scaling.standardise(raw))

    def per_shapelet(self, per_feature: NDArray[np.float64]) -> NDArray[np.float64]:
        """Add up a number per feature into a number per shapelet, leaving out the summaries."""
        rows = per_feature[: self.shapelet_features].reshape(self.shapelets.features_each, -1)
        sums: NDArray[np.float64] = rows.sum(axis=0)
        return sums
