"""Learn what is usual for one stream, and score its windows by that."""

from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from sdstream.arrays import Floats
from sdstream.monitoring.anomaly import first_windows
from sdstream.monitoring.anomaly.first_windows import Sample
from sdstream.monitoring.anomaly.layout import DEVIATION, LEVEL
from sdstream.monitoring.anomaly.reference import Reference

BASELINE_WINDOWS = 200
PERIOD = 128  # windows over which creep is measured
# How far creep is ever followed, in spreads. Levels move with the weather and the load, while a
# change of size or form is what wear looks like.
LEVEL_CREEP, SIZE_CREEP = 12.0, 1.0
PACE = 1.0  # spreads a period, where windows do not overlap
TAUGHT_CENTRES, CENTRES_PER_LESSON = 24, 4


class Progress(msgspec.Struct, frozen=True, array_like=True):
    """Holds the small part of a baseline, which changes with every window."""

    seen: int = 0  # windows that it was allowed to learn from
    usual: int = 0  # those of this period that scored under 1
    offsets: bytes = b""  # and the sum of their offsets, as float32


class Memory(msgspec.Struct, frozen=True, eq=False, array_like=True):
    """Holds the large part of a baseline. It is replaced when it changes, and never altered."""

    sample: Sample | None = None  # of the first windows, until there is a reference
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
        scores, start = np.empty(len(embeddings), np.float32), 0
        while start < len(embeddings):
            # The reference changes only at fixed counts of windows, so a batch is cut at those.
            reference, seen = self.memory.reference, self.progress.seen
            wanted = max(self.windows - seen, 1) if reference is None else PERIOD - seen % PERIOD
            if learn is not None:
                wanted = int(np.searchsorted(np.cumsum(learn[start:]), wanted)) + 1
            piece = slice(start, start + wanted)
            allowed = None if learn is None else learn[piece]
            if reference is None:
                scores[piece] = np.nan
                self._collect(embeddings[piece] if allowed is None else embeddings[piece][allowed])
            else:
                scores[piece] = self._score(reference, embeddings[piece], allowed)
            start += wanted
        return scores

    def teach(self, embeddings: Floats, lesson: int = 0) -> None:
        """Take windows like these as usual from now on, or until `forget(lesson)`.

        Only the latest lessons are kept. While the first windows are collected this does nothing.
        """
        reference, lessons = self.memory.reference, self.memory.lessons
        # What is usual already needs no centre, and would pull one away from the rest.
        if reference is None or not len(unusual := embeddings[reference.score(embeddings) >= 1]):
            return
        extended = reference.extended(unusual, CENTRES_PER_LESSON)
        lessons += (lesson,) * (len(extended.centres) - len(reference.centres))
        self._keep_lessons(extended, lessons, range(len(lessons))[-TAUGHT_CENTRES:])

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
        self.memory = Memory(None, reference, tuple(lessons[at] for at in chosen))

    def _collect(self, embeddings: Floats) -> None:
        sample = first_windows.add(self.memory.sample, embeddings, self.progress.seen, self.windows)
        self.progress = Progress(self.progress.seen + len(embeddings))
        if len(embeddings) and sample is not None and self.progress.seen >= self.windows:
            usual = first_windows.without_faults(first_windows.unpack(sample))
            independent = max(self.progress.seen / self.overlap, 1)
            self.memory = Memory(reference=Reference.of(usual, independent=independent))
        elif sample is not self.memory.sample:
            self.memory = Memory(sample)

    def _score(
        self, reference: Reference, embeddings: Floats, allowed: NDArray[np.bool_] | None
    ) -> Floats:
        """Score windows of one period, and add up where the usual ones lie."""
        comparison, before = reference.compare(embeddings), self.progress
        scores = reference.score_of(comparison)
        is_usual = scores < 1 if allowed is None else (scores < 1) & allowed
        seen = before.seen + (len(scores) if allowed is None else int(allowed.sum()))
        offsets, total = comparison.offsets.compress(is_usual, axis=0), before.offsets
        if len(offsets):
            # Rows are added one by one, so the sum is rounded alike in any batches.
            if total:
                offsets[0] += np.frombuffer(total, np.float32)
            total = np.add.reduce(offsets).tobytes()
        self.progress = Progress(seen, before.usual + len(offsets), total)
        if seen % PERIOD == 0 and seen > before.seen:
            self._follow_creep(reference, embeddings.shape[2])
        return scores

    def _follow_creep(self, reference: Reference, columns: int) -> None:
        """Widen the slack to where this period's usual windows lay, as far as creep may go."""
        progress = self.progress
        self.progress = Progress(progress.seen)
        if progress.usual < PERIOD // 2:  # the few that passed say little about the stream
            return
        mean = np.frombuffer(progress.offsets, np.float32).reshape(-1, columns) / progress.usual
        most = np.zeros(columns, np.float32)
        most[LEVEL], most[DEVIATION:] = LEVEL_CREEP, SIZE_CREEP
        # In steps of half a spread, so that noise neither widens the slack nor changes the memory.
        mean = np.trunc(2 * np.minimum(np.maximum(mean, -most), most)).ravel() / 2
        low, high = (0, 0) if reference.slack is None else reference.slack
        if ((mean < low) | (mean > high)).any():
            mean = mean.clip(low - PACE / self.overlap, high + PACE / self.overlap)
            slack = np.array([np.minimum(low, mean), np.maximum(high, mean)], np.float32)
            self.memory = replace(self.memory, reference=replace(reference, slack=slack))
