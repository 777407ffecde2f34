"""Carry jobs from arrival to commit: in order within a stream, many to a transaction.

Small requests of one stream that arrive together are joined into one job, which stands before
them in the queue and gives them their replies. If it is refused, each goes on by itself.
"""

import logging
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from sdstream import limits
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.gateway.kinds import ServedKind
from sdstream.daemon.gateway.network.transport import Route
from sdstream.daemon.gateway.parts.pool import WorkerPool
from sdstream.daemon.journal.database import DAMAGE
from sdstream.daemon.journal.journal import WriteError
from sdstream.errors import RequestError
from sdstream.monitoring.batch import Run
from sdstream.wire.replies import refusal

# The work of a turn, in jobs without windows, each of which takes about a third of a millisecond.
_STARTED_WORK = 32
_COMMITTED_WORK = 128
_WINDOWS_A_JOB = 16  # that cost as much
_LEADING_SECONDS = 2.0  # after which a reply waits for one more turn's followers at most

log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class QueuedJob:
    """A job on its way. In the end it has either a reply or an error."""

    job: Job
    route: Route | None  # None for the gateway's own
    arrived: float
    size: int = 0
    is_started: bool = False
    unanswered: int = 0
    reply: bytes = b""
    error: RequestError | None = None
    leader: "QueuedJob | None" = None  # the job that it follows
    following: int = 0  # its own followers that have not ended
    parts: "Sequence[QueuedJob]" = ()  # that it was joined from

    @property
    def work(self) -> float:
        return 1 + sum([len(chunk.windows) for chunk in self.job.chunks]) / _WINDOWS_A_JOB


@dataclass
class JobQueue:
    """Holds each stream's jobs in order until workers have answered them, then commits them."""

    _context: JobContext
    _pool: WorkerPool
    _clock: Callable[[], float]

    def __post_init__(self) -> None:
        self._queues: dict[str, deque[QueuedJob]] = {}
        self._ready: OrderedDict[str, None] = OrderedDict()  # streams whose first job may go on
        # The gateway's own jobs that have yet to be added, by their leader. The lines take turns.
        self._lines: dict[QueuedJob | None, Iterator[Job]] = {}
        self._arrived: dict[str, list[QueuedJob]] = {}  # each stream's last jobs, of one form
        self._active: QueuedJob | None = None  # being committed, so to blame for a fault

    def __contains__(self, stream: str) -> bool:
        return stream in self._queues

    @property
    def has_work(self) -> bool:
        return bool(self._ready or self._lines or self._arrived)

    @property
    def windows(self) -> int:
        return sum(kind.queued_windows for kind in self._context.kinds)

    def check_room(self, kind: ServedKind) -> None:
        """Each kind has its own, so that one's flood keeps no other out."""
        has_many = kind.queued_windows >= limits.MAX_QUEUED_WINDOWS
        if has_many or kind.queued_bytes >= limits.MAX_QUEUED_BYTES:
            raise refusal("busy", "more work is queued than the daemon takes; send it again later")

    def add(self, job: Job, route: Route, size: int) -> None:
        self._add(QueuedJob(job, route, self._clock(), size))

    def start_arrived(self) -> None:
        """Stop waiting for further requests to join."""
        for stream in [*self._arrived]:
            self._start_together(stream)

    def add_gradually(self, jobs: Iterator[Job]) -> None:
        """Unless those of the last call are still being added."""
        self._lines.setdefault(None, jobs)
        self._admit()

    def commit(self) -> list[QueuedJob]:
        """Commit a turn's worth of the jobs that can be, and return the jobs that have ended."""
        self.start_arrived()
        streams = []
        work = 0.0
        while self._ready and work < _COMMITTED_WORK:
            streams.append(stream := self._ready.popitem(last=False)[0])
            work += sum(queued.work for queued in self._queues.get(stream, ()))
        ended = self._commit(streams) if streams else []
        self._admit()
        return ended

    def _commit(self, streams: list[str]) -> list[QueuedJob]:
        ended: list[QueuedJob] = []
        try:
            with self._context.journal.transaction():
                going: Iterable[str] = streams
                while firsts := [q for stream in going if (q := self._next(stream, ended))]:
                    self._commit_together(firsts)
                    going = [queued.job.stream for queued in firsts]
        except DAMAGE:
            raise
        except Exception as error:
            # Later jobs of these streams may build on what was undone, so they fail too.
            for stream in streams:
                ended += self._queues.pop(stream, ())
            blamed = (self._active, *self._active.parts) if self._active else ()
            for queued in ended:
                self._fail(queued, _why_undone(error, queued in blamed))
        self._active = None
        for queued in ended:
            self._end(queued)
        return [queued for queued in ended if (queued.reply or queued.error) and not queued.parts]

    def resume(self, kind: ServedKind) -> None:
        if kind.is_paused:
            kind.is_paused = False
            self._ready.update(dict.fromkeys(self._queues))

    def give_up(self, older_than: float, why: str) -> None:
        """Fail the jobs that have waited this long. `commit` returns them."""
        self.start_arrived()
        limit = self._clock() - older_than
        for queue in self._queues.values():
            for queued in queue:
                if queued.arrived > limit:
                    break
                self._fail(queued, refusal("unavailable", why))
        if not older_than:
            self._lines = dict.fromkeys(self._lines, iter(()))

    def _admit(self) -> None:
        work = 0.0
        while self._lines and work < _STARTED_WORK:
            line = self._lines.pop(leader := next(iter(self._lines)))
            is_over = leader and self._clock() - leader.arrived > _LEADING_SECONDS
            if (is_over and work >= _STARTED_WORK / 2) or (job := next(line, None)) is None:
                self._count_down(leader)
                continue
            self._lines[leader] = line
            if leader is not None:
                leader.following += 1
            self._add(queued := QueuedJob(job, None, self._clock(), leader=leader))
            work += queued.work

    def _add(self, queued: QueuedJob) -> None:
        job = queued.job
        kind = job.context.kind
        kind.queued_windows += job.count
        kind.queued_bytes += queued.size
        queue = self._queues.setdefault(job.stream, deque())
        if (arrived := self._arrived.get(job.stream)) and arrived[0].job.form != job.form:
            self._start_together(job.stream)
        queue.append(queued)
        if job.form and not kind.is_paused:
            self._arrived.setdefault(job.stream, []).append(queued)
            return
        if (job.starts_early or len(queue) == 1) and not kind.is_paused:
            self._start(queued)
        if not queued.unanswered:
            self._ready[job.stream] = None

    def _start_together(self, stream: str) -> None:
        queued, *others = parts = self._arrived.pop(stream)
        if others:
            job = queued.job.joined([each.job for each in others])
            queued = QueuedJob(job, None, queued.arrived, parts=parts)
            self._queues[stream].insert(-len(parts), queued)
        self._start(queued)
        if not queued.unanswered:
            self._ready[stream] = None

    def _next(self, stream: str, ended: list[QueuedJob]) -> QueuedJob | None:
        """The stream's first job that has not ended, if it can be committed now."""
        while queue := self._queues.get(stream):
            queued = self._active = queue[0]
            is_settled = queued.is_started or queued.reply or queued.error
            if not (is_settled or queued.job.context.kind.is_paused):
                self._start(queued)
            if queued.reply or queued.error:
                ended.append(queue.popleft())
                for part in queued.parts:
                    if not (part.reply or part.error):
                        self._start(part)
                if queued.job.ends_turn and queue:
                    self._ready[stream] = None
                    return None
            elif not queued.is_started or queued.unanswered:
                return None
            else:
                return queued
        self._queues.pop(stream, None)
        return None

    def _commit_together(self, firsts: list[QueuedJob]) -> None:
        """One job of each of some streams. The engine judges all of their windows in one step."""
        staged: list[tuple[QueuedJob, list[Run]]] = []
        # Jobs without windows go first, so that nothing comes between the others' two halves.
        for queued in sorted(firsts, key=lambda queued: queued.job.has_windows):
            self._active = queued
            try:
                if queued.job.has_windows:
                    staged.append((queued, queued.job.stage()))
                else:
                    queued.reply = queued.job.commit()
            except RequestError as error:
                queued.error = error
        engine = self._context.engine
        try:
            judgements = iter(engine.step([run for _, runs in staged for run in runs]))
        finally:
            self._active = next((q for q, _ in staged if q.job.stream == engine.busy_with), None)
        for queued, runs in staged:
            self._active = queued
            queued.job.judgements = [*islice(judgements, len(runs))]
            queued.reply = queued.job.commit()
            if queued.parts:
                for part, reply in zip(queued.parts, queued.reply.split(b"\n"), strict=True):
                    part.reply = reply

    def _end(self, queued: QueuedJob) -> None:
        """A job with followers is committed once more, when all of those have ended."""
        job = queued.job
        if job.followers and queued.error is None:
            queued.reply = b""
            queued.following = 1  # for the line itself
            self._lines[queued] = iter(job.followers)
            job.followers = ()
            return
        self._release(queued)
        self._count_down(queued.leader)

    def _count_down(self, leader: QueuedJob | None) -> None:
        if leader is not None:
            leader.following -= 1
            if not leader.following:
                self._release(leader)
                self._add(QueuedJob(leader.job, leader.route, leader.arrived))

    def _release(self, queued: QueuedJob) -> None:
        kind = queued.job.context.kind
        kind.queued_windows -= queued.job.count
        kind.queued_bytes -= queued.size
        queued.job.chunks.clear()  # they refer back to the queued job

    def _start(self, queued: QueuedJob) -> None:
        job = queued.job
        queued.is_started = True
        try:
            job.split(job.start(), partial(self._take_answer, queued))
        except DAMAGE:
            raise
        except Exception as error:
            queued.error = error if isinstance(error, RequestError) else failure(error)
            return
        queued.unanswered = len(job.chunks)
        if not job.starts_early:
            cut_bytes = sum(chunk.windows.nbytes for chunk in job.chunks)
            queued.size += cut_bytes
            job.context.kind.queued_bytes += cut_bytes
        self._pool.submit(job.chunks)

    def _take_answer(self, queued: QueuedJob, error: RequestError | None) -> None:
        queued.unanswered -= 1
        self._ready[queued.job.stream] = None
        if error is not None:
            self._fail(queued, error)
            if not error.retry:
                queued.job.note_unanswerable()

    def _fail(self, queued: QueuedJob, error: RequestError) -> None:
        queued.error = error
        self._ready[queued.job.stream] = None
        for chunk in queued.job.chunks:
            chunk.is_cancelled = True


def _why_undone(error: Exception, is_at_fault: bool) -> RequestError:
    """For each job of a transaction that failed. Only the one at fault need not try again."""
    if isinstance(error, WriteError):
        return error
    if not is_at_fault:
        return refusal("unavailable", "another request made its transaction fail")
    return failure(error)


def failure(error: Exception) -> RequestError:
    """What a sender is told when something unforeseen has gone wrong."""
    log.error("a request failed", exc_info=error)
    return refusal("failed", "the gateway failed; its log has the cause")
