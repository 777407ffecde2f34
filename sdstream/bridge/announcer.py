"""Publish alarms and each stream's state to a broker."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator

import msgspec

from sdstream import limits
from sdstream.bridge.broker import Broker
from sdstream.bridge.topics import status_topic, stream_topic
from sdstream.daemon.alarm_news import AlarmFollower
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.process import Timer
from sdstream.daemon.settings import Settings
from sdstream.errors import RequestError
from sdstream.labels import Label
from sdstream.wire import replies, requests

_ROUND_SECONDS, _LONGEST_REST = 1.0, 10.0
_REST_FACTOR = 10  # with very many streams, so many times as long as a round takes
_GATEWAY_SECONDS = 2.0
_IDLE_SECONDS = 0.1


class _PublishedState(msgspec.Struct):
    """What the topic `state` says of a stream."""

    stream: str
    label: Label | None
    confidence: float | None
    anomaly: float | None
    silent: bool
    failed_channels: list[str]
    alarms: list[int]  # the open ones


class _Watcher(AlarmFollower):
    """Asks the gateway what there is to publish."""

    def former_streams(self) -> list[str]:
        kinds = ["stream_renamed", "stream_forgotten"]
        request = requests.GetEvents(limits.MAX_READ_RECORDS, kinds)
        return [event.stream or "" for event in self._ask(request, replies.Events).events]

    def states(self) -> Iterator[_PublishedState]:
        alarms = defaultdict(list)
        # None has cleared since the far future, so this leaves out the unacknowledged past ones.
        request = requests.GetAlarms(since=1e18, limit=limits.MAX_READ_RECORDS)
        for alarm in self._ask(request, replies.Alarms).alarms:
            alarms[alarm.stream].append(alarm.alarm)
        for s in self._ask(requests.GetStreams(), replies.Streams).streams:
            answer = s.label, s.confidence, s.anomaly
            yield _PublishedState(s.stream, *answer, s.silent, s.failed_channels, alarms[s.stream])


class Announcer:
    """Keeps the topics under `prefix` up to date. They are retained, except for the alarms."""

    def __init__(self, url: str, settings: Settings, prefix: str) -> None:
        self._prefix = prefix
        # By topic, as published on this connection. None is a topic from an earlier connection.
        self._retained: dict[str, bytes | None] = {}
        self._broker = Broker(url, settings, self._doubt_retained, keeps_session=False)
        self._broker.client.will_set(status_topic(prefix), b"offline", retain=True)
        self._watcher = _Watcher(
            settings.gateway_address, key=settings.key, timeout=_GATEWAY_SECONDS
        )
        self._complaints = Complaints()

    def run(self, stop: threading.Event) -> None:
        broker, rounds = self._broker, Timer(_ROUND_SECONDS)
        while not stop.is_set():
            if broker.wait(_IDLE_SECONDS):
                broker.read()
            began = time.monotonic()
            is_free = broker.is_admitted and not broker.client.want_write()
            if is_free and rounds.fires(began) and self._announce():
                rest = min(_REST_FACTOR * (time.monotonic() - began), _LONGEST_REST)
                rounds.restart(began, max(_ROUND_SECONDS, rest))
        self._retain(status_topic(self._prefix), b"offline")
        broker.close()

    def _announce(self) -> bool:
        """Whether the gateway answered."""
        try:
            if self._watcher.place is None:  # an earlier bridge may have left their states
                for stream in self._watcher.former_streams():
                    self._retained[stream_topic(self._prefix, stream, "state")] = None
            for fields in self._watcher.news():
                topic = stream_topic(self._prefix, str(fields["stream"]), "alarm")
                self._broker.client.publish(topic, msgspec.json.encode(fields), qos=1)
            wanted = {
                stream_topic(self._prefix, state.stream, "state"): msgspec.json.encode(state)
                for state in self._watcher.states()
            }
        except RequestError as error:
            self._complaints.add(error.code, f"cannot read alarms and states: {error}")
            self._retain(status_topic(self._prefix), b"offline")
            return False
        wanted[status_topic(self._prefix)] = b"online"
        for topic in self._retained.keys() - wanted.keys():  # of streams that are forgotten
            self._retain(topic, b"")
            del self._retained[topic]
        for topic, payload in wanted.items():
            self._retain(topic, payload)
        return True

    def _doubt_retained(self) -> None:
        """The broker may have kept or lost each topic, so it is published or withdrawn again."""
        self._retained = dict.fromkeys(self._retained)

    def _retain(self, topic: str, payload: bytes) -> None:
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            self._broker.client.publish(topic, payload, retain=True)
