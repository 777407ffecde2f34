"""Publish alarms and each stream's state to a broker."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator

import msgspec

from sdstream import limits
from sdstream.bridge.broker import Broker
from sdstream.bridge.topics import status_topic, stream_topic
from sdstream.daemon.alarm_news import ALARM_EVENTS, fields_of
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.process import Timer
from sdstream.daemon.settings import Settings
from sdstream.errors import BadRequestError, RequestError
from sdstream.labels import Label
from sdstream.wire import replies, requests
from sdstream.wire.connection import Connection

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


class _Watcher(Connection):
    """Asks the gateway what there is to publish."""

    _cursor: requests.Read | None = None

    def states(self) -> Iterator[_PublishedState]:
        alarms = defaultdict(list)
        for alarm in self._open_alarms():
            alarms[alarm.stream].append(alarm.alarm)
        for s in self._ask(requests.GetStreams(), replies.Streams).streams:
            answer = s.label, s.confidence, s.anomaly
            yield _PublishedState(s.stream, *answer, s.silent, s.failed_channels, alarms[s.stream])

    def news(self) -> Iterator[tuple[str, replies.Alarm]]:
        """Each event since the last call, with its alarm. The first call gives the open alarms."""
        if self._cursor is None:
            status = self._ask(requests.GetStatus(), replies.Status)
            yield from (("alarm_raised", alarm) for alarm in self._open_alarms())
            self._cursor = requests.Read(status.last, types=["event"], run=status.run)
        while True:
            page = self._ask(self._cursor, replies.Records)
            for record in page.records:
                if isinstance(record, replies.EventRecord) and record.kind in ALARM_EVENTS:
                    yield from ((record.kind, alarm) for alarm in self._alarm_of(record))
            self._cursor.after, self._cursor.run = page.next, page.run
            if page.next >= page.last:
                return

    def _alarm_of(self, event: replies.EventRecord) -> list[replies.Alarm]:
        """Empty if it is no longer kept."""
        try:
            request = requests.GetAlarm(int(event.figures["alarm"]))
            return [self._ask(request, replies.AlarmWindows).alarm]
        except BadRequestError:
            return []

    def _open_alarms(self) -> list[replies.Alarm]:
        # None has cleared since the far future, so this leaves out the unacknowledged past ones.
        request = requests.GetAlarms(since=1e18, limit=limits.MAX_READ_RECORDS)
        return self._ask(request, replies.Alarms).alarms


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
            for kind, alarm in self._watcher.news():
                payload = msgspec.json.encode(fields_of(kind, alarm))
                topic = stream_topic(self._prefix, alarm.stream, "alarm")
                self._broker.client.publish(topic, payload, qos=1)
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
