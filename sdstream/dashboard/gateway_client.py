"""The dashboard's line to the gateway: blocking connections, kept off the event loop."""

import asyncio
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache, partial

import msgspec

from sdstream.daemon.process import Timer
from sdstream.dashboard.merges import GridOf
from sdstream.errors import RequestError
from sdstream.wire import requests
from sdstream.wire.connection import Connection
from sdstream.wire.decoding import give_ids
from sdstream.wire.replies import Status, refusal
from sdstream.wire.reports import DEFAULT_KIND

# The gateway answers its own queries at once. The trainer may first have to load a model.
_GATEWAY_SECONDS = 2.0
_TRAINER_SECONDS = 15.0
_GRID_SECONDS = 5.0
_STREAMS_KEPT = 4096
_MOST_CONNECTIONS = 32
_MOST_SENDERS = 256  # whose data waits in memory


class _Relay(Connection):
    """Passes a request on, and its reply back undecoded."""

    def relay(self, request: requests.Request) -> list[bytes]:
        if isinstance(request, requests.Classify | requests.Samples):
            give_ids(request, None)
        quick = isinstance(request, requests.Query)
        self._timeout = _GATEWAY_SECONDS if quick else _TRAINER_SECONDS
        return self._exchange(request)


class GatewayClient:
    """Sends the routes' requests to the gateway, several at once. Each borrows a connection."""

    def __init__(self, address: str, key: str | None) -> None:
        self._connect = partial(_Relay, address, key=key)
        self._idle = [self._connect()]  # so that a bad address or key file fails at the start
        self._turns = asyncio.Semaphore(_MOST_CONNECTIONS)
        self._senders_turns = asyncio.Semaphore(_MOST_CONNECTIONS)  # they must not stall the page
        self._senders = 0
        self._known: list[Status] = []
        self._asking = asyncio.Lock()  # one sender asks for all
        self._refresh = Timer(_GRID_SECONDS)

    async def ask(self, request: requests.Request) -> list[bytes]:
        """The frames of the reply, undecoded. Raises RequestError on a refusal or on silence."""
        if not isinstance(request, requests.Data):
            return await self._ask_in_turn(self._turns, request)
        if self._senders >= _MOST_SENDERS:
            raise refusal("busy", "too many senders wait for the gateway; send it again later")
        self._senders += 1
        try:
            return await self._ask_in_turn(self._senders_turns, request)
        finally:
            self._senders -= 1

    async def status(self, kind: str | None = None) -> Status | None:
        """None while the gateway is away."""
        try:
            frames = await self.ask(requests.GetStatus(kind=kind))
        except RequestError:
            return None
        return msgspec.json.decode(frames[0], type=Status)

    async def statuses(self) -> list[Status]:
        """One for each kind, in use or not. Empty while the gateway is away."""
        if (first := await self.status()) is None:
            return []
        kinds = [kind for kind in (*first.kind_streams, DEFAULT_KIND) if kind != first.kind]
        others = [status for kind in kinds if (status := await self.status(kind))]
        return [first, *others] if len(others) == len(kinds) else []

    async def grid(self) -> GridOf:
        """Each stream's channels and rate, as of some seconds ago."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_TRAINER_SECONDS), self._asking:
                is_stale = self._refresh.fires(time.monotonic())
                if is_stale or not any(status.channel_names for status in self._known):
                    self._known = await self.statuses() or self._known
                while not self._known:
                    await asyncio.sleep(0.1)
                    self._known = await self.statuses()
        if not self._known:
            raise refusal("unavailable", "the gateway does not answer; is the daemon running?")
        grids = {each.kind: (set(each.channel_names or ()), each.rate) for each in self._known}
        kind_of = self._known[0].kind_of
        return lru_cache(_STREAMS_KEPT)(lambda stream: grids[kind_of(stream)])

    async def _ask_in_turn(
        self, turns: asyncio.Semaphore, request: requests.Request
    ) -> list[bytes]:
        async with turns:
            connection = self._idle.pop() if self._idle else self._connect()
            reply: Future[list[bytes]] = Future()
            reply.set_running_or_notify_cancel()
            # Unlike an executor's thread, a daemon thread that still waits lets the process end.
            threading.Thread(
                target=self._relay, args=(connection, request, reply), daemon=True
            ).start()
            return await asyncio.wrap_future(reply)

    def _relay(
        self, connection: _Relay, request: requests.Request, reply: Future[list[bytes]]
    ) -> None:
        try:
            reply.set_result(connection.relay(request))
        except Exception as error:
            reply.set_exception(error)
        finally:
            self._idle.append(connection)
