"""The gateway's two sockets: requests with their replies, and the published records."""

import errno
import os
import stat
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import zmq

from sdstream import limits
from sdstream.daemon import messages, state
from sdstream.daemon.gateway.network.authenticator import RECORDS, REQUESTS, Authenticator
from sdstream.daemon.gateway.network.connection_limit import ConnectionLimit
from sdstream.daemon.gateway.network.subscriptions import Subscriptions
from sdstream.daemon.journal.journal import StoredRow
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.wire import sockets
from sdstream.wire.keys import Admitted, KeyFolder

# Replies that ZeroMQ has no room for wait here. Past this, the slowest reader's are dropped.
_BACKLOG_BYTES = 64 * limits.MIB
_LARGE_BYTES = limits.MIB // 4
_FRAME_OVERHEAD = 64
_LONGEST_TAG = 256
_GOODBYE_MILLISECONDS = 300

Route = list[bytes]  # the way back to a peer: its identity, and any tag


class Transport:
    """Receives and sends, and never blocks. `usual_publish` is the last run's PUB address."""

    def __init__(self, settings: Settings, usual_publish: str | None) -> None:
        for address in filter(None, (settings.bind, settings.publish)):
            _check_exposure(address, settings)
        self._context: zmq.Context[sockets.Socket] = zmq.Context()
        self._locks: list[int] = []
        self._poller = zmq.Poller()
        self._backlogs: defaultdict[bytes, deque[list[bytes]]] = defaultdict(deque)
        self._backlog_sizes: Counter[bytes] = Counter()
        self._large_ones: dict[bytes, zmq.MessageTracker | None] = {}
        self._authenticator = None
        self._limit = ConnectionLimit()
        self._is_publishing = True
        try:
            if settings.keys is not None:
                key_folder = KeyFolder(Path(settings.keys))
                part_keys = KeyFolder(Path(settings.state, state.PART_KEYS))
                self._authenticator = Authenticator(self._context, key_folder, part_keys)
                self._poller.register(self._authenticator.socket, zmq.POLLIN)
            self._router = self._open(zmq.ROUTER, settings.bind, REQUESTS)
            self._router.router_mandatory = True
            self._router.router_handover = True
            self._router.maxmsgsize = limits.MAX_MODEL_BYTES + limits.MIB
            self._router.rcvhwm = 64
            self._router.sndhwm = 256
            self.address = self._bind(self._router, settings.bind)
            wanted = settings.publish or _beside(self.address, usual_publish)
            self._publisher = self._open_publisher(wanted)
            self.publish_address = self._bind(self._publisher, wanted)
        except BaseException:
            self._destroy(0)
            raise

    def close(self) -> None:
        self._flush()
        self._destroy(_GOODBYE_MILLISECONDS)
        for descriptor in self._locks:
            os.close(descriptor)

    def receive(
        self, wait: float, seconds: float
    ) -> Iterator[tuple[Route, list[bytes], Admitted | None]]:
        """Wait, then take messages for some `seconds`. Each has its way back, and its key."""
        self._flush()
        for ready, _ in self._poller.poll(int(1000 * min(wait, 0.002 if self._backlogs else wait))):
            if ready is self._publisher:
                self._subscriptions.note()
            elif self._authenticator is not None and ready is self._authenticator.socket:
                self._authenticator.answer()
            elif ready is not self._router:
                self._limit.enforce()
        until = time.monotonic() + seconds
        while time.monotonic() < until and (message := sockets.receive(self._router)):
            key = self._authenticator.key_of(message[-1]) if self._authenticator else None
            frames = [frame.bytes for frame in message[: limits.MAX_FRAMES + 4]]
            body = _body_start(frames)
            if self._limit.is_near and frames[body].startswith(messages.MARK):
                self._limit.spare(message[-1])
            yield frames[:body], frames[body:], key

    def send(self, route: Route, *frames: bytes) -> bool:
        """False if the peer is gone. A client whose reply is lost sends its request again."""
        peer = route[0]
        message = [*route, *frames]
        if peer not in self._backlogs:
            with suppress(zmq.Again):
                return self._offer(message)
        self._backlogs[peer].append(message)
        self._backlog_sizes[peer] += _size(message)
        # One export may be larger than the whole allowance.
        if self._backlog_sizes.total() - _size(message) > _BACKLOG_BYTES:
            self._forget(self._backlog_sizes.most_common(1)[0][0])
        return peer in self._backlogs

    @property
    def has_subscribers(self) -> bool:
        return bool(self._subscriptions.counts)

    def publish(self, stored: StoredRow) -> None:
        """A subscriber that is behind misses these, and reads them from the journal."""
        for message in self._subscriptions.messages(stored):
            sockets.send(self._publisher, message)

    @property
    def unlisted_key(self) -> str:
        """What to call a key that is connected and no longer admitted."""
        if self._authenticator and self._authenticator.problem:
            return "while the gateway cannot read its list of keys, a key"
        return "a withdrawn key"

    def review(self) -> None:
        """Close the connections that are too many, or whose key has been withdrawn."""
        if self._limit.is_near:
            self._limit.enforce()
        # ZeroMQ cannot drop one subscriber, so a withdrawn key drops all. The rest come back.
        if self._authenticator is not None and self._authenticator.has_lost_subscribers():
            self._poller.unregister(self._publisher)
            monitor = self._limit.monitors.pop(self._publisher)
            self._poller.unregister(monitor.socket)
            monitor.close()
            self._publisher.close()
            self._publisher = self._open_publisher(self.publish_address)
            self._is_publishing = False
        if not self._is_publishing:
            with suppress(zmq.ZMQError):  # the closed socket lets go of the port a moment later
                self._publisher.bind(self.publish_address)
                self._is_publishing = True

    def _destroy(self, linger: int) -> None:
        for monitor in self._limit.monitors.values():
            monitor.close()
        self._context.destroy(linger)

    def _open(self, kind: int, address: str, domain: bytes) -> sockets.Socket:
        opened = sockets.new_socket(self._context, kind, address)
        opened.backlog = 4096
        # Without a domain ZeroMQ takes any bytes for its oldest protocol, even a web page's POST.
        opened.zap_domain = domain
        if self._authenticator is not None:
            self._authenticator.guard(opened, domain)
        self._poller.register(self._limit.watch(opened), zmq.POLLIN)
        self._poller.register(opened, zmq.POLLIN)
        return opened

    def _open_publisher(self, address: str) -> sockets.Socket:
        publisher = self._open(zmq.XPUB, address, RECORDS)
        publisher.maxmsgsize = limits.MAX_TOPIC_BYTES + _FRAME_OVERHEAD
        publisher.sndhwm = 2 * limits.MAX_BATCH_WINDOWS
        self._subscriptions = Subscriptions(publisher)
        return publisher

    def _bind(self, opened: sockets.Socket, address: str) -> str:
        if (parts := sockets.tcp_parts(address)) is not None:
            address = f"tcp://{parts[0]}:{parts[1] or '*'}"
        else:
            # ZeroMQ would replace whatever is at the path, even another daemon's socket.
            path = Path(address.removeprefix("ipc://")).absolute()
            if path.exists() and not stat.S_ISSOCK(path.stat().st_mode):
                raise InputError(f"cannot bind {address}: {path} exists and is no socket")
            taken = f"cannot bind {address}: another daemon is using it"
            self._locks.append(state.lock(path.with_name(f"{path.name}.lock"), taken))
            address = f"ipc://{path}"
        try:
            opened.bind(address)
        except zmq.ZMQError as error:
            hint = "; is another daemon running?" if error.errno == errno.EADDRINUSE else ""
            raise InputError(f"cannot bind {address}: {error}{hint}") from None
        return opened.getsockopt_string(zmq.LAST_ENDPOINT)

    def _offer(self, message: list[bytes]) -> bool:
        """False if the peer is gone. Raises zmq.Again if there is no room.

        ZeroMQ's queue counts messages, not bytes, so it gets a peer's large ones one by one.
        """
        try:
            if len(message[-1]) < _LARGE_BYTES:
                sockets.send(self._router, message)
            elif message[0] in self._large_ones:
                raise zmq.Again
            else:
                sent = self._router.send_multipart(message, zmq.DONTWAIT, copy=False, track=True)
                self._large_ones[message[0]] = sent
        except zmq.ZMQError as error:
            if error.errno != errno.EHOSTUNREACH:
                raise
            return False
        return True

    def _flush(self) -> None:
        for peer, sent in list(self._large_ones.items()):
            if not sent or sent.done:
                del self._large_ones[peer]
        for peer, backlog in list(self._backlogs.items()):
            with suppress(zmq.Again):
                while backlog and self._offer(backlog[0]):
                    self._backlog_sizes[peer] -= _size(backlog.popleft())
                self._forget(peer)

    def _forget(self, peer: bytes) -> None:
        del self._backlogs[peer], self._backlog_sizes[peer]


def _size(message: list[bytes]) -> int:
    return sum(len(frame) + _FRAME_OVERHEAD for frame in message)


def _body_start(frames: list[bytes]) -> int:
    """Skip the peer's identity, and an empty frame with an optional tag before it."""
    if len(frames) > 2 and not frames[1]:
        return 2
    if len(frames) > 3 and not frames[2] and len(frames[1]) <= _LONGEST_TAG:
        return 3
    return 1


def _check_exposure(address: str, settings: Settings) -> None:
    parts = sockets.tcp_parts(address)
    if parts and not (sockets.is_loopback(parts[0]) or settings.keys or settings.insecure):
        advice = "give --keys (see sdstream keys), or --insecure to let anyone in"
        raise InputError(f"{address} can be reached from other machines: {advice}")


def _beside(address: str, usual: str | None) -> str:
    """The PUB address where none is set: the last run's if that is free, else any free port."""
    if (parts := sockets.tcp_parts(address)) is None:
        return f"{address}.pub"
    known = sockets.tcp_parts(usual) if usual else None
    return f"tcp://{parts[0]}:{sockets.free_port(parts[0], known[1] if known else 0)}"
