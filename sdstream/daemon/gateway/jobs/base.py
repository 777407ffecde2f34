"""What all jobs share.

A job is started, waits for workers to answer its windows, and is committed. Whatever can refuse
it is checked before its first write, because many jobs share one transaction.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from sdstream.arrays import Reals
from sdstream.daemon.gateway.alarms import AlarmBook
from sdstream.daemon.gateway.inboxes import Inboxes
from sdstream.daemon.gateway.parts.pool import Chunk, batch_room
from sdstream.daemon.gateway.profiles import Profiles
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.rows import Predictions
from sdstream.errors import RequestError
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.timers import Sign
from sdstream.wire.replies import refusal
from sdstream.wire.reports import Event


@dataclass(slots=True)
class JobContext:
    """What jobs read and write."""

    journal: Journal
    schema: Schema
    streams: StreamRegistry
    profiles: Profiles
    inboxes: Inboxes
    alarms: AlarmBook


class Job:
    """One request that writes to the journal."""

    # Whether it may start before the earlier jobs of its stream are committed.
    starts_early = False
    has_labels = False
    is_timed = False  # whether it counts in the latency histogram
    count = 1  # what it adds to the queue, in windows
    # Jobs that a commit gives rise to. Once they have ended, this one is committed again.
    followers: Sequence["Job"] = ()

    def __init__(self, context: JobContext, stream: str) -> None:
        self.context = context
        self.stream = stream
        self.chunks: list[Chunk] = []
        self._events: list[Event] = []
        self._signs: list[Sign | None] = []  # for each window that has been judged

    def start(self) -> Sequence[Reals]:
        """The windows that need answers, in runs of one shape."""
        return ()

    def commit(self) -> bytes:
        """Write, and return the reply."""
        raise NotImplementedError

    def note_unanswerable(self) -> None:
        """Its windows brought down workers, so it has failed."""

    def split(
        self, runs: Sequence[Reals], when_done: Callable[[RequestError | None], None]
    ) -> None:
        for run in runs:
            room = batch_room(run)
            self.chunks += [
                Chunk(run[at : at + room], when_done) for at in range(0, len(run), room)
            ]

    def _judge(self, row: Predictions, values: Reals, measures: Measures) -> None:
        """Apply the stream's profile to the next row. Its events and alarms wait for later."""
        context = self.context
        context.profiles.mix(row, measures)
        knowledge, labels = context.alarms.knowledge(row.answers), row.answers.labels
        doubts = knowledge.doubts(labels, measures.nearest)
        judgement = context.profiles.judge(self.stream, values, measures, doubts)
        row.anomaly, row.failed = judgement.scores, judgement.failed
        self._events += judgement.events
        signs: list[Sign | None] = [None] * len(labels)
        for at, sign in knowledge.signs(judgement, labels).items():
            key = context.journal.last + 1 + at
            signs[at] = replace(sign, key=key, start=row.starts[at], end=row.ends[at])
        self._signs += signs

    def _append_events(self) -> None:
        """After all of the job's windows, whose ids may count on their being consecutive."""
        for event in self._events:
            self.context.journal.append_event(event)
        self.context.alarms.watch(self.stream, self._signs)

    def _check_sender(self, values: Reals) -> None:
        self.context.schema.check_channels(*values.shape[-2:])
        self.context.streams.check_room(self.stream)


def id_conflict(stream: str, id: str) -> RequestError:
    return refusal(
        "id_conflict",
        f"the stream {stream!r} has had the id {id!r} with other values; use a new id",
    )
