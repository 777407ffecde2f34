"""The `samples` request."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from sdstream import arrays
from sdstream.daemon.gateway.jobs.base import JobContext
from sdstream.daemon.gateway.jobs.cutting import CuttingJob
from sdstream.daemon.gateway.rates import check_rate
from sdstream.daemon.journal import streams
from sdstream.monitoring.batch import Run
from sdstream.sampling.coverage import fills_gap
from sdstream.sampling.windowing import narrowed
from sdstream.wire import requests
from sdstream.wire.decoding import check_names, samples_of
from sdstream.wire.replies import SamplesTaken, encode_reply, refusal


class SamplesJob(CuttingJob):
    """Takes a batch of samples. With times, they are brought to the setting `rate`, or measured."""

    is_timed = True

    def __init__(self, context: JobContext, request: requests.Samples, frame: bytes | None) -> None:
        super().__init__(context, request.stream)
        check_names(request.stream, request.id)
        self._id = request.id
        self._values = samples_of(request, frame)
        self._times = None if request.times is None else np.array(request.times)
        timing = b"" if self._times is None else self._times.tobytes()
        exact = self._values.astype(np.float64, copy=False).tobytes()  # JSON may repeat a frame
        self._digest = blake2b(exact + timing, digest_size=16).digest()
        self._first_reply: bytes | None = None

    def start(self) -> Sequence[arrays.Reals]:
        self._check_sender(self._values)
        if self._id:
            receipt = self.stream, self._id, self._digest
            self._first_reply = streams.first_reply(self.context.journal, *receipt)
        if self._first_reply is not None:
            return ()
        values = self._values
        times = self._times
        if times is not None and times.max() < self._live.last_time:
            self.is_late = fills_gap(self._covered, times)
        most = self._most_samples(len(values))
        if times is not None and (grid := self.context.schema.grid_for_samples(len(values))):
            self._taken = self.context.inboxes.take_samples(grid, self._key, values, times, most)
            values = self._taken.aligned.values
            times = self._taken.aligned.times
        if values.shape[1] > most or (self._taken and self._taken.aligned.has_more):
            why = f"at this window and hop a batch holds at most {most:,} samples"
            raise refusal("too_large", why)
        return self._start_cut(narrowed(values, self._values.dtype), times)

    def stage(self) -> list[Run]:
        if self._first_reply is not None:
            self.context.streams.note_trouble(self.stream, "late")
            return []
        self._check_sender(self._values)
        self.context.schema.fix_channels(len(self._values))
        is_old = self.is_late or (self._taken and self._taken.is_stale)
        # A crash may have come before the stream was saved.
        if not is_old or self.stream not in self.context.streams:
            self.context.streams.hear(self.stream, length=self._rule.window)
        if is_old:
            self.context.streams.note_trouble(self.stream, "late")
        return [*self._cut_runs()]

    def commit(self) -> bytes:
        if self._first_reply is not None:
            return self._first_reply
        journal = self.context.journal
        results, outcome = self._commit_cut()
        if self._id is not None:
            streams.save_reply(journal, self.stream, self._id, self._digest, arrays.encode(outcome))
        if self._times is not None and self._taken is None and not self.is_late:
            rate = self.context.streams.measure(self.stream, self._times, self._cut)
            if rate is not None:
                self.context.schema.fix("rate", rate)
                check_rate(journal, self.context.schema, rate, self.stream)
        return encode_reply(SamplesTaken(results, outcome.gaps, outcome.skipped))
