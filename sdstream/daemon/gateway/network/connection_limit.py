"""Keep some of the process's open files for the daemon's own parts.

ZeroMQ accepts connections until no file is left, and then spins. A new connection gets the lowest
free descriptor, so one with a high number shows that the limit is near. Unless it has spoken
as a worker or the trainer, it is closed after a moment, or as soon as half of the reserve is taken.
Its peer connects again by itself.
"""

import logging
import resource
import socket
import time
from contextlib import suppress

import zmq

from sdstream.daemon.process import Timer
from sdstream.wire import sockets

_WANTED_FILES = 1 << 20
_MOST_RESERVED = 256
_GRACE_SECONDS = 0.4  # longer than a part's pause between messages

log = logging.getLogger(__name__)


class ConnectionLimit:
    """Raises the limit on open files as far as it may, and closes clients that come too near it."""

    def __init__(self) -> None:
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _WANTED_FILES if hard == resource.RLIM_INFINITY else hard
        while wanted > soft:
            try:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
            except (ValueError, OSError):  # macOS allows less than its hard limit says
                wanted //= 2
        self._files = soft
        self._reserved = min(soft // 8, _MOST_RESERVED)
        self._deadlines: dict[int, float] = {}  # by descriptor, the earliest first
        self._refused = 0
        self._warning = Timer(10.0)
        self.monitors: dict[sockets.Socket, sockets.SocketMonitor] = {}

    def watch(self, bound: sockets.Socket) -> sockets.Socket:
        """Returns a socket that is readable when `enforce` has news of this one."""
        events = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED
        self.monitors[bound] = sockets.SocketMonitor(bound, events)
        return self.monitors[bound].socket

    @property
    def is_near(self) -> bool:
        return bool(self._deadlines)

    def spare(self, frame: zmq.Frame) -> None:
        """Keep the connection over which this frame came."""
        self._deadlines.pop(int(frame.get(zmq.SRCFD)), None)

    def enforce(self) -> None:
        now = time.monotonic()
        for monitor in self.monitors.values():
            for event, descriptor in monitor.events():
                self._deadlines.pop(descriptor, None)
                if event == zmq.EVENT_ACCEPTED and descriptor >= self._files - self._reserved:
                    self._deadlines[descriptor] = now + _GRACE_SECONDS
        for descriptor, due in list(self._deadlines.items()):
            if due > now and len(self._deadlines) <= self._reserved // 2:
                break
            del self._deadlines[descriptor]
            self._refused += 1
            with suppress(OSError):
                _shut_down(descriptor)
        if self._refused and self._warning.fires(now):
            news = f"refused connections, {self._refused} since the last warning"
            advice = "raise its hard limit (ulimit -Hn, or LimitNOFILE under systemd)"
            log.warning("%s: this process may open only %d files; %s", news, self._files, advice)
            self._refused = 0


def _shut_down(descriptor: int) -> None:
    """End a connection. The descriptor stays ZeroMQ's, which closes it as after any hang-up."""
    connection = socket.socket(fileno=descriptor)
    try:
        connection.shutdown(socket.SHUT_RDWR)
    finally:
        connection.detach()
