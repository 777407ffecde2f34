"""Admit only listed keys, and know each one's role.

The gateway's own loop answers ZeroMQ's authentication requests, so there is no thread that could
die. Were they left unanswered all the same, guarded sockets would admit nobody.
"""

import logging

import zmq
from zmq.utils import z85

from sdstream.errors import InputError
from sdstream.wire import sockets
from sdstream.wire.keys import SUBSCRIBERS, Admitted, KeyFolder

REQUESTS = b"requests"
RECORDS = b"records"
# Without it libzmq admits every key when nobody answers for the domain. pyzmq has no name for it.
_ZAP_ENFORCE_DOMAIN = 93

log = logging.getLogger(__name__)


class Authenticator:
    """Answers ZeroMQ's authentication (ZAP) requests from a key folder, and follows its list."""

    def __init__(
        self, context: zmq.Context[sockets.Socket], folder: KeyFolder, parts: KeyFolder
    ) -> None:
        self._folder = folder
        self._parts = parts
        self._key = folder.gateway_key()
        self._stamp = self._list_stamp()
        self._admitted = self._read_keys()
        self.problem = ""  # why the list cannot be read
        self._turned_away = ""
        self._subscribers: set[str] = set()
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def guard(self, guarded: sockets.Socket, domain: bytes) -> None:
        guarded.curve_secretkey = self._key.secret.encode()
        guarded.curve_server = True
        guarded.zap_domain = domain
        guarded.setsockopt(_ZAP_ENFORCE_DOMAIN, 1)

    def key_of(self, frame: zmq.Frame) -> Admitted | None:
        """The key of a message's sender now, so that a withdrawal reaches open connections."""
        return self._admitted.get(str(frame.get("User-Id")))

    def answer(self) -> None:
        while request := sockets.receive(self.socket):
            version, number, domain, address, _, mechanism, *keys = (f.bytes for f in request)
            public = z85.encode(keys[0]).decode() if mechanism == b"CURVE" else ""
            if public not in self._admitted:
                self._reload()  # it may have been made a moment ago
            if public in self._admitted and (domain == REQUESTS or self._may_subscribe(public)):
                status = [b"200", b"OK", public.encode()]
                if domain == RECORDS:
                    self._subscribers.add(public)
            else:
                status = [b"400", b"this key is not admitted", b""]
                if public != self._turned_away:
                    self._turned_away = public
                    log.warning("turned away the key %s from %s", public, address.decode())
            self.socket.send_multipart([version, number, *status, b""])

    def has_lost_subscribers(self) -> bool:
        """Read the list again. True if a key that has subscribed no longer may."""
        if (stamp := self._list_stamp()) != self._stamp:
            self._stamp = stamp
            self._reload()
        lost = {key for key in self._subscribers if not self._may_subscribe(key)}
        self._subscribers -= lost
        return bool(lost)

    def _may_subscribe(self, public: str) -> bool:
        return public in self._admitted and self._admitted[public].role in SUBSCRIBERS

    def _list_stamp(self) -> tuple[int, ...] | None:
        try:
            found = self._folder.list_path.stat()
        except OSError:
            return None
        return found.st_ino, found.st_ctime_ns, found.st_size

    def _reload(self) -> None:
        try:
            self._admitted = self._read_keys()
            self.problem = ""
        except InputError as error:
            if str(error) != self.problem:
                log.error("no key is admitted: %s", error)
            self._admitted = {}
            self.problem = str(error)

    def _read_keys(self) -> dict[str, Admitted]:
        own = self._parts.admitted() if self._parts.list_path.exists() else []
        return {key.public: key for key in [*self._folder.admitted(), *own]}
