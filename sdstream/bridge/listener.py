"""Read requests from ZeroMQ senders that take no reply, and pass on those of a producer."""

import logging
import threading
from pathlib import Path

from sdstream import limits
from sdstream.bridge.forwarder import Forwarder
from sdstream.daemon import state
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.settings import Settings, without_secrets
from sdstream.errors import InputError, RequestError
from sdstream.wire import requests, sockets
from sdstream.wire.decoding import decode_request, give_ids
from sdstream.wire.keys import ALLOWED
from sdstream.wire.replies import Reply, refusal

_IDLE_SECONDS = 0.2

log = logging.getLogger(__name__)


class Listener:
    """Connects to a sub+ address, or binds a pull+ one. Its key may allow more than it sends."""

    def __init__(self, url: str, settings: Settings) -> None:
        kind, _, address = without_secrets(url).partition("+")
        if "@" in url or "?" in url:
            raise InputError(f"{kind}+{address} takes no password and no options")
        self._socket: sockets.Line | sockets.Funnel
        if kind == "sub":
            self._socket = sockets.Line(address, None, topics=[""])
        else:
            _claim(address, settings)
            self._socket = sockets.Funnel(address)
        self._url = url
        # Nobody keeps what waits, so one sender's refused request must not hold up the others.
        self._forwarder = Forwarder(settings, mendable=["forbidden"])
        self._complaints = Complaints()
        self._readings: list[requests.Reading] = []  # of requests that came in a row

    def run(self, stop: threading.Event) -> None:
        log.info("reading requests from %s", self._url)
        frames = None
        while frames or not stop.is_set():
            if frames := self._socket.receive(0 if frames else _IDLE_SECONDS):
                self._take(frames)
            if not frames or len(self._readings) >= limits.FORWARDED_READINGS:
                self._flush()

    def _take(self, frames: list[bytes]) -> None:
        if len(frames) > 1 and not frames[0].lstrip().startswith(b"{"):
            del frames[0]  # a topic
        try:
            request = decode_request(frames)
            if type(request) not in ALLOWED["producer"]:
                raise refusal("forbidden", f"a sender may not send {requests.OPS[type(request)]}")
            if isinstance(request, requests.Classify | requests.Samples):
                give_ids(request, frames[1] if len(frames) > 1 else None)
            if isinstance(request, requests.SendReadings):
                self._readings += request.readings
            else:
                self._flush()
                self._forwarder.insist(request, Reply, *frames[1:])
        except RequestError as error:
            self._complaints.add(error.code, f"skipped a message from {self._url}: {error}")

    def _flush(self) -> None:
        self._forwarder.forward_readings(self._readings)
        self._readings = []


def _claim(address: str, settings: Settings) -> None:
    """Refuse an address that strangers can reach, or at which ZeroMQ would replace something."""
    if (parts := sockets.tcp_parts(address)) is None:
        path = Path(address.removeprefix("ipc://"))
        if path.exists() and not path.is_socket():
            raise InputError(f"cannot bind {address}: {path} exists and is no socket")
        state.lock(path.with_name(f"{path.name}.lock"), f"cannot bind {address}: it is in use")
    elif not (sockets.is_loopback(parts[0]) or settings.insecure):
        raise InputError(
            f"other machines could send to {address} without a key: "
            "bind loopback, or give --insecure to let anyone in"
        )
