"""The `label`, `rename_class` and `drop_class` requests."""

from msgspec import UNSET

from sdstream.daemon.gateway.jobs import labelling
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.journal import alarms, watches, windows
from sdstream.labels import Label, label_text, optional_text
from sdstream.monitoring.alarms.verdicts import is_normal
from sdstream.monitoring.alarms.writing import store
from sdstream.wire import requests
from sdstream.wire.decoding import check_names
from sdstream.wire.replies import encode_reply, refusal


class LabelJob(Job):
    """Gives, corrects or withdraws the labels of stored windows."""

    has_labels = True

    def __init__(self, context: JobContext, request: requests.SetLabel) -> None:
        super().__init__(context, request.stream)
        self._request = request
        given = [f for f in ("id", "ids", "start", "end") if getattr(request, f) is not None]
        if given not in (["id"], ["ids"], ["start", "end"]):
            raise refusal("bad_request", "name the windows by id, by ids, or by start and end")
        if (request.label is UNSET) == (request.labels is None):
            raise refusal("bad_request", "give either label (null withdraws it) or labels")
        if request.labels is not None and len(request.labels) != len(request.ids or ()):
            raise refusal("bad_request", "labels needs as many ids")
        check_names(self.stream, request.id, request.label)
        check_names(*request.ids or (), *request.labels or ())

    def commit(self) -> bytes:
        request = self._request
        stream = self.stream
        if request.start is not None and request.end is not None:
            ids = windows.ids_in_range(self.context.journal, stream, request.start, request.end)
        else:
            ids = request.ids or [str(request.id)]
        labels = request.labels or () if request.label is UNSET else [request.label] * len(ids)
        return encode_reply(labelling.apply_labels(self.context, stream, ids, labels))


class ClassJob(Job):
    """Renames a class, or drops it if `to` is None."""

    def __init__(self, context: JobContext, label: Label, to: Label | None) -> None:
        super().__init__(context, "")  # the name of no stream
        check_names(label, to)
        self._label = label
        self._to = to

    def commit(self) -> bytes:
        schema = self.context.schema
        changed = labelling.change_class(self.context.journal, schema, self._label, self._to)
        self._change_alarms(None if self._to is None else schema.fix_label(self._to))
        return encode_reply(changed)

    def _change_alarms(self, new: Label | None) -> None:
        """A dropped class is no longer a verdict, though an alarm was still raised under it."""
        journal = self.context.journal
        old = label_text(self._label)
        slot = self.context.kind.slot
        alarms.relabel(journal, slot, old, optional_text(new))
        for alarm in alarms.of_kind(journal, slot):
            is_verdict = optional_text(alarm.verdict) == old
            is_cause = optional_text(alarm.raised_as) == old
            is_nearest = optional_text(alarm.nearest) == old
            if is_nearest:
                alarm.nearest = new
            if is_verdict:
                alarm.verdict = new
                alarm.is_harmless = is_normal(self.context.schema.kind, new)
            if is_cause and new is not None:
                alarm.raised_as = new
            if is_verdict or is_cause or is_nearest:
                store(self.context.engine.ledger, alarm)
        if new is not None:
            timers = [(stream, state.timers.machine) for stream, state in watches.states(journal)]
            for stream in [stream for stream, own in timers if own.dismissed or not own.is_idle]:
                if journal.layouts.of(stream).slot == slot:
                    with self.context.engine.changing(stream) as watch:
                        watch.state.timers.machine.rename(old, label_text(new))
