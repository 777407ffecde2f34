"""Addresses, and sockets set up so that ZeroMQ neither hangs nor waits on a dead peer."""

import ipaddress
import re
import socket
from collections.abc import Sequence

import zmq

from sdstream.errors import InputError
from sdstream.wire.keys import Key

Socket = zmq.Socket[bytes]

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
_WILDCARDS = ("*", "0.0.0.0", "[::]")

# Plain integers, because pyzmq's enums cost a microsecond for each `|`.
_NO_WAIT = int(zmq.DONTWAIT)
_MORE = _NO_WAIT | int(zmq.SNDMORE)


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


def connect(context: zmq.Context[Socket], kind: int, address: str, key: Key | None) -> Socket:
    """Connect in the background. There is no size limit: past it ZeroMQ never reconnects."""
    tcp_parts(address)
    opened = new_socket(context, kind, address)
    opened.reconnect_ivl = 50
    opened.connect_timeout = 3000
    if key is not None:
        try:
            opened.curve_publickey = key.public.encode()
            opened.curve_secretkey = key.secret.encode()
            opened.curve_serverkey = key.gateway.encode()
        except zmq.ZMQError:
            opened.close()
            raise InputError("the key file holds no valid CURVE keys") from None
    try:
        opened.connect(reachable(address))
    except zmq.ZMQError as error:
        opened.close()
        raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None
    return opened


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
