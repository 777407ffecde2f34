"""The gateway: the daemon's one address, and the journal's only writer.

It imports neither numba nor river, so it starts at once and stays small.
"""

import logging
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec

from sdstream.daemon import messages, rows, state
from sdstream.daemon.chores import Chores
from sdstream.daemon.core import Core
from sdstream.daemon.database import damaged
from sdstream.daemon.front import Front
from sdstream.daemon.intake import Route
from sdstream.daemon.jobs.base import encode_reply
from sdstream.daemon.journal import Journal
from sdstream.daemon.labelling import find_windows, lesson_of
from sdstream.daemon.process import Process
from sdstream.daemon.settings import Settings
from sdstream.errors import RequestError, SdstreamError
from sdstream.wire import replies, requests
from sdstream.wire.decoding import decode_request
from sdstream.wire.keys import ALLOWED, Role
from sdstream.wire.replies import refusal

_TICK_SECONDS = 0.05
_TAKING_SECONDS = 0.01  # in one turn, so that costly requests hold up no commit
_DRAIN_SECONDS = 2.5
_HEADROOM_MEGABYTES = 64

log = logging.getLogger(__name__)


def run(settings: Settings, process: Process) -> None:
    folder = Path(settings.state)
    state.claim(folder, "gateway")
    try:
        journal = Journal(folder / state.JOURNAL, settings.survive_power_cut)
        _warn_of_a_small_disk(settings, journal)
        front = Front(settings, journal.fact("publish", str))
        with closing(front):
            gateway = Gateway(settings, journal, front)
            log.info(
                "taking requests at %s, publishing at %s", front.address, front.publish_address
            )
            while process.running():
                gateway.turn()
            gateway.drain()
        journal.database.close()
    except sqlite3.OperationalError as error:
        raise SdstreamError(f"cannot use the journal in {folder}: {error}") from None
    except (sqlite3.DatabaseError, msgspec.DecodeError) as error:
        raise damaged(folder / state.JOURNAL, error) from None


def _warn_of_a_small_disk(settings: Settings, journal: Journal) -> None:
    """Deleting records takes room too, so a journal that has filled its disk cannot free any."""
    megabytes = (journal.size + shutil.disk_usage(settings.state).free) / 1e6
    if megabytes < settings.journal_megabytes + _HEADROOM_MEGABYTES:
        log.warning(
            "the disk has room for a journal of only %d MB; set journal_megabytes well below that",
            megabytes,
        )


class Gateway:
    def __init__(self, settings: Settings, journal: Journal, front: Front) -> None:
        self._front = front
        self._core = Core(settings, journal, self._tell, front.publish_address)
        self._chores = Chores(self._core)
        self._has_keys = settings.keys is not None
        self._next_check = 0.0
        self._is_draining = False

    def turn(self) -> None:
        """Take what has come, hand out what can be, commit, and only then answer."""
        wait = 0 if self._chores.is_behind or self._core.intake.has_work else _TICK_SECONDS
        for route, frames, role in self._front.receive(wait, _TAKING_SECONDS):
            try:
                self._handle(route, frames, role)
            except RequestError as error:
                self._refuse(route, error)
            except (sqlite3.Error, msgspec.DecodeError):
                raise  # the journal is damaged
            except Exception:
                log.exception("a request failed")
                self._refuse(route, refusal("failed", "the gateway failed; its log has the cause"))
        self._core.pool.dispatch()
        self._answer()
        if (now := self._core.clock()) >= self._next_check:
            self._next_check = now + _TICK_SECONDS
            self._check_peers()
        self._chores.do_due()

    def drain(self) -> None:
        """Finish what was accepted, for as long as a shutdown may take."""
        self._is_draining = True
        deadline = self._core.clock() + _DRAIN_SECONDS
        while self._core.intake.queued_windows and self._core.clock() < deadline:
            self.turn()
        self._core.intake.give_up(0, "the daemon is shutting down")
        self._answer()
        self._chores.finish()

    def _handle(self, route: Route, frames: list[bytes], role: Role | None) -> None:
        if frames[0].startswith(messages.MARK):
            self._hear_part(route[0], frames[0], role)
            return
        self._require(role is not None, role, "a request")
        request = decode_request(frames)
        self._require(
            role is not None and type(request) in ALLOWED[role], role, requests.OPS[type(request)]
        )
        if isinstance(request, requests.Write):
            if self._is_draining:
                raise refusal("unavailable", "the daemon is shutting down")
            self._core.intake.accept(request, frames, route)
        elif isinstance(request, requests.Query):
            self._front.send(route, encode_reply(self._core.query(request)))
        else:
            attached = frames[1] if len(frames) > 1 else b""
            if isinstance(request, requests.Explain):
                (window,) = find_windows(self._core.journal, request.stream, [request.id])
                attached = rows.encode(lesson_of(self._core.journal, window))
            self._core.trainer_link.command(route, frames[0], attached, self._core.task.channels)

    def _require(self, is_allowed: bool, role: Role | None, what: str) -> None:
        if self._has_keys and not is_allowed:
            holder = "a withdrawn key" if role is None else f"a key of the role {role}"
            raise refusal("forbidden", f"{holder} may not send {what}")

    def _hear_part(self, peer: bytes, frame: bytes, role: Role | None) -> None:
        self._require(role in ("worker", "trainer"), role, "a worker's or trainer's messages")
        try:
            message = messages.decode(frame)
        except SdstreamError as error:
            raise refusal("bad_request", str(error)) from None
        if isinstance(message, messages.FromWorker):
            self._require(role == "worker", role, "a worker's messages")
            self._core.pool.hear(peer, message)
            return
        self._require(role == "trainer", role, "the trainer's messages")
        self._core.trainer_link.admit(peer)
        if isinstance(message, messages.Fetch):
            self._core.trainer_link.feed(message, self._core.task)
        elif isinstance(message, messages.Report):
            self._core.trainer_link.take_report(message)
            if message.learner.version is None:
                self._core.intake.resume()  # no model is coming
        elif isinstance(message, messages.Published):
            self._core.serve(message)
        elif isinstance(message, messages.CommandReply):
            self._core.trainer_link.pass_on(message, self._front.send)

    def _answer(self) -> None:
        ended = self._core.intake.settle()
        now = self._core.clock()
        for ticket in ended:
            if ticket.error is not None:
                self._refuse(ticket.route, ticket.error)
                continue
            self._front.send(ticket.route, ticket.reply)
            if ticket.job.is_timed:
                self._core.monitor.count_latency(now - ticket.arrived)
        for entry in self._core.journal.committed:
            if isinstance(entry.row, rows.Predictions):
                self._core.monitor.count_answers(entry.row)
                self._core.streams.answered(entry.row)
            elif isinstance(entry.row, rows.Happened):
                event = entry.row.event
                extra = {"event": entry.row.record(0, entry.last, entry.time)}
                log.info("%s: %s", event.kind, event.reason, extra=extra)
            if self._front.has_subscribers:
                self._front.publish(rows.records_of(entry.row, entry.last, entry.time))
        self._core.journal.committed.clear()

    def _refuse(self, route: Route, error: RequestError) -> None:
        self._core.monitor.refusals[error.code] += 1
        self._front.send(route, encode_reply(replies.Refused.of(error)))

    def _tell(self, peer: bytes, message: messages.Message) -> bool:
        return self._front.send([peer], messages.encode(message))

    def _check_peers(self) -> None:
        self._core.pool.check()
        for route in self._core.trainer_link.check():
            self._refuse(
                route, refusal("timeout", "the trainer took the request and did not answer")
            )
        self._front.review_keys()
