"""Every stream's anomaly scores in one process, as the daemon's parts give them together."""

from collections import defaultdict
from collections.abc import Sequence

from sdstream.arrays import Reals
from sdstream.labels import Label
from sdstream.learning.learner import Learner
from sdstream.monitoring.anomaly.detector import Detector
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.profile import Judgement, Observation, Profile
from sdstream.monitoring.timers import Knowledge
from sdstream.shapelets import serving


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
        self._measures = Measures()  # of the expected windows
        self._observed: list[Observation] = []  # likewise, or empty until it is needed
        self._known: tuple[Detector, Measures] | None = None  # what that detector makes of them

    def expect(self, windows: Sequence[tuple[str, Reals]]) -> None:
        """Announce the next windows, each with its stream, so that they are measured together.

        Their baselines see them all at once, so what those are taught counts from the next call.
        """
        self._expected, self._place, self._observed, self._known = windows, 0, [], None

    def judge_next(self, answer: Label | None, knowledge: Knowledge) -> Judgement:
        """Score the next expected window, given its answer, by the learner as it stands now."""
        learner, (stream, window) = self._learner, self._expected[self._place]
        if learner.embedder is None and len(self._first) == learner.settings.baseline_windows:
            self._make_embedder()
        if learner.embedder is not None and not self._observed:
            self._observe_rest()
        found, place = self._match_known(), self._place
        known, doubts = found.known_scores, knowledge.doubts([answer], found.nearest)
        self._place += 1
        if self._observed:
            return self.profiles[stream].conclude(
                self._observed[place], known, learner.channel_names, doubts
            )
        self._first.append((stream, window))
        return Judgement.without_baseline(known, 1)

    def teach(self, stream: str, windows: list[Reals], lesson: int) -> None:
        """Make windows like these usual for a stream."""
        if self._learner.embedder is not None:
            embeddings = self._learner.embedder.embed(windows).embeddings
            self._profile(stream).baseline.teach(embeddings, lesson)

    def _make_embedder(self) -> None:
        learner, first = self._learner, self._first
        learner.embedder = Embedder.of([window for _, window in first], learner.settings.seed)
        for (stream, _), observed in zip(first, self._observe(first), strict=True):
            self.profiles[stream].conclude(observed, None, learner.channel_names)
        self._first = []

    def _observe_rest(self) -> None:
        self.expect(self._expected[self._place :])
        self._observed = self._observe(self._expected)

    def _observe(self, windows: Sequence[tuple[str, Reals]]) -> list[Observation]:
        measures = serving.measure(None, self._learner.embedder, [window for _, window in windows])
        places: defaultdict[str, list[int]] = defaultdict(list)
        for at, (stream, _) in enumerate(windows):
            places[stream].append(at)
        self._measures, observed = measures, dict[int, Observation]()
        for stream, own in places.items():
            found = self._profile(stream).observe(measures.part(own))
            observed |= {place: found.of_window(at) for at, place in enumerate(own)}
        return [observed[at] for at in range(len(windows))]

    def _match_known(self) -> Measures:
        version = self._learner.serving
        if (detector := version.known.detector if version else None) is None:
            return Measures()
        if self._known is None or self._known[0] is not detector:
            embeddings = self._measures.embeddings if self._observed else None
            if embeddings is None or detector.embedder is not self._learner.embedder:
                embeddings = detector.embedder.embed([w for _, w in self._expected]).embeddings
            scores, nearest = detector.match(embeddings)
            self._known = detector, Measures(scores, nearest=nearest)
        return self._known[1].part(slice(self._place, self._place + 1))

    def _profile(self, stream: str) -> Profile:
        if stream not in self.profiles:
            windows = self._learner.settings.baseline_windows
            self.profiles[stream] = Profile(stream, windows, self._overlap)
        return self.profiles[stream]
