"""Answer and measure a recording's windows, as the daemon's workers would."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Reals
from sdstream.labels import Label
from sdstream.learning.learner import Learner
from sdstream.learning.version import Version
from sdstream.monitoring.anomaly.detector import Detector
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import MachineKind, Run
from sdstream.shapelets import serving


class Recorded(NamedTuple):
    """One window of a recording."""

    key: int  # counts the answered windows; one that is too sparse has the key of the next
    stream: str
    window: Reals
    label: Label | None
    delay: int  # windows that are answered before its label or verdict comes
    is_sparse: bool


@dataclass(slots=True)
class RecordedRun(Run):
    """A run, and its windows as the recording has them."""

    recorded: list[Recorded] = field(default_factory=list)


class Block:
    """Measures some hundred windows together, and serves them by the learner as it then stands."""

    def __init__(
        self, recorded: Sequence[Recorded], learner: Learner, embedder: Embedder | None
    ) -> None:
        self._learner = learner
        self._embedder = embedder
        self._windows = {each.key: each.window for each in recorded if not each.is_sparse}
        self._first = recorded[0].key
        self._measures = serving.measure(None, embedder, [*self._windows.values()])
        self._version: Version | None = None
        self._detector: Detector | None = None

    def runs(self, recorded: Sequence[Recorded], kind: MachineKind) -> list[RecordedRun]:
        """Some consecutive ones of its windows, grouped by stream."""
        groups: list[list[Recorded]] = []
        latest: dict[str, list[Recorded]] = {}
        for each in recorded:
            group = latest.get(each.stream)
            if group is None or group[0].is_sparse != each.is_sparse:
                group = latest[each.stream] = []
                groups.append(group)
            group.append(each)
        self._follow_learner(recorded[0].key)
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
        measures = self._measures
        if detector is None:
            measures.known = measures.nearest = None
            return
        embeddings = measures.embeddings
        if embeddings is None or detector.embedder is not self._embedder:
            embeddings = detector.embedder.embed([*self._windows.values()]).embeddings
        measures.known, measures.nearest = detector.match(embeddings)

    def _run(self, group: list[Recorded], kind: MachineKind) -> RecordedRun:
        times = [float(each.key) for each in group]
        windows = [each.window for each in group]
        run = RecordedRun(kind, group[0].stream, windows, times, times, recorded=group)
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
