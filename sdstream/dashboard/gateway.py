"""The dashboard's line to the gateway: blocking connections, kept off the event loop."""

from queue import Empty, LifoQueue

import anyio.to_thread
import msgspec

from sdstream.errors import RequestError
from sdstream.wire import requests
from sdstream.wire.connection import Connection
from sdstream.wire.replies import Status

# The gateway answers its own queries at once. The trainer may first have to load a model.
_GATEWAY_SECONDS = 2.0
_TRAINER_SECONDS = 15.0


class _Relay(Connection):
    def relay(self, request: requests.Request) -> list[bytes]:
        quick = isinstance(request, requests.Query)
        self._timeout = _GATEWAY_SECONDS if quick else _TRAINER_SECONDS
        return self._exchange(request)


class Gateway:
    """Any number of requests may be under way at once. Each borrows a connection."""

    def __init__(self, address: str, key: str | None) -> None:
        self._address = address
        self._key = key
        self._idle: LifoQueue[_Relay] = LifoQueue()
        self._idle.put(self._connect())  # so that a bad address or key file fails at the start

    async def ask(self, request: requests.Request) -> list[bytes]:
        """The frames of the reply, undecoded. Raises RequestError on a refusal or on silence."""
        return await anyio.to_thread.run_sync(self._ask, request, abandon_on_cancel=True)

    async def status(self) -> Status | None:
        """None while the gateway is away."""
        try:
            return msgspec.json.decode((await self.ask(requests.GetStatus()))[0], type=Status)
        except RequestError:
            return None

    def _connect(self) -> _Relay:
        return _Relay(self._address, key=self._key)

    def _ask(self, request: requests.Request) -> list[bytes]:
        try:
            connection = self._idle.get_nowait()
        except Empty:
            connection = self._connect()
        try:
            return connection.relay(request)
        finally:
            self._idle.put(connection)
