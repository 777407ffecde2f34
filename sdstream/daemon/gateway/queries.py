"""The requests that only read."""

import functools
import shutil
from dataclasses import dataclass
from itertools import islice

from msgspec.structs import replace

from sdstream import __version__
from sdstream.arrays import Reals, evenly
from sdstream.daemon.gateway.counters import Counters
from sdstream.daemon.gateway.jobs.queue import JobQueue
from sdstream.daemon.gateway.kinds import Kinds, ServedKind
from sdstream.daemon.gateway.outline import outline
from sdstream.daemon.gateway.parts.pool import WorkerPool
from sdstream.daemon.gateway.silences import Silences
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.gateway.trend import trend_of
from sdstream.daemon.gateway.watches import WatchCache
from sdstream.daemon.journal import alarms, history, reading, watches, windows
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.renames import Renames
from sdstream.daemon.messages import WindowToExplain
from sdstream.daemon.settings import Settings
from sdstream.labels import Label
from sdstream.learning.choosing import RECENT_WINDOWS, Candidate, choose
from sdstream.monitoring.alarms.writing import PARAMETERS, room
from sdstream.monitoring.explaining import explain
from sdstream.monitoring.watch import Condition
from sdstream.wire import replies, requests
from sdstream.wire.replies import Answered, PredictionRecord, refusal


@dataclass
class Queries:
    """Answers questions about the journal and the gateway's parts, and changes none of them."""

    settings: Settings
    journal: Journal
    publish_address: str
    kinds: Kinds
    streams: StreamRegistry
    watches: WatchCache
    silences: Silences
    counters: Counters
    jobs: JobQueue
    pool: WorkerPool

    def answer(self, request: requests.Query) -> replies.Reply:
        journal = self.journal
        match request:
            case requests.Read():
                return reading.read(journal, request)
            case requests.GetStatus():
                return self._status(self.kinds.for_request(request))
            case requests.GetStreams(limit):
                return self._streams(limit)
            case requests.GetTrend(stream):
                held = self.watches.peek(stream).state.minute.held
                trend = trend_of(journal, request, held, self.kinds.of(stream).schema.channel_names)
                if trend.first is None:
                    self.streams.require(stream)
                return trend
            case requests.GetAlarmSummary(since, until):
                return alarms.summary(journal, since, until)
            case requests.GetTimeline(stream, limit, until):
                if stream is None and until is not None:
                    raise refusal("bad_request", "until needs a stream, since each has its clock")
                latest = islice(windows.newest_first(journal, stream, until), limit)
                return replies.Windows(self._labelled([each.record for each in latest][::-1]))
            case requests.GetAlarms():
                return alarms.listing(journal, request)
            case requests.GetAlarm(number):
                alarm = alarms.require(journal, number)
                kept = alarms.kept(journal, number)
                own = [each.record for each in kept if each.place >= 0]
                usual = [each.record for each in kept if each.place < 0]
                return replies.AlarmWindows(alarm.shown(), own, usual)
            case requests.GetSignal(stream, limit, until, number):
                if number is None:
                    return self._signal(stream, limit, until)
                return self._kept_signal(number, limit)
            case requests.GetWorthLabelling():
                return replies.Windows(self._worth_labelling(request))
            case requests.GetWindow(id, stream):
                _, record, example, text = self.window(stream, id)
                label = self._class_of(stream, text)
                return replies.Window(record, label, example.probabilities, example.window.tolist())
            case requests.GetEvents(limit, kinds):
                return reading.events(journal, limit, kinds)
            case requests.GetHistory(since, limit):
                slot = self.kinds.for_request(request).slot
                return replies.History(history.points(journal, slot, since, limit))

    def window(self, stream: str, id: str) -> alarms.KeptWindow:
        """From the records or, once it has left those, from the alarm that keeps it."""
        if found := windows.find(self.journal, stream, [id]).get(id):
            today = Renames(self.journal)
            example = today.example(found.with_labels(self.journal))
            return alarms.KeptWindow(0, today.record(found.record), example, found.label)
        if kept := alarms.find_kept(self.journal, stream, id):
            return kept
        raise windows.unknown(stream, id)

    def to_explain(self, stream: str, id: str) -> WindowToExplain:
        answered = self.window(stream, id).example
        if not (groups := self.watches.peek(stream).learnt.groups):
            return WindowToExplain(answered, None)
        usual = self._usual_before(stream, answered.key, room(answered.window.nbytes))
        names = self.kinds.of(stream).schema.channel_names
        return WindowToExplain(answered, explain(groups, answered.window, usual, names))

    def _usual_before(self, stream: str, key: int, most: int) -> list[Reals]:
        """Those that the window's alarm keeps, or else some of the stream's latest before it."""
        journal = self.journal
        for alarm in alarms.latest(journal, stream, PARAMETERS.earlier_alarms):
            if (alarm.first_key or 0) <= key <= (alarm.last_key or 0):
                kept = alarms.kept(journal, alarm.alarm)
                if usual := [each.example.window for each in kept if each.place < 0]:
                    return usual
        low = [
            window
            for found in windows.at_records(journal, [key]).values()
            for window in islice(windows.before(journal, found), PARAMETERS.look_back)
            if not ((record := window.record).failed_channels or record.stopped)
            and (record.anomaly or 0) < 1
        ]
        return [window.values(journal) for window in evenly(low, most)]

    def waiting_for(self) -> str | None:
        if any(kind.is_paused for kind in self.kinds):
            return "the trainer to publish its model"
        if not self.pool.workers:
            return "a worker"
        if any(not (kind.served.current or kind.trainer.has_joined) for kind in self.kinds.in_use):
            return "the trainer"
        return "room on the disk" if self.journal.failing else None

    def changes(self, kind: ServedKind) -> dict[str, bool]:
        """Whether each stream's inputs have changed."""
        changed = watches.changed(self.journal)
        return {name: name in changed for name in self.streams if self.kinds.of(name) is kind}

    def _streams(self, limit: int | None) -> replies.Streams:
        states = self.streams.states(limit)
        conditions = watches.conditions(self.journal)
        today = Renames(self.journal)
        for state in states:
            if state.label is not None:
                state.label = today.label(state.stream, state.label, self.journal.last)
            condition = conditions.get(state.stream) or Condition()
            state.has_baseline = condition.has_baseline
            state.baseline_progress = max(state.baseline_progress, float(state.has_baseline))
            kind = self.kinds.of(state.stream)
            state.kind = kind.name
            state.failed_channels = [kind.schema.kind.channel(at) for at in condition.failed]
            for name, value in self.silences.of(state.stream).settings.items():
                setattr(state, name, value)
            state.muted_until = self.silences.muted_until(state.stream)
        return replies.Streams(states, [*self.streams.unknown_senders.values()])

    def _signal(self, stream: str, limit: int, until: float | None) -> replies.Signal:
        found = [*islice(windows.newest_first(self.journal, stream, until), limit)]
        rule = self.kinds.of(stream).schema.windowing
        hop = rule.hop if rule and all(each.row.offsets for each in found) else None
        count, low, high = outline((each.values(self.journal) for each in found), hop)
        records = [each.record for each in reversed(found[:count])]
        return replies.Signal(self._labelled(records), low, high)

    def _kept_signal(self, number: int, limit: int) -> replies.Signal:
        stream = alarms.require(self.journal, number).stream
        kept = alarms.kept(self.journal, number)[::-1][:limit]
        count, low, high = outline(each.example.window for each in kept)
        answered = [Answered(k.record, self._class_of(stream, k.label)) for k in kept[:count]]
        return replies.Signal(answered[::-1], low, high)

    def _worth_labelling(self, request: requests.GetWorthLabelling) -> list[Answered]:
        slot = None if request.kind is None else self.kinds.for_request(request).slot
        found = windows.newest_first(self.journal, request.stream, None, slot)
        latest = [w.record for w in islice(found, RECENT_WINDOWS) if w.index not in w.row.stopped]
        recent = self._labelled(latest[::-1])
        pairs = ((each.prediction, each.true_label) for each in recent)
        candidates = [Candidate(p.stream, p.confidence, label is not None) for p, label in pairs]
        return [recent[at] for at in choose(candidates, request.limit)]

    def _labelled(self, records: list[PredictionRecord]) -> list[Answered]:
        texts = windows.labels_of(self.journal, records)
        renamed = map(Renames(self.journal).record, records)
        labels = map(functools.cache(self._class_of), (record.stream for record in records), texts)
        return list(map(Answered, renamed, labels))

    def _class_of(self, stream: str, text: str | None) -> Label | None:
        return self.kinds.of(stream).schema.class_of(text)

    def _status(self, kind: ServedKind) -> replies.Status:
        schema = kind.schema
        counters = self.counters
        trainer = kind.trainer
        model = kind.served.facts
        rule = schema.windowing
        waiting_for = self.waiting_for()
        open_alarms, unacknowledged = alarms.counts(self.journal)
        changed = sum(stream in self.streams for stream in watches.changed(self.journal))
        return replies.Status(
            release=__version__,
            kind=kind.name,
            kinds=[each.name for each in self.kinds.in_use],
            kind_streams={k: own["streams"] for k, own in (self.settings.kinds or {}).items()},
            ready=waiting_for is None,
            waiting_for=waiting_for,
            bind=self.settings.bind,
            publish=self.publish_address,
            model=model.version if model else None,
            revision=model.revision if model else None,
            channels=schema.channels,
            channel_names=schema.channel_names,
            classes=list(schema.classes.values()),
            window=rule.window if rule else None,
            hop=rule.hop if rule else None,
            rate=schema.rate,
            workers=self.pool.workers,
            trainer=trainer.is_connected,
            trainer_lag=self.journal.last - trainer.read,
            queued_windows=self.jobs.windows,
            streams=len(self.streams),
            silent_streams=len(self.streams.silent),
            changed_streams=changed,
            open_alarms=open_alarms,
            unacknowledged_alarms=unacknowledged,
            normal=list(kind.settings.normal),
            last=self.journal.last,
            run=self.journal.run_of(self.journal.last),
            positions=self.journal.fact("positions", dict[str, requests.Position]) or {},
            journal_bytes=self.journal.size,
            disk_free_bytes=shutil.disk_usage(self.settings.state).free,
            disk_full=self.journal.failing,
            uptime=counters.uptime,
            windows=counters.windows,
            predictions=counters.predictions(kind.slot),
            refusals=counters.refusals,
            latency_counts=counters.latency_counts,
            latency_seconds=counters.latency_seconds,
            learner=replace(trainer.learner, changed_streams=changed),
        )
