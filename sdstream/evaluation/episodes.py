"""Judge alarms by a recording's labels: which faults they caught, and which were false."""

import statistics
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import msgspec

from sdstream.labels import Label, optional_text
from sdstream.monitoring.ledger import SavedAlarm

MOST_LISTED = 1000


class AlarmSpan(msgspec.Struct):
    """One alarm of a run. Its places count the windows of the whole recording."""

    stream: str
    cause: str
    label: str | None  # the class that it was raised under
    raised: int
    cleared: int | None = None
    truth: str | None = None  # the first fault among its windows
    is_labelled: bool = False  # any of its windows
    verdict: Label | None = None

    @property
    def is_false(self) -> bool:
        return self.is_labelled and self.truth is None


class AlarmFigures(msgspec.Struct, frozen=True):
    """An episode is a run of one stream's windows with one label that is not normal."""

    episodes: int
    caught: int  # those during which an alarm was open
    named: int  # or one that was raised under their label
    false: int  # alarms whose labelled windows were all normal
    median_delay: float | None  # from an episode's first window to its alarm, in its own windows
    raised: int
    normal_in_alarm: float | None  # the share of normal windows at which an alarm was open
    latest: list[AlarmSpan]


@dataclass(slots=True)
class _Episode:
    """A fault as the labels tell it, and how it was caught."""

    label: str
    first: int  # its first window's place in the recording
    last: int
    windows: int = 0  # of its stream, since it began
    delay: int | None = None
    is_named: bool = False


class EpisodeScorer:
    """Give it each window after the alarms have seen it."""

    def __init__(self, normal: Collection[str]) -> None:
        self._normal = normal
        self._alarms: dict[int, AlarmSpan] = {}  # by number
        self._open: defaultdict[str, dict[int, AlarmSpan]] = defaultdict(dict)  # by stream
        self._episodes: list[_Episode] = []
        self._latest: dict[str, _Episode] = {}  # of each stream
        self._running: set[str] = set()  # the streams whose last label was a fault
        self._normal_windows = self._normal_in_alarm = 0

    def add(self, key: int, stream: str, label: Label | None) -> None:
        name = optional_text(label)
        episode = self._latest.get(stream)
        alarms = self._open[stream].values()
        if name in self._normal:
            self._running.discard(stream)
            self._normal_windows += 1
            self._normal_in_alarm += bool(alarms)
        elif name is not None:
            if not (episode and stream in self._running and episode.label == name):
                episode = self._latest[stream] = _Episode(name, key, key)
                self._episodes.append(episode)
                self._running.add(stream)
            episode.last = key
            for alarm in alarms:
                self._catch(episode, alarm)
        for alarm in alarms:
            alarm.is_labelled |= name is not None
        if episode:
            episode.windows += 1

    def note_raised(self, raised: SavedAlarm, key: int) -> None:
        """A short fault may be over by the time that its own windows have raised the alarm."""
        alarm = AlarmSpan(raised.stream, raised.cause, optional_text(raised.raised_as), key)
        self._alarms[raised.alarm] = self._open[alarm.stream][raised.alarm] = alarm
        if (episode := self._latest.get(alarm.stream)) and episode.last >= raised.start:
            self._catch(episode, alarm)

    def note_cleared(self, number: int, key: int) -> None:
        self._open[self._alarms[number].stream].pop(number).cleared = key

    def figures(self, saved: Mapping[int, SavedAlarm]) -> AlarmFigures:
        for number, alarm in self._alarms.items():
            alarm.verdict = saved[number].verdict
        alarms = [*self._alarms.values()]
        delays = [episode.delay for episode in self._episodes if episode.delay is not None]
        normal = self._normal_windows
        return AlarmFigures(
            episodes=len(self._episodes),
            caught=len(delays),
            named=sum(episode.is_named for episode in self._episodes),
            false=sum(alarm.is_false for alarm in alarms),
            median_delay=statistics.median(delays) if delays else None,
            raised=len(alarms),
            normal_in_alarm=self._normal_in_alarm / normal if normal else None,
            latest=alarms[-MOST_LISTED:],
        )

    def _catch(self, episode: _Episode, alarm: AlarmSpan) -> None:
        if episode.delay is None:
            episode.delay = episode.windows
        episode.is_named |= alarm.label == episode.label
        alarm.truth = alarm.truth or episode.label
