"""Judge alarms by a recording's labels: which faults they caught, and which were false.

An alarm that was open already tells nobody anything, so only its raising counts.
"""

import statistics
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import msgspec

from sdstream.labels import Label, label_text

MOST_LISTED = 1000
GRACE = 3  # windows after a fault, in which an alarm still catches it
_MONTH_SECONDS = 365.25 / 12 * 86_400


class AlarmSpan(msgspec.Struct):
    """One alarm of a run. Its places count the windows of the whole recording."""

    stream: str
    cause: str
    label: str | None  # the class that it was raised under
    raised: int
    cleared: int | None = None
    truth: str | None = None  # the fault that it caught
    is_labelled: bool = False  # the window at which it was raised
    verdict: Label | None = None
    reason: str = ""

    @property
    def is_false(self) -> bool:
        return self.is_labelled and self.truth is None


class AlarmFigures(msgspec.Struct, frozen=True):
    """An episode is a run of one stream's windows that show one fault."""

    episodes: int
    caught: int  # those during which an alarm was raised, or just after
    named: int  # under their label
    false: int
    median_delay: float | None  # from an episode's first window to its alarm, in its own windows
    raised: int
    normal_in_alarm: float | None  # the share of normal windows at which an alarm was open
    latest: list[AlarmSpan]
    f1: float | None
    false_per_month: float | None  # of one stream's normal time
    median_episode: float | None  # in windows


@dataclass(slots=True)
class _Episode:
    """A fault as the labels tell it. Its places count the windows of its stream."""

    label: str
    first: int
    last: int


@dataclass(slots=True)
class _Course:
    """How one stream stands."""

    windows: int = 0
    is_labelled: bool = False  # its latest window
    is_faulty: bool = False  # its latest window that had a label
    normal_before: int = 0  # its normal windows before the latest
    episodes: list[_Episode] = field(default_factory=list)

    @property
    def normal(self) -> int:
        return self.normal_before + (self.is_labelled and not self.is_faulty)


class Truth:
    """What the labels say of each stream, up to its latest window."""

    def __init__(self, normal: Collection[str]) -> None:
        self._normal = normal
        self.courses: defaultdict[str, _Course] = defaultdict(_Course)
        self.normal_seconds = 0.0

    def add(self, stream: str, labels: Sequence[Label | None], seconds: float) -> None:
        """A window shows a fault if any of its samples does. `labels` are those of its samples."""
        course = self.courses[stream]
        course.windows += 1
        course.normal_before = course.normal
        names = [label_text(label) for label in labels if label is not None]
        course.is_labelled = bool(names)
        if faults := [name for name in names if name not in self._normal]:
            if not (course.is_faulty and course.episodes[-1].label in faults):
                course.episodes.append(_Episode(faults[0], course.windows, course.windows))
            course.episodes[-1].last = course.windows
        if names:
            course.is_faulty = bool(faults)
            self.normal_seconds += 0 if faults else seconds


class AlarmCount:
    """Tell it of each alarm once the truth has the window that raises or clears it."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._raised = 0
        self._false = 0
        self._delays: dict[tuple[str, int], int] = {}  # by each caught episode's stream and start
        self._named: set[tuple[str, int]] = set()
        self._open: Counter[str] = Counter()  # by stream
        self._opened: dict[str, int] = {}  # after how many normal windows
        self._normal_in_alarm = 0

    def note_raised(self, stream: str, label: str | None = None) -> tuple[str | None, bool]:
        """Returns the fault that it caught, and whether its window has a label."""
        course = self._truth.courses[stream]
        caught = None
        for episode in course.episodes[-GRACE - 1 :]:
            if course.windows - episode.last <= GRACE:
                caught = episode.label
                self._delays.setdefault((stream, episode.first), course.windows - episode.first)
                if label == episode.label:
                    self._named.add((stream, episode.first))
        self._raised += 1
        self._false += course.is_labelled and caught is None
        self._open[stream] += 1
        self._opened.setdefault(stream, course.normal_before)
        return caught, course.is_labelled

    def note_cleared(self, stream: str) -> None:
        self._open[stream] -= 1
        if not self._open[stream]:
            normal = self._truth.courses[stream].normal_before
            self._normal_in_alarm += normal - self._opened.pop(stream)

    def figures(self, latest: list[AlarmSpan]) -> AlarmFigures:
        courses = self._truth.courses
        lengths = [e.last - e.first + 1 for course in courses.values() for e in course.episodes]
        caught = len(self._delays)
        normal = sum(course.normal for course in courses.values())
        still_open = sum(courses[stream].normal - since for stream, since in self._opened.items())
        months = self._truth.normal_seconds / _MONTH_SECONDS
        return AlarmFigures(
            episodes=len(lengths),
            caught=caught,
            named=len(self._named),
            false=self._false,
            median_delay=statistics.median(self._delays.values()) if caught else None,
            raised=self._raised,
            normal_in_alarm=(self._normal_in_alarm + still_open) / normal if normal else None,
            latest=latest[-MOST_LISTED:],
            f1=2 * caught / (len(lengths) + caught + self._false) if lengths else None,
            false_per_month=self._false / months if months else None,
            median_episode=statistics.median(lengths) if lengths else None,
        )
