"""Read a broker's messages as readings, and acknowledge each once the gateway has committed it.

One batch at a time is with the gateway, on a thread of its own. Meanwhile the next is read, so
that a time of arrival is right even while the gateway is slow.
"""

import logging
import threading
import time
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from sdstream.bridge.broker import Broker
from sdstream.bridge.forwarder import Forwarder
from sdstream.bridge.payloads import readings_of
from sdstream.bridge.topics import Patterns
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.wire.requests import Reading

# A request costs the gateway as much as hundreds of readings. So a batch goes once it is this old,
# or once the broker is quiet, as it is when it waits for acknowledgements.
_BATCH_SECONDS = 0.05
_QUIET_SECONDS = 0.003
_IDLE_SECONDS = 0.2
_MOST_WAITING = 200_000  # readings. Beyond that, messages are left with the broker
_TOPICS_KEPT = 1 << 16
_SHOWN_BYTES = 80
# These come of the daemon's own settings or state, and the broker can keep the data meanwhile.
_MENDABLE = ("refused", "forbidden", "failed")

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
        self._names = lru_cache(_TOPICS_KEPT)(self._patterns.names)
        self._broker = Broker(url, settings, self._subscribe, keeps_session=True)
        self._broker.client.on_message = self._on_message
        self._broker.client.on_subscribe = self._on_subscribe
        self._forwarder = Forwarder(settings, _MENDABLE)
        self._complaints = Complaints()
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
        topic = "a topic that is not UTF-8"
        try:
            # An empty payload clears a retained one. A kept session may have other topics.
            if message.payload and (names := self._names(topic := message.topic)):
                self._take(message, *names)
        except (InputError, UnicodeDecodeError) as error:
            shown = message.payload[:_SHOWN_BYTES].decode(errors="replace")
            self._complaints.add(topic, f"skipped {shown!r} on {topic[:200]!r}: {error}")

    def _take(self, message: MQTTMessage, stream: str, channel: str) -> None:
        """A retained message may be of any age, so it waits for its stream to show life."""
        if message.retain:
            replayed = readings_of(message.payload, stream, channel, None)
            self._replayed.setdefault(stream, {})[message.topic] = replayed
            return
        readings = readings_of(message.payload, stream, channel, time.time())
        if len(readings) > len({(each.channel, each.time) for each in readings}):
            what = f"a message on {message.topic[:200]!r} has several values of one channel"
            self._complaints.add(message.topic, f"{what} at one time; only the first counts")
        self._next.readings += chain(*self._replayed.pop(stream, {}).values(), readings)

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
