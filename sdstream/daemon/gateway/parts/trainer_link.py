"""The gateway's side of its talk with one kind's trainer. No sockets."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from msgspec.structs import replace

from sdstream.daemon import messages
from sdstream.daemon.gateway.network.transport import Route
from sdstream.daemon.gateway.parts.served_model import ServedModel
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.journal import reading
from sdstream.daemon.journal.journal import Journal, WriteError, fact_of
from sdstream.daemon.journal.retention import Retention
from sdstream.daemon.messages import Cursor, Message
from sdstream.wire.replies import refusal
from sdstream.wire.reports import LearnerReport

_SILENCE_SECONDS = 15.0
_COMMAND_SECONDS = 30.0
_OPEN_COMMANDS = 32


@dataclass
class _OpenCommand:
    """A client that waits for the trainer, and the file that has come for it so far."""

    route: Route
    sent_at: float
    file: bytearray


@dataclass
class TrainerLink:
    """Feeds the trainer, stores its events, and relays clients' commands to it."""

    _journal: Journal
    _retention: Retention
    _send: Callable[[bytes, Message], bool]
    _clock: Callable[[], float]
    _layout: int

    def __post_init__(self) -> None:
        self._slot = self._journal.layouts.all[self._layout].slot
        self._peer: bytes | None = None
        self._heard_at = 0.0
        self._commands: dict[int, _OpenCommand] = {}
        self._number = int(self._journal.run, 16) << 24
        self._reporter: bytes | None = None
        self._is_idle = False  # its last feed was empty, so it pauses before the next
        self.read = 0
        saved = self._journal.fact(fact_of(self._slot, "learner"), LearnerReport)
        self.learner: LearnerReport = saved or LearnerReport()

    @property
    def is_connected(self) -> bool:
        """True once the trainer has caught up and reported."""
        return self._peer is not None and self._peer == self._reporter

    @property
    def has_joined(self) -> bool:
        return self._reporter is not None

    def admit(self, peer: bytes) -> None:
        """Call for each message from a trainer. A second one is refused while the first lives."""
        if self._peer not in (None, peer) and self.tell(messages.Ping()):
            raise refusal("busy", "another trainer is connected")
        self._peer = peer
        self._heard_at = self._clock()

    def feed(self, fetch: messages.Fetch, schema: Schema, served: ServedModel) -> None:
        journal = self._journal
        serving = served.facts
        if not journal.is_run_stored:
            return  # the next gateway could not place a cursor in this run
        read = journal.place_of(fetch.read)
        self._retention.learnt[self._slot] = journal.place_of(fetch.saved) or 0
        self.read = read or 0
        fed, through = reading.feed(journal, self._layout, self.read)
        self._is_idle = not fed
        rows = fetch.read, fed, Cursor(journal.run, through), journal.last
        is_restarted = read is None and fetch.read.seq > 0
        stamps = serving.stamp if serving else None, served.mixing.stamp if served.mixing else None
        shape = schema.rate, schema.channel_names
        self.tell(messages.Feed(*rows, schema.channels, is_restarted, *stamps, *shape))

    def wake(self) -> None:
        """There are labels to fetch."""
        if self._is_idle:
            self._is_idle = False
            self.tell(messages.Ping())

    def take_report(self, report: messages.Report) -> None:
        self.learner = report.learner
        self._reporter = self._peer
        if report.events:
            layout = self._journal.layouts.all[self._layout]
            with suppress(WriteError):  # the trainer repeats them
                with self._journal.transaction():
                    for key, event in report.events.items():
                        self._journal.append_event(layout.told(event), key)
                self.tell(messages.EventsStored(list(report.events)))

    def save(self) -> None:
        self._journal.set_fact(fact_of(self._slot, "learner"), self.learner)

    def command(self, route: Route, request: bytes, attached: bytes, channels: int | None) -> None:
        if len(self._commands) >= _OPEN_COMMANDS:
            raise refusal("busy", "the trainer has too many requests to answer")
        self._number += 1
        if not self.tell(messages.Command(self._number, request, attached, channels)):
            raise refusal("unavailable", "no trainer is connected")
        self._commands[self._number] = _OpenCommand(route, self._clock(), bytearray())

    def pass_on(self, message: messages.CommandReply, send: Callable[..., bool]) -> None:
        if (command := self._commands.get(message.number)) is None:
            return
        command.file += message.piece
        if message.reply is not None:
            del self._commands[message.number]
            send(command.route, message.reply, *([bytes(command.file)] if command.file else []))

    def check(self) -> list[Route]:
        """Notice a trainer that is gone. Returns the clients that it will not answer."""
        now = self._clock()
        if now - self._heard_at > _SILENCE_SECONDS:
            self._peer = None
        elif now - self._heard_at > 0.5:
            self.tell(messages.Ping())
        oldest = math.inf if self._peer is None else now - _COMMAND_SECONDS
        lost = [number for number, command in self._commands.items() if command.sent_at < oldest]
        return [self._commands.pop(number).route for number in lost]

    def tell(self, message: Message) -> bool:
        if self._peer is not None and not self._send(self._peer, replace(message, slot=self._slot)):
            self._peer = None
        return self._peer is not None
