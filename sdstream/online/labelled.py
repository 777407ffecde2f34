"""What the learner learns from."""

import msgspec

from sdstream.arrays import Reals
from sdstream.labels import Label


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
