"""The requests that change what is kept of a stream."""

from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.wire.decoding import check_names
from sdstream.wire.replies import Reply, encode_reply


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
