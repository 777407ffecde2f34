"""What the jobs that cut samples into windows share."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate, groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Reals
from sdstream.daemon.gateway.inboxes import Taken
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.gateway.parts.pool import Chunk
from sdstream.daemon.gateway.rates import check_rate
from sdstream.daemon.journal import streams
from sdstream.daemon.journal.rows import Predictions, pack_samples
from sdstream.daemon.journal.streams import SamplesOutcome
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import Run
from sdstream.sampling.windowing import cut, too_sparse
from sdstream.wire.replies import Result


class CuttingJob(Job):
    """Cuts samples into windows. It needs the stream's remainder, so it waits for earlier jobs."""

    has_windows = True

    def __init__(self, context: JobContext, stream: str) -> None:
        super().__init__(context, stream)
        self._arrived = time.time()
        self._rows: list[Predictions] = []

    def _most_samples(self, channels: int) -> int:
        rule = self.context.schema.require_windowing()
        fitting = limits.MAX_CUT_BYTES // (8 * channels * rule.window)
        return max(1, min(limits.MAX_BATCH_WINDOWS, fitting)) * rule.hop

    def _start_cut(
        self, values: Reals, times: Doubles | None, skips: bool = False
    ) -> Sequence[Reals]:
        self._rule = rule = self.context.schema.require_windowing()
        self._cut = cut(rule, streams.remainder(self.context.journal, self.stream), values, times)
        self._lengths = values.shape[1] / max(rule.window, rule.hop)
        self._kept: slice | NDArray[np.bool_] = slice(None)
        if skips:
            self._kept = np.zeros(len(self._cut.windows), bool)
        elif np.isnan(self._cut.samples).any():
            self._kept = ~too_sparse(self._cut.windows)
        self._windows = self._cut.windows[self._kept]
        return [self._windows]

    def _commit_cut(self, taken: Taken | None) -> tuple[list[Result], SamplesOutcome]:
        """`taken` is how the samples came about, if they were aligned."""
        context = self.context
        journal = context.journal
        done = self._cut
        results = [result for row in self._rows for result in row.results()]
        first = next((each.keys[0] for each in self.judgements if each.answers), journal.last + 1)
        outcome = SamplesOutcome(first, len(results), done.gaps, len(done.windows) - len(results))
        streams.save_remainder(journal, self.stream, left := done.remainder)
        news = self.stream, self._lengths, outcome, done.steps_back
        journal.after_commit(lambda: context.streams.note_cut(*news))
        if taken is not None:
            needed = left.next_start + self._rule.window - left.first - len(left.times)
            context.inboxes.settle(self.stream, taken, needed)
            check_rate(journal, context.schema, taken.progress.rate)
        return results, outcome

    def _skipped_runs(self) -> dict[int, slice]:
        """Each run of skipped windows, by the number of answered ones before it."""
        if isinstance(self._kept, slice):
            return {}
        edges = [-1, *np.flatnonzero(self._kept).tolist(), len(self._kept)]
        return {at: slice(a + 1, b) for at, (a, b) in enumerate(pairwise(edges)) if b > a + 1}

    def _skipped_run(self, skipped: slice) -> Run:
        starts, ends = self._spans(skipped)
        run = Run(self.context.schema.kind, self.stream, self._cut.windows[skipped], starts, ends)
        run.seconds = self._durations(starts, ends, self._rule.window)
        run.is_muted = self._is_muted()
        return run

    def _spans(self, chosen: slice | NDArray[np.bool_]) -> list[list[float]]:
        """The starts and the ends of some windows."""
        return [
            [self._arrived if math.isnan(at) else at for at in times[chosen].tolist()]
            for times in (self._cut.starts, self._cut.ends)
        ]

    def _cut_runs(self) -> Iterator[Run]:
        """All windows in order. A row holds what one revision answered, and each sample once."""
        done = self._cut
        length = self._rule.window
        offsets = done.offsets[self._kept].tolist()
        skipped = self._skipped_runs()
        starts, ends = self._spans(self._kept)
        if 0 in skipped:
            yield self._skipped_run(skipped[0])
        for span, answers, measures in self._answered_runs(skipped):
            samples, places = _covered(done.samples, offsets[span], length)
            layout = len(samples), length, samples.dtype.str
            row = Predictions(self.stream, [], starts[span], ends[span], answers, *layout)
            row.offsets = places
            self._rows.append(row)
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
            if inside := [at - first for at in breaks if first < at < first + count]:
                for start, stop in pairwise([0, *inside, count]):
                    span = slice(first + start, first + stop)
                    yield span, answers.part(start, stop), measures.part(slice(start, stop))
            else:
                yield slice(first, first + count), answers, measures
            first += count


def _answered_by(chunk: Chunk) -> tuple[object, ...]:
    assert chunk.answers is not None
    return chunk.answers.version, chunk.answers.revision


def _covered(samples: Reals, offsets: list[int], length: int) -> tuple[Reals, list[int]]:
    """The samples that lie in the windows at `offsets`, and where each window starts in those."""
    steps = [min(after - before, length) for before, after in pairwise(offsets)]
    places = [0, *accumulate(steps)]
    if places[-1] == offsets[-1] - offsets[0]:
        return samples[:, offsets[0] : offsets[-1] + length], places
    pieces = [samples[:, at : at + n] for at, n in zip(offsets, [*steps, length], strict=True)]
    return np.concatenate(pieces, axis=1), places
