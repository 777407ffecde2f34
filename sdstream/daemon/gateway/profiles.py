"""Every stream's profile: in the journal, and the busiest also in memory."""

from collections.abc import Collection, Sequence
from itertools import islice

from sdstream import limits
from sdstream.arrays import Floats, Reals, runs_of
from sdstream.daemon.gateway.parts.served_model import ServedModel
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.journal import profiles, windows
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.rows import Mixed, Predictions
from sdstream.daemon.messages import Answers, WindowToExplain
from sdstream.monitoring.anomaly.baseline import Memory
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.mixing import CORRECTION
from sdstream.monitoring.profile import NO_DOUBTS, Doubts, Judgement, Profile, ProfileState
from sdstream.wire.reports import Event

_IN_MEMORY = 4096
_NEGLIGIBLE = 1e-3


class Profiles:
    """Applies profiles in the transaction that stores the answers, so each window counts once."""

    def __init__(
        self,
        journal: Journal,
        schema: Schema,
        streams: StreamRegistry,
        served: ServedModel,
        baseline_windows: int,
    ) -> None:
        self._journal, self._schema, self._streams = journal, schema, streams
        self._served, self._baseline_windows = served, baseline_windows
        self._held: dict[str, Profile] = {}  # the least recently used first
        journal.when_undone.append(self._held.clear)

    def earlier_windows(self, stream: str) -> list[Reals]:
        """For a stream without a profile, its first windows in the journal, in runs of one shape.

        Those were answered before there was an embedder.
        """
        if self._find(stream) is not None:
            return []
        first, room = [], limits.MAX_CUT_BYTES
        for window in islice(windows.first_values(self._journal, stream), self._baseline_windows):
            if (room := room - window.nbytes) < 0:
                break
            first.append(window)
        return runs_of(first)

    def mix(self, row: Predictions, measures: Measures) -> None:
        """Replace a row's shared answers by its stream's own. `judge` follows, and saves."""
        answers = row.answers
        if measures.embeddings is None or (mixing := self._served.mixing_for(answers)) is None:
            return
        state = (self._find(row.stream) or self._hold(row.stream)).state
        served, terms = mixing.apply(row.stream, answers.array(), measures.sketches, state.last)
        is_corrected = measures.sketches is not None and row.stream in mixing.corrections
        corrections = terms[:, CORRECTION].astype("<f2").tobytes() if is_corrected else b""
        row.mixed = Mixed(mixing.weights.tolist(), state.last, corrections)
        row.answers = Answers.of(answers.version, answers.revision, answers.classes, served)
        latest = zip(mixing.names, served[-1].tolist(), strict=True)
        state.last = {name: chance for name, chance in latest if chance > _NEGLIGIBLE}

    def judge(
        self,
        stream: str,
        values: Sequence[Reals] | Reals,
        measures: Measures,
        doubts: Doubts = NO_DOUBTS,
    ) -> Judgement:
        """Score a stream's next windows, and store what its profile learns from them."""
        if measures.embeddings is None:
            return Judgement.without_baseline(measures.known_scores, len(values))
        journal, names = self._journal, self._schema.channel_names
        profile = self._find(stream) or self._hold(stream)
        memory = profile.baseline.memory
        judgement = profile.judge(measures, names, doubts)
        profiles.save(journal, stream, "state", profile.state)
        if profile.baseline.memory is not memory:
            profiles.save(journal, stream, "memory", profile.baseline.memory)
        if judgement.example is not None:
            profiles.save(journal, stream, "example", values[judgement.example])
        self._streams.note_profile(profile, names)
        return judgement

    def judge_skipped(self, stream: str, values: Reals) -> Judgement:
        if (profile := self._find(stream)) is None:
            return Judgement.without_baseline(None, len(values))
        judgement = profile.judge_skipped(values, self._schema.channel_names)
        profiles.save(self._journal, stream, "state", profile.state)
        self._streams.note_profile(profile, self._schema.channel_names)
        return judgement

    def has_baseline(self, stream: str) -> bool:
        return (profile := self._find(stream)) is not None and profile.has_baseline

    def teach(self, stream: str, alarm: int, usual: Floats | None) -> None:
        """Make these embeddings usual, in the place of any that the alarm has taught before."""
        if (profile := self._find(stream)) is not None:
            profile.baseline.forget(alarm)
            if usual is not None:
                profile.baseline.teach(usual, alarm)
            profiles.save(self._journal, stream, "memory", profile.baseline.memory)

    def excuse(self, stream: str, channels: Collection[str], windows: int) -> None:
        if (profile := self._find(stream)) is not None:
            profile.excuse(channels, windows, self._schema.channel_names)
            profiles.save(self._journal, stream, "state", profile.state)

    def withdraw_excuse(
        self, stream: str, channels: Collection[str], standing: Sequence[tuple[list[str], int]]
    ) -> None:
        if (profile := self._find(stream)) is not None:
            profile.withdraw_excuse(channels, standing, self._schema.channel_names)
            profiles.save(self._journal, stream, "state", profile.state)

    def reset(self, stream: str) -> None:
        profiles.delete(self._journal, stream)
        profile = self._hold(stream)
        profiles.save(self._journal, stream, "state", profile.state)
        self._streams.note_profile(profile, None)
        reason = f"the baseline of {stream!r} starts afresh on request"
        self._journal.append_event(Event("baseline_reset", reason, stream))

    def to_explain(self, answered: LabelledWindow) -> WindowToExplain:
        profile = self._find(answered.stream)
        baseline = profile.baseline.memory.reference if profile else None
        example = profiles.load(self._journal, answered.stream, "example")
        return WindowToExplain(answered, baseline, example)

    def _find(self, stream: str) -> Profile | None:
        if (profile := self._held.pop(stream, None)) is not None:
            self._held[stream] = profile
            return profile
        if (state := profiles.load(self._journal, stream, "state")) is None:
            return None
        return self._hold(stream, state, profiles.load(self._journal, stream, "memory"))

    def _hold(
        self, stream: str, state: ProfileState | None = None, memory: Memory | None = None
    ) -> Profile:
        if len(self._held) >= _IN_MEMORY:
            del self._held[next(iter(self._held))]
        overlap = self._schema.overlap
        self._held[stream] = Profile(stream, self._baseline_windows, overlap, state, memory)
        return self._held[stream]
