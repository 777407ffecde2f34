"""The jobs that start a stream's baseline."""

from collections.abc import Sequence
from itertools import islice

from sdstream import limits
from sdstream.arrays import Reals, runs_of
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.journal import windows
from sdstream.monitoring.batch import Run
from sdstream.wire.decoding import check_names
from sdstream.wire.replies import Reply, encode_reply


class CatchUpJob(Job):
    """Shows a new baseline the windows that its stream sent before there was an embedder."""

    def __init__(self, context: JobContext, stream: str, runs: Sequence[Reals]) -> None:
        super().__init__(context, stream)
        self._runs = runs
        self.count = sum(map(len, runs))

    def start(self) -> Sequence[Reals]:
        return self._runs

    def commit(self) -> bytes:
        for chunk in self.chunks:
            run = Run(self.context.schema.kind, self.stream, chunk.windows, [], [])
            run.measures = chunk.measures
            self.context.engine.catch_up(run)
        return encode_reply(Reply())


def catch_up_before(job: Job) -> CatchUpJob | None:
    """Before a stream's first embedded windows, those in the journal are embedded."""
    context = job.context
    if not (job.has_windows and job.chunks and job.chunks[0].measures.embeddings is not None):
        return None
    if context.watches.take(job.stream).state.has_begun:
        return None
    first = []
    room = limits.MAX_CUT_BYTES
    wanted = context.schema.kind.settings.baseline_windows
    for window in islice(windows.first_values(context.journal, job.stream), wanted):
        if (room := room - window.nbytes) < 0:
            break
        first.append(window)
    return CatchUpJob(context, job.stream, runs_of(first)) if first else None


class ResetJob(Job):
    """The `reset_baseline` request."""

    def __init__(self, context: JobContext, stream: str) -> None:
        super().__init__(context, stream)
        check_names(stream)

    def commit(self) -> bytes:
        self.context.streams.require(self.stream)
        reason = f"the baseline of {self.stream!r} starts afresh on request"
        self.context.engine.reset(self.stream, reason)
        return encode_reply(Reply())
