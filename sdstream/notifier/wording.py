"""What a notification says."""

import socket
from collections.abc import Sequence
from typing import NamedTuple

from sdstream.daemon.alarm_news import sentence
from sdstream.daemon.settings import Settings
from sdstream.dashboard.address import http_parts
from sdstream.wire.replies import Alarm

_LISTED = 10


class Notice(NamedTuple):
    """One message for people."""

    title: str
    body: str


def link_to_page(settings: Settings) -> str:
    if settings.http_url:
        return settings.http_url.removesuffix("/") + "/"
    host, port = http_parts(settings.http)
    return f"http://{socket.gethostname() if host in ('0.0.0.0', '[::]') else host}:{port}/"


def trial(link: str) -> Notice:
    return Notice("A test from sdstream", f"Alarms will reach you here.\n{link}")


def about(alarms: Sequence[Alarm], link: str) -> Notice:
    """One message, however many they are."""
    first, last = alarms[0], alarms[-1]
    if len(alarms) == 1:
        title = f"Alarm {first.alarm}: {first.reason}"
        return Notice(title, f"{sentence(first)}\n{link}#alarm/{first.alarm}")
    streams = {alarm.stream for alarm in alarms}
    where = f"{len(streams):,} streams" if len(streams) > 1 else repr(first.stream)
    # The ones that still go on come first, since a long list is cut.
    listed = sorted(alarms, key=lambda alarm: alarm.end is not None)[:_LISTED]
    lines = [f"Alarm {alarm.alarm}: {sentence(alarm)}" for alarm in listed]
    if len(alarms) > _LISTED:
        lines.append(f"The page has all of them, from alarm {first.alarm} to {last.alarm}.")
    return Notice(f"{len(alarms):,} alarms on {where}", "\n".join([*lines, link]))
