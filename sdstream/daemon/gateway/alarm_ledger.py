"""Write one stream's alarms into the journal, with their events and a sample of their windows."""

import time
from collections import defaultdict
from itertools import islice

from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.journal import alarms, windows
from sdstream.daemon.journal.alarms import KeptWindow, SavedAlarm
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.windows import StoredWindow
from sdstream.monitoring import verdicts
from sdstream.monitoring.profile import as_score
from sdstream.monitoring.timers import Cause, Delays, Sign, describe
from sdstream.wire.reports import Event

_EARLIER_ALARMS = 32  # whose windows are not taken for usual ones


class AlarmLedger:
    """Serves for one change inside a transaction, after the windows' rows. Call `save` last."""

    def __init__(self, journal: Journal, schema: Schema, stream: str, delays: Delays) -> None:
        self._journal, self._schema, self._stream, self.delays = journal, schema, stream, delays
        self._changed: dict[int, SavedAlarm] = {}
        self._keys: defaultdict[int, dict[int, int]] = defaultdict(dict)  # new signs, by place
        self.has_raised = False
        self.why_closed = ""  # where it is not that the cause has gone

    def open(self, cause: Cause, label: str | None, signs: list[Sign]) -> int:
        alarm = self.open_at(cause, signs[0].start, label, signs[-1].channels)
        for sign in signs:
            self.extend(alarm, sign)
        return alarm

    def open_at(
        self,
        cause: Cause,
        start: float,
        label: str | None = None,
        channels: list[str] | None = None,
    ) -> int:
        self.save()  # for `_usual`, which looks at the earlier alarms
        alarm = SavedAlarm(
            alarm=alarms.new_number(self._journal, self._stream),
            stream=self._stream,
            cause=cause,
            start=start,
            last=start,
            raised_at=time.time(),
            raised_as=self._schema.class_of(label),
            channels=channels or [],
        )
        self._changed[alarm.alarm], self.has_raised = alarm, True
        store(self._journal, alarm)
        self._journal.append_event(event_of(alarm, "alarm_raised", alarm.reason))
        return alarm.alarm

    def extend(self, alarm: int, sign: Sign) -> None:
        found = self._find(alarm)
        if sign.key is not None:
            found.first_key, found.last_key = found.first_key or sign.key, sign.key
            self._keys[alarm][found.windows] = sign.key
        found.windows, found.last = found.windows + 1, max(found.last, sign.end)
        if (score := as_score(sign.score)) is not None:
            found.anomaly = max(found.anomaly or 0, score)
        found.channels = [*dict.fromkeys([*found.channels, *sign.channels])]

    def close(self, alarm: int) -> None:
        found = self._find(alarm)
        found.cleared_at = time.time()
        found.end = found.cleared_at if found.cause == "silent" else found.last
        reason = f"alarm {alarm} ({found.reason}) is over{self.why_closed}"
        self._journal.append_event(event_of(found, "alarm_cleared", reason))

    def save(self) -> None:
        for number, alarm in self._changed.items():
            # A verdict is on the windows that were kept by then, so those stay as they are.
            if alarm.verdict is None and self._keys[number]:
                self._keep(alarm, self._keys[number])
            store(self._journal, alarm)
        self._changed.clear()
        self._keys.clear()

    def _find(self, alarm: int) -> SavedAlarm:
        if alarm not in self._changed:
            self._changed[alarm] = alarms.require(self._journal, alarm)
        return self._changed[alarm]

    def _keep(self, alarm: SavedAlarm, keys: dict[int, int]) -> None:
        chosen: list[tuple[int, StoredWindow]] = []
        if not alarm.room:
            if not (found := windows.at_records(self._journal, [*keys.values()])):
                return
            first = found[min(found)]
            alarm.room = verdicts.room(first.values(self._journal).nbytes)
            usual = self._usual(alarm, first)
            chosen = [*enumerate(usual, -len(usual))]
        stride = verdicts.stride(alarm.windows, alarm.room)
        keys = {place: key for place, key in keys.items() if place % stride == 0}
        found = windows.at_records(self._journal, [*keys.values()])
        chosen += [(place, found[key]) for place, key in keys.items() if key in found]
        if chosen:
            kept = (KeptWindow(at, w.record, w.with_labels(self._journal)) for at, w in chosen)
            alarms.keep(self._journal, alarm.alarm, kept, stride)

    def _usual(self, alarm: SavedAlarm, first: StoredWindow) -> list[StoredWindow]:
        earlier = alarms.latest(self._journal, self._stream, _EARLIER_ALARMS)
        spans = [(a.first_key, a.last_key) for a in earlier if a.first_key and a.last_key]
        candidates = []
        for window in islice(windows.before(self._journal, first), verdicts.LOOK_BACK):
            result = window.row.result(window.index)
            if not result.failed_channels and not any(a <= window.seq <= b for a, b in spans):
                candidates.append((window, result.label, result.anomaly))
        return verdicts.choose_usual(candidates[::-1], alarm.room, self.delays.off)


def store(journal: Journal, alarm: SavedAlarm) -> None:
    """Save an alarm, with the fields that follow from the others."""
    alarm.label = alarm.raised_as if alarm.verdict is None else alarm.verdict
    alarm.reason = describe(alarm.stream, alarm.cause, alarm.raised_as, alarm.channels)
    alarms.save(journal, alarm)


def event_of(alarm: SavedAlarm, kind: str, reason: str) -> Event:
    return Event(kind, reason, alarm.stream, figures={"alarm": alarm.alarm, "start": alarm.start})
