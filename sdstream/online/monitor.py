"""Every stream's anomaly scores in one process, as the daemon's parts give them together."""

from collections.abc import Sequence

from sdstream.anomaly.measures import Measures
from sdstream.arrays import Reals
from sdstream.online.learner import Learner
from sdstream.online.profile import Judgement, Profile
from sdstream.shapelets import serving
from sdstream.shapelets.detector import Detector
from sdstream.shapelets.embedding import Embedder


class Monitor:
    """Keeps each stream's profile beside a learner, whose model gives the known classes.

    Args:
        overlap: How many windows each sample is in, which is window / hop.
    """

    def __init__(self, learner: Learner, overlap: float = 1.0) -> None:
        self._learner, self._overlap = learner, overlap
        self.profiles: dict[str, Profile] = {}
        self._first: list[tuple[str, Reals]] = []  # until there is an embedder
        self._expected: Sequence[tuple[str, Reals]] = ()
        self._place = 0  # of the next window among them
        self._measured: tuple[Detector | None, Embedder | None, Measures] | None = None

    def expect(self, windows: Sequence[tuple[str, Reals]]) -> None:
        """Announce the next windows, each with its stream, so that they are measured together."""
        self._expected, self._place, self._measured = windows, 0, None

    def judge_next(self) -> Judgement:
        """Score the next of the expected windows, by the learner as it stands now."""
        learner, (stream, window) = self._learner, self._expected[self._place]
        if learner.embedder is None and len(self._first) == learner.settings.baseline_windows:
            self._make_embedder()
        measures = self._measure_next()
        if measures.embeddings is not None:
            return self._profile(stream).judge(measures, learner.channel_names)
        self._first.append((stream, window))
        return Judgement.without_baseline(measures, 1)

    def _make_embedder(self) -> None:
        learner, windows = self._learner, [window for _, window in self._first]
        learner.embedder = Embedder.of(windows, learner.settings.seed)
        measures = serving.measure(None, learner.embedder, windows)
        for at, (stream, _) in enumerate(self._first):
            self._profile(stream).judge(measures.part(at, at + 1), learner.channel_names)
        self._first = []

    def _measure_next(self) -> Measures:
        version, embedder = self._learner.serving, self._learner.embedder
        detector = version.known.detector if version else None
        if self._measured is None or self._measured[:2] != (detector, embedder):
            self._expected, self._place = self._expected[self._place :], 0
            windows = [window for _, window in self._expected]
            self._measured = detector, embedder, serving.measure(detector, embedder, windows)
        self._place += 1
        return self._measured[2].part(self._place - 1, self._place)

    def _profile(self, stream: str) -> Profile:
        if stream not in self.profiles:
            windows = self._learner.settings.baseline_windows
            self.profiles[stream] = Profile(stream, windows, self._overlap)
        return self.profiles[stream]
