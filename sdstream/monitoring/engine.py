"""The one driver of every stream's scores, alarms and verdicts.

The gateway, `sdstream evaluate`, the river detector and the benchmarks all use it. It keeps nothing
itself: each stream's watch is taken from the ledger, changed, and given back.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from msgspec.structs import replace

from sdstream.arrays import Floats
from sdstream.labels import Label
from sdstream.monitoring import judging, verdicts
from sdstream.monitoring.alarms import MACHINE_CAUSES, AlarmWriter
from sdstream.monitoring.anomaly.baseline import Learnt
from sdstream.monitoring.batch import Judgement, MachineKind, Run
from sdstream.monitoring.judging import Findings
from sdstream.monitoring.ledger import Ledger, SavedAlarm
from sdstream.monitoring.verdicts import Lesson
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
            if run.stream not in watches:
                watches[run.stream] = self.ledger.take_watch(run.stream)
            judgement, findings = judging.judge(run, watches[run.stream])
            judgement.keys = self.ledger.add(run, judgement)
            judged.append((judgement, findings))
        for run, (judgement, findings) in zip(runs, judged, strict=True):
            self.busy_with = run.stream
            self._follow(run, watches[run.stream], judgement.keys, findings)
        self.busy_with = None
        for stream, watch in watches.items():
            self.ledger.save_watch(stream, watch)
        return [judgement for judgement, _ in judged]

    def catch_up(self, run: Run) -> None:
        """Show a baseline windows that were judged before they could be embedded."""
        if run.measures.embeddings is not None:
            with self._changing(run.stream) as watch:
                judging.observe(run, watch, run.measures.embeddings, {})

    def hear_verdict(
        self, kind: MachineKind, alarm: SavedAlarm, corrected: Label | None, usual: Floats | None
    ) -> Lesson:
        """Learn from an alarm that the ledger has with a new verdict, or with none any more.

        Args:
            corrected: The verdict that it had.
            usual: The embeddings of its own windows, if the verdict is a normal one.
        """
        with self._changing(alarm.stream) as watch:
            if alarm.cause in MACHINE_CAUSES:
                verdicts.teach_machine(kind, watch, alarm, usual)
                return verdicts.lesson_of(kind, self.ledger, alarm)
            if verdicts.is_normal(kind, alarm.verdict) != verdicts.is_normal(kind, corrected):
                verdicts.excuse_sensors(kind, self.ledger, watch, alarm)
            return Lesson()

    def end_alarms(self, stream: str, why: str) -> None:
        """Clear the alarms about a stream's machine and sensors. `why` completes "since ..."."""
        writer = AlarmWriter(self.ledger, stream)
        writer.why_closed = f", since {why}"
        with self._changing(stream) as watch:
            watch.state.timers.clear(writer)
        writer.save()

    def reset(self, stream: str, reason: str, catches_up: bool = False) -> None:
        """Forget all about a stream. Its baseline is its next windows, unless it `catches_up`."""
        self.ledger.tell(Event("baseline_reset", reason, stream), None)
        self.end_alarms(stream, "the baseline was reset")
        with self._changing(stream) as watch:
            watch.state = WatchState(has_begun=not catches_up)
            watch.learnt = Learnt()

    def rename_class(self, stream: str, old: str, new: str) -> None:
        with self._changing(stream) as watch:
            watch.state.timers.machine.rename(old, new)

    @contextmanager
    def _changing(self, stream: str) -> Iterator[Watch]:
        watch = self.ledger.take_watch(stream)
        yield watch
        self.ledger.save_watch(stream, watch)

    def _follow(self, run: Run, watch: Watch, keys: Sequence[int], findings: Findings) -> None:
        for at, event in findings.events:
            self.ledger.tell(event, keys[at])
        timers = watch.state.timers
        if run.is_muted or (timers.is_idle and not findings.signs):
            return
        delays = run.kind.delays
        writer = AlarmWriter(self.ledger, run.stream, run.windows[0].nbytes, delays.off)
        for at, key in enumerate(keys):
            if sign := findings.signs.get(at):
                answered = key if run.answers else None
                sign = replace(sign, key=answered, start=run.starts[at], end=run.ends[at])
            # A window that was not answered can say only that a sensor has failed.
            if sign or (run.answers and not timers.is_idle):
                writer.key = key
                timers.step(sign, delays, writer)
        writer.save()
