"""The training windows that shapelets were cut from, kept so that explanations can show them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdstream.arrays import Floats, Integers
from sdstream.labels import Label
from sdstream.shapelets.interfaces import ShapeletTable
from sdstream.shapelets.windows import FlatWindows

KEPT_SAMPLES = 256


def kept_positions(lengths: Integers, width: int) -> Integers:
    """Which `width` samples are kept of windows of these lengths. Short ones repeat samples."""
    positions: Integers = np.arange(width) * (lengths[:, None] - 1) // (width - 1)
    return positions


@dataclass(frozen=True, eq=False)
class Sources:
    """Each cited channel of a training window once, standardised and thinned."""

    row: Integers  # for each shapelet, its place in the fields below
    values: Floats  # (sources, kept samples)
    lengths: Integers  # before thinning
    labels: Sequence[Label]

    @classmethod
    def of(
        cls, table: ShapeletTable, windows: FlatWindows, codes: Integers, classes: Sequence[Label]
    ) -> "Sources":
        cited, row = np.unique(table.window * windows.channels + table.channel, return_inverse=True)
        window, channel = cited // windows.channels, cited % windows.channels
        lengths: Integers = windows.lengths[window]
        firsts = np.asarray(windows.channels * windows.bounds[window] + channel * lengths, np.int64)
        kept = kept_positions(lengths, min(KEPT_SAMPLES, int(lengths.max())))
        labels = [classes[code] for code in codes[window].tolist()]
        return cls(row, windows.values[firsts[:, None] + kept], lengths, labels)
