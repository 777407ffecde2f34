"""A connection to an MQTT broker that opens again after any failure."""

import logging
import select
import socket
import ssl
import time
from collections.abc import Callable

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from sdstream.bridge.address import BrokerAddress
from sdstream.daemon.process import Timer
from sdstream.daemon.settings import Settings

_CALLBACKS = CallbackAPIVersion.VERSION2
_KEEPALIVE_SECONDS = 30
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
# A broker drops a client when another comes with its id. So only a connection that has lasted
# longer than a rival's pause ends the back-off, and so many short ones in a row point to a rival.
_STEADY_SECONDS = 2 * _LONGEST_PAUSE
_SUSPECT_BREAKS = 3

log = logging.getLogger(__name__)


class _Paho(mqtt.Client):
    """paho closes its socket when a write fails, and so drops the messages that lie unread in it.

    A broker that has crashed may not have saved those. Reading finds the end too, after them.
    """

    def _sock_send(self, buf: bytes | bytearray) -> int:
        try:
            return super()._sock_send(buf)
        except (ConnectionError, ssl.SSLEOFError):
            return len(buf)


class Broker:
    """paho's client, driven by one thread that calls `wait` and then `read`.

    With `keeps_session`, the broker holds the messages that come while we are away.
    `on_admitted` is called for each new connection.
    """

    def __init__(
        self, url: str, settings: Settings, on_admitted: Callable[[], object], keeps_session: bool
    ) -> None:
        address = BrokerAddress(url, settings)
        self.name = address.name
        self._id = address.client_id + ("" if keeps_session else "-out")
        client = _Paho(_CALLBACKS, self._id, clean_session=not keeps_session, manual_ack=True)
        self.client = client
        client.username_pw_set(address.user, address.password)
        if address.tls:
            client.tls_set_context(address.tls)
        port = address.servers[0].port or (8883 if address.tls else 1883)
        client.connect_async(address.servers[0].hostname or "", port, _KEEPALIVE_SECONDS)
        client.on_connect = lambda _client, _data, _flags, why, _properties: self._on_connect(why)
        client.on_disconnect = self._on_disconnect
        client.on_socket_register_write = lambda *_: None  # so that only `wait` writes
        self.connections = 0  # that were opened. A message's number holds for its own only
        self.is_admitted = False
        self._on_admitted = on_admitted
        self._problem: str | None = None
        self._retry = Timer(_FIRST_PAUSE)
        self._admitted_at = 0.0
        self._quick_breaks = 0  # in a row

    def wait(self, seconds: float) -> bool:
        """Connect or write, if need be. Then whether something can be read within `seconds`."""
        if self.client.socket() is None and time.monotonic() >= self._retry.due:
            self._connect()
        self.client.loop_misc()
        self.client.loop_write()
        if not isinstance(line := self.client.socket(), socket.socket):
            time.sleep(seconds)
            return False
        if isinstance(line, ssl.SSLSocket) and line.pending():
            return True
        writing = [line] if self.client.want_write() else []
        return bool(select.select([line], writing, [], seconds)[0])

    def read(self) -> None:
        """Take a packet if there is one, and call its callback."""
        self.client.loop_read()

    def close(self) -> None:
        self.client.on_disconnect = None
        self.client.disconnect()
        self.client.loop_write()

    def _connect(self) -> None:
        self.connections += 1
        try:
            self.client.reconnect()
        except (OSError, UnicodeError) as error:
            self._fail(str(error))
        self._retry.restart(time.monotonic())
        self._retry.seconds = min(2 * self._retry.seconds, _LONGEST_PAUSE)

    def _on_connect(self, why: ReasonCode) -> None:
        if why.is_failure:
            self._fail(f"it refuses the connection: {why}")
        else:
            self.is_admitted = True
            self._problem = None
            self._admitted_at = time.monotonic()
            log.info("connected to %s as %s", self.name, self._id)
            self._on_admitted()

    def _on_disconnect(self, *_: object) -> None:
        if self.is_admitted:
            self._quick_breaks += 1
            if time.monotonic() - self._admitted_at > _STEADY_SECONDS:
                self._quick_breaks = 0
                self._retry.seconds = _FIRST_PAUSE
            rival = f"it keeps breaking, as if another bridge had the client_id {self._id!r}"
            self._fail(rival if self._quick_breaks >= _SUSPECT_BREAKS else "the connection broke")
        elif self._problem is None:
            self._fail("it closed the connection; does it expect mqtts://?")
        self.is_admitted = False

    def _fail(self, problem: str) -> None:
        if problem != self._problem:
            log.error("no connection to %s: %s; still trying", self.name, problem)
        self._problem = problem
