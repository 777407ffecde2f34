"""Test-then-train: answer each window of a recording as the daemon would, then learn its label."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, repeat

import numpy as np

from sdstream.arrays import Reals
from sdstream.errors import InputError
from sdstream.evaluation.episodes import EpisodeScorer
from sdstream.evaluation.figures import Evaluation, Mark, Scorer, summarise
from sdstream.evaluation.ledger import RecordingLedger
from sdstream.evaluation.serving import Block, Recorded
from sdstream.evaluation.simulated_operator import SimulatedOperator
from sdstream.labels import Label
from sdstream.learning.learner import Learner
from sdstream.learning.settings import LearningSettings
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.batch import MachineKind
from sdstream.monitoring.engine import Engine
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.sampling.windowing import too_sparse
from sdstream.shapelets.model import Model
from sdstream.wire.reports import Event

Labelled = tuple[str, Reals, Label | None]  # a window between its stream and its label
_BLOCK = 384  # windows that are measured together


def evaluate(
    recording: Iterable[Labelled],
    settings: LearningSettings,
    label_delay: int | Iterable[int] = 0,
    label_share: float = 1.0,
    model: Model | None = None,
    overlap: float = 1.0,
    channel_names: Sequence[str] | None = None,
    gives_verdicts: bool = False,
    rate: float | None = None,
    on_answer: Callable[[LabelledWindow], None] | None = None,
) -> Evaluation:
    """A window's label is learnt once `label_delay` further windows have been answered.

    That is one number for all, or one for each window. The learner gets a random `label_share` of
    the labels, which may be none. It starts from `model`, or cold. `overlap` is window / hop.
    With `gives_verdicts`, each alarm gets its true label after that delay.
    `on_answer` is shown each window as it was answered.
    """
    if not isinstance(label_delay, Iterable) and label_delay < 0:
        raise InputError(f"the label delay must be 0 windows or more, not {label_delay}")
    if not 0 <= label_share <= 1:
        raise InputError(f"the label share must be from 0 to 1, not {label_share}")
    learner = Learner(settings)
    learner.channel_names = channel_names
    learner.rate = rate
    if model is not None:
        learner.adopt(model, "given at the start")
    delays = label_delay if isinstance(label_delay, Iterable) else repeat(label_delay)
    embedder, recorded = _with_embedder(_numbered(recording, delays), learner)
    kind = MachineKind(settings, overlap, channel_names)
    trial = _Trial(learner, embedder, kind, label_share, gives_verdicts, on_answer)
    while block := list(islice(recorded, _BLOCK)):
        trial.take(block)
    if not trial.scorer.timeline:
        raise InputError("there are no windows to evaluate")
    if (label_share or gives_verdicts) and not trial.scorer.totals:
        raise InputError("no window has a label, so there is nothing to learn from")
    return trial.finish()


def _numbered(recording: Iterable[Labelled], delays: Iterable[int]) -> Iterator[Recorded]:
    key = 0
    for (stream, window, label), delay in zip(recording, delays, strict=False):
        is_sparse = math.isnan(window.min()) and bool(too_sparse(window[None])[0])
        yield Recorded(key, stream, window, label, delay, is_sparse)
        key += not is_sparse


def _with_embedder(
    recorded: Iterator[Recorded], learner: Learner
) -> tuple[Embedder | None, Iterator[Recorded]]:
    """The model's embedder, or one from the first windows, which are then read again."""
    first: list[Recorded] = []
    for each in recorded if learner.embedder is None else ():
        if each.key == learner.settings.baseline_windows:
            windows = [earlier.window for earlier in first if not earlier.is_sparse]
            return Embedder.of(windows, learner.settings.seed), chain(first, [each], recorded)
        first.append(each)
    return learner.embedder, chain(first, recorded)


class _Trial:
    """Steps the engine through a recording, and stops it wherever something is to be learnt."""

    def __init__(
        self,
        learner: Learner,
        embedder: Embedder | None,
        kind: MachineKind,
        label_share: float,
        gives_verdicts: bool,
        on_answer: Callable[[LabelledWindow], None] | None,
    ) -> None:
        self._learner = learner
        self._embedder = embedder
        self._kind = kind
        self._label_share = label_share
        self._on_answer = on_answer
        self._ledger = RecordingLedger(_BLOCK if gives_verdicts else 0)
        self._engine = Engine(self._ledger)
        self._operator = None
        if gives_verdicts:
            self._operator = SimulatedOperator(self._engine, self._ledger, embedder)
        self._random = np.random.default_rng([learner.settings.seed, 1])
        self._due: list[tuple[int, int]] = []  # a heap of when a label is due, and its key
        self._waiting: dict[int, LabelledWindow | None] = {}  # for their labels, once answered
        self._episodes = EpisodeScorer(kind.settings.normal)
        self._marks: list[Mark] = []
        self._longest_delay = 0
        self.scorer = Scorer(kind.settings.normal)

    def take(self, recorded: list[Recorded]) -> None:
        block = Block(recorded, self._learner, self._embedder)
        step: list[Recorded] = []
        horizon = math.inf  # the key after which a verdict may be due
        for each in recorded:
            step.append(each)
            if each.is_sparse:
                continue
            if each.label is not None and self._random.random() < self._label_share:
                heapq.heappush(self._due, (each.key + each.delay, each.key))
                self._waiting[each.key] = None
            if self._operator:
                horizon = min(horizon, self._operator.next_due, each.key + each.delay)
            if each.key >= min(horizon, self._due[0][0] if self._due else math.inf):
                self._step(block, step)
                step = []
                horizon = math.inf
        if step:
            self._step(block, step)

    def finish(self) -> Evaluation:
        last = self.scorer.timeline[-1].end
        self._mark(last, self._ledger.events.pop(last, []))  # of sparse windows at the very end
        alarms = self._episodes.figures(self._ledger.alarms)
        report = self._learner.report()
        return summarise(report, self.scorer, self._marks, self._longest_delay, alarms)

    def _step(self, block: Block, step: list[Recorded]) -> None:
        learner = self._learner
        kind = self._kind._replace(is_doubted=learner.is_doubted)
        self._engine.step(block.runs(step, kind))
        for each in step:
            if not each.is_sparse:
                self._score(each)
        key = step[-1].key - step[-1].is_sparse
        if key >= kind.settings.baseline_windows:
            learner.embedder = self._embedder  # the daemon's learner has none before
        while self._due and self._due[0][0] <= key:
            example = self._waiting.pop(heapq.heappop(self._due)[1])
            assert example is not None
            learner.learn([example])
        for lesson in self._operator.give_verdicts(kind, key) if self._operator else ():
            learner.learn_lesson(lesson)
        self._mark(key, learner.take_events())
        learner.take_retired()

    def _score(self, recorded: Recorded) -> None:
        key = recorded.key
        example, has_failed = self._ledger.answered.pop(key)
        events = self._ledger.events.pop(key, [])
        self._longest_delay = max(self._longest_delay, recorded.delay)
        self.scorer.add(example, has_failed)
        self._mark(key, events)
        self._episodes.add(key, recorded.stream, recorded.label)
        if key in self._waiting:
            self._waiting[key] = example
        if self._operator:
            self._operator.notice(recorded, events)
        if self._on_answer:
            self._on_answer(example)

    def _mark(self, key: int, events: list[Event]) -> None:
        for event in events:
            if event.kind == "alarm_cleared":
                self._episodes.note_cleared(int(event.figures["alarm"]), key)
                continue
            if event.kind == "alarm_raised":
                self._episodes.note_raised(self._ledger.alarm(int(event.figures["alarm"])), key)
            self._marks.append(Mark(key + 1, event.kind, event.reason, event.version))
