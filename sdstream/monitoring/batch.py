"""What the engine is given in a step: runs of windows, each of one stream of some kind."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sdstream.arrays import Booleans, Integers, Reals
from sdstream.kernels.watching.findings import Found, Seen
from sdstream.monitoring.alarms.timers import Delays
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.mixing import MixedTerms, Mixing
from sdstream.monitoring.settings import RUNNING, MonitoringSettings
from sdstream.text import channel_text
from sdstream.wire.reports import Event


class DelayParameters(NamedTuple):
    """The delays where the settings give none."""

    on: int = 4  # windows; single ones of 0.05 s gave 9 false alarms on bearings, and four gave 1
    off: int = 10
    seconds: float = 60.0  # of signal that is new to the memory, which are enough too


PARAMETERS = DelayParameters()
LATE_MARK = "\0"


@functools.lru_cache(maxsize=256)
def _delays(on: int | None, off: int | None, overlap: float, windows: int) -> Delays:
    """Where `windows` are enough for an alarm, unless the settings say otherwise."""
    windows = PARAMETERS.on if on else windows
    off = off or math.ceil(PARAMETERS.off * windows / PARAMETERS.on)
    return Delays.of(on or windows, off, overlap)


@functools.lru_cache(maxsize=256)
def _delay_table(on: int | None, off: int | None, overlap: float) -> Integers:
    each = [_delays(on, off, overlap, 1 + at) for at in range(PARAMETERS.on)]
    return np.array([[*own, *each[-1]] for own in each])


@functools.lru_cache(maxsize=1024)
def _merged(shared: tuple[Any, ...], own: tuple[tuple[str, Any], ...]) -> MonitoringSettings:
    values = dict(zip(MonitoringSettings.__struct_fields__, shared, strict=True))
    return MonitoringSettings(**values | dict(own))


class MachineKind(NamedTuple):
    """What the streams of one kind of machine share."""

    settings: MonitoringSettings
    overlap: float = 1.0  # how many windows each sample is in, which is window / hop
    channel_names: Sequence[str] | None = None
    rests_on_verdicts: bool = False  # its model
    unmodelled: Sequence[int] = ()  # the channels that its model does not take

    @property
    def share(self) -> float:
        """How many windows it takes for a window's worth of new samples."""
        return max(self.overlap, 1.0)

    @property
    def delays(self) -> Delays:
        return _delays(self.settings.on_delay, self.settings.off_delay, self.overlap, PARAMETERS.on)

    def own_delays(self, seconds: Sequence[float]) -> Integers:
        """The kernels' delays: a row for each window, or one for all."""
        table = _delay_table(self.settings.on_delay, self.settings.off_delay, self.overlap)
        if not len(seconds) or max(seconds) < 0.99 * PARAMETERS.seconds / PARAMETERS.on:
            return table[-1:]
        # A little less, so that a window of exactly a minute is one whatever its rounding.
        needed = 0.99 * PARAMETERS.seconds / np.maximum(seconds, 1e-9)
        return table.take(np.minimum(needed, PARAMETERS.on - 1).astype(np.intp), axis=0)

    def angles(self, channels: int) -> Booleans:
        angles = self.settings.angles or ()
        marks = [self.channel(at) in angles or str(at + 1) in angles for at in range(channels)]
        return np.array(marks)

    def with_own(self, settings: Mapping[str, object]) -> "MachineKind":
        """With one stream's sensitivity and delays."""
        names = MonitoringSettings.__struct_fields__
        if not (own := tuple((name, value) for name, value in settings.items() if name in names)):
            return self
        shared = tuple(getattr(self.settings, n) for n in names)
        return self._replace(settings=_merged(shared, own))

    def stopped(self, windows: Reals) -> list[int]:
        """The places of those in which the machine does not run. Without its channel, it does."""
        if not (self.settings.running and (rule := RUNNING.fullmatch(self.settings.running))):
            return []
        name, sign, limit = rule.groups()
        is_rule = [name in (self.channel(at), str(at + 1)) for at in range(windows.shape[1])]
        beyond = (windows[:, is_rule] - float(limit)).reshape(len(windows), -1)
        is_stopped = np.nansum(beyond if sign == ">" else -beyond, axis=1) <= 0
        places: list[int] = np.flatnonzero(is_stopped & np.isfinite(beyond).any(axis=1)).tolist()
        return places

    def channel(self, number: int) -> str:
        return channel_text(number, self.channel_names[number] if self.channel_names else None)


def key_of(stream: str, is_late: bool) -> str:
    """A stream's backfill has state of its own, under a name that no stream can have."""
    return stream + LATE_MARK if is_late else stream


@dataclass(slots=True)
class Run:
    """A stream's next windows, as one revision of a model answered and measured them."""

    kind: MachineKind
    stream: str
    windows: Reals  # (n, channels, length)
    starts: list[float]
    ends: list[float]
    answers: Answers | None = None  # None for windows that miss too many values to be answered
    measures: Measures = field(default_factory=Measures)
    mixing: Mixing | None = None
    is_muted: bool = False
    seconds: Sequence[float] = ()  # that each window spans, if that is known
    is_late: bool = False  # it fills a gap: a copy of the watch judges it, and its alarms are over
    is_loaded: bool = False  # from a history: nobody is told of its alarms


@dataclass(slots=True)
class Judgement:
    """What the engine makes of a run."""

    answers: Answers | None  # with the stream's own terms mixed in
    mixed: MixedTerms | None
    found: Found
    seen: Seen
    stopped: Sequence[int] = ()  # the places of the windows that are not judged
    scores: list[int | None] = field(default_factory=list)  # in thousandths
    failed: dict[int, list[str]] = field(default_factory=dict)  # channels, by the window's place
    events: list[tuple[int, Event]] = field(default_factory=list)  # likewise
    is_calm: bool = True  # all of its windows
    points: memoryview | None = None  # of the trend, unless the open minute has taken them
    keys: Sequence[int] = ()  # of the windows, once the ledger has them

    @property
    def running(self) -> Sequence[int]:
        places = range(len(self.found))
        return sorted({*places}.difference(self.stopped)) if self.stopped else places
