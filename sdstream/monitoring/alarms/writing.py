"""Write one stream's alarms into the ledger, with their events and a sample of their windows."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from sdstream import limits
from sdstream.arrays import evenly
from sdstream.kernels.watching.memory import NEVER
from sdstream.monitoring.alarms.timers import Cause, Ending, Sign
from sdstream.monitoring.ledger import Ledger, PastWindow, SavedAlarm
from sdstream.monitoring.scores import as_score
from sdstream.monitoring.watch import Watch
from sdstream.wire.reports import Event

MACHINE_CAUSES = ("class", "unusual")  # a verdict on the others labels no window
_WHY_ENDED = {
    "settled": ": it has stopped growing, and is the machine's new usual",
    "replaced": ", since another takes its place",
    "muted": ", since the stream is muted",
    "reset": ", since the baseline was reset",
    "forgotten": ", since the stream is forgotten",
}


class KeepingParameters(NamedTuple):
    """Each applies to an alarm's own windows, and again to the usual ones beside them."""

    most_windows: int = 48
    fewest_windows: int = 8  # unless they are very large
    most_bytes: int = limits.MIB
    look_back: int = 256  # windows before an alarm, among which the usual ones are chosen
    earlier_alarms: int = 32  # whose windows are not taken for usual ones


PARAMETERS = KeepingParameters()


@dataclass
class AlarmWriter:
    """Serves for one change of one stream, whose windows are in the ledger. Call `save` last."""

    _ledger: Ledger
    _stream: str
    _watch: Watch | None = None
    _window_bytes: int = 1  # the size of the stream's windows
    _margin: int = 0  # how many windows before an alarm are not taken for usual ones

    def __post_init__(self) -> None:
        self._changed: dict[int, SavedAlarm] = {}
        self._closed: set[int] = set()
        self._keys: defaultdict[int, dict[int, int]] = defaultdict(dict)  # new signs, by place
        self.key: int | None = None  # of the window that is being judged
        self.is_late = False  # so an alarm is over when it is saved, and later signs move its end
        self.is_loaded = False  # likewise, and a new one has its own times and tells nobody
        self.nearest: str | None = None  # the fault that it is answered with
        # Tells which of its channels differ, and what the first of them does.
        self.differ: Callable[[], tuple[list[str], str] | None] = lambda: None

    def open(self, cause: Cause, label: str | None, signs: list[Sign]) -> int:
        found = self.differ() if cause in MACHINE_CAUSES else None
        channels, difference = found or (signs[-1].channels, "")
        number = self.open_at(cause, signs[0].start, label, channels, difference)
        for sign in signs:
            self.extend(number, sign)
        return number

    def open_at(
        self,
        cause: Cause,
        start: float,
        label: str | None = None,
        channels: Sequence[str] = (),
        difference: str = "",
    ) -> int:
        self.save()  # for `_usual`, which looks at the earlier alarms
        nearest = self.nearest if cause == "unusual" else None
        alarm = SavedAlarm(
            alarm=self._ledger.new_alarm(self._stream),
            stream=self._stream,
            cause=cause,
            start=start,
            last=start,
            raised_at=start if self.is_loaded else time.time(),
            acknowledged=self.is_loaded,
            loaded=self.is_loaded,
            raised_as=self._ledger.class_of(self._stream, label),
            channels=[*channels],
            nearest=self._ledger.class_of(self._stream, nearest),
            difference=difference,
        )
        self._changed[alarm.alarm] = alarm
        store(self._ledger, alarm)
        if not alarm.loaded:
            self._ledger.tell(event_of(alarm, "alarm_raised", alarm.reason), self.key)
        return alarm.alarm

    def extend(self, alarm: int, sign: Sign) -> None:
        found = self._find(alarm)
        if sign.key is not None:
            found.first_key = sign.key if found.first_key is None else found.first_key
            found.last_key = sign.key
            self._keys[alarm][found.windows] = sign.key
        if not self.is_late:  # or the numbers would be those of other windows
            found.first_number = sign.number if found.first_number is None else found.first_number
            found.last_number = sign.number
        found.windows += 1
        found.last = max(found.last, sign.end)
        if (score := as_score(sign.score)) is not None:
            found.anomaly = max(found.anomaly or 0, score)
        found.channels = [*dict.fromkeys([*found.channels, *sign.channels])]

    def close(self, alarm: int, ending: Ending | None = None) -> None:
        found = self._find(alarm)
        was_open = found.cleared_at is None and not found.loaded
        found.cleared_at = found.last if found.loaded else time.time()
        found.end = found.cleared_at if found.cause == "silent" else found.last
        found.goes_on = False
        self._closed.add(alarm)
        found.ended_by = ending or found.ended_by
        if self._watch and alarm in (memory := self._watch.state.memory).faults:
            memory.hold_out(alarm, span_of(found))
        reason = f"alarm {alarm} ({found.reason}) is over{_WHY_ENDED[ending] if ending else ''}"
        if was_open:
            self._ledger.tell(event_of(found, "alarm_cleared", reason), self.key)

    def save(self) -> None:
        for number, alarm in self._changed.items():
            if self.is_late or alarm.loaded:
                goes_on = alarm.loaded and number not in self._closed
                self.close(number)
                alarm.goes_on = goes_on
            # A verdict is on the windows that were kept by then, so those stay as they are.
            if alarm.verdict is None and self._keys[number]:
                self._keep(alarm, self._keys[number])
            store(self._ledger, alarm)
        self._changed.clear()
        self._keys.clear()

    def _find(self, alarm: int) -> SavedAlarm:
        if alarm not in self._changed:
            self._changed[alarm] = self._ledger.alarm(alarm)
        return self._changed[alarm]

    def _keep(self, alarm: SavedAlarm, keys: dict[int, int]) -> None:
        chosen: dict[int, int] = {}
        if not alarm.room:
            alarm.room = room(self._window_bytes)
            usual = self._usual(min(keys.values()), alarm.room)
            chosen = dict(enumerate(usual, -len(usual)))
        step = stride(alarm.windows, alarm.room)
        chosen |= {place: key for place, key in keys.items() if place % step == 0}
        if chosen:
            self._ledger.keep(alarm, chosen, step)

    def _usual(self, first_key: int, most: int) -> list[int]:
        earlier = self._ledger.latest_alarms(self._stream, PARAMETERS.earlier_alarms)
        spans = [range(a.first_key, a.last_key + 1) for a in earlier if a.first_key and a.last_key]
        before = islice(self._ledger.before(self._stream, first_key), PARAMETERS.look_back)
        sound = [w for w in before if not (w.is_unjudged or any(w.key in span for span in spans))]
        return _choose_usual(sound[::-1], most, self._margin)


def bring_to_life(ledger: Ledger, watch: Watch, alarm: SavedAlarm) -> int:
    """Raise the alarm with which a history ends, and return its number.

    Whoever tells people of alarms goes by their numbers, so it needs a new one.
    """
    alarm.loaded = alarm.goes_on = False
    alarm.end = alarm.cleared_at = None
    alarm.raised_at = time.time()
    if alarm.acknowledged_at is None:
        alarm.acknowledged = False
        ledger.renumber(alarm)
    if alarm.alarm in (memory := watch.state.memory).faults:
        memory.hold_out(alarm.alarm, span_of(alarm))
    store(ledger, alarm)
    ledger.tell(event_of(alarm, "alarm_raised", alarm.reason), None)
    return alarm.alarm


def room(window_bytes: int) -> int:
    """How many windows of this size an alarm keeps."""
    most, fewest, most_bytes, *_ = PARAMETERS
    fewest = min(fewest, max(fewest * most_bytes // window_bytes, 1))
    return min(max(most_bytes // window_bytes, fewest), most)


def stride(signs: int, most: int) -> int:
    """An alarm keeps the signs whose place is a multiple of this, so they span all of it."""
    return 1 << ((signs - 1) // most).bit_length()


def _choose_usual(windows: Sequence[PastWindow], most: int, margin: int) -> list[int]:
    """The keys of an even sample of a stream's usual windows, which are given oldest first.

    The last `margin` are left out, since the fault may have begun in them. A known fault scores
    low, so the windows must also have the stream's commonest answer.
    """
    earlier = windows[: max(len(windows) - margin, len(windows) // 2)]
    low = [window for window in earlier if (window.anomaly or 0) < 1]
    answers = Counter(window.answer for window in low if window.answer is not None)
    usual_answers = [None, *(answer for answer, _ in answers.most_common(1))]
    return evenly([window.key for window in low if window.answer in usual_answers], most)


def store(ledger: Ledger, alarm: SavedAlarm) -> None:
    """Save an alarm, with the fields that follow from the others."""
    alarm.label = alarm.raised_as if alarm.verdict is None else alarm.verdict
    alarm.reason = describe(alarm)
    ledger.save_alarm(alarm)


def event_of(alarm: SavedAlarm, kind: str, reason: str) -> Event:
    return Event(kind, reason, alarm.stream, figures={"alarm": alarm.alarm, "start": alarm.start})


def span_of(alarm: SavedAlarm) -> tuple[int, int] | None:
    """The numbers of its first and last window in their stream. An open alarm has no last."""
    if alarm.first_number is None or alarm.last_number is None:
        return None
    return alarm.first_number, NEVER - 1 if alarm.end is None else alarm.last_number


def describe(alarm: SavedAlarm) -> str:
    """What an alarm is about, in plain words."""
    stream = alarm.stream
    if alarm.cause == "sensor":
        return f"{stream!r} has a failed sensor: {', '.join(map(repr, alarm.channels))}"
    if alarm.cause == "silent":
        what = f"gives no windows: {alarm.difference}" if alarm.difference else "sends nothing"
        return f"{stream!r} {what}"
    unusual = f"{stream!r} does not look as it usually does"
    difference = ""
    if alarm.difference:
        first, *others = (f"channel {n}" if n.isdigit() else repr(n) for n in alarm.channels)
        difference = alarm.difference
        if others:
            difference += f", and {', '.join(others)} {'differ' if others[1:] else 'differs'} too"
        unusual = f"{first} of {stream!r} {difference}"
        difference = f": {first} {difference}"
    if alarm.is_harmless:
        return f"{unusual}, which was called {alarm.verdict!r}"
    if alarm.label is not None:
        return f"{stream!r} shows the fault {alarm.label!r}{difference}"
    if alarm.nearest is not None:
        return f"{unusual}; it is like no known fault, and nearest to {alarm.nearest!r}"
    return unusual
