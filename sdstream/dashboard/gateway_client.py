"""The dashboard's line to the gateway."""

import asyncio
import time
from contextlib import suppress
from functools import lru_cache

import msgspec

from sdstream.daemon.process import Timer
from sdstream.dashboard.merges import GridOf
from sdstream.errors import RequestError
from sdstream.wire import requests
from sdstream.wire.async_client import AsyncClient
from sdstream.wire.decoding import give_ids
from sdstream.wire.replies import Status, refusal
from sdstream.wire.reports import DEFAULT_KIND

# The gateway answers its own queries at once. The trainer may first have to load a model.
_GATEWAY_SECONDS = 2.0
_TRAINER_SECONDS = 15.0
_GRID_SECONDS = 5.0
_STREAMS_KEPT = 4096
_MOST_SENDERS = 256  # whose data waits in memory


class _Relay(AsyncClient):
    """Passes a request on, and its reply back undecoded. Its senders owe each other no order."""

    async def relay(self, request: requests.Request) -> list[bytes]:
        if isinstance(request, requests.Classify | requests.Samples):
            give_ids(request, None)
        return await self._exchange(request)

    def _streams_of(self, request: requests.Request) -> set[str]:
        return set()


class GatewayClient:
    """Sends the routes' requests to the gateway, several at once."""

    def __init__(self, address: str, key: str | None) -> None:
        self._quick = _Relay(address, key=key, timeout=_GATEWAY_SECONDS)
        self._patient = _Relay(address, key=key, timeout=_TRAINER_SECONDS)
        self._senders = 0
        self._known: list[Status] = []
        self._asking = asyncio.Lock()  # one sender asks for all
        self._refresh = Timer(_GRID_SECONDS)

    async def ask(self, request: requests.Request) -> list[bytes]:
        """The frames of the reply, undecoded. Raises RequestError on a refusal or on silence."""
        if not isinstance(request, requests.Data):
            is_quick = isinstance(request, requests.Query)
            return await (self._quick if is_quick else self._patient).relay(request)
        if self._senders >= _MOST_SENDERS:
            raise refusal("busy", "too many senders wait for the gateway; send it again later")
        self._senders += 1
        try:
            return await self._patient.relay(request)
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
