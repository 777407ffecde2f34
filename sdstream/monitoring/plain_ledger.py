"""A ledger in memory, for an engine that runs without a daemon."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sdstream.kernels.watching.trend import CELL
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import Judgement, MachineKind, Run
from sdstream.monitoring.engine import Engine
from sdstream.monitoring.ledger import Ledger, SavedAlarm
from sdstream.monitoring.mixing import Mixing
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.monitoring.trend import Points
from sdstream.monitoring.watch import Watch


class PlainLedger(Ledger):
    """Keeps watches and open alarms. It keeps no window, so its alarms can take no verdict."""

    def __init__(self) -> None:
        self.watches: defaultdict[str, Watch] = defaultdict(Watch)
        self.alarms: dict[int, SavedAlarm] = {}
        self.last_alarm = 0
        self._added = 0

    def take_watch(self, stream: str) -> Watch:
        return self.watches[stream]

    def save_watch(self, stream: str, watch: Watch) -> None:
        self.watches[stream] = watch

    def add(self, run: Run, judgement: Judgement) -> Sequence[int]:
        self._added += len(run.windows)
        return range(self._added - len(run.windows), self._added)

    def new_alarm(self, stream: str) -> int:
        self.last_alarm += 1
        return self.last_alarm

    def alarm(self, number: int) -> SavedAlarm:
        return self.alarms[number]

    def save_alarm(self, alarm: SavedAlarm) -> None:
        self.alarms[alarm.alarm] = alarm
        if alarm.cleared_at is not None:
            del self.alarms[alarm.alarm]


def warm_up() -> None:
    """Compile or load every kernel that the engine needs."""
    windows = np.sin(np.arange(8 * 32.0) ** 2).reshape(8, 1, 32)
    kind = MachineKind(MonitoringSettings(baseline_windows=5))
    answers = Answers.of(1, 0, ["a"], np.ones((8, 1), np.float32))
    mixing = Mixing(["a"], np.ones(3, np.float32), {})
    run = Run(kind, "", windows, [0.0] * 8, [0.0] * 8, answers, mixing=mixing)
    Engine(PlainLedger()).step([run])
    Points(np.arange(1), np.zeros((1, 1), CELL)).pooled(np.arange(1))
