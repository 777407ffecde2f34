"""What one discovery found, and the features that it gives a head."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdstream.arrays import Doubles, Floats
from sdstream.conversion import WindowsLike
from sdstream.shapelets.features import Extractor
from sdstream.shapelets.inputs import Scaling, as_windows
from sdstream.shapelets.interfaces import Blocks, ShapeletSet, count_features
from sdstream.shapelets.sources import Sources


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
