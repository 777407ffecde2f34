"""All that the engine keeps of one stream."""

from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from sdstream.monitoring.alarms.evidence import Evidence
from sdstream.monitoring.alarms.timers import StreamAlarms
from sdstream.monitoring.anomaly.baseline import Baseline, Learnt, Progress
from sdstream.monitoring.anomaly.changes import LastingChange
from sdstream.monitoring.anomaly.memory import Memory, Slots
from sdstream.monitoring.batch import MachineKind
from sdstream.monitoring.periods import Periods
from sdstream.monitoring.sensors import Sensors
from sdstream.monitoring.trend import OpenMinute, RecentChange


class WatchState(msgspec.Struct, array_like=True):
    """The small part of a watch, which changes with every window. It is stored by position."""

    sensors: Sensors = msgspec.field(default_factory=Sensors)
    progress: Progress = msgspec.field(default_factory=Progress)
    memory: Memory = msgspec.field(default_factory=Memory)
    evidence: Evidence = msgspec.field(default_factory=Evidence)
    change: LastingChange = msgspec.field(default_factory=LastingChange)
    timers: StreamAlarms = msgspec.field(default_factory=StreamAlarms)
    last: dict[str, float] = {}  # the probabilities of its last answer
    # The ledger's latest windows, which an earlier release took and this one has yet to be shown.
    # None stands for the stream's first ones.
    unseen: int | None = None
    recent: RecentChange = msgspec.field(default_factory=RecentChange)
    minute: OpenMinute = msgspec.field(default_factory=OpenMinute)
    periods: Periods = msgspec.field(default_factory=Periods)


class Condition(NamedTuple):
    """What a list of streams shows of a watch."""

    has_baseline: bool = False
    inputs_changed: bool = False
    failed: tuple[int, ...] = ()  # channels


@dataclass(slots=True)
class Watch:
    """A ledger stores the large parts only where they have changed."""

    state: WatchState = field(default_factory=WatchState)
    learnt: Learnt = field(default_factory=Learnt)
    slots: Slots = field(default_factory=Slots)

    @property
    def condition(self) -> Condition:
        has_baseline = bool(self.learnt.groups)
        failed = tuple(sorted(self.state.sensors.failed))
        return Condition(has_baseline, self.state.change.has_changed, failed)

    def baseline(self, kind: MachineKind) -> Baseline:
        """Keep its `learnt` once it has learnt something."""
        windows = kind.settings.baseline_windows
        return Baseline(windows, kind.share, self.state.progress, self.learnt)
