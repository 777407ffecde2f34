"""What the learner is told about a labelled window."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.labels import Label

Window = NDArray[np.floating]


class Outcome(msgspec.Struct, frozen=True):
    """A label, joined to its window and to the answer that was served for it."""

    key: int  # unique to the window, and rising with its arrival
    stream: str
    window: Window  # (channels, length)
    label: Label | None  # None withdraws `previous`
    previous: Label | None = None  # the label that this one corrects
    served: Label | None = None  # None before the first model
    probabilities: dict[str, float] = {}  # as served, by label text
    version: int | None = None  # of the model that answered
    revision: int | None = None  # of its head
