"""Test-then-train: answer each window of a recording as the daemon would, then learn its label."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from sdstream.errors import InputError
from sdstream.evaluation.episodes import AlarmCount, AlarmSpan, Truth
from sdstream.evaluation.figures import Evaluation, Mark, Scorer, summarise
from sdstream.evaluation.ledger import RecordingLedger
from sdstream.evaluation.serving import Answerer, RecordingRow
from sdstream.evaluation.simulated_operator import SimulatedOperator
from sdstream.evaluation.sweep import Sweep
from sdstream.kernels.watching.deciding import MEMORY_ON
from sdstream.labels import optional_text
from sdstream.learning.learner import Learner
from sdstream.learning.settings import LearningSettings
from sdstream.monitoring.batch import MachineKind
from sdstream.monitoring.engine import Engine
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.ledger import SavedAlarm
from sdstream.sampling.windowing import unanswerable
from sdstream.shapelets.model import Model
from sdstream.wire.reports import Event

_BLOCK = 384  # windows that are measured together
_AHEAD = 64  # labels, whose windows a new version measures together


def evaluate(
    recording: Iterable[tuple[Any, ...]],
    settings: LearningSettings,
    label_delay: int = 0,
    label_share: float = 1.0,
    model: Model | None = None,
    overlap: float = 1.0,
    channel_names: Sequence[str] | None = None,
    gives_verdicts: bool = False,
    rate: float | None = None,
    on_answer: Callable[[LabelledWindow], None] | None = None,
) -> Evaluation:
    """A window's label is learnt once `label_delay` further windows have been answered.

    The recording's rows have the fields of `RecordingRow`. A row may ask for a longer delay.
    The learner gets a random `label_share` of the labels, which may be none.
    It starts from `model`, or cold. `overlap` is window / hop.
    With `gives_verdicts`, each alarm gets its true label after that delay.
    `on_answer` is shown each window as it was answered.
    """
    if label_delay < 0:
        raise InputError(f"the label delay must be 0 windows or more, not {label_delay}")
    if not 0 <= label_share <= 1:
        raise InputError(f"the label share must be from 0 to 1, not {label_share}")
    settings.check_channels(channel_names)
    learner = Learner(settings)
    learner.buffer.channel_names = channel_names
    learner.rate = rate
    if model is not None:
        learner.adopt(model, "given at the start")
    recorded = _numbered(recording, label_delay)
    kind = MachineKind(settings, overlap, channel_names)
    trial = _Trial(learner, kind, label_share, gives_verdicts, on_answer)
    while block := list(islice(recorded, _BLOCK)):
        trial.take(block)
    if not trial.scorer.timeline:
        raise InputError("there are no windows to evaluate")
    if (label_share or gives_verdicts) and not trial.scorer.totals:
        raise InputError("no window has a label, so there is nothing to learn from")
    return trial.finish()


def _numbered(recording: Iterable[tuple[Any, ...]], delay: int) -> Iterator[RecordingRow]:
    key = 0
    for fields in recording:
        stream, window, label, minorities, seconds, own_delay, _, _ = RecordingRow(*fields)
        is_sparse = math.isnan(window.min()) and bool(unanswerable(window[None])[0])
        longest = max(own_delay, delay)
        yield RecordingRow(stream, window, label, minorities, seconds, longest, key, is_sparse)
        key += not is_sparse


class _Trial:
    """Answers a recording and learns from it. The engine steps when its findings are needed."""

    def __init__(
        self,
        learner: Learner,
        kind: MachineKind,
        label_share: float,
        gives_verdicts: bool,
        on_answer: Callable[[LabelledWindow], None] | None,
    ) -> None:
        self._learner = learner
        self._answerer = Answerer(learner, kind)
        self._label_share = label_share
        self._on_answer = on_answer
        self._ledger = RecordingLedger(_BLOCK if gives_verdicts else 0)
        self._engine = Engine(self._ledger)
        self._operator = SimulatedOperator(self._engine, self._ledger) if gives_verdicts else None
        self._random = np.random.default_rng([learner.settings.seed, 1])
        self._due: list[tuple[int, int]] = []  # a heap of when a label is due, and its key
        self._waiting: dict[int, LabelledWindow | None] = {}  # for their labels, once answered
        self._told: dict[int, list[Event]] = {}  # by the learner, after the window of each key
        self._horizon = math.inf  # the key after which a verdict may be due
        self._truth = Truth(kind.settings.normal)
        self._count = AlarmCount(self._truth)
        self._spans: dict[int, AlarmSpan] = {}  # by number
        classifies = label_share or gives_verdicts or learner.serving
        self._sweep = None if classifies else Sweep(kind.settings.sensitivity, self._truth)
        self._marks: list[Mark] = []
        self._longest_delay = 0
        self.scorer = Scorer(kind.settings.normal, learner.policy.choices.metrics)

    def take(self, recorded: list[RecordingRow]) -> None:
        answerer = self._answerer
        answerer.expect(recorded)
        for each in recorded:
            if answerer.is_behind:
                self._judge()
                answerer.follow_learner(each.key)
            answerer.answer(each)
            if each.is_sparse:
                continue
            if each.label is not None and self._random.random() < self._label_share:
                heapq.heappush(self._due, (each.key + each.delay, each.key))
                self._waiting[each.key] = None
            if self._operator:
                self._horizon = min(self._horizon, self._operator.next_due, each.key + each.delay)
            if each.key >= min(self._horizon, self._due[0][0] if self._due else math.inf):
                self._learn(each.key)
        self._judge()
        self._mark(recorded[-1].key - recorded[-1].is_sparse, self._learner.take_events())

    def finish(self) -> Evaluation:
        last = self.scorer.timeline[-1].end
        self._mark(last, self._ledger.events.pop(last, []))  # of sparse windows at the very end
        for number, span in self._spans.items():
            span.verdict = self._ledger.alarm(number).verdict
        alarms = self._count.figures([*self._spans.values()])
        outcomes = self._sweep.outcomes() if self._sweep else []
        report = self._learner.report()
        return summarise(report, self.scorer, self._marks, self._longest_delay, alarms, outcomes)

    def _judge(self) -> None:
        unjudged = self._answerer.unjudged
        runs = self._answerer.take_runs()
        for run, judgement in zip(runs, self._engine.step(runs), strict=True):
            if not (running := judgement.running):
                continue
            delays = judgement.found["delays"][running[0]]
            self.scorer.on_delays[int(delays[MEMORY_ON])] += len(run.windows)
            if self._sweep:
                self._sweep.weigh(run, judgement)
        for each in unjudged:
            if not each.is_sparse:
                self._score(each)

    def _learn(self, key: int) -> None:
        """Give the labels and verdicts that are due after the window of this key."""
        learner = self._learner
        while self._due and self._due[0][0] <= key:
            if self._waiting[self._due[0][1]] is None:
                self._judge()
            if learner.tracker.labels_received % _AHEAD == 0:
                ahead = islice(self._waiting.values(), _AHEAD)
                learner.expect([each for each in ahead if each])
            example = self._waiting.pop(heapq.heappop(self._due)[1])
            assert example is not None
            learner.learn([example])
        if self._operator and key >= self._horizon:
            self._judge()
            self._horizon = math.inf
            for lesson in self._operator.give_verdicts(self._answerer.kind, key):
                learner.learn_lesson(lesson)
        if not self._answerer.unjudged:
            self._mark(key, learner.take_events())
        elif events := learner.take_events():
            self._told[key] = events
        learner.promoter.retired.clear()

    def _score(self, recorded: RecordingRow) -> None:
        key = recorded.key
        example, has_failed = self._ledger.answered.pop(key)
        events = self._ledger.events.pop(key, [])
        self._longest_delay = max(self._longest_delay, recorded.delay)
        self.scorer.add(example, has_failed)
        labels = recorded.label, *recorded.minorities
        self._truth.add(recorded.stream, labels, recorded.seconds / self._answerer.kind.overlap)
        self._mark(key, events + self._told.pop(key, []))
        if key in self._waiting:
            self._waiting[key] = example
        if self._operator:
            self._operator.notice(recorded, events)
        if self._on_answer:
            self._on_answer(example)

    def _mark(self, key: int, events: list[Event]) -> None:
        for event in events:
            if "alarm" in event.figures:
                self._note_alarm(self._ledger.alarm(int(event.figures["alarm"])), key)
            if event.kind != "alarm_cleared":
                self._marks.append(Mark(key + 1, event.kind, event.reason, event.version))
        if self._sweep:
            self._sweep.reach(key)

    def _note_alarm(self, alarm: SavedAlarm, key: int) -> None:
        """It is raised, or if it has been, cleared."""
        if span := self._spans.get(alarm.alarm):
            span.cleared = key
            self._count.note_cleared(alarm.stream)
        else:
            label = optional_text(alarm.raised_as)
            judged = self._count.note_raised(alarm.stream, label)
            self._spans[alarm.alarm] = AlarmSpan(
                alarm.stream, alarm.cause, label, key, None, *judged, reason=alarm.reason
            )
        if self._sweep and alarm.cause == "sensor":
            self._sweep.note_sensor(alarm.stream, key, span is None)
