"""Read a broker's messages as readings, and acknowledge each once the gateway has committed it.

One batch at a time is with the gateway, on a thread of its own. Meanwhile the next is read, so
that a time of arrival is right even while the gateway is slow.
"""

import logging
import threading
import time
from dataclasses import dataclass, field
from itertools import chain

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from sdstream.bridge.broker import Broker
from sdstream.bridge.forwarder import Forwarder
from sdstream.bridge.payloads import Translator
from sdstream.bridge.topics import Patterns
from sdstream.daemon.settings import Settings
from sdstream.wire.requests import Reading

# A request costs the gateway as much as hundreds of readings. So a batch goes once it is this old,
# or once the broker is quiet, as it is when it waits for acknowledgements.
_BATCH_SECONDS = 0.05
_QUIET_SECONDS = 0.003
_IDLE_SECONDS = 0.2
_MOST_WAITING = 200_000  # readings. Beyond that, messages are left with the broker

log = logging.getLogger(__name__)


@dataclass
class _Messages:
    """A batch's readings, and the connection and number of each message that awaits its commit."""

    readings: list[Reading] = field(default_factory=list)
    receipts: list[tuple[int, int]] = field(default_factory=list)
    is_committed: bool = False

    def __bool__(self) -> bool:
        return bool(self.readings or self.receipts)


class Subscriber:
    """Brings the messages of one broker to the gateway."""

    def __init__(self, url: str, settings: Settings) -> None:
        self._patterns = Patterns(settings.bridge_topics or ())
        self._translator = Translator(self._patterns, "/")
        self._broker = Broker(url, settings, self._subscribe, keeps_session=True)
        self._broker.client.on_message = self._on_message
        self._broker.client.on_subscribe = self._on_subscribe
        self._forwarder = Forwarder(settings)
        self._heard = 0  # messages
        self._replayed: dict[str, dict[str, list[Reading]]] = {}  # by stream and topic
        self._next, self._sent = _Messages(), _Messages()
        self._sending: threading.Thread | None = None

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._read()
            self._hand_over()
        while self._sending is not None:
            self._sending.join()
            self._hand_over()
        self._broker.close()

    def _read(self) -> None:
        broker = self._broker
        if len(self._next.readings) >= _MOST_WAITING:
            time.sleep(_BATCH_SECONDS)
            return
        if not broker.wait(_QUIET_SECONDS if self._sent else _IDLE_SECONDS):
            return
        until = time.monotonic() + _BATCH_SECONDS
        while time.monotonic() < until and len(self._next.readings) < _MOST_WAITING:
            heard = self._heard
            broker.read()
            if heard == self._heard and not broker.wait(_QUIET_SECONDS):
                break

    def _hand_over(self) -> None:
        """Once the last batch is committed, acknowledge it and send the next."""
        if self._sending is not None and self._sending.is_alive():
            return
        done, self._sent, self._next, self._sending = self._sent, self._next, _Messages(), None
        if done and not done.is_committed:
            raise RuntimeError("the thread that forwards readings has failed")
        if self._sent:
            self._sending = threading.Thread(target=self._forward, args=[self._sent], daemon=True)
            self._sending.start()
        for connection, number in done.receipts:
            if connection == self._broker.connections:  # or else the broker sends it again
                self._broker.client.ack(number, 1)

    def _forward(self, batch: _Messages) -> None:
        self._forwarder.forward_readings(batch.readings)
        batch.is_committed = True

    def _on_message(self, _: object, __: object, message: MQTTMessage) -> None:
        self._heard += 1
        if message.qos:
            self._next.receipts.append((self._broker.connections, message.mid))
        try:
            topic = message.topic
        except UnicodeDecodeError:
            self._translator.complain("", "skipped a message whose topic is not UTF-8")
            return
        arrival = None if message.retain else time.time()
        readings = self._translator.readings(topic, bytes(message.payload), arrival)
        if readings and message.retain:  # it may be of any age, so it waits for a sign of life
            self._replayed.setdefault(readings[0].stream, {})[topic] = readings
        elif readings:
            replayed = self._replayed.pop(readings[0].stream, {})
            self._next.readings += chain(*replayed.values(), readings)

    def _subscribe(self) -> None:
        self._broker.client.subscribe([(topic, 1) for topic in self._patterns.filters])

    def _on_subscribe(
        self, _: object, __: object, ___: int, outcomes: list[ReasonCode], ____: object
    ) -> None:
        name = self._broker.name
        for topic, outcome in zip(self._patterns.filters, outcomes, strict=False):
            if outcome.is_failure:
                log.error("%s does not let the bridge read %s", name, topic)
            else:
                log.info("reading %s from %s with QoS %d", topic, name, outcome.value)
