"""Multiscale shapelets, packed for the kernels."""

from collections.abc import Mapping
from dataclasses import fields
from typing import ClassVar

import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles, Floats, Integers
from sdstream.errors import InputError
from sdstream.kernels import drawing, multiscale, views
from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.views import POINTS
from sdstream.shapelets.interfaces import Location, ShapeletTable
from sdstream.shapelets.windows import FlatWindows, aligned


class MultiscaleShapelets:
    """Blocks of 16 shapelets that share a channel, a view, a scale and a normalisation."""

    method: ClassVar[str] = "multiscale"
    features_each: ClassVar[int] = 2

    def __init__(self, table: ShapeletTable, settings: Mapping[str, float]) -> None:
        self.table = table
        self.settings = settings
        if len(table) % WIDTH or (np.diff(table.bounds) != POINTS).any():
            raise InputError(f"multiscale shapelets have {POINTS} points and come in {WIDTH}s")
        scale = table.scale
        if (scale != scale.round()).any():
            raise InputError("a multiscale shapelet's scale is a whole number of samples")
        self._kinds = np.column_stack(
            [table.channel, scale.astype(np.int64), table.differenced, table.normalised]
        )
        changes = np.flatnonzero(np.diff(self._kinds, axis=0, prepend=-1).any(axis=1))
        if (changes % WIDTH).any():
            raise InputError("the shapelets of a block must share their channel, view and scale")
        self.groups = np.column_stack([self._kinds[changes], np.diff(changes, append=len(table))])
        self._points = table.values.reshape(-1, POINTS)
        blocks = multiscale.pack(self._points, table.threshold, table.normalised)
        self._blocks = aligned(blocks.shape, blocks)

    def features(self, windows: FlatWindows, out: Floats | None = None) -> Floats:
        if out is None:
            out = np.empty((len(windows), 2 * len(self._points)), np.float32)
        room = multiscale.workspace(min(windows.bounds.item(-1), limits.MAX_WINDOW_LENGTH))
        given = windows.values, windows.bounds, windows.channels
        multiscale.transform(*given, self.groups, self._blocks, *room, out)
        return out

    def locate(self, window: Floats, index: int) -> Location:
        channel, scale, differenced, _ = self._kinds[index].tolist()
        samples, row = window[channel], slice(index, index + 1)
        stretch = np.array([[0, len(samples)]])
        least, along = measure_along(
            samples, stretch, self._kinds[row], self._points[row], np.zeros(1)
        )
        start = views.first_sample(int(np.argmax(along == least)), scale)
        return Location(start, start + POINTS * scale + differenced, float(np.sqrt(least[0])))

    def take(self, indices: Integers) -> "MultiscaleShapelets":
        """The shapelets at `indices`, which must make up whole blocks."""
        per_shapelet = {field.name for field in fields(self.table)} - {"values", "bounds"}
        table = ShapeletTable(
            values=self._points[indices].ravel(),
            bounds=POINTS * np.arange(len(indices) + 1),
            **{name: getattr(self.table, name)[indices] for name in per_shapelet},
        )
        return MultiscaleShapelets(table, self.settings)


def running_sums(values: Floats) -> Doubles:
    sums = np.empty(len(values) + 1)
    views.add_up(values, sums)
    return sums


def measure_along(
    values: Floats, stretches: Integers, kinds: Integers, points: Floats, shares: Doubles
) -> tuple[Floats, Floats]:
    """Slide each shapelet along its stretch (first, length) of `values`. Return the squared
    distance that its share of the positions lie within, and all those of the last shapelet."""
    quantiles = np.empty(len(points), np.float32)
    view = np.empty(stretches[:, 1].max() + views.SPARE, np.float32)
    sums = running_sums(values)
    drawing.measure_along(values, sums, stretches, kinds, points, shares, view, quantiles)
    return quantiles, view
