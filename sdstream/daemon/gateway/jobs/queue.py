"""Carry jobs from arrival to commit: in order within a stream, many to a transaction."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from sdstream import limits
from sdstream.daemon.gateway.jobs.alarms import AcknowledgeJob, MuteJob
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.gateway.jobs.baseline import CatchUpJob, ResetJob
from sdstream.daemon.gateway.jobs.classify import ClassifyJob
from sdstream.daemon.gateway.jobs.label import ClassJob, LabelJob
from sdstream.daemon.gateway.jobs.readings import AlignJob, ReadingsJob
from sdstream.daemon.gateway.jobs.samples import SamplesJob
from sdstream.daemon.gateway.network.transport import Route
from sdstream.daemon.gateway.parts.pool import WorkerPool
from sdstream.daemon.journal.database import DAMAGE
from sdstream.daemon.journal.journal import WriteError
from sdstream.daemon.journal.retention import Retention
from sdstream.errors import RequestError
from sdstream.wire import requests
from sdstream.wire.replies import refusal

# Long enough for a first worker to compile its kernels.
PATIENCE_SECONDS = 45.0

log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class QueuedJob:
    """A job on its way. In the end it has either a reply or an error."""

    job: Job
    route: Route | None  # None for the gateway's own
    arrived: float
    size: int
    is_started: bool = False
    is_active: bool = False  # being committed, so to blame for a fault
    is_caught_up: bool = False  # its stream's earlier windows have been seen to
    unanswered: int = 0
    reply: bytes = b""
    error: RequestError | None = None
    leader: "QueuedJob | None" = None  # the job that it follows
    following: int = 0  # its own followers that have not ended


@dataclass
class JobQueue:
    """Holds each stream's jobs in order until workers have answered them, then commits them."""

    _context: JobContext
    _pool: WorkerPool
    _retention: Retention
    _clock: Callable[[], float]

    def __post_init__(self) -> None:
        self._queues: dict[str, deque[QueuedJob]] = {}
        self._ready: set[str] = set()  # streams whose first job may be able to go on
        self._queued_bytes = 0
        self.queued_windows = 0
        self.is_paused = False  # a model is expected, so answering without one would be wrong

    @property
    def has_work(self) -> bool:
        return bool(self._ready)

    def accept(
        self, request: requests.Write, frames: list[bytes], route: Route, by: str | None
    ) -> None:
        """`by` is the name of the sender's key."""
        if (
            self.queued_windows >= limits.MAX_QUEUED_WINDOWS
            or self._queued_bytes >= limits.MAX_QUEUED_BYTES
        ):
            raise refusal("busy", "more work is queued than the daemon takes; send it again later")
        job = _job_for(self._context, request, frames, by)
        if job.has_labels and self._retention.is_full_of_labels:
            raise refusal("busy", "labels that the trainer has not read fill the journal")
        # As floats, values in JSON take up to four times the room.
        size = 3 * len(frames[0]) + sum(map(len, frames))
        self._add(QueuedJob(job, route, self._clock(), size))

    def align_due(self) -> None:
        """Align the streams whose readings may have waited long enough for a channel."""
        for stream in self._context.inboxes.due():
            if stream not in self._queues:
                self._add(QueuedJob(AlignJob(self._context, stream, None), None, self._clock(), 0))

    def _add(self, queued: QueuedJob) -> None:
        job = queued.job
        self._queued_bytes += queued.size
        self.queued_windows += job.count
        queue = self._queues.setdefault(job.stream, deque())
        queue.append(queued)
        if (job.starts_early or len(queue) == 1) and not self.is_paused:
            self._start(queued)
        if not queued.unanswered:
            self._ready.add(job.stream)

    def commit(self) -> list[QueuedJob]:
        """Commit every job that can be, and return the jobs that have ended."""
        if not self._ready:
            return []
        streams, self._ready = self._ready, set()
        ended: list[QueuedJob] = []
        try:
            with self._context.journal.transaction():
                for stream in streams:
                    self._advance(stream, ended)
        except DAMAGE:
            raise
        except Exception as error:
            # Later jobs of these streams may build on what was undone, so they fail too.
            for stream in streams:
                ended += self._queues.pop(stream, ())
            for queued in ended:
                self._fail(queued, _why_undone(queued, error))
        for queued in ended:
            if queued.job.followers and queued.error is None:
                self._lead(queued)
                continue
            self._release(queued)
            if (leader := queued.leader) is not None:
                leader.following -= 1
                if not leader.following:
                    self._release(leader)
                    self._add(QueuedJob(leader.job, leader.route, leader.arrived, 0))
        return [queued for queued in ended if queued.reply or queued.error]

    def _lead(self, queued: QueuedJob) -> None:
        followers, queued.job.followers = queued.job.followers, ()
        queued.reply, queued.following = b"", len(followers)
        for job in followers:
            self._add(QueuedJob(job, None, self._clock(), 0, leader=queued))

    def _release(self, queued: QueuedJob) -> None:
        self._queued_bytes -= queued.size
        self.queued_windows -= queued.job.count
        queued.job.chunks.clear()  # they refer back to the queued job

    def resume(self) -> None:
        if self.is_paused:
            self.is_paused = False
            self._ready.update(self._queues)

    def give_up(self, older_than: float, why: str) -> None:
        """Fail the jobs that have waited this long. `commit` returns them."""
        limit = self._clock() - older_than
        for queue in self._queues.values():
            for queued in queue:
                if queued.arrived > limit:
                    break
                self._fail(queued, refusal("unavailable", why))

    def _advance(self, stream: str, ended: list[QueuedJob]) -> None:
        queue = self._queues.get(stream)
        while queue:
            queued = queue[0]
            queued.is_active = True
            self._step(queue)
            queued.is_active = False
            if queued.reply or queued.error:
                ended.append(queue.popleft())
            elif queued is queue[0]:
                return
        self._queues.pop(stream, None)

    def _step(self, queue: deque[QueuedJob]) -> None:
        """Take the first job of a stream as far as it can go, or put one before it."""
        queued = queue[0]
        if not (queued.is_started or queued.error or self.is_paused):
            self._start(queued)
        if queued.error is not None or not queued.is_started or queued.unanswered:
            return
        if catch_up := self._catch_up(queued):
            self.queued_windows += catch_up.job.count
            queue.appendleft(catch_up)
            return
        try:
            queued.reply = queued.job.commit()
        except RequestError as error:
            queued.error = error

    def _catch_up(self, queued: QueuedJob) -> QueuedJob | None:
        """Before a stream's first embedded windows, those that it sent earlier are embedded."""
        job, was_caught_up = queued.job, queued.is_caught_up
        queued.is_caught_up = True
        if was_caught_up or not job.chunks or job.chunks[0].measures.embeddings is None:
            return None
        if not (runs := self._context.profiles.earlier_windows(job.stream)):
            return None
        earlier = CatchUpJob(self._context, job.stream, runs)
        return QueuedJob(earlier, None, queued.arrived, 0, is_caught_up=True)

    def _start(self, queued: QueuedJob) -> None:
        job = queued.job

        def when_done(error: RequestError | None) -> None:
            queued.unanswered -= 1
            self._ready.add(job.stream)
            if error is not None:
                self._fail(queued, error)
                if not error.retry:
                    job.note_unanswerable()

        queued.is_started = True
        try:
            job.split(job.start(), when_done)
        except DAMAGE:
            raise
        except Exception as error:
            queued.error = error if isinstance(error, RequestError) else _failure(error)
            return
        queued.unanswered = len(job.chunks)
        if not job.starts_early:
            cut_bytes = sum(chunk.windows.nbytes for chunk in job.chunks)
            queued.size += cut_bytes
            self._queued_bytes += cut_bytes
        for chunk in job.chunks:
            self._pool.submit(chunk)

    def _fail(self, queued: QueuedJob, error: RequestError) -> None:
        queued.error = error
        self._ready.add(queued.job.stream)
        for chunk in queued.job.chunks:
            chunk.is_cancelled = True


def _why_undone(queued: QueuedJob, error: Exception) -> RequestError:
    if isinstance(error, WriteError):
        return error
    if not queued.is_active:
        return refusal("unavailable", "another request made its transaction fail")
    return _failure(error)


def _failure(error: Exception) -> RequestError:
    log.error("a request failed", exc_info=error)
    return refusal("failed", "the gateway failed; its log has the cause")


def _job_for(
    context: JobContext, request: requests.Write, frames: list[bytes], by: str | None
) -> Job:
    frame = frames[1] if len(frames) > 1 else None
    if isinstance(request, requests.SendReadings):
        return ReadingsJob(context, request, frames[0])
    if isinstance(request, requests.Classify):
        return ClassifyJob(context, request, frame)
    if isinstance(request, requests.Samples):
        return SamplesJob(context, request, frame)
    if isinstance(request, requests.SetLabel):
        return LabelJob(context, request)
    if isinstance(request, requests.ResetBaseline):
        return ResetJob(context, request.stream)
    if isinstance(request, requests.Acknowledge):
        return AcknowledgeJob(context, request, by)
    if isinstance(request, requests.Mute):
        return MuteJob(context, request, by)
    renamed = request.to if isinstance(request, requests.RenameClass) else None
    return ClassJob(context, request.label, renamed)
