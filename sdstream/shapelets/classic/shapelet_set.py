"""The shapelets of a classic model, and their MinDist transform."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdstream import limits
from sdstream.arrays import Floats
from sdstream.errors import InputError
from sdstream.kernels.classic import transform
from sdstream.kernels.lanes import WIDTH
from sdstream.shapelets.classic.paa import first_samples, paa
from sdstream.shapelets.interfaces import Location, ShapeletTable
from sdstream.shapelets.windows import FlatWindows, aligned


class ClassicShapelets:
    """Shapelets of one PAA ratio. A window shorter than a shapelet has its last value held."""

    method: ClassVar[str] = "classic"
    features_each: ClassVar[int] = 1

    def __init__(self, table: ShapeletTable, settings: Mapping[str, float]) -> None:
        self.table = table
        self.settings = settings
        lengths = table.bounds[1:] - table.bounds[:-1]
        if not len(table) or not 1 <= lengths.min() <= lengths.max() <= limits.MAX_WINDOW_LENGTH:
            raise InputError("a classic model needs shapelets that a window could hold")
        self._scale = float(table.scale[0])
        if not 1 <= self._scale <= limits.MAX_WINDOW_LENGTH or (table.scale != self._scale).any():
            raise InputError("classic shapelets must share one scale, of at least 1")
        self._longest = int(lengths.max())

    def features(self, windows: FlatWindows, out: Floats | None = None) -> Floats:
        """Each window's squared distance from each shapelet to its closest segment."""
        table = self.table
        interleaved, blocks = paa(windows, self._scale).interleaved(self._longest)
        distances = np.empty((len(table), (len(blocks) - 1) * WIDTH), np.float32)
        scratch = aligned(interleaved.shape[1:], np.inf)
        transform(
            table.values, table.bounds, table.channel, interleaved, blocks, scratch, distances
        )
        if out is None:
            out = np.empty((len(windows), len(table)), np.float32)
        out[:, : len(table)] = distances[:, : len(windows)].T
        return out

    def locate(self, window: Floats, index: int) -> Location:
        shapelet = self.table.points(index)
        compressed = paa(FlatWindows.of([window]), self._scale)
        points = compressed.points[self.table.channel[index], : compressed.edges[1]]
        held = np.pad(points, (0, max(self._longest - len(points), 0)), mode="edge")
        steps = (segment - shapelet for segment in sliding_window_view(held, len(shapelet)))
        distances = [step @ step for step in steps]
        best = int(np.argmin(distances))
        start, stop = first_samples(np.array([best, best + len(shapelet)]), self._scale).tolist()
        length = window.shape[1]
        return Location(min(start, length - 1), min(stop, length), float(distances[best]))
