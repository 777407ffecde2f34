"""What the columns of an embedding hold, and the parts that are judged separately.

A window's embedding has a row for each channel. A row holds `SUMMARIES` columns, and then
`DISCORDS` more for each band of scales. From `DEVIATION` on they are logarithms.
"""

import functools

import numpy as np

from sdstream.arrays import Floats, Integers

LEVEL, SKEW, OUTLINE = range(3)
SEGMENTS = 8  # the outline is the mean of each eighth of the window
DEVIATION, STEP, TROUGH, PEAK, SUMMARIES = range(OUTLINE + SEGMENTS, OUTLINE + SEGMENTS + 5)
LARGEST, MEAN, LARGEST_DIFFERENCED, MEAN_DIFFERENCED, MEAN_NORMALISED, DISCORDS = range(6)

# Size grows with a channel's gain, and form does not. Neither moves with its level.
LEVEL_PART, SIZE_PART, FORM_PART, SINGLE_PART, PARTS = range(5)

# What a channel did in one window.
VARIED, FLAT, MISSING = range(3)


@functools.lru_cache(maxsize=16)
def part_weights(rows: int, columns: int) -> Floats:
    """(parts, rows * columns): each row averages one part of a flattened embedding."""
    part = np.full(columns, SIZE_PART)
    part[LEVEL] = LEVEL_PART
    part[SKEW:DEVIATION] = part[SUMMARIES + MEAN_NORMALISED :: DISCORDS] = FORM_PART
    member = np.tile(part, rows) == np.arange(SINGLE_PART)[:, None]
    weights: Floats = (member / member.sum(axis=1, keepdims=True)).astype(np.float32)
    weights.flags.writeable = False
    return weights


@functools.lru_cache(maxsize=16)
def steady_columns(rows: int, columns: int) -> Integers:
    """Where a flattened embedding holds sizes that are averaged over the whole window. One stray
    sample hardly moves these, so any one of them may speak alone."""
    steady = np.zeros(columns, bool)
    steady[[DEVIATION, STEP]] = True
    steady[SUMMARIES + MEAN :: DISCORDS] = steady[SUMMARIES + MEAN_DIFFERENCED :: DISCORDS] = True
    return np.flatnonzero(np.tile(steady, rows))
