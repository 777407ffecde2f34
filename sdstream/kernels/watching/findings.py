"""What the engine's kernels find out about windows. Each fills in some fields, which start as 0."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from sdstream.kernels.compiling import Dim2
from sdstream.monitoring.anomaly.layout import PARTS

MEAN, LOWEST, HIGHEST, DEVIATION, STEP, SUMMARIES = range(6)

# Of a window. Each score has its limit at 1, and is NaN while there is nothing to judge by.
FOUND = np.dtype(
    [
        ("delays", "i8", (4,)),  # in windows; see `deciding`. This and the next three are given
        ("known", "f4"),  # the model's own score
        ("nearest", "i4"),  # the class that gave it, or -1
        ("is_stopped", "?"),  # to the stream's own scores, such a window never came
        ("has_failed", "?"),  # a sensor
        ("number", "i8"),  # in its stream
        ("by_memory", "f8"),
        ("lead", "i8"),  # the most surprising channel, or -1 if none says anything of the machine
        ("plain", "f8"),  # the baseline's score, before anything has settled
        ("untaught", "f8"),  # the same without what verdicts have taught
        ("parts", "f8", (PARTS,)),  # the scores of the parts of its embedding
        ("is_taught", "?"),  # it lies nearest to windows that a verdict called normal
        ("is_harmless", "?"),  # it lies within a harmless class that may veto
        ("says_fault", "?"),  # its answer does
        ("is_named", "?"),  # and it is like that fault's known windows
        ("is_known", "?"),  # and lies within them
        ("by_baseline", "f8"),  # less what has settled
        ("shown", "f8"),  # the same, but sinking slowly
        ("outcome", "i8"),  # for the alarm: QUIET, OPEN and so on
        ("evidence_windows", "i8"),  # for which the evidence that raises it has grown
        ("is_novel", "?"),  # to the memory
        ("is_unusual", "?"),  # by either score
        ("is_sign", "?"),  # of a fault
        ("is_calm", "?"),  # it does nothing to any alarm, unless one is under way
        ("score", "i8"),  # the public one in thousandths, or -1
        ("lasting", "f8"),  # what it counts towards a lasting change
        ("change", "f8"),  # of its stream's trend, or NaN
    ],
    align=True,
)
# Of one channel of a window.
SEEN = np.dtype(
    [
        ("is_angle", "?"),  # these two are given
        ("is_unmodelled", "?"),
        ("role", "u1"),
        ("is_ignored", "?"),  # by the baseline
        ("summary", "f8", (SUMMARIES,)),  # NaN if it is missing
        ("surprise", "f8"),  # to the memory. With one, the next three say how it differs most
        ("feature", "i8"),
        ("value", "f8"),
        ("usual", "f8"),
        ("level", "f8"),  # how far it has moved from the baseline, in spreads like the next two
        ("size", "f8"),  # how far its deviation or its step has risen
        ("settled_level", "f8"),
    ],
    align=True,
)
Found = Annotated[NDArray[Any], FOUND]
Seen = Dim2[Annotated[NDArray[Any], SEEN]]  # (windows, channels)
