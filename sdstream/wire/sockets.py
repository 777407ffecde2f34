"""Addresses, and sockets set up so that ZeroMQ neither hangs nor waits on a dead peer."""

import functools
import ipaddress
import itertools
import math
import os
import re
import socket
import struct
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import zmq

from sdstream import limits
from sdstream.errors import InputError, RequestError, SdstreamError
from sdstream.wire.keys import Key

Socket = zmq.Socket[bytes]

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
_WILDCARDS = ("*", "0.0.0.0", "[::]")

# Plain integers, because pyzmq's enums cost a microsecond for each `|`.
_NO_WAIT = int(zmq.DONTWAIT)
_READABLE = int(zmq.POLLIN)
_MORE = _NO_WAIT | int(zmq.SNDMORE)
_HANDSHAKE_FAILURES = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_FAILURES = zmq.EVENT_DISCONNECTED | _HANDSHAKE_FAILURES

_monitors = itertools.count()


def tcp_parts(address: str) -> tuple[str, int] | None:
    """The host and port (0 for any) of a tcp address, or None for an ipc one."""
    address = str(address)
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


def listening(host: str, port: int) -> socket.socket:
    host = "0.0.0.0" if host == "*" else host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family)


def free_port(host: str = "127.0.0.1", wanted: int = 0) -> int:
    """A port that nothing listens on now: `wanted` if it is free."""
    try:
        with listening(host, wanted) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not wanted:
            raise
        return free_port(host)


def new_socket(context: zmq.Context[Socket], kind: int, address: str, cls: Any = None) -> Socket:
    opened = context.socket(kind, socket_class=cls)
    opened.linger = 0
    opened.ipv6 = "[" in address
    # Keep-alives, unlike ZeroMQ's heartbeats, spare a peer that is only slow to read.
    opened.tcp_keepalive = 1
    opened.tcp_keepalive_idle = 30
    opened.tcp_keepalive_intvl = 5
    opened.tcp_keepalive_cnt = 3
    return opened


class SocketMonitor:
    """Tells what happens to a socket's connections. Close it before that socket."""

    def __init__(self, watched: Socket, events: int) -> None:
        address = f"inproc://monitor-{next(_monitors)}"
        self._watched = watched
        watched.monitor(address, events)
        self.socket: Socket = watched.context.socket(zmq.PAIR)
        self.socket.rcvhwm = 0  # a full monitor would stop every socket of the process
        self.socket.connect(address)

    def events(self) -> Iterator[tuple[int, int]]:
        """Each event since the last call, with its value."""
        while message := receive(self.socket):
            yield struct.unpack("=HI", message[0].bytes)

    def close(self) -> None:
        """Events that nobody can receive would block ZeroMQ's thread, so they are stopped first."""
        if not self._watched.closed:
            self._watched.monitor(None, 0)
        self.socket.close(linger=0)


@functools.cache
def _context_of(process: int) -> zmq.Context[Socket]:
    """ZeroMQ's threads do not survive a fork, so each process has its own."""
    context: zmq.Context[Socket] = zmq.Context()
    context.set(zmq.MAX_SOCKETS, context.get(zmq.SOCKET_LIMIT))
    return context


class Line:
    """A connection to a gateway that opens again after any failure, and after a fork.

    `topics` makes it a subscriber. It has no size limit, because a message over one would be lost.
    """

    def __init__(self, address: str, key: Key | None, topics: Sequence[str] | None = None) -> None:
        tcp_parts(address)
        self.address = address
        self._key = key
        self._topics = topics
        self.breaks = 0  # how often it has had to open again
        self.problem: str | None = None  # why the last handshake failed, if it did
        self._open()

    def close(self, linger_seconds: float = 0) -> None:
        if self._close.alive and self._process == os.getpid():
            self.socket.linger = int(1000 * linger_seconds)
        self._close()

    def reopen(self) -> None:
        """Drop what is unsent, which could otherwise arrive after later messages."""
        self.close()
        self.breaks += 1
        self._open()

    def send(self, *frames: bytes) -> None:
        """Drops the message if the gateway has long been away. Its sender says it again."""
        self._make_usable()
        with suppress(zmq.Again):
            send(self.socket, frames)

    def receive(self, wait: float) -> list[bytes] | None:
        """The next message, or None after `wait` seconds."""
        self._make_usable()
        if frames := _next_message(self.socket, wait):
            self.problem = None
            return frames
        self.check()
        return None

    def check(self) -> None:
        """Open again if the connection has failed since the last check."""
        self._make_usable()
        events = {event for event, _ in self._monitor.events()}
        if events:
            self.reopen()  # ZeroMQ itself gives up for good after an error of protocol
        if zmq.EVENT_HANDSHAKE_FAILED_AUTH in events:
            raise RequestError(f"{self.address} does not admit this key", "forbidden")
        if zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL in events:
            cause = "does it need a key?" if self._key is None else "it does not use these keys"
            self.problem = f"the handshake failed; {cause}"

    def _make_usable(self) -> None:
        if not self._close.alive:
            raise SdstreamError("the client is closed")
        if self._process != os.getpid():  # after a fork
            self.reopen()

    def _new_socket(self, context: zmq.Context[Socket], kind: int) -> Socket:
        return new_socket(context, kind, self.address)

    def _open(self) -> None:
        self._process = os.getpid()
        kind = zmq.DEALER if self._topics is None else zmq.SUB
        self.socket = self._new_socket(_context_of(self._process), kind)
        self.socket.reconnect_ivl = 50
        self.socket.connect_timeout = 3000
        self.socket.tcp_maxrt = 20_000
        self._monitor = SocketMonitor(self.socket, _FAILURES)
        self._close = weakref.finalize(self, _close, self._process, self._monitor, self.socket)
        self._close.atexit = False
        try:
            if self._key is not None:
                self.socket.curve_publickey = self._key.public.encode()
                self.socket.curve_secretkey = self._key.secret.encode()
                self.socket.curve_serverkey = self._key.gateway.encode()
            for topic in self._topics or ():
                self.socket.subscribe(topic)
            self.socket.connect(reachable(self.address))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {self.address}: {error}") from None


class Funnel:
    """A bound PULL socket, to which any number of senders push."""

    def __init__(self, address: str) -> None:
        parts = tcp_parts(address)
        self._socket = new_socket(_context_of(os.getpid()), zmq.PULL, address)
        self._socket.maxmsgsize = 2 * limits.MAX_FRAME_BYTES  # beyond, the sender is cut off
        try:
            self._socket.bind(f"tcp://{parts[0]}:{parts[1]}" if parts else address)
        except zmq.ZMQError as error:
            self._socket.close()
            raise InputError(f"cannot bind {address}: {error}") from None

    def receive(self, wait: float) -> list[bytes] | None:
        """The next message, or None after `wait` seconds."""
        return _next_message(self._socket, wait)


def _next_message(source: Socket, wait: float) -> list[bytes] | None:
    is_there = zmq.zmq_poll([(source, _READABLE)], math.ceil(1000 * wait))
    return [frame.bytes for frame in frames] if is_there and (frames := receive(source)) else None


def _close(process: int, monitor: SocketMonitor, watched: Socket) -> None:
    if process == os.getpid():  # a child must leave its parent's sockets alone
        monitor.close()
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
