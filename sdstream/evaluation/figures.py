"""The figures of a run through a recording."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import msgspec

from sdstream.evaluation.anomaly_figures import AnomalyFigures, AnomalyScorer
from sdstream.evaluation.episodes import AlarmFigures
from sdstream.evaluation.sweep import Outcome
from sdstream.labels import label_text
from sdstream.learning.metrics import Scoreboard, Tally, scored
from sdstream.learning.named import RiverMetric
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.wire.reports import Confusion, LearnerReport, Scores

MOST_STRETCHES = 400


class Stretch(msgspec.Struct):
    """How the windows from the previous stretch's end up to `end` were answered."""

    end: int
    labelled: int = 0
    right: int = 0
    flagged: int = 0  # with an anomaly score of 1 or more

    @classmethod
    def joined(cls, a: "Stretch", b: "Stretch") -> "Stretch":
        return cls(b.end, a.labelled + b.labelled, a.right + b.right, a.flagged + b.flagged)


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
    alarm_windows: int  # the fewest that raise an alarm, on most of the streams
    sensitivities: list[Outcome]  # empty where there is a classifier


class Scorer:
    """Scores every labelled window, also those whose label the learner never gets."""

    def __init__(self, normal: Collection[str], metrics: Sequence[RiverMetric]) -> None:
        self.anomalies = AnomalyScorer(normal)
        self.board = Scoreboard(span=1)
        self.board.use(metrics)
        self.on_delays: Counter[int] = Counter()  # windows, by the delay that they had
        self.streams: defaultdict[str, Tally] = defaultdict(Tally)
        self.totals: Counter[str] = Counter()
        self.timeline: list[Stretch] = []
        self._stretch = 1  # windows; it doubles whenever there are too many stretches

    def add(self, example: LabelledWindow, has_failed: bool) -> None:
        self.anomalies.add(example.stream, example.anomaly, has_failed, example.label)
        if example.key % self._stretch == 0:
            if len(self.timeline) == MOST_STRETCHES:
                self.timeline = [*map(Stretch.joined, self.timeline[::2], self.timeline[1::2])]
                self._stretch *= 2
            self.timeline.append(Stretch(0))
        stretch = self.timeline[-1]
        stretch.end = example.key + 1
        stretch.flagged += (example.anomaly or 0) >= 1 and not has_failed
        if example.label is None:
            return
        name = label_text(example.label)
        self.totals[name] += 1
        stretch.labelled += 1
        if answer := scored(example, example.label):
            stretch.right += name == answer.served
            self.board.score(example.key, None, answer)
            self.streams[example.stream].add(answer)


def summarise(
    report: LearnerReport,
    scorer: Scorer,
    marks: list[Mark],
    delay: int,
    alarms: AlarmFigures,
    sensitivities: list[Outcome],
) -> Evaluation:
    labelled = scorer.totals.total()
    tally = scorer.board.total
    right = {name: tally.cells.get((name, name), (0, 0.0))[0] for name in scorer.totals}
    recall = {name: right[name] / total for name, total in sorted(scorer.totals.items())}
    answered, _ = scorer.board.scores()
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
        confusion=tally.confusion(),
        streams={stream: tally.scores() for stream, tally in scorer.streams.items()},
        events=marks,
        timeline=scorer.timeline,
        anomaly=scorer.anomalies.figures(),
        alarms=alarms,
        alarm_windows=scorer.on_delays.most_common(1)[0][0],
        sensitivities=sensitivities,
    )
