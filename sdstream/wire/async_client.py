"""The asyncio client of the daemon: many requests at a time, over one socket."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Iterator
from time import monotonic
from typing import Any, Self

import zmq.asyncio

from sdstream.wire import requests, sockets
from sdstream.wire.calls import Calls

# Of requests with data, and of the others. Together they fill half of the gateway's reply queue.
_MOST_IN_FLIGHT = 64


class _AsyncLine(sockets.Line):
    """A line whose socket gives futures."""

    def _new_socket(self, context: zmq.Context[sockets.Socket], kind: int) -> sockets.Socket:
        opened = sockets.new_socket(context, kind, self.address, zmq.asyncio.Socket)
        # Without a connection a message stays with its future, so that a call can take it back.
        opened.immediate = kind == zmq.DEALER
        return opened


class AsyncClient(Calls):
    """`Client` for asyncio, with the same arguments, methods and retries.

    Concurrent calls share one socket. Those that name the same stream take effect in the order in
    which they started, and a cancelled one may still take effect. Use a client in one event loop.

    >>> async def send(streams):
    ...     async with AsyncClient(address) as client:
    ...         calls = [client.classify([0.1, 0.4, 0.2], stream=s, id="w1") for s in streams]
    ...         return [result.id for result in await asyncio.gather(*calls)]
    >>> asyncio.run(send(["pump-3", "pump-4"]))
    ['w1', 'w1']
    """

    _line: Any
    _line_class = _AsyncLine
    _caller = 3
    _sleep: Any = staticmethod(asyncio.sleep)
    _run: Any = staticmethod(asyncio.to_thread)

    def _prepare(self) -> None:
        self._queues: defaultdict[str, deque[asyncio.Event]] = defaultdict(deque)  # by stream
        # Data has a room of its own, so that no query waits while the daemon lacks a worker.
        self._rooms = {is_data: asyncio.Semaphore(_MOST_IN_FLIGHT) for is_data in (False, True)}
        self._replies: dict[bytes, asyncio.Future[list[bytes]]] = {}  # by tag
        self._receiving: asyncio.Future[list[bytes]] | None = None
        self._answered_at = 0.0

    async def close(self) -> None:
        self._line.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _exchange(
        self, request: requests.Request, *attached: bytes, since: float = 0
    ) -> list[bytes]:
        """A stream has one request out at a time. The gateway may refuse or lose any, and a later
        one that had been sent already would then overtake it."""
        since = since or monotonic()
        queues = {stream: self._queues[stream] for stream in self._streams_of(request)}
        turn = asyncio.Event()
        for queue in queues.values():
            queue.append(turn)
        try:
            for queue in queues.values():
                while queue[0] is not turn:
                    turn.clear()
                    await turn.wait()
            async with self._rooms[isinstance(request, requests.Data)]:
                since = max(since, self._answered_at)  # waiting for a busy daemon is no silence
                reply = await super()._exchange(request, *attached, since=since)
            self._answered_at = monotonic()
            return reply
        finally:
            for stream, queue in queues.items():
                queue.remove(turn)
                if queue:
                    queue[0].set()
                else:
                    del self._queues[stream]

    def _streams_of(self, request: requests.Request) -> set[str]:
        if isinstance(request, requests.SendReadings):
            return {reading.stream for reading in request.readings}
        if isinstance(request, requests.RenameStream):
            return {request.stream, request.to}
        return {stream} if (stream := getattr(request, "stream", None)) else set()

    async def _attempt(self, message: list[bytes], waits: Iterator[float]) -> list[bytes] | None:
        self._line.check()  # or a later check would find an old break, and have this sent twice
        reply = self._replies[message[0]] = asyncio.Future[list[bytes]]()
        sending = self._line.socket.send_multipart(message)
        try:
            for seconds in waits:
                self._listen()
                await asyncio.wait([reply], timeout=seconds)
                if reply.done():
                    return reply.result()
                self._line.check()
            return None
        finally:
            sending.cancel()
            self._replies.pop(message[0], None)

    def _listen(self) -> None:
        if self._replies and (self._receiving is None or self._receiving.done()):
            self._receiving = receiving = self._line.socket.recv_multipart()
            receiving.add_done_callback(self._deliver)

    def _deliver(self, received: asyncio.Future[list[bytes]]) -> None:
        if not (received.cancelled() or self._line.socket.closed):
            self._line.problem = None
            if reply := self._replies.pop(received.result()[0], None):
                reply.set_result(received.result())
            self._listen()

    async def _hear(self, line: Any, seconds: float) -> list[bytes] | None:
        receiving: asyncio.Future[list[bytes]] = line.socket.recv_multipart()
        try:
            await asyncio.wait([receiving], timeout=seconds)  # lets other tasks run in any case
        finally:
            receiving.cancel()
        if not receiving.cancelled():
            return receiving.result()
        line.check()
        return None
