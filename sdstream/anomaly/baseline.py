"""Learn what is usual for one stream, and score its windows by that."""

from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from sdstream.anomaly import first_windows
from sdstream.anomaly.first_windows import Packed
from sdstream.anomaly.layout import LEVEL
from sdstream.anomaly.reference import Reference
from sdstream.arrays import Floats

BASELINE_WINDOWS = 200
SETTLED = 256  # windows; a baseline of fewer is made again each time that their count doubles
PERIOD = 128  # windows over which creep is measured
# How far creep is ever followed, in spreads. Levels move with the weather and the load, while a
# change in anything else is what wear looks like.
LEVEL_CREEP, OTHER_CREEP = 16.0, 1.0
PACE = 1.0  # spreads a period, where windows do not overlap
TAUGHT_CENTRES, CENTRES_PER_LESSON = 24, 4
# Offsets are summed as whole numbers, which add up to the same in any batches.
_STEPS_PER_SPREAD = 8
_MOST_STEPS = np.iinfo(np.int16).max // PERIOD


class Progress(msgspec.Struct, frozen=True, array_like=True):
    """Holds the small part of a baseline, which changes with every window."""

    seen: int = 0  # windows that it was allowed to learn from
    usual: int = 0  # those of this period that scored under 1
    offsets: bytes = b""  # and the sum of their offsets, as int16


class Memory(msgspec.Struct, frozen=True, eq=False, array_like=True):
    """Holds the large part of a baseline. It is replaced when it changes, and never altered."""

    kept: Packed | None = None  # a sample of the first windows, until the baseline has settled
    reference: Reference | None = None
    lessons: tuple[int, ...] = ()  # that each of the reference's last centres was taught in


class Baseline:
    """Scores one stream's windows against what is usual for that stream. 1 is the limit.

    Its state is `progress` and `memory`, and each needs saving when it is another object than
    before. Scores and state do not depend on how the windows are batched.

    Args:
        windows: How many windows to collect before any is scored.
        overlap: How many windows each sample is in, which is window / hop.
    """

    __slots__ = ("memory", "overlap", "progress", "windows")

    def __init__(
        self,
        windows: int = BASELINE_WINDOWS,
        overlap: float = 1.0,
        progress: Progress | None = None,
        memory: Memory | None = None,
    ) -> None:
        self.windows, self.overlap = max(windows, 1), max(overlap, 1.0)
        self.progress, self.memory = progress or Progress(), memory or Memory()

    def observe(self, embeddings: Floats, learn: NDArray[np.bool_] | None = None) -> Floats:
        """Score the stream's next windows, and learn from those that `learn` allows.

        Scores are NaN until the first windows have been collected.
        """
        allowed = np.arange(len(embeddings)) if learn is None else np.flatnonzero(learn)
        scores, start = np.full(len(embeddings), np.nan, np.float32), 0
        while start < len(embeddings):
            reference, seen = self.memory.reference, self.progress.seen
            is_settled = reference is not None and self.memory.kept is None
            due = (seen // PERIOD + 1) * PERIOD if is_settled else self._next_reference()
            taken, allowed = allowed[: due - seen], allowed[due - seen :]
            is_due = seen + len(taken) == due
            stop = int(taken[-1]) + 1 if is_due else len(embeddings)
            if reference is not None:
                comparison = reference.compare(embeddings[start:stop])
                scores[start:stop] = reference.score_of(comparison)
            if is_settled:
                self._add_offsets(comparison.offsets[taken[scores[taken] < 1] - start], len(taken))
            else:
                stride = first_windows.stride(due, embeddings[0].size)
                sampled = taken[(due - seen - 1) % stride :: stride]
                self._keep(embeddings[sampled[~(scores[sampled] >= 1)]], len(taken))
            if is_due and is_settled:
                self._follow_creep(embeddings.shape[2])
            elif is_due:
                self._make_reference()
            start = stop
        return scores

    def teach(self, embeddings: Floats, lesson: int = 0) -> None:
        """Take windows like these as usual from now on, or until `forget(lesson)`.

        Only the latest lessons are kept. While the first windows are collected this does nothing.
        """
        reference, lessons = self.memory.reference, self.memory.lessons
        # What is usual already needs no centre, and would pull one away from the rest.
        if reference is None or not len(unusual := embeddings[reference.score(embeddings) >= 1]):
            return
        taught = reference.around(unusual, CENTRES_PER_LESSON)
        lessons += (lesson,) * len(taught.centres)
        self._keep_lessons(reference.joined(taught), lessons, range(len(lessons))[-TAUGHT_CENTRES:])

    def forget(self, lesson: int) -> None:
        """Undo what was taught under this number, as when a verdict is corrected."""
        reference, lessons = self.memory.reference, self.memory.lessons
        if reference is not None and lesson in lessons:
            others = [at for at, each in enumerate(lessons) if each != lesson]
            self._keep_lessons(reference, lessons, others)

    def _keep_lessons(
        self, reference: Reference, lessons: tuple[int, ...], chosen: Sequence[int]
    ) -> None:
        own = len(reference.centres) - len(lessons)
        reference = reference.take(np.array([*range(own), *(own + at for at in chosen)]))
        self.memory = Memory(self.memory.kept, reference, tuple(lessons[at] for at in chosen))

    def _next_reference(self) -> int:
        """The count of windows at which the reference is next made."""
        if self.memory.reference is None:
            return max(self.windows, self.progress.seen + 1)
        return self.windows << (self.progress.seen // self.windows).bit_length()

    def _keep(self, embeddings: Floats, seen: int) -> None:
        self.progress = Progress(self.progress.seen + seen)
        if len(embeddings):
            self.memory = replace(self.memory, kept=first_windows.add(self.memory.kept, embeddings))

    def _make_reference(self) -> None:
        kept, before, lessons = self.memory.kept, self.memory.reference, self.memory.lessons
        assert kept is not None
        usual = first_windows.without_faults(first_windows.unpack(kept))
        seen = self.progress.seen
        reference = Reference.of(usual, independent=max(seen / self.overlap, 1))
        if before is not None and lessons:
            reference = reference.joined(before.take(np.arange(-len(lessons), 0)))
        kept = first_windows.make_room(usual) if seen < SETTLED else None
        self.memory = Memory(kept, reference, lessons)

    def _add_offsets(self, offsets: Floats, seen: int) -> None:
        progress = self.progress
        offsets *= _STEPS_PER_SPREAD
        steps = np.rint(offsets.clip(-_MOST_STEPS, _MOST_STEPS)).sum(axis=0).astype("<i2")
        if progress.offsets:
            steps += np.frombuffer(progress.offsets, "<i2")
        self.progress = Progress(
            progress.seen + seen, progress.usual + len(offsets), steps.tobytes()
        )

    def _follow_creep(self, columns: int) -> None:
        """Widen the slack to where this period's usual windows lay, as far as creep may go."""
        progress, reference = self.progress, self.memory.reference
        assert reference is not None
        self.progress = Progress(progress.seen)
        if progress.usual < PERIOD // 2:  # the few that passed say little about the stream
            return
        mean = np.frombuffer(progress.offsets, "<i2") / (_STEPS_PER_SPREAD * progress.usual)
        most = np.full(len(mean), OTHER_CREEP)
        most[LEVEL::columns] = LEVEL_CREEP
        # In steps of half a spread, so that noise neither widens the slack nor changes the memory.
        mean = np.trunc(2 * mean.clip(-most, most)) / 2
        low, high = (0, 0) if reference.slack is None else reference.slack
        mean = mean.clip(low - PACE / self.overlap, high + PACE / self.overlap)
        if (mean < low).any() or (mean > high).any():
            slack = np.array([np.minimum(low, mean), np.maximum(high, mean)], np.float32)
            self.memory = replace(self.memory, reference=replace(reference, slack=slack))
