"""The `samples` request."""

import math
import time
from collections.abc import Sequence
from hashlib import blake2b
from itertools import accumulate, groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.anomaly.measures import Measures
from sdstream.arrays import Reals
from sdstream.daemon.gateway.jobs.base import Job, JobContext, id_conflict
from sdstream.daemon.gateway.pool import Chunk
from sdstream.daemon.journal import streams, windows
from sdstream.daemon.journal.rows import Predictions, pack_samples
from sdstream.daemon.journal.streams import SamplesOutcome
from sdstream.daemon.messages import Answers
from sdstream.windowing import cut, too_sparse
from sdstream.wire import requests
from sdstream.wire.decoding import check_names, samples_of
from sdstream.wire.replies import SamplesTaken, encode_reply, refusal


class SamplesJob(Job):
    """Cuts samples into windows. It needs the stream's remainder, so it waits for earlier jobs."""

    is_timed = True

    def __init__(self, context: JobContext, request: requests.Samples, frame: bytes | None) -> None:
        super().__init__(context, request.stream)
        check_names(request.stream, request.id)
        self._id = request.id
        self._values = samples_of(request, frame)
        self._times = None if request.times is None else np.array(request.times)
        self._arrived = time.time()
        timing = b"" if self._times is None else self._times.tobytes()
        exact = self._values.astype(np.float64, copy=False).tobytes()  # JSON may repeat a frame
        self._digest = blake2b(exact + timing, digest_size=16).digest()
        self._first_reply: bytes | None = None

    def start(self) -> Sequence[Reals]:
        self._check_sender(self._values)
        if self._id and (known := streams.first_reply(self.context.journal, self.stream, self._id)):
            if known[0] != self._digest:
                raise id_conflict(self.stream, self._id)
            self._first_reply = known[1]
            return ()
        if (rule := self.context.schema.windowing) is None:
            raise refusal("refused", "the daemon cuts samples only if it is started with --window")
        channels, count = self._values.shape
        most = max(
            1, min(limits.MAX_BATCH_WINDOWS, limits.MAX_CUT_BYTES // (8 * channels * rule.window))
        )
        if count > most * rule.hop:
            raise refusal(
                "too_large",
                f"at this window and hop a batch holds at most {most * rule.hop:,} samples",
            )
        before = streams.remainder(self.context.journal, self.stream)
        self._cut = cut(rule, before, self._values, self._times)
        self._kept: slice | NDArray[np.bool_] = slice(None)
        if np.isnan(self._cut.samples).any():
            self._kept = ~too_sparse(self._cut.windows)
        self._rule, self._windows = rule, self._cut.windows[self._kept]
        return [self._windows]

    def commit(self) -> bytes:
        if self._first_reply is not None:
            return self._first_reply
        journal, done = self.context.journal, self._cut
        self._check_sender(self._values)
        self.context.schema.fix_channels(len(self._values))
        self.context.streams.hear(self.stream)
        first, appended = journal.last + 1, self._append()
        if isinstance(self._kept, np.ndarray) and not self._kept.all():
            skipped = done.windows[~self._kept]
            self._events += self.context.profiles.note_skipped(self.stream, skipped)
        self._append_events()
        results = [result for row in appended for result in row.results()]
        outcome = SamplesOutcome(first, len(results), done.gaps, len(done.windows) - len(results))
        streams.save_remainder(journal, self.stream, done.remainder)
        if self._id is not None:
            streams.save_outcome(journal, self.stream, self._id, self._digest, outcome)
        lengths = self._values.shape[1] / max(self._rule.window, self._rule.hop)
        self.context.streams.note_cut(self.stream, lengths, outcome, done.steps_back)
        return encode_reply(SamplesTaken(results, outcome.gaps, outcome.skipped))

    def _append(self) -> list[Predictions]:
        """A row for each revision that answered, holding each of its windows' samples once."""
        journal, done, length = self.context.journal, self._cut, self._rule.window
        offsets = done.offsets[self._kept].tolist()
        starts, ends = (
            [self._arrived if math.isnan(at) else at for at in times[self._kept].tolist()]
            for times in (done.starts, done.ends)
        )
        appended, first = [], 0
        for _, group in groupby(self.chunks, key=_answered_by):
            chunks = list(group)
            answers = Answers.joined([chunk.answers for chunk in chunks if chunk.answers])
            span = slice(first, first := first + len(answers.labels))
            samples, places = _covered(done.samples, offsets[span], length)
            ids, shape = windows.new_ids(journal, len(places)), (len(samples), length)
            row = Predictions(
                self.stream, ids, starts[span], ends[span], answers, *shape, samples.dtype.str
            )
            row.offsets = places
            self._judge(row, self._windows[span], Measures.joined([c.measures for c in chunks]))
            journal.append(row, pack_samples(samples, len(places)))
            appended.append(row)
        return appended


def _answered_by(chunk: Chunk) -> tuple[object, ...]:
    assert chunk.answers is not None
    return chunk.answers.version, chunk.answers.revision, chunk.measures.embeddings is None


def _covered(samples: Reals, offsets: list[int], length: int) -> tuple[Reals, list[int]]:
    """The samples that lie in the windows at `offsets`, and where each window starts in those."""
    steps = [min(after - before, length) for before, after in pairwise(offsets)]
    places = [0, *accumulate(steps)]
    if places[-1] == offsets[-1] - offsets[0]:
        return samples[:, offsets[0] : offsets[-1] + length], places
    pieces = [samples[:, at : at + n] for at, n in zip(offsets, [*steps, length], strict=True)]
    return np.concatenate(pieces, axis=1), places
