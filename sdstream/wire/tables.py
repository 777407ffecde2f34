"""Alarms and trends as CSV. Times are UTC, and text stays text in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence

from sdstream import limits
from sdstream.text import escape_formula, utc_text
from sdstream.wire.replies import Alarm, TrendPoint
from sdstream.wire.requests import GetAlarms

_NEVER = 1e19
_ALARM_FIELDS = ("cause", "label", "verdict", "acknowledged", "by", "note", "anomaly", "reason")
_POINT_FIELDS = ("windows", "stopped", "anomaly", "highest", "change")


def alarms_of_period(stream: str | None, since: float | None, until: float | None) -> GetAlarms:
    """The request for all alarms that reach into a period, which may be open at either end."""
    until = _NEVER if until is None else until
    return GetAlarms(True, stream, since, limits.MAX_LISTED_ALARMS, until=until)


def state_of(alarm: Alarm) -> str:
    return "open" if alarm.end is None else alarm.ended_by or "over"


def alarms_csv(alarms: Iterable[Alarm]) -> str:
    rows: list[Sequence[object]] = [
        ("alarm", "stream", "kind", "start", "end", "state", "channels", *_ALARM_FIELDS)
    ]
    for alarm in sorted(alarms, key=lambda alarm: alarm.began):
        times = utc_text(alarm.began), None if alarm.ended is None else utc_text(alarm.ended)
        head = alarm.alarm, alarm.stream, alarm.kind, *times, state_of(alarm)
        rows.append((*head, ", ".join(alarm.channels), *(getattr(alarm, f) for f in _ALARM_FIELDS)))
    return as_csv(rows)


def trend_rows(points: Sequence[TrendPoint]) -> list[Sequence[object]]:
    """The first is the header."""
    channels = points[0].channels if points else {}
    figures = [(channel, figure) for channel in channels for figure in ("mean", "deviation")]
    rows: list[Sequence[object]] = [("start", "end", *_POINT_FIELDS, *map(" ".join, figures))]
    for point in points:
        own = [getattr(point, name) for name in _POINT_FIELDS]
        own += (getattr(point.channels[channel], figure) for channel, figure in figures)
        rows.append((utc_text(point.start), utc_text(point.end), *own))
    return rows


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    safe = ([escape_formula(c) if isinstance(c, str) else c for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(safe)
    return text.getvalue()
