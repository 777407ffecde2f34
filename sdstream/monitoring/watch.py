"""All that the engine keeps of one stream."""

from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from sdstream.arrays import Reals
from sdstream.monitoring.anomaly.baseline import Baseline, Learnt, Progress
from sdstream.monitoring.batch import MachineKind
from sdstream.monitoring.changes import LastingChange
from sdstream.monitoring.health import SensorHealth
from sdstream.monitoring.scoring import Coverage
from sdstream.monitoring.timers import StreamAlarms


class WatchState(msgspec.Struct, array_like=True):
    """The small part of a watch, which changes with every window. It is stored by position."""

    progress: Progress = Progress()
    health: SensorHealth = msgspec.field(default_factory=SensorHealth)
    change: LastingChange = msgspec.field(default_factory=LastingChange)
    coverage: Coverage = msgspec.field(default_factory=Coverage)
    timers: StreamAlarms = msgspec.field(default_factory=StreamAlarms)
    last: dict[str, float] = {}  # the probabilities of its last answer
    example_due: int = 0  # in windows
    has_begun: bool = False  # its baseline: so any windows that it has not seen are not for it


class Condition(NamedTuple):
    """What a list of streams shows of a watch."""

    has_baseline: bool = False
    inputs_changed: bool = False
    failed: tuple[int, ...] = ()  # channels


@dataclass(slots=True)
class Watch:
    """The large parts are replaced when they change, so a ledger stores only those that are new."""

    state: WatchState = field(default_factory=WatchState)
    learnt: Learnt = field(default_factory=Learnt)
    example: Reals | None = None  # a usual window, until the ledger has taken it

    @property
    def condition(self) -> Condition:
        has_baseline = self.learnt.reference is not None
        failed = tuple(sorted(self.state.health.failed))
        return Condition(has_baseline, self.state.change.has_changed, failed)

    def baseline(self, kind: MachineKind) -> Baseline:
        """Give it to `keep` once it has learnt something."""
        windows = kind.settings.baseline_windows
        return Baseline(windows, kind.overlap, self.state.progress, self.learnt)

    def keep(self, baseline: Baseline) -> None:
        self.state.progress = baseline.progress
        self.learnt = baseline.learnt
