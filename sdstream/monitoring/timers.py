"""Turn a stream's answers into alarms: one for each episode, however much it flickers.

A window that speaks for an alarm is a *sign*. Signs count up and other windows count down, and an
alarm is raised when the count reaches the on-delay. It clears after an off-delay without a sign.
A stream has at most one alarm about its machine and one about its sensors.

It needs no socket. The gateway runs it as it commits, and `evaluate` runs it too.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple, Protocol

import msgspec
from msgspec.structs import replace

from sdstream.arrays import Integers
from sdstream.labels import Label, label_text
from sdstream.monitoring.profile import CLEARLY_USUAL, LIMIT, Doubts, Judgement

Cause = Literal["class", "unusual", "sensor", "silent"]
_RIVAL_DELAYS = 2  # off-delays, for which another fault must last to replace an open alarm
_SIGNS_KEPT = 3  # on-delays, of the signs before an alarm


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


class Ledger(Protocol):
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

    def step(self, sign: Sign | None, delays: Delays, ledger: Ledger) -> None:
        if sign and sign.is_weak and sign.label not in self.covered:
            sign = None
        self.calm = 0 if sign else self.calm + 1
        if sign is None or sign.label in self.covered:
            self.count = max(self.count - 1, 0)
            if not self.count:
                self.signs = []
        else:
            self.count += 1
            self.signs = [*self.signs[1 - _SIGNS_KEPT * delays.on :], sign]
        if self.count >= (delays.on if self.alarm is None else _RIVAL_DELAYS * delays.off):
            self._raise(ledger)
        elif self.alarm is not None and sign:
            ledger.extend(self.alarm, sign)
        elif self.alarm is not None and self.calm >= delays.off:
            self.clear(ledger)

    def clear(self, ledger: Ledger) -> None:
        if self.alarm is not None:
            ledger.close(self.alarm)
        self.alarm, self.covered, self.signs, self.count = None, [], [], 0

    def hear_verdict(self, label: str | None, is_normal: bool, raised_as: str | None) -> None:
        """Signs that go on long after a verdict of normal are of something else."""
        self.covered = [] if is_normal else [*{*self.covered, None, label, raised_as}]

    def rename(self, old: str, new: str) -> None:
        """The old name stays covered, since answers that carry it may still be on their way."""
        if old in self.covered and new not in self.covered:
            self.covered = [*self.covered, new]
        self.signs = [replace(s, label=new) if s.label == old else s for s in self.signs]

    def _raise(self, ledger: Ledger) -> None:
        """Under the class that most signs name. It also accounts for the alarm that it replaces."""
        signs, covered = self.signs, self.covered
        kinds = Counter((sign.cause, sign.label) for sign in reversed(signs))
        (((cause, label), _),) = kinds.most_common(1)
        self.clear(ledger)
        self.alarm, self.covered = ledger.open(cause, label, signs), [*{*covered, None, label}]


class StreamAlarms(msgspec.Struct, array_like=True):
    """One stream's timers. The journal stores it by position."""

    machine: AlarmTimer = msgspec.field(default_factory=AlarmTimer)
    sensor: AlarmTimer = msgspec.field(default_factory=AlarmTimer)

    @property
    def is_idle(self) -> bool:
        return self.machine.is_idle and self.sensor.is_idle

    def step(self, sign: Sign | None, delays: Delays, ledger: Ledger) -> None:
        """Take the stream's next window. With a failed sensor it says nothing of the machine."""
        if sign and sign.cause == "sensor":
            self.sensor.step(sign, delays, ledger)
            return
        self.sensor.step(None, delays, ledger)
        self.machine.step(sign, delays, ledger)

    def clear(self, ledger: Ledger) -> None:
        self.machine.clear(ledger)
        self.sensor.clear(ledger)


class Knowledge(NamedTuple):
    """What a model's classes mean for alarms."""

    faults: frozenset[str] = frozenset()
    is_doubted: bool = False  # then a stream's baseline has the say on what is normal
    fault_codes: frozenset[int] = frozenset()  # the faults' places among the classes

    @classmethod
    def of(cls, classes: Sequence[Label], normal: Collection[str], is_doubted: bool) -> "Knowledge":
        """None of the classes is a fault until one of them is normal."""
        names = enumerate(map(label_text, classes))
        faults = {name: code for code, name in names if name not in normal}
        if len(faults) == len(classes):
            return cls()
        return cls(frozenset(faults), is_doubted, frozenset(faults.values()))

    def doubts(self, answers: Sequence[Label | None], nearest: Integers | None) -> Doubts:
        """The answers for which the known classes may not vouch.

        A known fault never vouches for an answer of normal, or naming a fault could hide it.

        Args:
            nearest: The class of the known windows that lie nearest to each window.
        """
        places: Sequence[int] = range(len(answers))
        if not self.is_doubted:
            codes = nearest.tolist() if nearest is not None and self.faults else ()
            places = [at for at, code in enumerate(codes) if code in self.fault_codes]
        places = [at for at in places if (a := answers[at]) is None or not self._is_fault(a)]
        return Doubts(places, baseline_decides=self.is_doubted)

    def signs(self, judgement: Judgement, answers: Sequence[Label | None]) -> dict[int, Sign]:
        """The signs among a batch's windows, by their place. They have no key and no times yet."""
        signs, knowns = {}, judgement.known or [0.0] * len(answers)
        windows = zip(judgement.scores, judgement.own, knowns, answers, strict=True)
        for at, (score, own, known, answer) in enumerate(windows):
            if at in judgement.failed:
                signs[at] = Sign("sensor", None, judgement.failed[at], score)
            elif self.faults and answer is not None and self._is_fault(answer):
                is_weak = not self._is_credible(own, known)
                signs[at] = Sign("class", label_text(answer), [], score, is_weak)
            elif score is not None and score >= LIMIT and own == own:
                signs[at] = Sign("unusual", None, [], score)
        return signs

    def _is_fault(self, answer: Label) -> bool:
        return label_text(answer) in self.faults

    def _is_credible(self, own: float, known: float) -> bool:
        """A classifier names some class even for a machine unlike all that it has seen."""
        if own >= CLEARLY_USUAL:
            return True
        return known < 1 and not (self.is_doubted and own == own)


def describe(stream: str, cause: str, label: Label | None, channels: Sequence[str]) -> str:
    """What an alarm is about, in plain words."""
    match cause:
        case "class":
            return f"{stream!r} shows the fault {label!r}"
        case "unusual":
            return f"{stream!r} does not look as it usually does"
        case "sensor":
            return f"{stream!r} has a failed sensor: {', '.join(map(repr, channels))}"
    return f"{stream!r} sends nothing"
