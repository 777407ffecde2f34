"""Turn what a stream's windows show into alarms: one for each episode, however much it flickers.

A window that speaks for an alarm is a *sign*. A stream has at most one alarm about its machine and
one about its sensors. Its own scores raise and hold the first through `evidence`. Here the classes
name it or add to it: their signs count up, other windows count down, and the on-delay raises.
"""

import math
from collections import Counter
from typing import Literal, NamedTuple, Protocol

import msgspec
from msgspec.structs import replace

from sdstream.kernels.watching.deciding import BY_BASELINE, BY_MEMORY, OPEN, SETTLED

Cause = Literal["class", "unusual", "sensor", "silent"]
Ending = Literal["settled", "replaced", "muted", "reset", "forgotten"]  # other than a recovery


class TimerParameters(NamedTuple):
    """What is counted beside the two delays."""

    rival_delays: int = 2  # off-delays, for which another class must last to replace an open alarm
    dismissals: int = 32  # that are kept
    signs_kept: int = 3  # on-delays, of the signs before an alarm


PARAMETERS = TimerParameters()


class Sign(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One window that speaks for an alarm."""

    cause: Cause
    label: str | None  # the class, for the cause `class`
    channels: list[str]  # for the cause `sensor`
    score: int | None  # its anomaly score, in thousandths
    counts: bool = True  # by itself, and not only through the stream's evidence
    key: int | None = None  # None for a window that was too sparse to be answered
    start: float = 0.0
    end: float = 0.0
    number: int = 0  # in its stream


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

    def close(self, alarm: int, ending: Ending | None = None) -> None: ...


class AlarmTimer(msgspec.Struct, array_like=True):
    """The on- and off-delay of one kind of alarm on one stream."""

    alarm: int | None = None  # the open one
    covered: list[str | None] = []  # the classes that it accounts for; None is an unusual window
    calm: int = 0  # windows since the last sign that counts
    signs: list[Sign] = []  # the latest
    count: int = 0  # by how many those that no alarm accounts for outnumber the other windows
    was_open: bool = False  # the stream's evidence, at some time during the open alarm
    may_settle: bool = True  # nobody has named its fault
    # By `class` alarm that was called normal: that class, and the confidence that it must now pass.
    dismissed: dict[int, tuple[str, float]] = {}

    @property
    def is_idle(self) -> bool:
        """Then a window that is no sign, and that its evidence calls quiet, changes nothing."""
        return self.alarm is None and not self.count

    def step(
        self, sign: Sign | None, delays: Delays, sink: AlarmSink, outcome: int = 0, since: int = 0
    ) -> None:
        """Take a window. `outcome` is its evidence's, which began at the window number `since`."""
        self.calm = 0 if sign and sign.counts else min(self.calm + 1, delays.off)
        if sign:
            self.signs = [*self.signs[1 - PARAMETERS.signs_kept * delays.on :], sign]
        is_new = sign and sign.label not in self.covered and (sign.counts or self.alarm is not None)
        self.count = self.count + 1 if is_new else max(self.count - 1, 0)
        is_held = outcome in (OPEN, BY_MEMORY, BY_BASELINE)
        needed = delays.on if self.alarm is None else PARAMETERS.rival_delays * delays.off

        # An alarm that a class has added is about the fault that the evidence then finds.
        if outcome in (BY_MEMORY, BY_BASELINE) and (self.alarm is None or self.was_open):
            self._raise([each for each in self.signs if each.number >= since], sink)
            self.calm = 0 if sign and sign.counts else delays.off
        elif self.count >= needed:
            self._raise(self.signs[-self.count :], sink)
        elif self.alarm is not None and not is_held and self.calm >= delays.off:
            self.clear(sink, "settled" if outcome == SETTLED else None)
        elif self.alarm is not None and sign:
            sink.extend(self.alarm, sign)
        self.was_open = self.alarm is not None and (self.was_open or is_held)

    def clear(self, sink: AlarmSink, ending: Ending | None = None) -> None:
        if self.alarm is not None:
            sink.close(self.alarm, ending)
        self.alarm = None
        self.covered = []
        self.signs = []
        self.count = 0
        self.was_open = False
        self.may_settle = True

    def hear_verdict(self, label: str | None, is_normal: bool, raised_as: str | None) -> None:
        """Signs that go on long after a verdict of normal are of something else."""
        self.covered = [] if is_normal else [*{*self.covered, None, label, raised_as}]
        self.may_settle = is_normal or label is None

    def dismiss(self, alarm: int, answer: tuple[str, float] | None) -> None:
        """None takes it back."""
        self.dismissed.pop(alarm, None)
        if answer:
            answers = sorted([*self.dismissed.items(), (alarm, answer)])
            self.dismissed = dict(answers[-PARAMETERS.dismissals :])

    def rename(self, old: str, new: str) -> None:
        """The old name stays covered, since answers that carry it may still be on their way."""
        if old in self.covered and new not in self.covered:
            self.covered = [*self.covered, new]
        self.dismissed = {n: (new if c == old else c, p) for n, (c, p) in self.dismissed.items()}
        self.signs = [replace(s, label=new) if s.label == old else s for s in self.signs]

    def _raise(self, signs: list[Sign], sink: AlarmSink) -> None:
        """Under the class that most signs name. It also accounts for the alarm that it replaces."""
        signs = signs or self.signs[-1:]
        covered = self.covered
        kinds = Counter((sign.cause, sign.label) for sign in reversed(signs))
        (((cause, label), _),) = kinds.most_common(1)
        self.clear(sink, "replaced")
        self.alarm = sink.open(cause, label, signs)
        self.covered = [*{*covered, None, label}]


class StreamAlarms(msgspec.Struct, array_like=True):
    """One stream's timers. The journal stores it by position."""

    machine: AlarmTimer = msgspec.field(default_factory=AlarmTimer)
    sensor: AlarmTimer = msgspec.field(default_factory=AlarmTimer)

    @property
    def is_idle(self) -> bool:
        return self.machine.is_idle and self.sensor.is_idle
