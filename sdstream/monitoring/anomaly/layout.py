"""What the columns of an embedding hold, and the parts that are judged separately.

A window's embedding has a row for each channel. A row holds `SUMMARIES` columns, and then
`DISCORDS` more for each band of scales. From `DEVIATION` on they are sizes, as logarithms.
"""

import functools
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Floats, Integers

LEVEL, OUTLINE = range(2)
SEGMENTS = 8  # the outline is the mean of each eighth of the window, in deviations
DEVIATION, STEP, TROUGH, PEAK, SUMMARIES = range(OUTLINE + SEGMENTS, OUTLINE + SEGMENTS + 5)
LARGEST, MEAN, LARGEST_DIFFERENCED, MEAN_DIFFERENCED, DISCORDS = range(5)

# The first three parts average over all channels, and see a change that is slight but broad. The
# last two take the worst place, and see one that is narrow.
LEVEL_PART, FORM_PART, SIZE_PART, ROUGHNESS_PART, SINGLE_PART, PARTS = range(6)

SUM_OF_THREE = 2.4  # the deviation of a sum of three related measures, each with a deviation of 1
LOUDNESS = 4 / 3  # the roughness that a rise of the deviation by one spread counts as


class Parts(NamedTuple):
    """Says where each part is in a flattened embedding."""

    averages: Floats  # (3, size): each row averages one of the broad parts
    probes: Floats  # (probes, size): each row measures one place for a narrow part
    starts: Integers  # the first probe of each narrow part
    extremes: Integers  # where the sizes are that one sample can set
    falls: Floats  # (probes,): -1 where a fall counts as a rise does, 0 where it does not count


@functools.lru_cache(maxsize=16)
def parts(rows: int, columns: int) -> Parts:
    place = np.arange(rows * columns).reshape(rows, columns)
    discords = place[:, SUMMARIES:].reshape(rows, -1, DISCORDS)
    sizes = place[:, DEVIATION:].ravel()
    extremes = np.append(place[:, [TROUGH, PEAK]], discords[..., [LARGEST, LARGEST_DIFFERENCED]])

    averages = np.zeros((ROUGHNESS_PART, place.size), np.float32)
    averages[LEVEL_PART, place[:, LEVEL]] = 1
    averages[FORM_PART, place[:, OUTLINE:DEVIATION]] = 1
    averages[SIZE_PART, np.setdiff1d(sizes, extremes)] = 1
    averages /= averages.sum(axis=1, keepdims=True)

    # Roughness adds up the ways in which one band of one row sees quick changes.
    roughness = np.zeros((*discords.shape[:2], place.size), np.float32)
    for row, band in np.ndindex(discords.shape[:2]):
        own = [place[row, STEP], *discords[row, band, [LARGEST_DIFFERENCED, MEAN_DIFFERENCED]]]
        roughness[row, band, own] = 1 / SUM_OF_THREE
    rough = roughness.reshape(-1, place.size)
    single = np.eye(place.size, dtype=np.float32)[sizes]
    # A row that only grows louder moves along a direction that the broad parts damp, so that is
    # judged with roughness. Healthy machines often fall quieter, which is left to the single sizes.
    louder = LOUDNESS * np.eye(place.size, dtype=np.float32)[place[:, DEVIATION]]
    probes = np.concatenate([louder, rough, single])
    falls = np.where(np.arange(len(probes)) < rows, 0, -1).astype(np.float32)
    return Parts(averages, probes, np.array([0, rows + len(rough)]), extremes, falls)
