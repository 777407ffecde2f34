"""What all jobs share.

A job is started, waits for workers to answer its windows, and is committed. Whatever can refuse
it is checked before its first write, because many jobs share one transaction.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, repeat

import msgspec

from sdstream.daemon.journal import Journal
from sdstream.daemon.messages import dtype_name
from sdstream.daemon.pool import Block, batch_room
from sdstream.daemon.rows import Predictions
from sdstream.daemon.streams import Streams
from sdstream.daemon.task import Task
from sdstream.errors import RequestError
from sdstream.labels import Label
from sdstream.wire.decoding import Array
from sdstream.wire.replies import Result, refusal

encode_reply = msgspec.json.Encoder().encode


@dataclass(slots=True)
class Books:
    """What jobs read and write."""

    journal: Journal
    task: Task
    streams: Streams


class Job:
    # Whether it may start before the earlier jobs of its stream are committed.
    starts_early = False
    has_labels = False
    is_timed = False  # whether it counts in the latency histogram
    count = 1  # what it adds to the queue, in windows

    def __init__(self, books: Books, stream: str) -> None:
        self.books = books
        self.stream = stream
        self.blocks: list[Block] = []
        self._labels: list[Label | None] = []  # that come with its windows, if any do

    def start(self) -> Sequence[Array]:
        """The windows that need answers, in runs of one shape."""
        return ()

    def commit(self) -> bytes:
        """Write, and return the reply."""
        raise NotImplementedError

    def split(
        self, runs: Sequence[Array], when_done: Callable[[RequestError | None], None]
    ) -> None:
        for run in runs:
            room = batch_room(run)
            self.blocks += [
                Block(run[at : at + room], when_done) for at in range(0, len(run), room)
            ]

    def _new_ids(self, count: int) -> list[str]:
        journal = self.books.journal
        return [f"{journal.run}-{journal.last + 1 + n}" for n in range(count)]

    def _append(
        self, ids: list[str], starts: list[float], ends: list[float], repeats: Sequence[int] = ()
    ) -> list[Predictions]:
        """Record the answered windows, except those at the places in `repeats`."""
        appended = []
        first = 0
        for block in self.blocks:
            assert block.answers is not None
            count, channels, length = block.windows.shape
            cuts = [-1, *(at - first for at in repeats if first <= at < first + count), count]
            for before, stop in pairwise(cuts):
                if stop > (start := before + 1):
                    span = slice(first + start, first + stop)
                    row = Predictions(
                        self.stream,
                        ids[span],
                        starts[span],
                        ends[span],
                        block.answers.part(start, stop) if repeats else block.answers,
                        channels,
                        length,
                        dtype_name(block.windows),
                        self._labels[span] or None,
                    )
                    self.books.journal.append(row, block.windows[start:stop].tobytes())
                    appended.append(row)
            first += count
        return appended

    def _check_sender(self, values: Array) -> None:
        self.books.task.check_channels(*values.shape[-2:])
        self.books.streams.check_room(self.stream)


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
