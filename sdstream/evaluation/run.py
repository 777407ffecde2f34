"""Test-then-train: answer each window of a recording as the daemon would, then learn its label."""

import heapq
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, repeat

import msgspec
import numpy as np
from msgspec.structs import replace

from sdstream.arrays import Reals
from sdstream.errors import InputError
from sdstream.evaluation.anomaly_figures import AnomalyFigures, AnomalyScorer
from sdstream.evaluation.episodes import AlarmFigures
from sdstream.evaluation.monitor import Monitor
from sdstream.evaluation.simulated_operator import SimulatedOperator
from sdstream.labels import Label, label_text
from sdstream.learning.learner import Learner
from sdstream.learning.metrics import ScoredAnswer, Tally
from sdstream.learning.settings import LearningSettings
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.profile import Judgement, as_score
from sdstream.monitoring.timers import Sign
from sdstream.shapelets.model import Model
from sdstream.wire.reports import Confusion, Scores

Labelled = tuple[str, Reals, Label | None]  # a window between its stream and its label
MOST_STRETCHES = 400
# Windows that are measured together. A verdict reaches a baseline only between two batches.
_BATCH, _VERDICTS_BATCH = 384, 8


class Stretch(msgspec.Struct):
    """How the windows from the previous stretch's end up to `end` were answered."""

    end: int
    labelled: int = 0
    right: int = 0
    flagged: int = 0  # with an anomaly score of 1 or more


class Mark(msgspec.Struct, frozen=True):
    """An event, and the number of windows that had been answered by then."""

    window: int
    kind: str
    reason: str
    version: int | None


class Evaluation(msgspec.Struct, frozen=True, kw_only=True):
    """The figures of one run. It holds no times, so the same input gives the same bytes."""

    windows: int
    labelled: int  # the windows that are scored
    unanswered: int  # those of them that came before the first model, and count as wrong
    learnt: int  # the labels that the learner was given
    accuracy: float
    balanced_accuracy: float
    drifts: int
    discoveries: int
    promotions: int
    label_delay: int  # the longest, where they differ
    recall: dict[str, float]  # by class
    answered: Scores  # river's metrics without the unanswered windows, as the daemon has them
    confusion: Confusion
    streams: dict[str, Scores]
    events: list[Mark]
    timeline: list[Stretch]
    anomaly: AnomalyFigures
    alarms: AlarmFigures


class _Scorer:
    """Scores every labelled window, also those whose label the learner never gets."""

    def __init__(self, normal: Collection[str]) -> None:
        self.anomalies = AnomalyScorer(normal)
        self.tally = Tally()
        self.streams: dict[str, Tally] = {}
        self.totals: dict[str, int] = {}
        self.timeline: list[Stretch] = []
        self._stretch = 1  # windows; it doubles whenever there are too many stretches

    def add(self, example: LabelledWindow, has_failed: bool) -> None:
        self.anomalies.add(example.stream, example.anomaly, has_failed, example.label)
        if example.key % self._stretch == 0:
            if len(self.timeline) == MOST_STRETCHES:
                pairs = zip(self.timeline[::2], self.timeline[1::2], strict=True)
                self.timeline = [
                    Stretch(
                        b.end, a.labelled + b.labelled, a.right + b.right, a.flagged + b.flagged
                    )
                    for a, b in pairs
                ]
                self._stretch *= 2
            self.timeline.append(Stretch(0))
        stretch = self.timeline[-1]
        stretch.end = example.key + 1
        stretch.flagged += (example.anomaly or 0) >= 1 and not has_failed
        if example.label is None:
            return
        name = label_text(example.label)
        self.totals[name] = self.totals.get(name, 0) + 1
        stretch.labelled += 1
        if example.served is not None:
            served = label_text(example.served)
            answer = ScoredAnswer(name, served, example.probabilities.get(name, 0.0))
            stretch.right += name == served
            self.tally.add(answer)
            if example.stream not in self.streams:
                self.streams[example.stream] = Tally()
            self.streams[example.stream].add(answer)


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
) -> Evaluation:
    """A window's label is learnt once `label_delay` further windows have been answered.

    That is one number for all, or one for each window. The learner gets a random `label_share` of
    the labels, which may be none. It starts from `model`, or cold. `overlap` is window / hop.
    With `gives_verdicts`, each alarm gets its true label after that delay.
    """
    if not isinstance(label_delay, Iterable) and label_delay < 0:
        raise InputError(f"the label delay must be 0 windows or more, not {label_delay}")
    if not 0 <= label_share <= 1:
        raise InputError(f"the label share must be from 0 to 1, not {label_share}")
    learner, scorer = Learner(settings), _Scorer(settings.normal)
    learner.channel_names, learner.rate = channel_names, rate
    if model is not None:
        learner.adopt(model, "given at the start")
    random = np.random.default_rng([settings.seed, 1])
    delays = label_delay if isinstance(label_delay, Iterable) else repeat(label_delay)
    waiting: list[tuple[int, int, LabelledWindow]] = []  # a heap, by when each is due
    longest = 0
    marks: list[Mark] = []
    monitor = Monitor(learner, overlap)
    operator = SimulatedOperator(learner, monitor, overlap, gives_verdicts)
    answers = _answers(learner, monitor, recording, _VERDICTS_BATCH if gives_verdicts else _BATCH)
    for (example, judgement, sign), delay in zip(answers, delays, strict=False):
        longest = max(longest, delay)
        scorer.add(example, bool(judgement.failed))
        if example.label is not None and random.random() < label_share:
            heapq.heappush(waiting, (example.key + delay, example.key, example))
        while waiting and waiting[0][0] <= example.key:
            learner.learn([heapq.heappop(waiting)[2]])
        alarms = operator.watch(example, sign, delay)
        if events := judgement.events + alarms + learner.take_events():
            marks += [Mark(example.key + 1, e.kind, e.reason, e.version) for e in events]
            learner.take_retired()
    if not scorer.timeline:
        raise InputError("there are no windows to evaluate")
    if (label_share or gives_verdicts) and not scorer.totals:
        raise InputError("no window has a label, so there is nothing to learn from")
    return _summarise(learner, scorer, marks, longest, operator.figures())


def _answers(
    learner: Learner, monitor: Monitor, recording: Iterable[Labelled], size: int
) -> Iterator[tuple[LabelledWindow, Judgement, Sign | None]]:
    """Answer each window with the learner as it stands when that window is asked for."""
    numbered = enumerate(recording)
    last: dict[str, dict[str, float]] = {}  # each stream's probabilities
    while batch := list(islice(numbered, size)):
        expecting = None
        monitor.expect([item[:2] for _, item in batch])
        for key, (stream, window, label) in batch:
            if learner.serving and learner.serving is not expecting:
                expecting = learner.serving
                expecting.expect({later: item[1] for later, item in batch if later >= key})
            answer = learner.answer(key, stream, window, last.get(stream, {}))
            last[stream], knowledge = answer.probabilities, learner.knowledge
            judgement = monitor.judge_next(answer.served, knowledge)
            sign = knowledge.signs(judgement, [answer.served]).get(0)
            anomaly = as_score(judgement.scores[0])
            yield replace(answer, label=label, anomaly=anomaly), judgement, sign


def _summarise(
    learner: Learner, scorer: _Scorer, marks: list[Mark], delay: int, alarms: AlarmFigures
) -> Evaluation:
    labelled = sum(scorer.totals.values())
    right = {name: scorer.tally.cells.get((name, name), (0, 0.0))[0] for name in scorer.totals}
    recall = {name: right[name] / total for name, total in sorted(scorer.totals.items())}
    report, answered = learner.report(), scorer.tally.scores()
    return Evaluation(
        windows=scorer.timeline[-1].end,
        labelled=labelled,
        unanswered=labelled - answered.count,
        learnt=report.labels,
        accuracy=sum(right.values()) / (labelled or 1),
        balanced_accuracy=sum(recall.values()) / (len(recall) or 1),
        drifts=report.drifts,
        discoveries=report.discoveries,
        promotions=sum(mark.kind == "promoted" for mark in marks),
        label_delay=delay,
        recall=recall,
        answered=answered,
        confusion=scorer.tally.confusion(),
        streams={stream: tally.scores() for stream, tally in scorer.streams.items()},
        events=marks,
        timeline=scorer.timeline,
        anomaly=scorer.anomalies.figures(),
        alarms=alarms,
    )
