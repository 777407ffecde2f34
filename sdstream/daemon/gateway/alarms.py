"""Raise and clear each stream's alarms, in the transaction that stores what they rest on."""

import functools
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sdstream.daemon.gateway.alarm_ledger import AlarmLedger, store
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.journal import alarms
from sdstream.daemon.journal.alarms import SavedAlarm, Watch
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.messages import Answers
from sdstream.daemon.settings import Settings
from sdstream.labels import Label, label_text, optional_text
from sdstream.monitoring.timers import Delays, Knowledge, Sign

_PAUSE_MARGIN = 1.5  # times a silence that was normal, for which the next may last


_delays = functools.cache(Delays.of)


class AlarmBook:
    """Owns the timers, the open alarms and the mutes. Only `follow_silence` commits by itself."""

    def __init__(
        self, journal: Journal, settings: Settings, schema: Schema, streams: StreamRegistry
    ) -> None:
        self._journal, self._settings = journal, settings
        self._schema, self._streams = schema, streams
        self.normal = settings.normal
        self._known: tuple[object, Knowledge] = None, Knowledge()
        self._watches = alarms.watches(journal)
        journal.when_undone.append(self._reload)

    def knowledge(self, answers: Answers) -> Knowledge:
        model = self._schema.model
        grounds = answers.classes, bool(model and model.is_doubted)
        if grounds != self._known[0]:
            self._known = grounds, Knowledge.of(grounds[0], self.normal, grounds[1])
        return self._known[1]

    def is_normal(self, label: Label | None) -> bool:
        return label is not None and label_text(label) in self.normal

    def mute_end(self, stream: str) -> float:
        """Of its latest mute, which may be over. 0 if it has none."""
        watch = self._watches.get(stream)
        return watch.muted_until if watch else 0.0

    def muted_until(self, stream: str) -> float | None:
        end = self.mute_end(stream)
        return end if end and end > time.time() else None

    def watch(self, stream: str, signs: Sequence[Sign | None]) -> None:
        """Take a stream's next windows, which are in the journal. None is one that is no sign."""
        watch = self._watches.get(stream)
        is_idle = (watch is None or watch.timers.is_idle) and not any(signs)
        if is_idle or not signs or self.muted_until(stream):
            return
        with self._changing(stream) as (watch, ledger):
            timers, delays = watch.timers, ledger.delays
            for sign in signs:
                if sign or not timers.is_idle:
                    timers.step(sign, delays, ledger)

    def follow_silence(self) -> None:
        """Bring the alarms of that cause into line with the streams that are silent."""
        silent, now = self._streams.silent_since(), time.time()
        over = [s for s, w in self._watches.items() if w.silent is not None and s not in silent]
        due = [s for s, since in silent.items() if self._is_overdue(s, now - since)]
        if not (over or due):
            return
        with self._journal.transaction():
            for stream in over:
                with self._changing(stream) as (watch, ledger):
                    self._end_silence(watch, ledger)
            for stream in due:
                with self._changing(stream) as (watch, ledger):
                    watch.silent = ledger.open_at("silent", silent[stream])
            for stream in over:
                self._excuse_pauses(stream)
            self._streams.save_now(over)

    def mute(self, stream: str, until: float) -> None:
        with self._changing(stream) as (watch, ledger):
            watch.muted_until = until
            if until:
                self._end_all(watch, ledger, ", since the stream is muted")

    def start_afresh(self, stream: str) -> None:
        with self._changing(stream) as (watch, ledger):
            ledger.why_closed = ", since the baseline was reset"
            watch.timers.clear(ledger)

    def forget(self, stream: str) -> None:
        with self._changing(stream) as (watch, ledger):
            watch.muted_until = watch.excused_pause = 0
            self._end_all(watch, ledger, ", since the stream is forgotten")

    def hear_verdict(self, alarm: SavedAlarm) -> None:
        """Call it once the alarm is stored with its verdict."""
        if alarm.cause == "silent":
            self._excuse_pauses(alarm.stream)
        elif (
            watch := self._watches.get(alarm.stream)
        ) and watch.timers.machine.alarm == alarm.alarm:
            name, raised_as = optional_text(alarm.verdict), optional_text(alarm.raised_as)
            with self._changing(alarm.stream):
                watch.timers.machine.hear_verdict(name, name in self.normal, raised_as)

    def change_class(self, old: str, new: Label | None) -> None:
        """A dropped class is no longer a verdict, though an alarm was still raised under it."""
        text = optional_text(new)
        alarms.relabel(self._journal, old, text)
        for alarm in alarms.latest(self._journal):
            is_verdict = optional_text(alarm.verdict) == old
            is_cause = optional_text(alarm.raised_as) == old
            if is_verdict:
                alarm.verdict = new
            if is_cause and new is not None:
                alarm.raised_as = new
            if is_verdict or is_cause:
                store(self._journal, alarm)
        for stream in list(self._watches) if text is not None else ():
            with self._changing(stream) as (watch, _):
                watch.timers.machine.rename(old, str(text))

    @contextmanager
    def _changing(self, stream: str) -> Iterator[tuple[Watch, AlarmLedger]]:
        watch = self._watches.setdefault(stream, Watch())
        delays = _delays(self._settings.on_delay, self._settings.off_delay, self._schema.overlap)
        ledger = AlarmLedger(self._journal, self._schema, stream, delays)
        yield watch, ledger
        ledger.save()
        alarms.save_watch(self._journal, stream, watch)
        if watch.is_new:
            del self._watches[stream]
        if ledger.has_raised:  # or a crash could leave an alarm whose stream is not known
            self._streams.save_now([stream])

    def _is_overdue(self, stream: str, seconds: float) -> bool:
        if (watch := self._watches.get(stream)) is None:
            return True
        is_excused = watch.excused_pause and seconds < _PAUSE_MARGIN * watch.excused_pause
        return watch.silent is None and not (is_excused or self.muted_until(stream))

    def _end_all(self, watch: Watch, ledger: AlarmLedger, why: str) -> None:
        ledger.why_closed = why
        watch.timers.clear(ledger)
        self._end_silence(watch, ledger)

    def _end_silence(self, watch: Watch, ledger: AlarmLedger) -> None:
        if watch.silent is not None:
            ledger.close(watch.silent)
        watch.silent = None

    def _excuse_pauses(self, stream: str) -> None:
        pauses = [
            alarm.end - alarm.start
            for alarm in alarms.latest(self._journal, stream)
            if alarm.cause == "silent" and alarm.end is not None and self.is_normal(alarm.verdict)
        ]
        with self._changing(stream) as (watch, _):
            watch.excused_pause = max(pauses, default=0.0)

    def _reload(self) -> None:
        self._watches = alarms.watches(self._journal)
