"""A linear head's many features, folded into the few from which a stream's correction is learnt."""

import math

import numpy as np

from sdstream.arrays import Floats
from sdstream.kernels import scoring
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.interfaces import Blocks, Head

SKETCH_SIZE = 128
# By block of features, the columns that it is folded into. The last column is constant.
_COLUMNS = {"shapelets": range(80), "summaries": range(80, 127), "intervals": range(80)}
_CONSTANT = 0.3
_CLIP = 3.0


class Sketcher:
    """A count sketch: each standardised feature is added, with a fixed random sign, to one column.

    That keeps the distances between windows roughly as they were. It needs no fitting, and is the
    same for every revision of a version. A usual window's sketch has a length of about 1.
    The paper's head standardises nothing, so its sketch has only the constant column.
    """

    def __init__(self, head: Head, blocks: Blocks) -> None:
        self._runs = np.zeros((0, 3), np.int64)
        if not isinstance(head, LinearHead):
            return
        self._rows = np.array([head.centre, 1 / head.spread])
        # The legacy generator, whose numbers never change: parts may have different numpys.
        signs = np.random.RandomState(0).choice([-1, 1], len(head.centre))
        self._factors, runs = signs.astype(np.float32), []
        for name, block in blocks.items():
            self._factors[block] /= math.sqrt(len(blocks) * (block.stop - block.start))
            columns = _COLUMNS[name]
            starts = range(block.start, block.stop, len(columns))
            runs += [(at, min(at + len(columns), block.stop), columns.start) for at in starts]
        self._runs = np.array(runs, np.int64)

    def __call__(self, features: Floats) -> Floats:
        sketches = np.zeros((len(features), SKETCH_SIZE), np.float32)
        sketches[:, -1] = _CONSTANT
        if len(self._runs):
            scratch, folding = np.empty(features.shape[1], np.float32), (self._factors, self._runs)
            scoring.sketch(features, self._rows, _CLIP, *folding, scratch, sketches)
        return sketches
