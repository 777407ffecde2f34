"""What is said of an alarm outside the daemon: to people, to brokers and to webhooks."""

import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from datetime import datetime

import msgspec

from sdstream import limits
from sdstream.errors import BadRequestError
from sdstream.wire import replies, requests
from sdstream.wire.connection import Connection

_EVENTS = ("alarm_raised", "alarm_acknowledged", "alarm_cleared")
_COMMIT_SECONDS = 5.0  # by which an alarm's times may be earlier than the record before its own
_ENDINGS = {
    None: "It is over now.",
    "settled": "It has not recovered: this is the machine's new usual.",
    "replaced": "It has not recovered: another alarm has taken its place.",
    "muted": "The alarm has ended, because the stream was muted.",
    "reset": "The alarm has ended, because the baseline was reset.",
    "forgotten": "The alarm has ended, because the stream was forgotten.",
}


def has_recovered(alarm: replies.Alarm) -> bool:
    return alarm.end is not None and alarm.ended_by is None


def sentence(alarm: replies.Alarm) -> str:
    """What is wrong and since when, and how it ended if it has."""
    ending = "" if alarm.end is None else " " + _ENDINGS.get(alarm.ended_by, "The alarm has ended.")
    since = datetime.fromtimestamp(alarm.began).astimezone()
    return f"{alarm.reason}, since {since:%Y-%m-%d %H:%M:%S %Z}.{ending}"


def fields_of(event: str, alarm: replies.Alarm) -> dict[str, object]:
    told = {"event": event, "message": sentence(alarm), "recovered": has_recovered(alarm)}
    return told | msgspec.structs.asdict(alarm)


class Place(msgspec.Struct, frozen=True):
    """How far a reader has come: a record, and the time before which it has missed nothing."""

    after: int
    run: str
    time: float


class AlarmFollower(Connection):
    """Reads the alarms' events from `place` on. Without one it begins with the open alarms."""

    place: Place | None = None

    def news(self) -> Iterator[dict[str, object]]:
        """Each event as a JSON object. `place` passes one only when the next is asked for."""
        place = self.place or (yield from self._catch_up(time.time(), with_open=True))
        while True:
            read = requests.Read(place.after, types=["event"], run=place.run)
            page = self._ask(read, replies.Records)
            for record in page.records:
                if not isinstance(record, replies.EventRecord):  # the journal has moved on
                    place = yield from self._catch_up(place.time, with_open=False)
                    break
                if record.kind in _EVENTS:
                    with suppress(BadRequestError):  # the alarm is no longer kept
                        request = requests.GetAlarm(int(record.figures["alarm"]))
                        yield fields_of(record.kind, self._ask(request, replies.AlarmWindows).alarm)
                    place = Place(record.seq, record.run, record.time - _COMMIT_SECONDS)
                    self.place = place
            else:
                self.place = place = Place(page.next, page.run, place.time)
                if page.next >= page.last:
                    return

    def _catch_up(self, since: float, with_open: bool) -> Generator[dict[str, object], None, Place]:
        """Make the events from the alarms, which are kept for longer than the records."""
        now = time.time()
        status = self._ask(requests.GetStatus(), replies.Status)
        request = requests.GetAlarms(all=True, limit=limits.MAX_READ_RECORDS, loaded=False)
        for alarm in self._ask(request, replies.Alarms).alarms:
            raised_at = since if with_open and alarm.end is None else alarm.raised_at
            times = raised_at, alarm.acknowledged_at, alarm.cleared_at
            for event, at in zip(_EVENTS, times, strict=True):
                if at is not None and at >= since:
                    yield fields_of(event, alarm)
        self.place = Place(status.last, status.run, now - _COMMIT_SECONDS)
        return self.place
