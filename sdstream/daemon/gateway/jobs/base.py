"""What all jobs share.

A job is started, waits for workers to answer its windows, and is committed. Whatever can refuse
it is checked before its first write, because many jobs share one transaction.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, repeat

from sdstream.arrays import Reals
from sdstream.daemon.gateway.pool import Chunk, batch_room
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.rows import Predictions
from sdstream.errors import RequestError
from sdstream.labels import Label
from sdstream.wire.replies import Result, refusal


@dataclass(slots=True)
class JobContext:
    """What jobs read and write."""

    journal: Journal
    schema: Schema
    streams: StreamRegistry


class Job:
    """One request that writes to the journal."""

    # Whether it may start before the earlier jobs of its stream are committed.
    starts_early = False
    has_labels = False
    is_timed = False  # whether it counts in the latency histogram
    count = 1  # what it adds to the queue, in windows

    def __init__(self, context: JobContext, stream: str) -> None:
        self.context = context
        self.stream = stream
        self.chunks: list[Chunk] = []
        self._labels: list[Label | None] = []  # that come with its windows, if any do

    def start(self) -> Sequence[Reals]:
        """The windows that need answers, in runs of one shape."""
        return ()

    def commit(self) -> bytes:
        """Write, and return the reply."""
        raise NotImplementedError

    def split(
        self, runs: Sequence[Reals], when_done: Callable[[RequestError | None], None]
    ) -> None:
        for run in runs:
            room = batch_room(run)
            self.chunks += [
                Chunk(run[at : at + room], when_done) for at in range(0, len(run), room)
            ]

    def _new_ids(self, count: int) -> list[str]:
        journal = self.context.journal
        return [f"{journal.run}-{journal.last + 1 + n}" for n in range(count)]

    def _append(
        self, ids: list[str], starts: list[float], ends: list[float], repeats: Sequence[int] = ()
    ) -> list[Predictions]:
        """Record the answered windows, except those at the places in `repeats`."""
        appended = []
        first = 0
        for chunk in self.chunks:
            assert chunk.answers is not None
            count, channels, length = chunk.windows.shape
            cuts = [-1, *(at - first for at in repeats if first <= at < first + count), count]
            for before, stop in pairwise(cuts):
                if stop > (start := before + 1):
                    span = slice(first + start, first + stop)
                    row = Predictions(
                        self.stream,
                        ids[span],
                        starts[span],
                        ends[span],
                        chunk.answers.part(start, stop) if repeats else chunk.answers,
                        channels,
                        length,
                        chunk.windows.dtype.str,
                        self._labels[span] or None,
                    )
                    self.context.journal.append(row, chunk.windows[start:stop].tobytes())
                    appended.append(row)
            first += count
        return appended

    def _check_sender(self, values: Reals) -> None:
        self.context.schema.check_channels(*values.shape[-2:])
        self.context.streams.check_room(self.stream)


def results_of(appended: list[Predictions]) -> list[Result]:
    results: list[Result] = []
    for row in appended:
        answers = row.answers
        results += map(
            Result, row.ids, answers.labels, answers.confidences, repeat(answers.version)
        )
    return results


def id_conflict(stream: str, id: str) -> RequestError:
    return refusal(
        "id_conflict",
        f"the stream {stream!r} has had the id {id!r} with other values; use a new id",
    )
