"""What is said of an alarm outside the daemon: to people, to brokers and to webhooks."""

from datetime import datetime

import msgspec

from sdstream.wire.replies import Alarm

ALARM_EVENTS = ("alarm_raised", "alarm_cleared", "alarm_acknowledged")
_ENDINGS = {
    None: "It is over now.",
    "settled": "It has not recovered: this is the machine's new usual.",
    "replaced": "It has not recovered: another alarm has taken its place.",
    "muted": "The alarm has ended, because the stream was muted.",
    "reset": "The alarm has ended, because the baseline was reset.",
    "forgotten": "The alarm has ended, because the stream was forgotten.",
}


def local_time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds).astimezone():%Y-%m-%d %H:%M:%S %Z}"


def has_recovered(alarm: Alarm) -> bool:
    return alarm.end is not None and alarm.ended_by is None


def sentence(alarm: Alarm) -> str:
    """What is wrong and since when, and how it ended if it has."""
    ending = "" if alarm.end is None else " " + _ENDINGS.get(alarm.ended_by, "The alarm has ended.")
    return f"{alarm.reason}, since {local_time(alarm.began)}.{ending}"


def fields_of(event: str, alarm: Alarm) -> dict[str, object]:
    """The JSON object for one of ALARM_EVENTS."""
    told = {"event": event, "message": sentence(alarm), "recovered": has_recovered(alarm)}
    return told | msgspec.structs.asdict(alarm)
