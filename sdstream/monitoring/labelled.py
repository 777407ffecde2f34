"""What the learner learns from."""

import math

import msgspec

from sdstream.arrays import Floats, Reals
from sdstream.kernels.watching.blending import SHARED
from sdstream.labels import LEAST_PROBABILITY, Label


class LabelledWindow(msgspec.Struct, frozen=True, array_like=True):
    """A label, joined to its window and to the answer that was served for it.

    The journal stores it by position: add a field only at the end, with a default.
    """

    key: int  # unique to the window, and rising with its arrival
    stream: str
    window: Reals  # (channels, length)
    label: Label | None  # None withdraws `previous`
    previous: Label | None = None  # the label that this one corrects
    served: Label | None = None  # None before the first model
    probabilities: dict[str, float] = {}  # as served, by label text
    version: int | None = None  # of the model that answered
    revision: int | None = None  # of its head
    anomaly: float | None = None  # as served
    # Where the answer was mixed: its terms (3, classes), in the order of `probabilities`.
    terms: Floats | None = None
    weights: Floats | None = None  # of the terms

    def shared_logits(self) -> dict[str, float]:
        """The logarithms of the probabilities that the shared model alone gave."""
        if self.terms is not None:
            return dict(zip(self.probabilities, self.terms[SHARED].tolist(), strict=True))
        return {name: math.log(max(p, LEAST_PROBABILITY)) for name, p in self.probabilities.items()}
