"""Answer and measure a recording's windows, as the daemon's workers would."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Floats, Reals
from sdstream.formats.batch import WindowBatch
from sdstream.labels import Label
from sdstream.learning.learner import Learner
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import MachineKind, Run
from sdstream.monitoring.labelled import LabelledWindow


class RecordingRow(NamedTuple):
    """One window of a recording."""

    stream: str
    window: Reals
    label: Label | None
    minorities: Sequence[Label] = ()  # the other labels of its samples
    seconds: float = 0.0  # that it spans, if that is known
    delay: int = 0  # windows that are answered before its label or verdict comes
    # `evaluate` fills in the rest.
    key: int = 0  # counts the answered windows; one that is too sparse has the key of the next
    is_sparse: bool = False


def rows_of(
    batch: WindowBatch, rate: float | None, delays: Sequence[int] = ()
) -> Iterator[RecordingRow]:
    """Without a `rate`, the unit of the batch's times is not known."""
    spans = (batch.ends - batch.starts).tolist()
    for at, (stream, window) in enumerate(zip(batch.streams, batch.windows, strict=True)):
        length = window.shape[1]
        seconds = length / rate if rate else 0.0
        if rate and batch.timed:
            seconds = spans[at] * length / (length - 1)
        labels = batch.labels[at], batch.minorities.get(at, ())
        yield RecordingRow(stream, window, *labels, seconds, delays[at] if delays else 0)


@dataclass(slots=True)
class RecordedRun(Run):
    """A run, and its windows as the recording has them and as they were served."""

    recorded: list[RecordingRow] = field(default_factory=list)
    served: list[LabelledWindow] = field(default_factory=list)


class Answerer:
    """Answers each window by the learner as it then stands, and gathers them for the engine.

    Only the answers change with every label, so the engine can judge many windows in one step.
    """

    def __init__(self, learner: Learner, kind: MachineKind) -> None:
        self.kind = kind
        self.unjudged: list[RecordingRow] = []
        self._learner = learner
        self._served: dict[int, LabelledWindow] = {}  # of the unjudged, by key
        self._last: dict[str, Mapping[str, float]] = {}  # each stream's mixed answer
        self.expect([])

    def expect(self, block: Sequence[RecordingRow]) -> None:
        """Take the next few hundred windows, which are measured together."""
        self._windows = {each.key: each.window for each in block if not each.is_sparse}
        self._embedded: tuple[Embedder, Floats] | None = None
        self._followed: tuple[object, ...] = ()

    @property
    def is_behind(self) -> bool:
        """Whether the learner has changed in what the windows of one step must share."""
        return self._followed != self._shared()

    def follow_learner(self, key: int) -> None:
        """Go on from this key, once all windows before it are judged."""
        version = self._learner.serving
        self._followed = self._shared()
        self.kind = self.kind._replace(rests_on_verdicts=self._learner.rests_on_verdicts)
        self._classes = version.classes if version else []
        self._measures = Measures()
        if version:
            version.expect({later: w for later, w in self._windows.items() if later >= key})
        if version and (detector := version.known.detector):
            embedder = detector.embedder
            if self._embedded is None or self._embedded[0] is not embedder:
                self._embedded = embedder, embedder.embed([*self._windows.values()])
            self._measures = detector.measure(self._embedded[1])

    def answer(self, row: RecordingRow) -> None:
        self.unjudged.append(row)
        if not row.is_sparse:
            last = self._last.get(row.stream, {})
            served = self._learner.answer(row.key, row.stream, row.window, last)
            self._served[row.key] = served
            if served.terms is not None:
                self._last[row.stream] = served.probabilities

    def take_runs(self) -> list[RecordedRun]:
        """The unjudged windows, grouped by stream."""
        groups: list[list[RecordingRow]] = []
        latest: dict[str, list[RecordingRow]] = {}
        for each in self.unjudged:
            group = latest.get(each.stream)
            if group is None or _form(group[0]) != _form(each):
                group = latest[each.stream] = []
                groups.append(group)
            group.append(each)
        self.unjudged = []
        return [*map(self._run, groups)]

    def _shared(self) -> tuple[object, ...]:
        version = self._learner.serving
        own = (version, version.classes, version.known.detector) if version else ()
        return self._learner.rests_on_verdicts, *own

    def _run(self, group: list[RecordingRow]) -> RecordedRun:
        times = [float(each.key) for each in group]
        windows = np.array([each.window for each in group])
        run = RecordedRun(self.kind, group[0].stream, windows, times, times, recorded=group)
        run.seconds = [each.seconds for each in group]
        if group[0].is_sparse:
            return run
        first = next(iter(self._windows))
        run.measures = self._measures.part([each.key - first for each in group])
        run.served = [self._served.pop(each.key) for each in group]
        if self._classes:
            chances = np.array([[*each.probabilities.values()] for each in run.served], np.float32)
            run.answers = Answers.of(run.served[0].version, None, self._classes, chances)
        else:
            run.answers = Answers.without_model(len(group))
        return run


def _form(recorded: RecordingRow) -> tuple[bool, tuple[int, ...]]:
    return recorded.is_sparse, recorded.window.shape
