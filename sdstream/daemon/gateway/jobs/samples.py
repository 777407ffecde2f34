"""The `samples` request."""

import time
from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from sdstream import limits
from sdstream.arrays import Reals
from sdstream.daemon.gateway.jobs.base import Job, JobContext, id_conflict, results_of
from sdstream.daemon.journal import streams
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
        self._values = samples_of(request, frame).astype(np.float64, copy=False)
        self._times = None if request.times is None else np.array(request.times)
        self._arrived = time.time()
        timing = b"" if self._times is None else self._times.tobytes()
        self._digest = blake2b(self._values.tobytes() + timing, digest_size=16).digest()
        self._first_reply: bytes | None = None

    def start(self) -> Sequence[Reals]:
        self._check_sender(self._values)
        if known := streams.first_reply(self.context.journal, self.stream, self._id):
            if known[0] != self._digest:
                raise id_conflict(self.stream, str(self._id))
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
        self._kept = ~too_sparse(self._cut.windows)
        return [self._cut.windows[self._kept]]

    def commit(self) -> bytes:
        if self._first_reply is not None:
            return self._first_reply
        journal = self.context.journal
        self._check_sender(self._values)
        self.context.schema.fix_channels(len(self._values))
        self.context.streams.hear(self.stream)
        starts, ends = (
            np.nan_to_num(times[self._kept], nan=self._arrived).tolist()
            for times in (self._cut.starts, self._cut.ends)
        )
        appended = self._append(self._new_ids(len(starts)), starts, ends)
        results = results_of(appended)
        for result, start, end in zip(results, starts, ends, strict=True):
            result.start, result.end = start, end
        reply = encode_reply(SamplesTaken(results, self._cut.gaps, len(self._kept) - len(results)))
        streams.save_remainder(journal, self.stream, self._cut.remainder)
        if self._id is not None:
            streams.save_reply(journal, self.stream, self._id, self._digest, reply)
        return reply
