"""Everything that the gateway keeps, wired together, and the questions that it can answer."""

import shutil
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sdstream import __version__
from sdstream.daemon import messages, queries, state
from sdstream.daemon.intake import Intake
from sdstream.daemon.jobs.base import Books
from sdstream.daemon.journal import Journal, WriteError
from sdstream.daemon.monitor import Monitor
from sdstream.daemon.pool import WorkerPool
from sdstream.daemon.process import AwakeClock
from sdstream.daemon.retention import Retention
from sdstream.daemon.served import ServedModel
from sdstream.daemon.settings import Settings
from sdstream.daemon.streams import Streams
from sdstream.daemon.task import Task
from sdstream.daemon.trainer_link import TrainerLink
from sdstream.online.reports import Event
from sdstream.wire import replies, requests


class Core:
    """Has no sockets: `tell` sends a message to a worker or the trainer, if it is still there."""

    def __init__(
        self,
        settings: Settings,
        journal: Journal,
        tell: Callable[[bytes, messages.Message], bool],
        publish_address: str,
    ) -> None:
        self.settings = settings
        self.journal = journal
        self.publish_address = publish_address
        self.clock = clock = AwakeClock()
        self.events: deque[Event] = deque(maxlen=1000)  # not yet in the journal
        self.task = Task(journal, settings)
        self.streams = Streams(journal, clock, settings.silent_seconds)
        self.monitor = Monitor(journal)
        self.retention = Retention(journal, settings)
        self.served = ServedModel(journal, self.events.append)
        self.pool = WorkerPool(tell, self.events.append, clock, settings.worker_seconds)
        self.trainer_link = TrainerLink(journal, self.retention, tell, clock)
        self.intake = Intake(
            Books(journal, self.task, self.streams), self.pool, self.retention, clock
        )
        has_models = any(Path(settings.state, state.MODELS).glob("*.arrow"))
        self.intake.is_paused = has_models or settings.model is not None or self.served.was_lost
        self._serve_current()

    def serve(self, published: messages.Published) -> None:
        self.task.check_channels(published.facts.channels)
        self.served.take(published)
        self._serve_current()
        if self.served.has_unsaved_file:
            with suppress(WriteError):
                self.served.save()
                with self.journal.transaction():
                    self.task.settle_channels(published.facts.channels)
                    self.task.settle_model_classes()

    def _serve_current(self) -> None:
        if (model := self.served.current) is not None:
            self.pool.model, self.task.model = model, model.facts
            self.intake.resume()

    def query(self, request: requests.Query) -> replies.Reply:
        journal, task = self.journal, self.task
        match request:
            case requests.Read():
                return queries.read(journal, request)
            case requests.GetStatus():
                return self._status()
            case requests.GetStreams():
                return replies.Streams(self.streams.states())
            case requests.GetTimeline(stream, limit):
                return queries.timeline(journal, task, stream, limit)
            case requests.GetWorthLabelling(stream, limit):
                return queries.worth_labelling(journal, task, stream, limit)
            case requests.GetWindow(id, stream):
                return queries.window(journal, task, stream, id)
            case requests.GetEvents(limit, kinds):
                return queries.events(journal, limit, kinds)
            case requests.GetHistory(since, limit):
                return replies.History(self.monitor.history(since, limit))

    def waiting_for(self) -> str | None:
        if self.intake.is_paused:
            return "the trainer to publish its model"
        if not self.pool.workers:
            return "a worker"
        if self.task.model is None and not self.trainer_link.has_joined:
            return "the trainer"
        return "room on the disk" if self.journal.failing else None

    def _status(self) -> replies.Status:
        task, monitor, trainer = self.task, self.monitor, self.trainer_link
        model, rule, waiting_for = task.model, task.windowing, self.waiting_for()
        return replies.Status(
            release=__version__,
            ready=waiting_for is None,
            waiting_for=waiting_for,
            publish=self.publish_address,
            model=model.version if model else None,
            revision=model.revision if model else None,
            channels=task.channels,
            channel_names=task.channel_names,
            classes=list(task.classes.values()),
            window=rule.window if rule else None,
            hop=rule.hop if rule else None,
            workers=self.pool.workers,
            trainer=trainer.is_connected,
            trainer_lag=self.journal.last - trainer.read,
            queued_windows=self.intake.queued_windows,
            streams=len(self.streams),
            silent_streams=self.streams.silent,
            changed_streams=trainer.learner.changed_streams,
            last=self.journal.last,
            journal_bytes=self.journal.size,
            disk_free_bytes=shutil.disk_usage(self.settings.state).free,
            disk_full=self.journal.failing,
            uptime=monitor.uptime,
            windows=monitor.windows,
            predictions=monitor.predictions,
            refusals=monitor.refusals,
            latency_counts=monitor.latency_counts,
            latency_seconds=monitor.latency_seconds,
            learner=trainer.learner,
        )
