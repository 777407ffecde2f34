"""river's metrics on the answers that were served: overall, rolling, by version and by stream.

Only counts and the latest answers are kept. river's objects are built from them when figures are
asked for, so a label can be taken back, a class renamed, and all of it saved as plain data.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
from river import metrics

from sdstream.labels import LEAST_PROBABILITY
from sdstream.wire.reports import Confusion, Scores

STREAM_ROLLING_LABELS = 100
MAX_SCORED_STREAMS = 10_000

_FROM_CONFUSION: dict[str, Any] = {
    "accuracy": metrics.Accuracy,
    "balanced_accuracy": metrics.BalancedAccuracy,
    "macro_f1": metrics.MacroF1,
    "cohen_kappa": metrics.CohenKappa,
}


class ScoredAnswer(NamedTuple):
    """A label beside the answer that was served, both as text."""

    label: str
    served: str
    probability: float  # that was served for `label`

    def renamed(self, old: str, new: str) -> "ScoredAnswer":
        label = new if self.label == old else self.label
        served = new if self.served == old else self.served
        return ScoredAnswer(label, served, self.probability)


class Tally(msgspec.Struct):
    """Sums up scored answers: a count and a sum of log probabilities for each confusion cell."""

    cells: dict[tuple[str, str], tuple[int, float]] = {}

    @classmethod
    def of(cls, answers: Iterable[ScoredAnswer]) -> "Tally":
        tally = cls()
        for answer in answers:
            tally.add(answer)
        return tally

    def add(self, answer: ScoredAnswer, times: int = 1) -> None:
        """Count an answer. `times=-1` takes it back."""
        label, served, probability = answer
        cell = label, served
        count, logs = self.cells.get(cell, (0, 0.0))
        if count + times > 0:
            log = math.log(probability if probability > LEAST_PROBABILITY else LEAST_PROBABILITY)
            self.cells[cell] = count + times, logs + times * log
        else:
            self.cells.pop(cell, None)

    def relabel(self, old: str, new: str | None) -> None:
        """Rename a class, or with None forget the windows that were labelled with it."""
        answers = list(self._answers())
        self.cells = {}
        for answer, count in answers:
            if new is not None or answer.label != old:
                self.add(answer if new is None else answer.renamed(old, new), count)

    def scores(self) -> Scores:
        if not self.cells:
            return Scores()
        matrix = metrics.ConfusionMatrix()
        log_loss = metrics.CrossEntropy()
        for (label, served, probability), count in self._answers():
            matrix.update(label, served, count)
            log_loss.update(label, {label: probability}, count)
        # river sums over a set of classes, whose order moves the last digits from run to run.
        figures = {name: round(kind(cm=matrix).get(), 10) for name, kind in _FROM_CONFUSION.items()}
        return Scores(int(matrix.total_weight), log_loss=round(log_loss.get(), 10), **figures)

    def confusion(self) -> Confusion:
        classes = sorted({name for cell in self.cells for name in cell})
        rows = [[self.cells.get((a, b), (0, 0.0))[0] for b in classes] for a in classes]
        return Confusion(classes, rows)

    def _answers(self) -> Iterator[tuple[ScoredAnswer, int]]:
        """Each cell as one answer, whose geometric mean probability has the cell's log loss."""
        for (label, served), (count, logs) in self.cells.items():
            yield ScoredAnswer(label, served, math.exp(min(logs / count, 0.0))), count


class Scoreboard(msgspec.Struct):
    """Gives cumulative scores, and rolling ones over the latest `span` answers."""

    span: int
    total: Tally = msgspec.field(default_factory=Tally)
    latest: dict[int, ScoredAnswer] = {}
    known_scores: tuple[Scores, Scores] | None = None

    def score(self, key: int, wrong: ScoredAnswer | None, right: ScoredAnswer | None) -> None:
        """Count `right` in the place of `wrong`. A correction keeps its place among the latest."""
        self.known_scores = None
        if wrong:
            self.total.add(wrong, -1)
        if right is None:
            self.latest.pop(key, None)
            return
        self.total.add(right)
        if wrong is None or key in self.latest:
            self.latest[key] = right
        while len(self.latest) > self.span:
            del self.latest[next(iter(self.latest))]

    def relabel(self, old: str, new: str | None) -> None:
        self.known_scores = None
        self.total.relabel(old, new)
        if new is None:
            self.latest = {key: v for key, v in self.latest.items() if v.label != old}
        else:
            self.latest = {key: v.renamed(old, new) for key, v in self.latest.items()}

    def rolling(self) -> Tally:
        return Tally.of(self.latest.values())

    def scores(self) -> tuple[Scores, Scores]:
        """The cumulative and the rolling scores."""
        self.known_scores = self.known_scores or (self.total.scores(), self.rolling().scores())
        return self.known_scores


class Scoreboards(msgspec.Struct):
    """Scores each answer three times: overall, for its stream and for its version."""

    overall: Scoreboard
    streams: dict[str, Scoreboard] = {}  # the least recently labelled first
    versions: dict[int, Tally] = {}

    def score(
        self,
        key: int,
        stream: str,
        version: int,
        wrong: ScoredAnswer | None,
        right: ScoredAnswer | None,
    ) -> None:
        self.overall.score(key, wrong, right)
        board = self.streams.pop(stream, None) or Scoreboard(STREAM_ROLLING_LABELS)
        self.streams[stream] = board
        board.score(key, wrong, right)
        if len(self.streams) > MAX_SCORED_STREAMS:
            del self.streams[next(iter(self.streams))]
        if tally := self.versions.get(version):
            if wrong:
                tally.add(wrong, -1)
            if right:
                tally.add(right)

    def relabel(self, old: str, new: str | None) -> None:
        for board in (self.overall, *self.streams.values()):
            board.relabel(old, new)
        for tally in self.versions.values():
            tally.relabel(old, new)
