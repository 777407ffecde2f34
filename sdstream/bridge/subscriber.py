"""Read a broker's messages as readings, and acknowledge each once the gateway has committed it.

One batch at a time is with the gateway, on a thread of its own. Meanwhile the next is read, so
that a time of arrival is right even while the gateway is slow.
"""

import logging
import threading
import time
from itertools import chain
from queue import Queue

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from sdstream.bridge.broker import Broker
from sdstream.bridge.forwarder import Forwarder
from sdstream.bridge.payloads import Translator
from sdstream.daemon.settings import Settings
from sdstream.wire.requests import Reading

# A request costs the gateway as much as hundreds of readings. So a batch goes once it is this old,
# or once the broker is quiet, as it is when it waits for acknowledgements.
_BATCH_SECONDS = 0.05
_QUIET_SECONDS = 0.003
_IDLE_SECONDS = 0.2
_MOST_WAITING = 200_000  # readings. Beyond that, messages are left with the broker

log = logging.getLogger(__name__)


class Subscriber:
    """Brings the messages of one broker to the gateway. `read` and `forward` each need a thread."""

    def __init__(self, url: str, settings: Settings) -> None:
        self._translator = Translator(settings, "/")
        self._broker = Broker(url, settings, self._subscribe, keeps_session=True)
        self._broker.client.on_message = self._on_message
        self._broker.client.on_subscribe = lambda *given: self._on_subscribe(given[3])
        self._forwarder = Forwarder(settings)
        self._heard = 0  # messages
        self._replayed: dict[str, dict[str, list[Reading]]] = {}  # by stream and topic
        self._readings: list[Reading] = []  # of the next batch,
        self._receipts: list[tuple[int, int]] = []  # and its messages' connections and numbers
        self._sent: Queue[list[Reading] | None] = Queue()

    def forward(self, _: threading.Event) -> None:
        while (readings := self._sent.get()) is not None:
            self._forwarder.forward_readings(readings)
            self._sent.task_done()

    def read(self, stop: threading.Event) -> None:
        awaited: list[tuple[int, int]] = []  # the receipts of the batch that was sent
        while not stop.is_set() or awaited or self._readings or self._receipts:
            is_busy = awaited or self._sent.unfinished_tasks
            if stop.is_set() or len(self._readings) >= _MOST_WAITING:
                time.sleep(_BATCH_SECONDS)
            elif self._broker.wait(_QUIET_SECONDS if is_busy else _IDLE_SECONDS):
                self._read_batch()
            if self._sent.unfinished_tasks:
                continue
            if self._readings:
                self._sent.put(self._readings)
            for connection, number in awaited:
                if connection == self._broker.connections:  # or else the broker sends it again
                    self._broker.client.ack(number, 1)
            awaited, self._receipts, self._readings = self._receipts, [], []
        self._sent.put(None)
        self._broker.close()

    def _read_batch(self) -> None:
        until = time.monotonic() + _BATCH_SECONDS
        while time.monotonic() < until and len(self._readings) < _MOST_WAITING:
            heard = self._heard
            self._broker.read()
            if heard == self._heard and not self._broker.wait(_QUIET_SECONDS):
                break

    def _on_message(self, _: object, __: object, message: MQTTMessage) -> None:
        self._heard += 1
        if message.qos:
            self._receipts.append((self._broker.connections, message.mid))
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
            self._readings += chain(*replayed.values(), readings)

    def _subscribe(self) -> None:
        self._broker.client.subscribe([(topic, 1) for topic in self._translator.filters])

    def _on_subscribe(self, outcomes: list[ReasonCode]) -> None:
        for topic, outcome in zip(self._translator.filters, outcomes, strict=False):
            if outcome.is_failure:
                log.error("%s does not let the bridge read %s", self._broker.name, topic)
            else:
                log.info("reading %s from %s with QoS %d", topic, self._broker.name, outcome.value)
