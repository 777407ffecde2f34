"""river's metrics on the answers that were served: overall, rolling, by version and by stream.

Only counts and the latest answers are kept. river's objects are built from them when figures are
asked for, so a label can be taken back, a class renamed, and all of it saved as plain data.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from sdstream.labels import LEAST_PROBABILITY, Label, label_text
from sdstream.learning.named import FIXED, RiverMetric, ScoredAnswer
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.wire.reports import Confusion, Scores

STREAM_ROLLING_LABELS = 100
MAX_SCORED_STREAMS = 10_000
MAX_CHANCE_CELLS = 2048


def scored(example: LabelledWindow, label: Label | None) -> ScoredAnswer | None:
    if label is None or example.served is None:
        return None
    name = label_text(label)
    chances = example.probabilities
    return ScoredAnswer(name, label_text(example.served), chances.get(name, 0.0), chances)


class Tally(msgspec.Struct):
    """Sums up scored answers: a count and a sum of log probabilities for each confusion cell."""

    cells: dict[tuple[str, Any], tuple[int, float]] = {}

    @classmethod
    def of(cls, answers: Iterable[ScoredAnswer]) -> "Tally":
        tally = cls()
        for answer in answers:
            tally.add(answer)
        return tally

    def add(self, answer: ScoredAnswer, times: int = 1) -> None:
        """Count an answer. `times=-1` takes it back."""
        cell = answer[:2]
        count, logs = self.cells.get(cell, (0, 0.0))
        if count + times > 0:
            log = math.log(max(LEAST_PROBABILITY, answer.probability))
            self.cells[cell] = count + times, logs + times * log
        else:
            self.cells.pop(cell, None)

    def correct(self, wrong: ScoredAnswer | None, right: ScoredAnswer | None) -> None:
        if wrong:
            self.add(wrong, -1)
        if right:
            self.add(right)

    def relabel(self, old: str, new: str | None) -> None:
        """Rename a class, or with None forget the windows that were labelled with it."""
        answers = self.counted()
        self.cells = {}
        for answer, count in answers:
            if new is not None or answer.label != old:
                self.add(answer if new is None else answer.renamed(old, new), count)

    def scores(self, named: Mapping[str, float | None] = {}) -> Scores:
        counted = self.counted()
        figures = {name: metric.figure(counted) for name, metric in FIXED.items()}
        return Scores(sum(count for _, count in counted), metrics=dict(named), **figures)

    def confusion(self) -> Confusion:
        classes = sorted({name for cell in self.cells for name in cell})
        rows = [[self.cells.get((a, b), (0, 0.0))[0] for b in classes] for a in classes]
        return Confusion(classes, rows)

    def counted(self) -> list[tuple[ScoredAnswer, int]]:
        """Each cell as one answer, whose geometric mean probability has the cell's log loss."""
        return [
            (ScoredAnswer(*cell, math.exp(min(logs / count, 0.0))), count)
            for cell, (count, logs) in self.cells.items()
        ]


def figure_of(metric: RiverMetric, answers: Sequence[ScoredAnswer]) -> float | None:
    """Over the answers that have what it needs. Those from before it was named may not."""
    usable = (
        each for each in answers[-metric.window :] if each.chances or not metric.needs_chances
    )
    return metric.figure(Tally.of(map(metric.as_seen, usable)).counted())


class ChanceTally(Tally):
    """Sums up for one binary metric of probabilities, which a confusion matrix cannot give.

    To stay small, it rounds them down ever further. In binary, so twice gives the same as once.
    """

    negative: tuple[str, ...] = ()  # as the metric had them
    after: int = -1  # it counts the windows with higher keys, so it takes back only what it had
    bits: int = 64

    def add(self, answer: ScoredAnswer, times: int = 1) -> None:
        served = math.ldexp(math.floor(math.ldexp(answer.served, self.bits)), -self.bits)
        super().add(answer._replace(served=served), times)
        if len(self.cells) > MAX_CHANCE_CELLS and self.bits:
            self.bits = min(self.bits - 1, 24)
            counted = self.counted()
            self.cells = {}
            for each, count in counted:
                self.add(each, count)


class Scoreboard(msgspec.Struct, dict=True):
    """Gives cumulative scores, and rolling ones over the latest `span` answers."""

    span: int
    total: Tally = msgspec.field(default_factory=Tally)
    latest: dict[int, ScoredAnswer] = {}
    highest_key: int = -1
    by_chance: dict[str, ChanceTally] = {}  # by the metric's name

    def __post_init__(self) -> None:
        self._metrics: Sequence[RiverMetric] = ()
        self._scores: tuple[Scores, Scores] | None = None

    def use(self, metrics: Sequence[RiverMetric]) -> None:
        """Report these too. One that lacks a tally of its own, and needs it, counts from now on."""
        self._metrics = metrics
        self._scores = None
        after = max([self.highest_key, *self.latest])
        kept = {(name, tally.negative): tally for name, tally in self.by_chance.items()}
        self.by_chance = {
            each.name: kept.get((each.name, each.negative), ChanceTally({}, each.negative, after))
            for each in metrics
            if each.needs_chances and not each.window
        }

    def score(self, key: int, wrong: ScoredAnswer | None, right: ScoredAnswer | None) -> None:
        """Count `right` in the place of `wrong`. A correction keeps its place among the latest."""
        self._scores = None
        self.highest_key = max(self.highest_key, key)
        self.total.correct(wrong, right)
        most = self.span
        needs_chances = False
        for metric in self._metrics:
            most = max(most, metric.window)
            needs_chances |= metric.needs_chances
            if (own := self.by_chance.get(metric.name)) and key > own.after:
                own.correct(wrong and metric.as_seen(wrong), right and metric.as_seen(right))
        if right is None:
            self.latest.pop(key, None)
        elif wrong is None or key in self.latest:
            self.latest[key] = right if needs_chances else ScoredAnswer(*right[:3])
        while len(self.latest) > most:
            del self.latest[next(iter(self.latest))]

    def relabel(self, old: str, new: str | None) -> None:
        for tally in self.total, *self.by_chance.values():
            tally.relabel(old, new)
        if new is None:
            self.latest = {key: v for key, v in self.latest.items() if v.label != old}
        else:
            self.latest = {key: v.renamed(old, new) for key, v in self.latest.items()}
        for metric in self._metrics:
            if new is not None and metric.side(old) != metric.side(new):
                self.by_chance.pop(metric.name, None)  # its sums cannot be taken apart by class
        self.use(self._metrics)

    def rolling(self) -> Tally:
        return Tally.of([*self.latest.values()][-self.span :])

    def scores(self) -> tuple[Scores, Scores]:
        """The cumulative and the rolling scores."""
        if self._scores is None:
            latest = [*self.latest.values()]
            total = {}
            for metric in self._metrics:
                counted = self.by_chance.get(metric.name, self.total).counted()
                total[metric.name] = (
                    figure_of(metric, latest) if metric.window else metric.figure(counted)
                )
            rolling = {each.name: figure_of(each, latest[-self.span :]) for each in self._metrics}
            self._scores = self.total.scores(total), self.rolling().scores(rolling)
        return self._scores


class Scoreboards(msgspec.Struct):
    """Scores each answer three times: overall, for its stream and for its version."""

    overall: Scoreboard
    streams: dict[str, Scoreboard] = {}  # the least recently labelled first
    versions: dict[int, Tally] = {}

    def score(self, example: LabelledWindow) -> None:
        """Count its label in the place of any that it corrects."""
        if example.served is None or example.version is None:
            return
        wrong = scored(example, example.previous)
        right = scored(example, example.label)
        self.overall.score(example.key, wrong, right)
        board = self.streams.pop(example.stream, None) or Scoreboard(STREAM_ROLLING_LABELS)
        self.streams[example.stream] = board
        board.score(example.key, wrong, right)
        if len(self.streams) > MAX_SCORED_STREAMS:
            del self.streams[next(iter(self.streams))]
        if tally := self.versions.get(example.version):
            tally.correct(wrong, right)

    def relabel(self, old: str, new: str | None) -> None:
        for board in (self.overall, *self.streams.values()):
            board.relabel(old, new)
        for tally in self.versions.values():
            tally.relabel(old, new)
