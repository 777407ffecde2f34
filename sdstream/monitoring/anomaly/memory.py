"""A stream's memory: the most unlike windows that it has had. A kernel fills it."""

from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Integers
from sdstream.kernels.watching.channels import Roles
from sdstream.kernels.watching.memory import COURSE, FINDINGS, NEVER, SLOT_ROWS, UNITS, remember

_MOST_FAULTS = 32  # that are held out of it
_NO_FAULTS = np.empty((0, 2), np.int64)


class Surprises(NamedTuple):
    """What a memory makes of some windows."""

    scores: Doubles  # 1 is the limit; NaN in the first windows
    findings: Doubles  # (windows, channels, FINDINGS)
    leads: Integers


class Slots:
    """The large part of a memory. A channel's row needs saving once it has `changed`."""

    __slots__ = ("changed", "rows")

    def __init__(self, channels: int = 0) -> None:
        self.rows: NDArray[Any] = np.zeros(channels, SLOT_ROWS)
        self.rows["novelty"] = -1
        self.rows["window"] = NEVER
        self.changed = np.ones(channels, bool)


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

    def observe(
        self,
        slots: Slots,
        summaries: Doubles,
        roles: Roles,
        delays: Integers,
        first: int,
        overlap: float,
    ) -> Surprises:
        """Score the stream's next windows, and learn from them. See the kernel `remember`."""
        count, channels = roles.shape
        if not self.units:
            self.units = bytearray(channels * UNITS.itemsize)
        faults = np.array([*self.faults.values()]) if self.faults else _NO_FAULTS
        scores, leads = np.empty(count), np.empty(count, np.int64)
        findings = np.empty((count, channels, FINDINGS))
        state = np.frombuffer(self.course, COURSE), np.frombuffer(self.units, UNITS)
        given = summaries, roles, delays, first, overlap, faults
        remember(*given, *state, slots.rows, slots.changed, scores, findings, leads)
        return Surprises(scores, findings, leads)

    def hold_out(self, alarm: int, span: tuple[int, int] | None) -> None:
        """Let the windows of a named fault vouch for nothing. None takes that back."""
        faults = {number: own for number, own in self.faults.items() if number != alarm}
        if span is not None:
            faults[alarm] = span
        self.faults = dict(sorted(faults.items())[-_MOST_FAULTS:])
