"""Answer and measure a recording's windows, as the daemon's workers would."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Floats, Reals
from sdstream.formats.batch import WindowBatch
from sdstream.labels import Label
from sdstream.learning.learner import Learner
from sdstream.learning.version import Version
from sdstream.monitoring.anomaly.detector import Detector
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import MachineKind, Run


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
    """A run, and its windows as the recording has them."""

    recorded: list[RecordingRow] = field(default_factory=list)


class Block:
    """Measures some hundred windows together, and serves them by the learner as it then stands."""

    def __init__(self, recorded: Sequence[RecordingRow], learner: Learner) -> None:
        self._learner = learner
        self._windows = {each.key: each.window for each in recorded if not each.is_sparse}
        self._first = recorded[0].key
        self._measures = Measures()
        self._embedded: tuple[Embedder, Floats] | None = None
        self._version: Version | None = None
        self._detector: Detector | None = None

    def runs(self, recorded: Sequence[RecordingRow], kind: MachineKind) -> list[RecordedRun]:
        """Some consecutive ones of its windows, grouped by stream."""
        self._follow_learner(recorded[0].key)
        groups: list[list[RecordingRow]] = []
        latest: dict[str, list[RecordingRow]] = {}
        for each in recorded:
            group = latest.get(each.stream)
            if group is None or _form(group[0]) != _form(each):
                group = latest[each.stream] = []
                groups.append(group)
            group.append(each)
        return [self._run(group, kind) for group in groups]

    def _follow_learner(self, key: int) -> None:
        version = self._learner.serving
        if version and version is not self._version:
            version.expect({later: w for later, w in self._windows.items() if later >= key})
        self._version = version
        detector = version.known.detector if version else None
        if detector is self._detector:
            return
        self._detector = detector
        if detector is None:
            self._measures = Measures()
            return
        if self._embedded is None or self._embedded[0] is not detector.embedder:
            self._embedded = detector.embedder, detector.embedder.embed([*self._windows.values()])
        self._measures = detector.measure(self._embedded[1])

    def _run(self, group: list[RecordingRow], kind: MachineKind) -> RecordedRun:
        times = [float(each.key) for each in group]
        windows = np.array([each.window for each in group])
        run = RecordedRun(kind, group[0].stream, windows, times, times, recorded=group)
        run.seconds = [each.seconds for each in group]
        if group[0].is_sparse:
            return run
        places = [each.key - self._first for each in group]
        run.measures = self._measures.part(
            places if places[1:] else slice(places[0], places[0] + 1)
        )
        if (version := self._version) is None:
            run.answers = Answers.without_model(len(group))
            return run
        rows = [version.answer(each.key, each.window) for each in group]
        probabilities, sketches = map(np.concatenate, zip(*rows, strict=True))
        run.answers = Answers.of(version.number, version.revision, version.classes, probabilities)
        run.measures.sketches = sketches
        run.mixing = version.mixing
        return run


def _form(recorded: RecordingRow) -> tuple[bool, tuple[int, ...]]:
    return recorded.is_sparse, recorded.window.shape
