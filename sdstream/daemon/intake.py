"""Carry jobs from arrival to commit: in order within a stream, many to a transaction."""

import logging
import sqlite3
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from sdstream import limits
from sdstream.daemon.jobs.base import Books, Job
from sdstream.daemon.jobs.classify import ClassifyJob
from sdstream.daemon.jobs.label import ClassJob, LabelJob
from sdstream.daemon.jobs.samples import SamplesJob
from sdstream.daemon.journal import WriteError
from sdstream.daemon.pool import WorkerPool
from sdstream.daemon.retention import Retention
from sdstream.errors import RequestError
from sdstream.wire import requests
from sdstream.wire.replies import refusal

# Long enough for a first worker to compile its kernels.
PATIENCE_SECONDS = 45.0

Route = list[bytes]

log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Ticket:
    """A job on its way. In the end it has either a reply or an error."""

    job: Job
    route: Route
    arrived: float
    size: int
    is_started: bool = False
    is_in_hand: bool = False  # being started or committed, so to blame for a fault
    unanswered: int = 0
    reply: bytes = b""
    error: RequestError | None = None


class Intake:
    def __init__(
        self, books: Books, pool: WorkerPool, retention: Retention, clock: Callable[[], float]
    ) -> None:
        self._books = books
        self._pool = pool
        self._retention = retention
        self._clock = clock
        self._queues: dict[str, deque[Ticket]] = {}
        self._stirred: set[str] = set()  # streams whose first ticket may be able to go on
        self._queued_bytes = 0
        self.queued_windows = 0
        self.is_paused = False  # a model is expected, so answering without one would be wrong

    @property
    def has_work(self) -> bool:
        return bool(self._stirred)

    def accept(self, request: requests.Write, frames: list[bytes], route: Route) -> None:
        if (
            self.queued_windows >= limits.MAX_QUEUED_WINDOWS
            or self._queued_bytes >= limits.MAX_QUEUED_BYTES
        ):
            raise refusal("busy", "more work is queued than the daemon takes; send it again later")
        job = _job_for(self._books, request, frames[1] if len(frames) > 1 else None)
        if job.has_labels and self._retention.is_crowded:
            raise refusal("busy", "labels that the trainer has not read fill the journal")
        # As floats, values in JSON take up to four times the room.
        ticket = Ticket(job, route, self._clock(), 3 * len(frames[0]) + sum(map(len, frames)))
        self._queued_bytes += ticket.size
        self.queued_windows += job.count
        self._queues.setdefault(job.stream, deque()).append(ticket)
        if job.starts_early and not self.is_paused:
            self._start(ticket)
        if not ticket.unanswered:
            self._stirred.add(job.stream)

    def settle(self) -> list[Ticket]:
        """Commit every job that can be, and return the tickets that have ended."""
        if not self._stirred:
            return []
        streams, self._stirred = self._stirred, set()
        ended: list[Ticket] = []
        try:
            with self._books.journal.transaction():
                for stream in streams:
                    self._advance(stream, ended)
        except sqlite3.Error:
            raise  # the journal is damaged
        except Exception as error:
            # Later jobs of these streams may build on what was undone, so they fail too.
            self._books.task.reload()
            for stream in streams:
                ended += self._queues.pop(stream, ())
            for ticket in ended:
                self._fail(ticket, _why_undone(ticket, error))
        for ticket in ended:
            self._queued_bytes -= ticket.size
            self.queued_windows -= ticket.job.count
            ticket.job.blocks.clear()  # they refer back to the ticket
        return ended

    def resume(self) -> None:
        if self.is_paused:
            self.is_paused = False
            self._stirred.update(self._queues)

    def give_up(self, older_than: float, why: str) -> None:
        """Fail the jobs that have waited this long. `settle` returns them."""
        limit = self._clock() - older_than
        for queue in self._queues.values():
            for ticket in queue:
                if ticket.arrived > limit:
                    break
                self._fail(ticket, refusal("unavailable", why))

    def _advance(self, stream: str, ended: list[Ticket]) -> None:
        queue = self._queues.get(stream)
        while queue:
            queue[0].is_in_hand = True
            has_ended = self._step(queue[0])
            queue[0].is_in_hand = False
            if not has_ended:
                return
            ended.append(queue.popleft())
        self._queues.pop(stream, None)

    def _step(self, ticket: Ticket) -> bool:
        """Take the first job of a stream as far as it can go. True if it has ended."""
        if not (ticket.is_started or ticket.error or self.is_paused):
            self._start(ticket)
        if ticket.error is None and ticket.is_started and not ticket.unanswered:
            try:
                ticket.reply = ticket.job.commit()
            except RequestError as error:
                ticket.error = error
        return bool(ticket.reply or ticket.error)

    def _start(self, ticket: Ticket) -> None:
        job = ticket.job

        def when_done(error: RequestError | None) -> None:
            ticket.unanswered -= 1
            self._stirred.add(job.stream)
            if error is not None:
                self._fail(ticket, error)

        ticket.is_started = True
        try:
            job.split(job.start(), when_done)
        except RequestError as error:
            ticket.error = error
            return
        ticket.unanswered = len(job.blocks)
        if not job.starts_early:
            cut_bytes = sum(block.windows.nbytes for block in job.blocks)
            ticket.size += cut_bytes
            self._queued_bytes += cut_bytes
        for block in job.blocks:
            self._pool.submit(block)

    def _fail(self, ticket: Ticket, error: RequestError) -> None:
        ticket.error = error
        self._stirred.add(ticket.job.stream)
        for block in ticket.job.blocks:
            block.is_cancelled = True


def _why_undone(ticket: Ticket, error: Exception) -> RequestError:
    if isinstance(error, WriteError):
        return error
    if not ticket.is_in_hand:
        return refusal("unavailable", "another request made its transaction fail")
    log.error("a request failed", exc_info=error)
    return refusal("failed", "the gateway failed; its log has the cause")


def _job_for(books: Books, request: requests.Write, frame: bytes | None) -> Job:
    if isinstance(request, requests.Classify):
        return ClassifyJob(books, request, frame)
    if isinstance(request, requests.Samples):
        return SamplesJob(books, request, frame)
    if isinstance(request, requests.SetLabel):
        return LabelJob(books, request)
    renamed = request.to if isinstance(request, requests.RenameClass) else None
    return ClassJob(books, request.label, renamed)
