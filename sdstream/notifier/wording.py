"""What a notification says."""

import socket
from collections.abc import Sequence, Set
from typing import NamedTuple

from sdstream.daemon.alarm_news import has_recovered, sentence
from sdstream.daemon.outages import OUTAGES
from sdstream.daemon.settings import Settings
from sdstream.dashboard.address import http_parts
from sdstream.wire.replies import Alarm

_LISTED = 10
_RANKS = {"class": 0, "unusual": 0, "sensor": 1}  # of the causes; any other follows


class Notice(NamedTuple):
    """One message for people."""

    title: str
    body: str  # its last line is a link

    def within(self, length: int) -> "Notice":
        """Cut to so many characters in all, at the end of the title and before the link."""
        text, _, link = self.body.rpartition("\n")
        title = _cut(self.title, length // 3)
        return Notice(title, f"{_cut(text, length - len(title) - len(link) - 3)}\n{link}")


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: max(length - 3, 0)] + "..."


def link_to_page(settings: Settings) -> str:
    if settings.http_url:
        return settings.http_url.removesuffix("/") + "/"
    host, port = http_parts(settings.http)
    return f"http://{socket.gethostname() if host in ('0.0.0.0', '[::]') else host}:{port}/"


def trial(link: str) -> Notice:
    return Notice("A test from sdstream", f"Alarms will reach you here.\n{link}")


def about_outages(lasting: Set[str], over: Set[str], link: str) -> Notice:
    said = [outage.begun for name, outage in OUTAGES.items() if name in lasting]
    said += [outage.over for name, outage in OUTAGES.items() if name in over]
    title = "sdstream needs attention" if lasting else "sdstream works again"
    return Notice(title, "\n".join([*(f"{each.capitalize()}." for each in said), link]))


def about(alarms: Sequence[Alarm], link: str) -> Notice:
    """One message, however many they are."""
    first, last = alarms[0], alarms[-1]
    if len(alarms) == 1:
        title = f"Alarm {first.alarm}: {first.reason}"
        return Notice(title, f"{sentence(first)}\n{link}#alarm/{first.alarm}")
    streams = {alarm.stream for alarm in alarms}
    where = f"{len(streams):,} streams" if len(streams) > 1 else repr(first.stream)
    # A long list is cut. So machines' faults come first, and of each kind those that go on.
    listed = sorted(alarms, key=lambda a: (_RANKS.get(a.cause, 2), has_recovered(a)))[:_LISTED]
    lines = [f"Alarm {alarm.alarm}: {sentence(alarm)}" for alarm in listed]
    if len(alarms) > _LISTED:
        lines.append(f"The page has all of them, from alarm {first.alarm} to {last.alarm}.")
    return Notice(f"{len(alarms):,} alarms on {where}", "\n".join([*lines, link]))
