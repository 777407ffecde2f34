"""The alarms and mutes that go by the clock, and not by a stream's windows."""

import time
from dataclasses import dataclass
from typing import Any

from msgspec.structs import asdict, replace

from sdstream.daemon.gateway.kinds import Kinds
from sdstream.daemon.gateway.streams import STREAMS_A_TURN, StreamRegistry
from sdstream.daemon.journal import alarms
from sdstream.daemon.journal.alarms import Silence
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.staged import Staged
from sdstream.labels import optional_text
from sdstream.monitoring.alarms.timers import Ending
from sdstream.monitoring.alarms.writing import AlarmWriter, store
from sdstream.monitoring.engine import Engine

_PAUSE_MARGIN = 1.5  # times a silence that was normal, for which the next may last
_NONE = Silence()


@dataclass
class Silences:
    """Owns each stream's `silent` alarm, mute and settings. Only `follow` commits by itself."""

    _journal: Journal
    _engine: Engine
    _streams: StreamRegistry
    _kinds: Kinds

    def __post_init__(self) -> None:
        self._silences = Staged(self._journal, alarms.silences(self._journal))
        self._round: list[str] = []  # the streams that are still to be looked at, the next last

    def of(self, stream: str) -> Silence:
        return self._silences.get(stream) or _NONE

    def muted_until(self, stream: str) -> float | None:
        end = self.of(stream).muted_until
        return end if end and end > time.time() else None

    def follow(self, changed: list[str]) -> None:
        """Bring some alarms of that cause into line, those of the `changed` streams first."""
        silent = self._streams.silent
        self._round = self._round or [*silent, *self._silences.committed]
        self._round += changed
        chosen = dict.fromkeys(self._round[-STREAMS_A_TURN:])
        self._round = [stream for stream in self._round if stream not in chosen]
        now = time.time()
        over = [s for s in chosen if self.of(s).alarm and s not in silent]
        due = [s for s in chosen if s in silent and self._is_overdue(s, now - silent[s])]
        if not (over or due):
            return
        with self._journal.transaction():
            for stream in over:
                self._close(stream)
                self.excuse_pauses(stream)
            for stream in due:
                ledger = self._engine.ledger
                reason = self._streams.why_silent(stream)
                if number := self.of(stream).alarm:
                    store(ledger, replace(ledger.alarm(number), difference=reason))
                else:
                    writer = AlarmWriter(ledger, stream)
                    number = writer.open_at("silent", silent[stream], difference=reason)
                self.change(stream, alarm=number, reason=reason)
            self._streams.save_now(over)

    def mute(self, stream: str, until: float) -> None:
        self.change(stream, muted_until=until)
        if until:
            self._end_all(stream, "muted")

    def rename(self, old: str, new: str) -> None:
        self.change(new, **asdict(self.of(old)))
        self.change(old, **asdict(_NONE))

    def forget(self, stream: str) -> None:
        self.change(stream, muted_until=0.0, excused_pause=0.0)
        self._end_all(stream, "forgotten")

    def excuse_pauses(self, stream: str) -> None:
        """Follow the verdicts on the stream's silences."""
        normal = self._kinds.of(stream).settings.normal
        silences = [a for a in alarms.latest(self._journal, stream) if a.cause == "silent"]
        excused = [a for a in silences if optional_text(a.verdict) in normal]
        pauses = [alarm.end - alarm.start for alarm in excused if alarm.end is not None]
        self.change(stream, excused_pause=max(pauses, default=0.0))

    def change(self, stream: str, **changes: Any) -> None:
        changed = replace(self.of(stream), **changes)
        kept = None if changed == _NONE else changed
        alarms.save_silence(self._journal, stream, kept)
        self._silences.put(stream, kept)

    def _is_overdue(self, stream: str, seconds: float) -> bool:
        own = self.of(stream)
        is_excused = own.excused_pause and seconds < _PAUSE_MARGIN * own.excused_pause
        is_told = own.alarm and own.reason == self._streams.why_silent(stream)
        return not (is_told or is_excused or self.muted_until(stream))

    def _end_all(self, stream: str, ending: Ending) -> None:
        self._engine.end_alarms(stream, ending)
        self._close(stream, ending)

    def _close(self, stream: str, ending: Ending | None = None) -> None:
        if number := self.of(stream).alarm:
            writer = AlarmWriter(self._engine.ledger, stream)
            writer.close(number, ending)
            writer.save()
            self.change(stream, alarm=None, reason="")
