"""Learn what is usual for one stream, and score its windows by that."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from sdstream.arrays import Floats
from sdstream.monitoring.anomaly import first_windows
from sdstream.monitoring.anomaly.first_windows import Sample
from sdstream.monitoring.anomaly.layout import DEVIATION, LEVEL
from sdstream.monitoring.anomaly.reference import Reference


class BaselineParameters(NamedTuple):
    """How a baseline goes on learning."""

    period: int = 128  # windows over which creep is measured
    # How far creep is ever followed, in spreads. Levels move with the weather and the load, while
    # a change of size or form is what wear looks like.
    level_creep: float = 12.0
    size_creep: float = 1.0
    pace: float = 1.0  # spreads a period, where windows do not overlap
    taught_centres: int = 24  # that are kept of all verdicts
    centres_per_verdict: int = 4


PARAMETERS = BaselineParameters()


class Progress(msgspec.Struct, frozen=True, array_like=True):
    """Holds the small part of a baseline, which changes with every window."""

    seen: int = 0  # windows that it was allowed to learn from
    usual: int = 0  # those of this period that scored under 1
    offsets: bytes = b""  # and the sum of their offsets, as float32


class Learnt(msgspec.Struct, frozen=True, eq=False, array_like=True):
    """Holds the large part of a baseline. It is replaced when it changes, and never altered."""

    sample: Sample | None = None  # of the first windows, until there is a reference
    reference: Reference | None = None
    verdicts: tuple[int, ...] = ()  # that each of the reference's last centres was taught in


class Baseline:
    """Scores one stream's windows against what is usual for that stream. 1 is the limit.

    Its state is `progress` and `learnt`, and each needs saving when it is another object than
    before. Scores and state do not depend on how the windows are batched.

    Args:
        windows: How many windows to collect before any is scored.
        overlap: How many windows each sample is in, which is window / hop.
    """

    __slots__ = ("learnt", "overlap", "progress", "windows")

    def __init__(
        self,
        windows: int,
        overlap: float = 1.0,
        progress: Progress | None = None,
        learnt: Learnt | None = None,
    ) -> None:
        self.windows = max(windows, 1)
        self.overlap = max(overlap, 1.0)
        self.progress = progress or Progress()
        self.learnt = learnt or Learnt()

    def observe(self, embeddings: Floats, learn: NDArray[np.bool_] | None = None) -> Floats:
        """Score the stream's next windows, and learn from those that `learn` allows.

        Scores are NaN until the first windows have been collected.
        """
        scores = np.empty(len(embeddings), np.float32)
        start = 0
        while start < len(embeddings):
            # The reference changes only at fixed counts of windows, so a batch is cut at those.
            reference = self.learnt.reference
            seen = self.progress.seen
            wanted = (
                max(self.windows - seen, 1)
                if reference is None
                else PARAMETERS.period - seen % PARAMETERS.period
            )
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

    def teach(self, embeddings: Floats, verdict: int = 0) -> None:
        """Take windows like these as usual from now on, or until `forget(verdict)`.

        Only the latest verdicts are kept. While the first windows are collected this does nothing.
        """
        reference = self.learnt.reference
        verdicts = self.learnt.verdicts
        # What is usual already needs no centre, and would pull one away from the rest.
        if reference is None or not len(unusual := embeddings[reference.score(embeddings) >= 1]):
            return
        extended = reference.extended(unusual, PARAMETERS.centres_per_verdict)
        verdicts += (verdict,) * (len(extended.centres) - len(reference.centres))
        self._keep_verdicts(extended, verdicts, range(len(verdicts))[-PARAMETERS.taught_centres :])

    def forget(self, verdict: int) -> None:
        """Undo what was taught under this number, as when a verdict is corrected."""
        reference = self.learnt.reference
        verdicts = self.learnt.verdicts
        if reference is not None and verdict in verdicts:
            others = [at for at, each in enumerate(verdicts) if each != verdict]
            self._keep_verdicts(reference, verdicts, others)

    def _keep_verdicts(
        self, reference: Reference, verdicts: tuple[int, ...], chosen: Sequence[int]
    ) -> None:
        own = len(reference.centres) - len(verdicts)
        reference = reference.take(np.array([*range(own), *(own + at for at in chosen)]))
        self.learnt = Learnt(None, reference, tuple(verdicts[at] for at in chosen))

    def _collect(self, embeddings: Floats) -> None:
        sample = first_windows.add(self.learnt.sample, embeddings, self.progress.seen, self.windows)
        self.progress = Progress(self.progress.seen + len(embeddings))
        if len(embeddings) and sample is not None and self.progress.seen >= self.windows:
            usual = first_windows.without_faults(first_windows.unpack(sample))
            independent = max(self.progress.seen / self.overlap, 1)
            self.learnt = Learnt(reference=Reference.of(usual, independent=independent))
        elif sample is not self.learnt.sample:
            self.learnt = Learnt(sample)

    def _score(
        self, reference: Reference, embeddings: Floats, allowed: NDArray[np.bool_] | None
    ) -> Floats:
        """Score windows of one period, and add up where the usual ones lie."""
        comparison = reference.compare(embeddings)
        before = self.progress
        scores = reference.score_of(comparison)
        is_usual = scores < 1 if allowed is None else (scores < 1) & allowed
        seen = before.seen + (len(scores) if allowed is None else int(allowed.sum()))
        offsets = comparison.offsets.compress(is_usual, axis=0)
        total = before.offsets
        if len(offsets):
            # Rows are added one by one, so the sum is rounded alike in any batches.
            if total:
                offsets[0] += np.frombuffer(total, np.float32)
            total = np.add.reduce(offsets).tobytes()
        self.progress = Progress(seen, before.usual + len(offsets), total)
        if seen % PARAMETERS.period == 0 and seen > before.seen:
            self._follow_creep(reference, embeddings.shape[2])
        return scores

    def _follow_creep(self, reference: Reference, columns: int) -> None:
        """Widen the slack to where this period's usual windows lay, as far as creep may go."""
        progress = self.progress
        self.progress = Progress(progress.seen)
        if (
            progress.usual < PARAMETERS.period // 2
        ):  # the few that passed say little about the stream
            return
        mean = np.frombuffer(progress.offsets, np.float32).reshape(-1, columns) / progress.usual
        most = np.zeros(columns, np.float32)
        most[LEVEL] = PARAMETERS.level_creep
        most[DEVIATION:] = PARAMETERS.size_creep
        # In steps of half a spread, so that noise neither widens the slack nor changes the learnt.
        mean = np.trunc(2 * np.minimum(np.maximum(mean, -most), most)).ravel() / 2
        low, high = (0, 0) if reference.slack is None else reference.slack
        if ((mean < low) | (mean > high)).any():
            mean = mean.clip(
                low - PARAMETERS.pace / self.overlap, high + PARAMETERS.pace / self.overlap
            )
            slack = np.array([np.minimum(low, mean), np.maximum(high, mean)], np.float32)
            self.learnt = replace(self.learnt, reference=replace(reference, slack=slack))
