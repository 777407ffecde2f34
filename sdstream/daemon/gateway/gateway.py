"""Route each message to the part of the gateway that owns its state. No sockets."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sdstream import arrays
from sdstream.daemon import messages
from sdstream.daemon.gateway.counters import Counters
from sdstream.daemon.gateway.inboxes import Inboxes
from sdstream.daemon.gateway.jobs import labelling
from sdstream.daemon.gateway.jobs.base import JobContext
from sdstream.daemon.gateway.jobs.making import job_for
from sdstream.daemon.gateway.jobs.queue import JobQueue, failure
from sdstream.daemon.gateway.jobs.readings import AlignJob
from sdstream.daemon.gateway.jobs.streams import forget
from sdstream.daemon.gateway.kinds import Kinds, ServedKind
from sdstream.daemon.gateway.ledger import JournalLedger
from sdstream.daemon.gateway.network.transport import Route, Transport
from sdstream.daemon.gateway.parts.pool import WorkerPool
from sdstream.daemon.gateway.parts.trainer_link import TrainerLink
from sdstream.daemon.gateway.queries import Queries
from sdstream.daemon.gateway.relayout import Relayout
from sdstream.daemon.gateway.silences import Silences
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.gateway.watches import WatchCache
from sdstream.daemon.journal import history, rows, trends, watches
from sdstream.daemon.journal.database import DAMAGE
from sdstream.daemon.journal.journal import Journal, WriteError
from sdstream.daemon.journal.retention import Retention
from sdstream.daemon.outages import Outages
from sdstream.daemon.process import Timer
from sdstream.daemon.settings import Settings
from sdstream.errors import RequestError, SdstreamError
from sdstream.monitoring.engine import Engine
from sdstream.wire import requests
from sdstream.wire.decoding import decode_request
from sdstream.wire.keys import ALLOWED, Admitted, Role
from sdstream.wire.replies import Refused, encode_reply, refusal

_JOB_SECONDS = 45.0  # after which a job is given up; enough for a first worker to compile

log = logging.getLogger(__name__)


class Gateway:
    """Checks requests, has workers answer them, commits, and only then replies.

    Give it each message through `receive`, then call `advance`. It speaks through `transport`.
    """

    def __init__(
        self, settings: Settings, journal: Journal, transport: Transport, clock: Callable[[], float]
    ) -> None:
        self._journal = journal
        self._transport = transport
        self._clock = clock
        self._has_keys = settings.keys is not None
        self.is_stopping = False  # it accepts no more jobs

        self._retention = retention = Retention(journal, settings)
        self._counters = counters = Counters()
        relayout = Relayout(journal, settings)
        journal.layouts = relayout.layouts
        link = partial(TrainerLink, journal, retention, self._tell, clock)
        self._kinds = kinds = Kinds(journal, settings, link)
        self._streams = streams = StreamRegistry(journal, clock, kinds)
        self._watches = cache = WatchCache(journal)
        engine = Engine(JournalLedger(journal, kinds, streams, cache))
        if relayout.is_needed:
            with journal.transaction():
                relayout.carry_over(engine, cache)
        served = {kind.slot: kind.served for kind in kinds}
        self._pool = WorkerPool(served, self._tell, journal.report, clock, settings.worker_seconds)
        self._inboxes = Inboxes(journal, clock, kinds)
        self._silences = silences = Silences(journal, engine, streams, kinds)
        owners = streams, self._inboxes, engine, silences, cache
        self._context = JobContext(journal, kinds, kinds.of(""), *owners)
        self._jobs = JobQueue(self._context, self._pool, clock)
        parts = kinds, streams, cache, silences, counters, self._jobs, self._pool
        self._queries = Queries(settings, journal, transport.publish_address, *parts)
        self._outages = Outages(clock)
        self._maintenance: list[tuple[Timer, Callable[[], None]]] = [
            (Timer(0.05), self._check_peers),
            (Timer(0.05), journal.store_reported),
            (Timer(0.1), retention.prune),
            (Timer(1.0), self._keep_time),
            (Timer(5.0), self._save),
            (Timer(600.0), partial(history.thin, journal)),
        ]

    @property
    def has_work(self) -> bool:
        """`advance` has something to do without any further message."""
        return self._retention.is_behind or self._jobs.has_work

    @property
    def has_jobs(self) -> bool:
        return self._jobs.windows > 0

    def receive(self, route: Route, frames: list[bytes], key: Admitted | None) -> None:
        try:
            if frames[0].startswith(messages.MARK):
                self._hear_part(route[0], frames[0], key.role if key else None)
            else:
                self._hear_client(route, frames, key)
        except RequestError as error:
            self._refuse(route, error)
        except DAMAGE:
            raise
        except Exception as error:
            self._refuse(route, failure(error))

    def hand_out(self) -> None:
        self._jobs.start_arrived()
        self._pool.dispatch()

    def advance(self) -> None:
        """Hand out what can be, commit and answer what is ready, and do what is due."""
        self.hand_out()  # first, so that workers compute during the commit
        self._answer()
        now = self._clock()
        for timer, task in self._maintenance:
            if timer.fires(now) or (self._retention.is_behind and task == self._retention.prune):
                with suppress(WriteError):  # it simply comes round again
                    task()
        # A commit starts the next jobs, and maintenance requeues batches and stores events.
        self._pool.dispatch()
        self._announce()

    def finish(self) -> None:
        """Refuse the jobs that are left, and save."""
        self._jobs.give_up(0, "the daemon is shutting down")
        while self._jobs.has_work:  # also for the requests that waited for those jobs
            self._answer()
        with suppress(WriteError):
            self._journal.store_reported()
            self._save()

    def _hear_client(self, route: Route, frames: list[bytes], key: Admitted | None) -> None:
        role = key.role if key else None
        self._require(role is not None, role, "a request")
        request = decode_request(frames)
        kind = type(request)
        self._require(role is not None and kind in ALLOWED[role], role, requests.OPS[kind])
        if isinstance(request, requests.Write):
            self._accept(request, frames, route, key.name if key else None)
        elif isinstance(request, requests.Query):
            self._transport.send(route, encode_reply(self._queries.answer(request)))
        else:
            about = self._kinds.for_request(request)
            attached = frames[1] if len(frames) > 1 else b""
            if isinstance(request, requests.Explain):
                attached = arrays.encode(self._queries.to_explain(request.stream, request.id))
            elif isinstance(request, requests.GetMetrics):
                attached = arrays.encode(self._queries.changes(about))
            about.trainer.command(route, frames[0], attached, about.schema.channels)

    def _accept(
        self, request: requests.Write, frames: list[bytes], route: Route, by: str | None
    ) -> None:
        if self.is_stopping:
            raise refusal("unavailable", "the daemon is shutting down")
        kind = self._kinds.for_request(request)
        self._jobs.check_room(kind)
        try:
            job = job_for(self._context.about(kind), request, frames, by)
        except RequestError as error:
            if isinstance(request, requests.Classify | requests.Samples):
                self._note_refusal(request.stream, error)
            raise
        if job.has_labels and self._retention.is_full_of_labels:
            raise refusal("busy", "labels that the trainer has not read fill the journal")
        # As floats, values in JSON take up to four times the room.
        self._jobs.add(job, route, 3 * len(frames[0]) + sum(map(len, frames)))

    def _hear_part(self, peer: bytes, frame: bytes, role: Role | None) -> None:
        self._require(role in ("worker", "trainer"), role, "a worker's or trainer's messages")
        try:
            message = messages.decode(frame)
        except SdstreamError as error:
            raise refusal("bad_request", str(error)) from None
        if isinstance(message, messages.FromWorker):
            self._require(role == "worker", role, "a worker's messages")
            self._pool.hear(peer, message)
            return
        self._require(role == "trainer", role, "the trainer's messages")
        if isinstance(message, messages.AskKinds) or message.slot not in self._kinds.by_slot:
            self._tell(peer, messages.KindSlots({kind.slot: kind.name for kind in self._kinds}))
        else:
            self._hear_trainer(peer, message, self._kinds.by_slot[message.slot])

    def _hear_trainer(self, peer: bytes, message: messages.Message, kind: ServedKind) -> None:
        trainer = kind.trainer
        served = kind.served
        schema = kind.schema
        trainer.admit(peer)
        before = served.facts
        if isinstance(message, messages.Fetch):
            trainer.feed(message, schema, served)
        elif isinstance(message, messages.Report):
            if message.layout and schema.is_news(message.layout):
                schema.check_channels(message.layout.channels)
                with suppress(WriteError), self._journal.transaction():  # the trainer repeats it
                    schema.fix_layout(message.layout)
            trainer.take_report(message)
            if message.learner.version is None:
                self._jobs.resume(kind)  # no model is coming
                with suppress(WriteError):
                    served.withdraw(message.last_version)
        elif isinstance(message, messages.Published):
            self._serve(kind, message)
        elif isinstance(message, messages.PublishedMixing):
            served.take_mixing(message)
        elif isinstance(message, messages.CommandReply):
            trainer.pass_on(message, self._transport.send)
        # A model that was on its way as a class went has brought that class back.
        now = served.facts
        if before and (left := {*before.classes}.difference(now.classes if now else ())):
            with suppress(WriteError), self._journal.transaction():
                labelling.forget_unused(self._journal, schema, left)

    def _require(self, is_allowed: bool, role: Role | None, what: str) -> None:
        if self._has_keys and not is_allowed:
            holder = f"a key of the role {role}" if role else self._transport.unlisted_key
            raise refusal("forbidden", f"{holder} may not send {what}")

    def _serve(self, kind: ServedKind, published: messages.Published) -> None:
        if not (published.facts.channel_names and kind.schema.channel_names):
            kind.schema.check_channels(published.facts.channels)
        kind.served.take(published)
        if kind.served.current is not None:
            self._jobs.resume(kind)
        if kind.served.has_unsaved_file:
            with suppress(WriteError):
                kind.served.save()
                with self._journal.transaction():
                    kind.schema.fix_from(published.facts)

    def _answer(self) -> None:
        ended = self._jobs.commit()
        now = self._clock()
        for queued in ended:
            is_live = queued.job.has_windows and not (queued.job.is_late or queued.job.is_loaded)
            if queued.error is not None and is_live:
                lasts = queued.route is None or queued.error.code == "failed"
                self._note_refusal(queued.job.stream, queued.error, lasts)
            if queued.route is None:
                continue
            if queued.error is not None:
                self._refuse(queued.route, queued.error)
                continue
            self._transport.send(queued.route, queued.reply)
            if queued.job.is_timed:
                self._counters.count_latency(now - queued.arrived)
        self._announce()

    def _announce(self) -> None:
        for stored in self._journal.take_committed():
            if isinstance(row := stored.row, rows.Predictions):
                self._counters.count_answers(self._kinds.of(row.stream).slot, row)
            elif isinstance(row, rows.EventRow):
                extra = {"event": stored.record(0)}
                log.info("%s: %s", row.event.kind, row.event.reason, extra=extra)
            else:
                self._kinds.of(row.stream).trainer.wake()
            if self._transport.has_subscribers:
                self._transport.publish(stored)

    def _check_peers(self) -> None:
        self._pool.check()
        for route in [route for kind in self._kinds for route in kind.trainer.check()]:
            error = refusal("timeout", "the trainer took the request and did not answer")
            self._refuse(route, error)
        self._transport.review()

    def _keep_time(self) -> None:
        self._outages.note(
            disk=self._journal.failing,
            worker=not self._pool.workers,
            trainer=not all(kind.trainer.is_connected for kind in self._kinds),
        )
        awaited = self._queries.waiting_for() or "its workers"
        self._jobs.give_up(_JOB_SECONDS, f"the daemon is waiting for {awaited}")
        if not self.is_stopping:  # readings may have waited long enough for a channel
            due = (key for key in self._inboxes.due() if key not in self._jobs)
            self._jobs.add_gradually(AlignJob(self._context, key, None) for key in due)
        changed = self._streams.check_silence()
        self._journal.store_reported()  # so that a silence is told before its alarm
        self._silences.follow(changed)
        learning = {}
        for kind in self._kinds:
            model = kind.served.facts
            report = kind.trainer.learner
            learning[kind.slot] = model.version if model else None, report.labels, report.rolling
        if point := self._counters.next_point(learning):
            history.add(self._journal, point)

    def _save(self) -> None:
        for kind in self._kinds:
            kind.served.save()
        with self._journal.transaction():
            forgotten = self._streams.save(self._retention.horizon(), self._silences.of)
            for stream in forgotten:
                forget(self._context, stream)
            if forgotten:
                for stream in watches.surplus_dormant(self._journal):
                    self._watches.forget(stream)
                    trends.forget(self._journal, stream)
            self._journal.set_fact("publish", self._transport.publish_address)
            for kind in self._kinds:
                kind.trainer.save()

    def _note_refusal(self, stream: str, error: RequestError, lasts: bool = False) -> None:
        self._streams.note_trouble(stream, "refused", f"its data is not taken ({error})", lasts)

    def _refuse(self, route: Route, error: RequestError) -> None:
        self._counters.refusals[error.code] += 1
        self._transport.send(route, encode_reply(Refused.of(error)))

    def _tell(self, peer: bytes, message: messages.Message) -> bool:
        return self._transport.send([peer], messages.encode(message))
