"""What a model finds out about windows beside its answers, for the engine."""

from collections.abc import Sequence

import msgspec
import numpy as np

from sdstream.arrays import Floats, Integers


class Measures(msgspec.Struct, array_like=True, gc=False):
    """Each array has a row for each window, and is None where the model gives none."""

    known: Floats | None = None  # the model's own anomaly score
    sketches: Floats | None = None  # of the model's features, for the stream's correction
    nearest: Integers | None = None  # the class that gave `known`, as a place among the model's

    @classmethod
    def joined(cls, parts: "Sequence[Measures]") -> "Measures":
        """What all of the parts have, end to end."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*map(msgspec.structs.astuple, parts), strict=True)
        return cls(*(None if any(a is None for a in c) else np.concatenate(c) for c in columns))

    def part(self, chosen: slice | list[int]) -> "Measures":
        arrays = msgspec.structs.astuple(self)
        return Measures(*(None if array is None else array[chosen] for array in arrays))
