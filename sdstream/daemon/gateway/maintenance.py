"""What the gateway does by the clock rather than on request."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from sdstream.daemon.gateway.counters import Counters
from sdstream.daemon.gateway.job_queue import PATIENCE_SECONDS, JobQueue
from sdstream.daemon.gateway.served_model import ServedModel
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.gateway.trainer_link import TrainerLink
from sdstream.daemon.journal import history
from sdstream.daemon.journal.journal import Journal, WriteError
from sdstream.daemon.journal.retention import Retention
from sdstream.daemon.process import Timer


@dataclass
class Maintenance:
    """Prunes, times out and saves. A task that the disk refuses simply comes round again."""

    journal: Journal
    served: ServedModel
    streams: StreamRegistry
    counters: Counters
    jobs: JobQueue
    trainer: TrainerLink
    publish_address: str
    retention: Retention
    waiting_for: Callable[[], str | None]

    def __post_init__(self) -> None:
        self.is_behind = False  # with pruning, which then goes on at every turn
        self._tasks = [
            (Timer(0.05), self.journal.store_reported),
            (Timer(0.1), self._prune),
            (Timer(1.0), self._keep_time),
            (Timer(5.0), self._save),
            (Timer(600.0), self._thin),
        ]

    def run_due(self, now: float) -> None:
        for timer, task in self._tasks:
            if timer.fires(now) or (self.is_behind and task == self._prune):
                with suppress(WriteError):
                    task()

    def finish(self) -> None:
        with suppress(WriteError):
            self.journal.store_reported()
            self._save()

    def _prune(self) -> None:
        self.is_behind = False
        with self.journal.transaction():
            has_more = self.retention.step()
        self.is_behind = has_more

    def _keep_time(self) -> None:
        awaited = self.waiting_for() or "its workers"
        self.jobs.give_up(PATIENCE_SECONDS, f"the daemon is waiting for {awaited}")
        self.streams.check_silence()
        version = self.served.facts.version if self.served.facts else None
        with self.journal.transaction():
            if point := self.counters.next_point(version, self.trainer.learner):
                history.add(self.journal, point)

    def _save(self) -> None:
        self.served.save()
        with self.journal.transaction():
            self.streams.save(self.retention.horizon())
            self.journal.set_fact("publish", self.publish_address)
            self.journal.set_fact("learner", self.trainer.learner)

    def _thin(self) -> None:
        with self.journal.transaction():
            history.thin(self.journal)
