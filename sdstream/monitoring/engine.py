"""The one driver of every stream's scores, alarms and verdicts.

The gateway, `sdstream evaluate`, the river detector and the benchmarks all use it. It keeps nothing
itself: each stream's watch is taken from the ledger, changed, and given back.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy

from sdstream.arrays import runs_of
from sdstream.labels import Label
from sdstream.monitoring import judging
from sdstream.monitoring.alarms import verdicts
from sdstream.monitoring.alarms.following import follow
from sdstream.monitoring.alarms.timers import Ending, StreamAlarms
from sdstream.monitoring.alarms.verdicts import Lesson
from sdstream.monitoring.alarms.writing import MACHINE_CAUSES, AlarmWriter
from sdstream.monitoring.anomaly.baseline import Learnt
from sdstream.monitoring.anomaly.memory import Slots
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import Judgement, MachineKind, Run, key_of
from sdstream.monitoring.ledger import Ledger, SavedAlarm
from sdstream.monitoring.watch import Watch, WatchState
from sdstream.wire.reports import Event


class Engine:
    """Judges windows of any streams. No result depends on how they are batched."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.busy_with: str | None = None  # the stream at fault, if a step raises

    def step(self, runs: Sequence[Run]) -> list[Judgement]:
        """Judge and store the runs in their order, and then their events and alarms."""
        watches: dict[str, Watch] = {}
        judged = []
        for run in runs:
            self.busy_with = run.stream
            if (key := key_of(run.stream, run.is_late)) not in watches:
                watches[key] = self._take_copy(run) if run.is_late else self._take(run)
            judgement, findings = judging.judge(run, watches[key])
            judgement.keys = self.ledger.add(run, judgement)
            findings.judgement.keys = judgement.running_keys
            judged.append((judgement, findings, watches[key]))
        for run, (_, findings, watch) in zip(runs, judged, strict=True):
            self.busy_with = run.stream
            for at, event in () if run.is_late else findings.events:
                self.ledger.tell(event, findings.judgement.keys[at])
            if not run.is_muted:
                follow(self.ledger, watch, findings)
        self.busy_with = None
        for stream, watch in watches.items():
            self.ledger.save_watch(stream, watch)
        return [judgement for judgement, _, _ in judged]

    def hear_verdict(self, kind: MachineKind, alarm: SavedAlarm, corrected: Label | None) -> Lesson:
        """Learn from an alarm that the ledger has with a new verdict, or with none any more.

        `corrected` is the verdict that it had.
        """
        with self._changing(alarm.stream) as watch:
            if alarm.cause in MACHINE_CAUSES:
                verdicts.teach_machine(kind, self.ledger, watch, alarm)
                return verdicts.lesson_of(kind, self.ledger, alarm, corrected)
            if verdicts.is_normal(kind, alarm.verdict) != verdicts.is_normal(kind, corrected):
                verdicts.excuse_sensors(kind, self.ledger, watch, alarm)
            return Lesson()

    def end_alarms(self, stream: str, ending: Ending) -> None:
        """Clear the alarms about a stream's machine and sensors."""
        with self._changing(stream) as watch:
            writer = AlarmWriter(self.ledger, stream, watch)
            watch.state.timers.machine.clear(writer, ending)
            watch.state.timers.sensor.clear(writer, ending)
            watch.state.evidence.end()
            writer.save()

    def reset(self, stream: str, reason: str | None) -> None:
        """Forget what is usual for a stream, and learn it afresh from its next windows."""
        if reason:
            self.ledger.tell(Event("baseline_reset", reason, stream), None)
        self.end_alarms(stream, "reset")
        with self._changing(stream) as watch:
            watch.state = WatchState(memory=watch.state.memory.afresh(), unseen=0)
            watch.learnt = Learnt()
            watch.slots = Slots()

    def rename_class(self, stream: str, old: str, new: str) -> None:
        with self._changing(stream) as watch:
            watch.state.timers.machine.rename(old, new)

    @contextmanager
    def _changing(self, stream: str) -> Iterator[Watch]:
        watch = self.ledger.take_watch(stream)
        yield watch
        self.ledger.save_watch(stream, watch)

    def _take_copy(self, run: Run) -> Watch:
        """A backfill starts from what its stream has learnt, and with nothing against it."""
        copy = self.ledger.take_watch(key_of(run.stream, is_late=True))
        if copy.state.unseen is None:
            with self._changing(run.stream):
                copy = deepcopy(self._take(run))
            copy.state.timers = StreamAlarms()
            copy.state.evidence.end()
            copy.slots.changed[:] = True
        return copy

    def _take(self, run: Run) -> Watch:
        """The stream's watch, once it has seen the windows that the ledger had before it."""
        watch = self.ledger.take_watch(run.stream)
        if (unseen := watch.state.unseen) != 0:
            count = unseen or run.kind.settings.baseline_windows
            for windows in runs_of(self.ledger.earlier(run.stream, count, latest=bool(unseen))):
                answers = Answers.without_model(len(windows))
                judging.observe(Run(run.kind, run.stream, windows, [], [], answers), watch)
            watch.state.unseen = 0
        return watch
