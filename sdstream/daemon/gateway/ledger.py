"""The journal as the engine's ledger. All of it runs inside a transaction."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from msgspec.structs import replace

from sdstream import limits
from sdstream.arrays import Reals
from sdstream.daemon.gateway.kinds import Kinds
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.gateway.watches import WatchCache
from sdstream.daemon.journal import alarms, trends, windows
from sdstream.daemon.journal.alarms import KeptWindow
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.rows import LabelChanges, Mixed, Predictions
from sdstream.errors import RequestError
from sdstream.labels import Label, optional_text
from sdstream.monitoring.alarms.verdicts import is_normal
from sdstream.monitoring.alarms.writing import PARAMETERS, AlarmWriter
from sdstream.monitoring.batch import Judgement, Run
from sdstream.monitoring.engine import show
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.ledger import PastWindow, SavedAlarm
from sdstream.monitoring.trend import Points
from sdstream.monitoring.watch import Watch, WatchState
from sdstream.wire.reports import Event


@dataclass(slots=True, kw_only=True)
class RunToStore(Run):
    """Answered windows, with the row that is to hold them. A row without ids gets its own."""

    row: Predictions
    payload: bytes


@dataclass
class JournalLedger:
    """See `monitoring.ledger.Ledger`."""

    _journal: Journal
    _kinds: Kinds
    _streams: StreamRegistry
    _watches: WatchCache

    def take_watch(self, stream: str) -> Watch:
        watch = self._watches.take(stream)
        if watch.state.unseen is None and watch.state.timers.is_idle:  # it is new, or was damaged
            writer = AlarmWriter(self, stream)
            for number in alarms.still_open(self._journal, stream, silent=False):
                writer.close(number, "reset")
            writer.save()
        if watch.learnt.groups and not watch.state.memory.now:
            self._fill_memory(stream, watch)
        return watch

    def save_watch(self, stream: str, watch: Watch) -> None:
        self._watches.save(stream, watch)
        self._journal.after_commit(lambda: self._streams.show(stream, watch))

    def add(self, run: Run, judgement: Judgement) -> Sequence[int]:
        journal = self._journal
        if not isinstance(run, RunToStore):
            return [journal.last] * len(run.windows)
        row = run.row
        row.ids = row.ids or windows.new_ids(journal, len(run.windows))
        row.answers = judgement.answers or row.answers
        row.anomaly = judgement.scores
        row.failed = judgement.failed
        row.stopped = {*judgement.stopped}
        row.mixed = Mixed.of(judgement.mixed) if judgement.mixed else None
        last = journal.append(row, run.payload).last
        if not run.is_late:
            journal.after_commit(lambda: self._streams.answered(row, run.is_loaded))
        return range(last - len(row.ids) + 1, last + 1)

    def add_trend(self, stream: str, minutes: Points) -> None:
        trends.add(self._journal, stream, minutes)

    def before(self, stream: str, key: int) -> Iterable[PastWindow]:
        for found in windows.at_records(self._journal, [key]).values():
            for window in windows.before(self._journal, found):
                result = window.row.result(window.index)
                is_unjudged = bool(result.failed_channels or result.stopped)
                yield PastWindow(window.seq, result.label, result.anomaly, is_unjudged)

    def earlier(self, stream: str, count: int, latest: bool) -> list[Reals]:
        journal = self._journal
        found = windows.first_values(journal, stream)
        if latest:
            found = (each.values(journal) for each in windows.newest_first(journal, stream, None))
        taken = []
        room = limits.MAX_CUT_BYTES
        for window in islice(found, count):
            if (room := room - window.nbytes) < 0:
                break
            taken.append(window)
        return taken[::-1] if latest else taken

    def tell(self, event: Event, key: int | None) -> None:
        self._journal.append_event(event)

    def new_alarm(self, stream: str) -> int:
        self._streams.save_now([stream])  # or a crash could leave an alarm of an unknown stream
        return alarms.new_number(self._journal, stream)

    def renumber(self, alarm: SavedAlarm) -> None:
        alarms.renumber(self._journal, alarm)

    def alarm(self, number: int) -> SavedAlarm:
        return alarms.require(self._journal, number)

    def latest_alarms(self, stream: str, limit: int = -1) -> list[SavedAlarm]:
        return alarms.latest(self._journal, stream, limit)

    def save_alarm(self, alarm: SavedAlarm) -> None:
        alarms.save(self._journal, alarm)

    def keep(self, alarm: SavedAlarm, keys: Mapping[int, int], stride: int) -> None:
        journal = self._journal
        found = windows.at_records(journal, sorted(keys.values()))
        chosen = [(place, found[key]) for place, key in keys.items() if key in found]
        kept = (KeptWindow(place, w.record, w.with_labels(journal)) for place, w in chosen)
        alarms.keep(journal, alarm.alarm, kept, stride)

    def kept(self, alarm: SavedAlarm, usual: bool) -> list[LabelledWindow]:
        return [each.example for each in alarms.kept(self._journal, alarm.alarm, usual)]

    def label_kept(self, alarm: SavedAlarm) -> list[LabelledWindow]:
        """A window that has been given a label of its own keeps that."""
        journal = self._journal
        kept = alarms.kept(journal, alarm.alarm, usual=False)
        stored = windows.find(journal, alarm.stream, [each.record.id for each in kept])
        text = optional_text(alarm.verdict)
        changed: dict[str, LabelledWindow] = {}
        for each in kept:
            window = stored.get(each.record.id)
            if window and window.seq != each.record.seq:  # its id has been used again
                window = None
            now = window.label if window else each.label
            has_own_label = each.example.label is not None  # known once its record is deleted
            if has_own_label or now not in (None, each.label) or now == text:
                continue
            if window:
                windows.set_label(journal, window, text)
            alarms.set_label(journal, alarm.alarm, each.place, text)
            previous = self.class_of(alarm.stream, now)
            changed[each.record.id] = replace(each.example, label=alarm.verdict, previous=previous)
        if changed:
            labels = [each.label for each in changed.values()]
            previous_labels = [each.previous for each in changed.values()]
            journal.append(LabelChanges(alarm.stream, [*changed], labels, previous_labels))
        return [*changed.values()]

    def class_of(self, stream: str, text: str | None) -> Label | None:
        return self._kinds.of(stream).schema.class_of(text)

    def admit(self, stream: str, text: str) -> Label | None:
        schema = self._kinds.of(stream).schema
        try:
            schema.check_labels([text])
        except RequestError:
            return None
        return schema.fix_label(text)

    def _fill_memory(self, stream: str, watch: Watch) -> None:
        """Release 0.2.0 kept none. An empty one would learn a fault, and find its end new."""
        kind = self._kinds.of(stream).schema.kind
        shown = []
        for alarm in reversed(self.latest_alarms(stream, PARAMETERS.earlier_alarms)):
            kept = alarms.kept(self._journal, alarm.alarm)
            is_harmless = is_normal(kind, alarm.verdict)
            shown += [each.example.window for each in kept if each.place < 0 or is_harmless]
        blank = Watch(WatchState(memory=watch.state.memory))
        show(kind, shown + self.earlier(stream, kind.settings.baseline_windows, True), blank)
        watch.slots = blank.slots
