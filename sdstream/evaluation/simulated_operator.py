"""The alarms of `evaluate`, and an operator who gives each its verdict from the true labels."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

from msgspec.structs import replace

from sdstream.evaluation.episodes import AlarmFigures, AlarmSpan, EpisodeScorer
from sdstream.evaluation.monitor import Monitor
from sdstream.labels import Label, label_text, optional_text
from sdstream.learning.learner import Learner
from sdstream.monitoring import verdicts
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.timers import (
    Cause,
    Delays,
    Sign,
    StreamAlarms,
    describe,
)
from sdstream.wire.reports import Event

PATIENCE = 32  # of its stream's windows, for which the operator waits for an alarm to clear


@dataclass(slots=True)
class _Kept:
    """An alarm's windows, with their true labels, until its verdict."""

    usual: list[LabelledWindow]
    channels: list[str]
    due: float  # the place in the recording
    windows: dict[int, LabelledWindow] = field(default_factory=dict)  # by place among its signs
    signs: int = 0


class SimulatedOperator:
    """Raises and scores the alarms of a recording. It is the ledger of all its streams.

    With `gives_verdicts` it looks at each alarm once that has cleared or lasted a while, and after
    the label delay gives it the commonest true label of its windows.
    """

    def __init__(
        self, learner: Learner, monitor: Monitor, overlap: float, gives_verdicts: bool
    ) -> None:
        self._learner, self._monitor, self._gives_verdicts = learner, monitor, gives_verdicts
        settings, self._normal = learner.settings, learner.settings.normal
        self._delays = Delays.of(settings.on_delay, settings.off_delay, overlap)
        self._scorer = EpisodeScorer(self._normal)
        self._alarms: list[AlarmSpan] = []
        self._timers: defaultdict[str, StreamAlarms] = defaultdict(StreamAlarms)
        self._recent: defaultdict[str, deque[LabelledWindow]] = defaultdict(deque)
        self._in_alarm: set[int] = set()  # the keys of those recent windows that were in one
        self._kept: dict[int, _Kept] = {}
        self._events: list[Event] = []

    def watch(self, example: LabelledWindow, sign: Sign | None, delay: int) -> list[Event]:
        """Take the next answered window, give the verdicts that are due, and return the events."""
        self._window, self._delay, self._events = example, delay, []
        timers, sign = self._timers[example.stream], sign and replace(sign, key=example.key)
        if self._gives_verdicts:
            self._remember(example)
        if sign or not timers.is_idle:
            timers.step(sign, self._delays, self)
        numbers = timers.machine.alarm, timers.sensor.alarm
        alarms = [self._alarms[number] for number in numbers if number is not None]
        self._scorer.add(example.key, example.stream, example.label, alarms)
        if self._gives_verdicts and alarms:
            self._in_alarm.add(example.key)
        for number in [n for n, kept in self._kept.items() if kept.due <= example.key]:
            self._give_verdict(number)
        return self._events

    def figures(self) -> AlarmFigures:
        return self._scorer.figures(self._alarms)

    def open(self, cause: Cause, label: str | None, signs: list[Sign]) -> int:
        stream, number, first = self._window.stream, len(self._alarms), signs[0].key or 0
        self._alarms.append(AlarmSpan(stream, cause, label, self._window.key))
        self._scorer.note_raised(self._alarms[-1], first)
        reason = describe(stream, cause, label, signs[-1].channels)
        self._events.append(Event("alarm_raised", reason, stream))
        if self._gives_verdicts:
            before = [
                (each, each.served, each.anomaly)
                for each in self._recent[stream]
                if each.key < first and each.key not in self._in_alarm
            ]
            most = verdicts.room(self._window.window.nbytes)
            usual = verdicts.choose_usual(before, most, self._delays.off)
            recent = self._recent[stream]
            pace = (recent[-1].key - recent[0].key + 1) / len(recent)
            due = self._window.key + PATIENCE * pace + self._delay
            self._kept[number] = _Kept(usual, signs[-1].channels, due)
            for sign in signs:
                self._in_alarm.add(sign.key or 0)
                self.extend(number, sign)
        return number

    def extend(self, alarm: int, sign: Sign) -> None:
        if (kept := self._kept.get(alarm)) is None:
            return
        for each in reversed(self._recent[self._window.stream]):
            if each.key == sign.key:
                kept.windows[kept.signs] = each
                break
        kept.signs += 1
        stride = verdicts.stride(kept.signs, verdicts.room(self._window.window.nbytes))
        kept.windows = {at: each for at, each in kept.windows.items() if at % stride == 0}

    def close(self, alarm: int) -> None:
        self._alarms[alarm].cleared = self._window.key
        if kept := self._kept.get(alarm):
            kept.due = min(kept.due, self._window.key + self._delay)

    def _remember(self, example: LabelledWindow) -> None:
        recent = self._recent[example.stream]
        recent.append(example)
        if len(recent) > verdicts.LOOK_BACK + self._delays.on:
            self._in_alarm.discard(recent.popleft().key)

    def _give_verdict(self, number: int) -> None:
        alarm, kept = self._alarms[number], self._kept.pop(number)
        windows = list(kept.windows.values())
        truths = Counter(each.label for each in windows if each.label is not None)
        if not truths:
            return
        label: Label = truths.most_common(1)[0][0]
        alarm.verdict, is_normal = label, label_text(label) in self._normal
        if alarm.cause == "sensor":
            if is_normal:
                names = self._learner.channel_names
                self._monitor.profiles[alarm.stream].excuse(kept.channels, kept.signs, names)
            return
        if (timer := self._timers[alarm.stream].machine).alarm == number:
            timer.hear_verdict(label_text(label), is_normal, optional_text(alarm.label))
        if is_normal:
            self._monitor.teach(alarm.stream, [each.window for each in windows], number)
        assumed = [] if is_normal or not self._normal else kept.usual
        self._learner.learn_lesson(
            verdicts.Lesson(
                [replace(each, label=label) for each in windows],
                [replace(each, label=self._normal[0]) for each in assumed],
            )
        )
