"""A stream's memory: the most unlike windows that it has had. A kernel fills it."""

from array import array
from itertools import chain
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.kernels.packing import sized
from sdstream.kernels.watching.memory import COURSE, NEVER, SLOT_ROWS, UNITS

_MOST_FAULTS = 32  # that are held out of it
_EMPTY_ROW = np.array([(0, -1, NEVER)], SLOT_ROWS).tobytes()


class Slots:
    """The large part of a memory. A channel's row needs saving once it has `changed`."""

    __slots__ = ("changed", "data")

    def __init__(self, channels: int = 0, data: bytes = b"") -> None:
        """Empty rows for so many channels, or else these rows."""
        self.data = bytearray(data or _EMPTY_ROW * channels)
        self.change_all()

    @property
    def rows(self) -> NDArray[Any]:
        return np.frombuffer(self.data, SLOT_ROWS)

    def change_all(self) -> None:
        self.changed = bytearray([True] * len(self.rows))


class Memory(msgspec.Struct, array_like=True):
    """The small part of a memory, which changes with every window."""

    course: bytearray = msgspec.field(default_factory=lambda: bytearray(COURSE.itemsize))
    units: bytearray = msgspec.field(default_factory=bytearray)  # of each channel
    faults: dict[int, tuple[int, int]] = {}  # by alarm: the first and last window of a named fault

    @property
    def now(self) -> int:
        """The number of the stream's next window."""
        return int.from_bytes(self.course[:8], "little")

    def afresh(self) -> "Memory":
        """An empty one that counts on, so that no earlier alarm's windows are taken for its own."""
        fresh = Memory()
        fresh.course[:8] = self.course[:8]
        return fresh

    @property
    def held_out(self) -> bytes:
        """`faults`, for the kernel `remember`."""
        return array("q", chain(*self.faults.values())).tobytes() if self.faults else b""

    def parts(self, slots: Slots) -> tuple[bytearray, ...]:
        """What that kernel changes."""
        self.units = sized(self.units, len(slots.changed) * UNITS.itemsize)
        return self.course, self.units, slots.data, slots.changed

    def hold_out(self, alarm: int, span: tuple[int, int] | None) -> None:
        """Let the windows of a named fault vouch for nothing. None takes that back."""
        faults = {number: own for number, own in self.faults.items() if number != alarm}
        if span is not None:
            faults[alarm] = span
        self.faults = dict(sorted(faults.items())[-_MOST_FAULTS:])
