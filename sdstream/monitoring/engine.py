"""The one driver of every stream's scores, alarms and verdicts.

The gateway, `sdstream evaluate`, the river detector and the benchmarks all use it. It keeps nothing
itself: each stream's watch is taken from the ledger, changed, and given back.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy

from msgspec.structs import replace

from sdstream.arrays import Reals, runs_of
from sdstream.labels import Label
from sdstream.monitoring import judging
from sdstream.monitoring.alarms import verdicts
from sdstream.monitoring.alarms.following import follow
from sdstream.monitoring.alarms.timers import Ending, StreamAlarms
from sdstream.monitoring.alarms.verdicts import Lesson
from sdstream.monitoring.alarms.writing import MACHINE_CAUSES, AlarmWriter, bring_to_life
from sdstream.monitoring.anomaly.baseline import Learnt
from sdstream.monitoring.anomaly.memory import Slots
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import Judgement, MachineKind, Run, key_of
from sdstream.monitoring.ledger import Ledger, SavedAlarm
from sdstream.monitoring.trend import CHANGE_WINDOWS, OpenMinute, RecentChange
from sdstream.monitoring.watch import Watch, WatchState
from sdstream.wire.reports import Event


class Engine:
    """Judges windows of any streams. No result depends on how they are batched."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.busy_with: str | None = None  # the stream at fault, if a step raises

    def step(self, runs: Sequence[Run]) -> list[Judgement]:
        """Judge and store the runs in their order, and then their events and alarms.

        Of one stream, either all of them are late or none is.
        """
        watches: dict[str, Watch] = {}
        places: dict[str, list[int]] = {}
        for at, run in enumerate(runs):
            self.busy_with = run.stream
            if (key := key_of(run.stream, run.is_late)) not in watches:
                watches[key] = self._take_copy(run) if run.is_late else self._take(run)
            places.setdefault(key, []).append(at)
        judged: dict[int, tuple[Judgement, Watch]] = {}

        def judge_in_turn(key: str) -> judging.Task[None]:
            try:
                for at in places[key]:
                    judged[at] = (yield from self._judge(runs[at], watches[key])), watches[key]
            except Exception:
                self.busy_with = runs[at].stream
                raise

        judging.together(map(judge_in_turn, places))
        done = [(run, *judged[at]) for at, run in enumerate(runs)]
        for run, judgement, _ in done:
            self.busy_with = run.stream
            judgement.keys = self.ledger.add(run, judgement)
        for run, judgement, watch in done:
            self.busy_with = run.stream
            for at, event in () if run.is_late or run.is_loaded else judgement.events:
                self.ledger.tell(event, judgement.keys[at])
            if not run.is_muted:
                follow(self.ledger, watch, run, judgement)
        self.busy_with = None
        for stream, watch in watches.items():
            self.ledger.save_watch(stream, watch)
        return [judgement for _, judgement, _ in done]

    def hear_verdict(self, kind: MachineKind, alarm: SavedAlarm, corrected: Label | None) -> Lesson:
        """Learn from an alarm that the ledger has with a new verdict, or with none any more.

        `corrected` is the verdict that it had.
        """
        with self.changing(alarm.stream) as watch:
            if alarm.cause in MACHINE_CAUSES:
                verdicts.teach_machine(kind, self.ledger, watch, alarm)
                return verdicts.lesson_of(kind, self.ledger, alarm, corrected)
            if verdicts.is_normal(kind, alarm.verdict) != verdicts.is_normal(kind, corrected):
                verdicts.excuse_sensors(kind, self.ledger, watch, alarm)
            return Lesson()

    def end_alarms(self, stream: str, ending: Ending) -> None:
        """Clear the alarms about a stream's machine and sensors."""
        with self.changing(stream) as watch:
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
        with self.changing(stream) as watch:
            old = watch.state
            self._close_minute(stream, watch)
            watch.state = WatchState(memory=old.memory.afresh(), unseen=0, periods=old.periods)
            watch.learnt = Learnt()
            watch.slots = Slots()

    def learn_baseline(self, kind: MachineKind, stream: str, windows: list[Reals]) -> None:
        """After a reset: take these as the stream's first windows, and measure its change anew."""
        with self.changing(stream) as watch:
            show(kind.with_own({"baseline_windows": len(windows)}), windows, watch)
            trial = deepcopy(watch)
            for run in _unanswered(kind, self.ledger.earlier(stream, CHANGE_WINDOWS, latest=True)):
                judging.together([judging.judge(run, trial)])
            watch.state.recent = trial.state.recent

    def finish_loading(self, stream: str) -> None:
        """A history's open alarm becomes live. A stream without a baseline takes its history's."""
        past = self.ledger.take_watch(key_of(stream, is_late=True))
        with self.changing(stream) as watch:
            state = watch.state
            if past.learnt.groups and not watch.learnt.groups:
                past.state.evidence.end()
                past.slots.change_all()
                own = {"timers": state.timers, "minute": state.minute, "periods": state.periods}
                watch.state = replace(past.state, **own)
                watch.learnt = past.learnt
                watch.slots = past.slots
            for timer in state.timers.machine, state.timers.sensor:
                if timer.alarm is not None and (alarm := self.ledger.alarm(timer.alarm)).loaded:
                    timer.alarm = bring_to_life(self.ledger, watch, alarm)

    def close_minute(self, stream: str) -> None:
        """Give the ledger all of a stream's trend."""
        with self.changing(stream) as watch:
            self._close_minute(stream, watch)

    @contextmanager
    def changing(self, stream: str) -> Iterator[Watch]:
        watch = self.ledger.take_watch(stream)
        yield watch
        self.ledger.save_watch(stream, watch)

    def _judge(self, run: Run, watch: Watch) -> judging.Task[Judgement]:
        state = watch.state
        if not (run.is_late or run.is_loaded):
            if state.periods.is_loading:  # an alarm at which a load was stopped is of the past
                for timer in state.timers.machine, state.timers.sensor:
                    if timer.alarm is not None and self.ledger.alarm(timer.alarm).loaded:
                        timer.clear(writer := AlarmWriter(self.ledger, run.stream))
                        writer.save()
                        state.evidence.end()
            state.periods.add_live(run.ends[0], max(run.ends))
        judgement = yield from judging.judge(run, watch)
        if judgement.points:
            self.ledger.add_trend(run.stream, state.minute.pass_on(run, judgement.points))
        return judgement

    def _close_minute(self, stream: str, watch: Watch) -> None:
        for minute in watch.state.minute.close():
            self.ledger.add_trend(stream, minute)

    def _take_copy(self, run: Run) -> Watch:
        """A backfill starts from what its stream has learnt, and with nothing against it."""
        copy = self.ledger.take_watch(key_of(run.stream, is_late=True))
        if copy.state.unseen is None:
            with self.changing(run.stream):
                copy = deepcopy(self._take(run))
            if run.is_loaded and not copy.learnt.groups:
                return Watch(WatchState(unseen=0))
            copy.state.timers = StreamAlarms()
            copy.state.minute = OpenMinute()
            copy.state.recent = RecentChange()
            copy.state.evidence.end()
            copy.slots.change_all()
        return copy

    def _take(self, run: Run) -> Watch:
        """The stream's watch, once it has seen the windows that the ledger had before it."""
        watch = self.ledger.take_watch(run.stream)
        if (unseen := watch.state.unseen) != 0:
            count = unseen or run.kind.settings.baseline_windows
            earlier = self.ledger.earlier(run.stream, count, latest=bool(unseen))
            show(run.kind, earlier, watch)
            watch.state.unseen = 0
        return watch


def show(kind: MachineKind, windows: list[Reals], watch: Watch) -> None:
    """Let a watch learn from windows that are stored already."""
    for run in _unanswered(kind, windows):
        judging.together([judging.judge(run, watch, only_learn=True)])


def _unanswered(kind: MachineKind, windows: list[Reals]) -> Iterator[Run]:
    for values in runs_of(windows):
        yield Run(kind, "", values, [], [], Answers.without_model(len(values)))
