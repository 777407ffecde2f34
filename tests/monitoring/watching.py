"""An engine over a ledger that notes at which window each alarm was raised and cleared."""

from collections import defaultdict

import numpy as np

from sdstream import arrays
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import MachineKind, Run
from sdstream.monitoring.engine import Engine
from sdstream.monitoring.plain_ledger import PlainLedger
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.sampling.windowing import too_sparse

NAMES = ("flow", "pressure", "odd")
LENGTH = 30


def steady(count, channels=2, seed=0, length=LENGTH):
    """A simulated pump, whose channels are waves with noise, around 50."""
    random = np.random.default_rng(seed)
    phases = random.uniform(0, 2 * np.pi, (count, channels, 1))
    noise = random.normal(0, 0.3, (count, channels, length))
    return 50 + np.sin(np.arange(length) * np.pi / 5 + phases) + noise


def roughen(windows, places, channel=1, by=3.0):
    """Add noise to one channel of some windows, in place."""
    shape = windows[places, channel].shape
    windows[places, channel] += by * np.random.default_rng(99).normal(size=shape)
    return windows


class Plant(PlainLedger):
    """A window's key is its number in its stream."""

    def __init__(self, names=None, overlap=1.0, **settings):
        super().__init__()
        self.kind = MachineKind(MonitoringSettings(**settings), overlap, names)
        self.engine = Engine(self)
        self.scores = defaultdict(list)
        self.events = defaultdict(list)
        self.raised = {}
        self.cleared = {}

    def add(self, run, judgement):
        scores = self.scores[run.stream]
        scores += judgement.scores
        return range(len(scores) - len(run.windows), len(scores))

    def tell(self, event, key):
        self.events[event.stream].append((key, event.kind))
        if event.kind in ("alarm_raised", "alarm_cleared"):
            places = self.raised if event.kind == "alarm_raised" else self.cleared
            places[event.figures["alarm"]] = key

    def save_alarm(self, alarm):
        self.alarms[alarm.alarm] = alarm

    def latest_alarms(self, stream, limit=-1):
        alarms = self.alarms_of(stream)[::-1]
        return alarms if limit < 0 else alarms[:limit]

    def alarms_of(self, stream="pump"):
        return [alarm for alarm in self.alarms.values() if alarm.stream == stream]

    def spans(self, stream="pump"):
        """Each alarm's cause, and the windows that raised and cleared it."""
        return [
            (alarm.cause, self.raised[alarm.alarm], self.cleared.get(alarm.alarm))
            for alarm in self.alarms_of(stream)
        ]

    def send(self, windows, stream="pump", seconds=0.0):
        """Windows that miss too many values go unanswered, as in the daemon."""
        is_sparse = too_sparse(windows)
        runs = []
        for places in np.split(np.arange(len(windows)), np.flatnonzero(np.diff(is_sparse)) + 1):
            times = (places + float(len(self.scores[stream]))).tolist()
            answers = None if is_sparse[places[0]] else Answers.without_model(len(places))
            spans = [seconds] * len(places)
            runs.append(
                Run(self.kind, stream, windows[places], times, times, answers, seconds=spans)
            )
        self.engine.step(runs)
        return self

    def give_verdict(self, alarm, verdict):
        corrected = alarm.verdict
        alarm.verdict = verdict
        self.engine.hear_verdict(self.kind, alarm, corrected)

    def stored(self, stream="pump"):
        """The bytes of each part of a stream's watch."""
        watch = self.watches[stream]
        return arrays.encode(watch.state), arrays.encode(watch.learnt), watch.slots.rows.tobytes()


def assert_raised(plant, *expected, stream="pump"):
    """These alarms and no others. Each is a cause, and the first and last window that may raise."""
    spans = plant.spans(stream)
    told = [*zip(spans, (alarm.reason for alarm in plant.alarms_of(stream)), strict=True)]
    assert len(spans) == len(expected), told
    for (cause, raised, _), (wanted, first, last) in zip(spans, expected, strict=True):
        assert cause == wanted and first <= raised <= last, told
