"""Turn a stream's answers into alarms: one for each episode, however much it flickers.

A window that speaks for an alarm is a *sign*. Signs count up and other windows count down, and an
alarm is raised when the count reaches the on-delay. It clears after an off-delay without a sign.
A stream has at most one alarm about its machine and one about its sensors.
"""

import math
from collections import Counter
from typing import Literal, NamedTuple, Protocol

import msgspec
from msgspec.structs import replace

Cause = Literal["class", "unusual", "sensor", "silent"]


class TimerParameters(NamedTuple):
    """What is counted beside the two delays."""

    rival_delays: int = 2  # off-delays, for which another fault must last to replace an open alarm
    signs_kept: int = 3  # on-delays, of the signs before an alarm


PARAMETERS = TimerParameters()


class Sign(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One window that speaks for an alarm."""

    cause: Cause
    label: str | None  # the class, for the cause `class`
    channels: list[str]  # for the cause `sensor`
    score: int | None  # its anomaly score, in thousandths
    is_weak: bool = False  # it can keep an alarm of its class open, but not raise one
    key: int | None = None  # None for a window that was too sparse to be answered
    start: float = 0.0
    end: float = 0.0


class Delays(NamedTuple):
    """In windows. Overlapping ones share their samples, so it takes more of them."""

    on: int
    off: int

    @classmethod
    def of(cls, on: int, off: int, overlap: float) -> "Delays":
        return cls(*(1 + math.ceil((delay - 1) * max(overlap, 1)) for delay in (on, off)))


class AlarmSink(Protocol):
    """Where one stream's alarms are written down."""

    def open(self, cause: Cause, label: str | None, signs: list[Sign]) -> int:
        """Raise an alarm on its first signs, and return its number."""

    def extend(self, alarm: int, sign: Sign) -> None: ...

    def close(self, alarm: int) -> None: ...


class AlarmTimer(msgspec.Struct, array_like=True):
    """The on- and off-delay of one kind of alarm on one stream."""

    alarm: int | None = None  # the open one
    covered: list[str | None] = []  # the classes that it accounts for; None is an unusual window
    calm: int = 0  # windows since the last sign
    signs: list[Sign] = []  # the latest that no alarm accounts for
    count: int = 0  # by how many those outnumber the other windows

    @property
    def is_idle(self) -> bool:
        return self.alarm is None and not self.count

    def step(self, sign: Sign | None, delays: Delays, sink: AlarmSink) -> None:
        if sign and sign.is_weak and sign.label not in self.covered:
            sign = None
        self.calm = 0 if sign else self.calm + 1
        if sign is None or sign.label in self.covered:
            self.count = max(self.count - 1, 0)
            if not self.count:
                self.signs = []
        else:
            self.count += 1
            self.signs = [*self.signs[1 - PARAMETERS.signs_kept * delays.on :], sign]
        if self.count >= (
            delays.on if self.alarm is None else PARAMETERS.rival_delays * delays.off
        ):
            self._raise(sink)
        elif self.alarm is not None and sign:
            sink.extend(self.alarm, sign)
        elif self.alarm is not None and self.calm >= delays.off:
            self.clear(sink)

    def clear(self, sink: AlarmSink) -> None:
        if self.alarm is not None:
            sink.close(self.alarm)
        self.alarm = None
        self.covered = []
        self.signs = []
        self.count = 0

    def hear_verdict(self, label: str | None, is_normal: bool, raised_as: str | None) -> None:
        """Signs that go on long after a verdict of normal are of something else."""
        self.covered = [] if is_normal else [*{*self.covered, None, label, raised_as}]

    def rename(self, old: str, new: str) -> None:
        """The old name stays covered, since answers that carry it may still be on their way."""
        if old in self.covered and new not in self.covered:
            self.covered = [*self.covered, new]
        self.signs = [replace(s, label=new) if s.label == old else s for s in self.signs]

    def _raise(self, sink: AlarmSink) -> None:
        """Under the class that most signs name. It also accounts for the alarm that it replaces."""
        signs = self.signs
        covered = self.covered
        kinds = Counter((sign.cause, sign.label) for sign in reversed(signs))
        (((cause, label), _),) = kinds.most_common(1)
        self.clear(sink)
        self.alarm = sink.open(cause, label, signs)
        self.covered = [*{*covered, None, label}]


class StreamAlarms(msgspec.Struct, array_like=True):
    """One stream's timers. The journal stores it by position."""

    machine: AlarmTimer = msgspec.field(default_factory=AlarmTimer)
    sensor: AlarmTimer = msgspec.field(default_factory=AlarmTimer)

    @property
    def is_idle(self) -> bool:
        return self.machine.is_idle and self.sensor.is_idle

    def step(self, sign: Sign | None, delays: Delays, sink: AlarmSink) -> None:
        """Take the stream's next window. With a failed sensor it says nothing of the machine."""
        if sign and sign.cause == "sensor":
            self.sensor.step(sign, delays, sink)
            return
        self.sensor.step(None, delays, sink)
        self.machine.step(sign, delays, sink)

    def clear(self, sink: AlarmSink) -> None:
        self.machine.clear(sink)
        self.sensor.clear(sink)
