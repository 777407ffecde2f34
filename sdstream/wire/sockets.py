"""Addresses, and sockets set up so that ZeroMQ neither hangs nor waits on a dead peer."""

import ipaddress
import itertools
import math
import re
import socket
import weakref
from collections.abc import Sequence
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from sdstream.errors import InputError, RequestError
from sdstream.wire.keys import Key

Socket = zmq.Socket[bytes]

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
_WILDCARDS = ("*", "0.0.0.0", "[::]")

# Plain integers, because pyzmq's enums cost a microsecond for each `|`.
_NO_WAIT = int(zmq.DONTWAIT)
_MORE = _NO_WAIT | int(zmq.SNDMORE)

_monitors = itertools.count()


def tcp_parts(address: str) -> tuple[str, int] | None:
    """The host and port (0 for any) of a tcp address, or None for an ipc one."""
    if re.fullmatch(r"ipc://[^@*\0][^\0]*", address):
        return None
    match = re.fullmatch(r"tcp://(\[[0-9a-fA-F:.]+\]|[\w.*-]+):(\d{1,5}|\*)", address, re.ASCII)
    if not match or (port := int(match[2].replace("*", "0"))) > 65535:
        raise InputError(f"{address!r} is no address: write tcp://HOST:PORT or ipc://PATH")
    return "127.0.0.1" if match[1] == "localhost" else match[1], port


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def reachable(address: str, through: str = DEFAULT_ADDRESS) -> str:
    """Where to connect to a bound address: a wildcard becomes the host of `through`."""
    bound, known = tcp_parts(address), tcp_parts(through)
    if bound is None or bound[0] not in _WILDCARDS:
        return address
    return f"tcp://{known[0] if known else '127.0.0.1'}:{bound[1]}"


def free_port(host: str = "127.0.0.1", wanted: int = 0) -> int:
    """A port that nothing listens on now: `wanted` if it is free."""
    host = "0.0.0.0" if host == "*" else host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, wanted), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not wanted:
            raise
        return free_port(host)


def new_socket(context: zmq.Context[Socket], kind: int, address: str) -> Socket:
    opened = context.socket(kind)
    opened.linger = 0
    opened.ipv6 = "[" in address
    # Keep-alives, unlike ZeroMQ's heartbeats, spare a peer that is only slow to read.
    opened.tcp_keepalive = 1
    opened.tcp_keepalive_idle = 30
    opened.tcp_keepalive_intvl = 5
    opened.tcp_keepalive_cnt = 3
    return opened


class Line:
    """A socket that connects, and reconnects, to a gateway in the background.

    It has no size limit, because ZeroMQ never reconnects after enforcing one.
    """

    def __init__(self, address: str, key: Key | None, kind: int = zmq.DEALER) -> None:
        tcp_parts(address)
        self._address = address
        self.socket = new_socket(zmq.Context.instance(), kind, address)
        self.socket.reconnect_ivl = 50
        self.socket.connect_timeout = 3000
        self.socket.tcp_maxrt = 20_000
        watched = f"inproc://line-{next(_monitors)}"
        self.socket.monitor(watched, zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        self._monitor = self.socket.context.socket(zmq.PAIR)
        self._monitor.rcvhwm = 0  # a full monitor would stop every socket of the process
        self._monitor.connect(watched)
        self._close = weakref.finalize(self, _close_in_order, self.socket, self._monitor)
        self._close.atexit = False
        self.has_broken = False  # whether a connection was lost, as of the last silence
        try:
            if key is not None:
                self.socket.curve_publickey = key.public.encode()
                self.socket.curve_secretkey = key.secret.encode()
                self.socket.curve_serverkey = key.gateway.encode()
            self.socket.connect(reachable(address))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {address}: {error}") from None

    def close(self, linger_seconds: float = 0) -> None:
        if self._close.alive:
            self.socket.linger = int(1000 * linger_seconds)
        self._close()

    def send(self, *frames: bytes) -> None:
        """Drops the message if the gateway has long been away. Its sender says it again."""
        with suppress(zmq.Again):
            send(self.socket, frames)

    def receive(self, wait: float) -> list[bytes] | None:
        """The next message, or None after `wait` seconds."""
        if self.socket.poll(math.ceil(1000 * wait)):
            return [frame.bytes for frame in receive(self.socket) or ()] or None
        while self._monitor.poll(0):
            self.has_broken = True
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise RequestError(f"{self._address} does not admit this key", "forbidden")
        return None


def _close_in_order(watched: Socket, monitor: Socket) -> None:
    """An event that nobody can receive would block ZeroMQ's thread, so the monitor stops first."""
    if not watched.closed:
        watched.monitor(None, 0)
    monitor.close(linger=0)
    watched.close()


def send(target: Socket, frames: Sequence[bytes]) -> None:
    """Queue a message without waiting. Raises zmq.Again if there is no room."""
    for frame in frames[:-1]:
        target.send(frame, _MORE)
    target.send(frames[-1], _NO_WAIT)


def receive(source: Socket) -> list[zmq.Frame] | None:
    """The next message, or None if there is none now."""
    try:
        frames = [source.recv(_NO_WAIT, copy=False)]
    except zmq.Again:
        return None
    while frames[-1].more:
        frames.append(source.recv(copy=False))
    return frames
