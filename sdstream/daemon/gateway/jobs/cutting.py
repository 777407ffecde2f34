"""What the jobs that cut samples into windows share."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, groupby, pairwise

import numpy as np
from msgspec.structs import replace

from sdstream import limits
from sdstream.arrays import Booleans, Doubles, Reals
from sdstream.daemon.gateway.inboxes import Taken
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.gateway.parts.pool import Chunk
from sdstream.daemon.gateway.rates import check_rate
from sdstream.daemon.journal import streams
from sdstream.daemon.journal.rows import Predictions, pack_samples
from sdstream.daemon.journal.streams import SamplesOutcome
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import Run, key_of
from sdstream.sampling.coverage import cover, is_covered
from sdstream.sampling.windowing import Remainder, cut, unanswerable
from sdstream.wire.replies import Result


class CuttingJob(Job):
    """Cuts samples into windows. It needs the stream's remainder, so it waits for earlier jobs."""

    has_windows = True

    def __init__(self, context: JobContext, stream: str) -> None:
        super().__init__(context, stream)
        self._arrived = time.time()
        self._taken: Taken | None = None  # how the samples came about, if they were aligned

    @property
    def _key(self) -> str:
        return key_of(self.stream, self.is_late)

    @cached_property
    def _live(self) -> Remainder:
        """The stream's own remainder. Ask only once the job has started."""
        return streams.remainder(self.context.journal, self.stream) or Remainder.empty(0)

    @property
    def _covered(self) -> list[float]:
        return self._live.covered or [-math.inf, self._live.last_time]

    def _most_samples(self, channels: int) -> int:
        rule = self.context.schema.require_windowing()
        fitting = limits.MAX_CUT_BYTES // (8 * channels * rule.window)
        return max(1, min(limits.MAX_BATCH_WINDOWS, fitting)) * rule.hop

    def _start_cut(
        self, values: Reals, times: Doubles | None, skips: bool = False
    ) -> Sequence[Reals]:
        self._rule = rule = self.context.schema.require_windowing()
        before = self._live
        if self.is_late and times is not None:
            before = streams.remainder(self.context.journal, self._key) or Remainder.empty(0)
            is_new = ~is_covered(self._covered, times)
            values = values[:, is_new]
            times = times[is_new]
        self._cut = cut(rule, before if before.values.size else None, values, times)
        self._times_since = np.append(before.last_time, () if times is None else times)
        self._lengths = values.shape[1] / max(rule.window, rule.hop)
        self._kept: slice | Booleans = slice(None)
        if skips:
            self._kept = np.zeros(len(self._cut.windows), bool)
        elif np.isnan(self._cut.samples).any():
            self._kept = ~unanswerable(self._cut.windows)
        self._windows = self._cut.windows[self._kept]
        return [self._windows]

    def _commit_cut(self) -> tuple[list[Result], SamplesOutcome]:
        taken = self._taken
        context = self.context
        journal = context.journal
        done = self._cut
        results = [result for row in self._rows for result in row.results()]
        first = next((each.keys[0] for each in self.judgements if each.answers), journal.last + 1)
        outcome = SamplesOutcome(first, len(results), done.gaps, len(done.windows) - len(results))
        left = done.remainder
        covered = self._cover(taken) if len(self._times_since) > 1 else self._live.covered
        if self.is_late:
            streams.save_remainder(journal, self._key, left)
        else:
            news = self.stream, self._lengths, outcome, done.steps_back
            journal.after_commit(lambda: context.streams.note_cut(*news))
        live = self._live if self.is_late else left
        streams.save_remainder(journal, self.stream, replace(live, covered=covered))
        if taken is not None:
            needed = left.next_start + self._rule.window - left.first - len(left.times)
            context.inboxes.settle(self._key, taken, needed)
            check_rate(journal, context.schema, taken.progress.rate)
        return results, outcome

    def _cover(self, taken: Taken | None) -> list[float]:
        left = self._cut.remainder
        step = 1 / taken.progress.rate if taken else left.usual_step
        longest = 1.5 * step if taken else max(self._rule.gap_factor * step, left.pauses.longest)
        times = self._times_since[np.isfinite(self._times_since)]
        return cover(self._covered, times, 0 if math.isnan(step) else step, longest)

    def _skipped_runs(self) -> dict[int, slice]:
        """Each run of skipped windows, by the number of answered ones before it."""
        if isinstance(self._kept, slice):
            return {}
        edges = [-1, *np.flatnonzero(self._kept).tolist(), len(self._kept)]
        return {at: slice(a + 1, b) for at, (a, b) in enumerate(pairwise(edges)) if b > a + 1}

    def _skipped_run(self, skipped: slice) -> Run:
        windows = self._cut.windows[skipped]
        starts, ends = self._spans(skipped)
        return self._completed(Run(self._machine_kind(), self.stream, windows, starts, ends))

    def _spans(self, chosen: slice | Booleans) -> list[list[float]]:
        """The starts and the ends of some windows."""
        both = self._cut.starts[chosen].tolist(), self._cut.ends[chosen].tolist()
        return [[self._arrived if math.isnan(at) else at for at in times] for times in both]

    def _cut_runs(self) -> Iterator[Run]:
        """All windows in order. A row holds what one revision answered, and each sample once."""
        done = self._cut
        if self.is_late and len(times := self._times_since) > 1:
            step = times[1] - times[0]
            if not 0 <= step < math.inf or step > self._rule.gap_factor * done.remainder.usual_step:
                self.context.watches.forget(self._key)  # another backfill begins
        offsets = done.offsets[self._kept].tolist()
        skipped = self._skipped_runs()
        starts, ends = self._spans(self._kept)
        if 0 in skipped:
            yield self._skipped_run(skipped[0])
        for span, answers, measures in self._answered_runs(skipped):
            samples, places = _in_windows(done.samples, offsets[span], self._rule.window)
            layout = len(samples), self._rule.window, samples.dtype.str
            row = Predictions(self.stream, [], starts[span], ends[span], answers, *layout)
            row.offsets = places
            yield self._run(row, pack_samples(samples, len(places)), self._windows[span], measures)
            if span.stop in skipped:
                yield self._skipped_run(skipped[span.stop])

    def _answered_runs(self, breaks: Collection[int]) -> Iterator[tuple[slice, Answers, Measures]]:
        """The answered windows, divided where the revision changes and before each of `breaks`."""
        first = 0
        for _, group in groupby(self.chunks, key=_answered_by):
            chunks = list(group)
            answers = Answers.joined([chunk.answers for chunk in chunks if chunk.answers])
            measures = Measures.joined([chunk.measures for chunk in chunks])
            count = len(answers.labels)
            inside = [at - first for at in breaks if first < at < first + count]
            for start, stop in pairwise([0, *inside, count]):
                span = slice(first + start, first + stop)
                yield span, answers.part(start, stop), measures.part(slice(start, stop))
            first += count


def _answered_by(chunk: Chunk) -> tuple[object, ...]:
    assert chunk.answers is not None
    return chunk.answers.version, chunk.answers.revision


def _in_windows(samples: Reals, offsets: list[int], length: int) -> tuple[Reals, list[int]]:
    """The samples that lie in the windows at `offsets`, and where each window starts in those."""
    steps = [min(after - before, length) for before, after in pairwise(offsets)]
    places = [0, *accumulate(steps)]
    if places[-1] == offsets[-1] - offsets[0]:
        return samples[:, offsets[0] : offsets[-1] + length], places
    pieces = [samples[:, at : at + n] for at, n in zip(offsets, [*steps, length], strict=True)]
    return np.concatenate(pieces, axis=1), places
