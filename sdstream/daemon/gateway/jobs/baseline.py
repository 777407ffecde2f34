"""The jobs that start a stream's baseline."""

from collections.abc import Sequence

from sdstream.arrays import Reals
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.wire.decoding import check_names
from sdstream.wire.replies import Reply, encode_reply


class CatchUpJob(Job):
    """Shows a new profile the windows that its stream sent before there was an embedder."""

    def __init__(self, context: JobContext, stream: str, runs: Sequence[Reals]) -> None:
        super().__init__(context, stream)
        self._runs = runs
        self.count = sum(map(len, runs))

    def start(self) -> Sequence[Reals]:
        return self._runs

    def commit(self) -> bytes:
        for chunk in self.chunks:
            judgement = self.context.profiles.judge(self.stream, chunk.windows, chunk.measures)
            self._events += judgement.events
        self._append_events()
        return encode_reply(Reply())


class ResetJob(Job):
    """The `reset_baseline` request."""

    def __init__(self, context: JobContext, stream: str) -> None:
        super().__init__(context, stream)
        check_names(stream)

    def commit(self) -> bytes:
        self.context.streams.require(self.stream)
        self.context.profiles.reset(self.stream)
        self.context.alarms.start_afresh(self.stream)
        return encode_reply(Reply())
