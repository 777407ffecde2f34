"""The `acknowledge` request."""

import time

from msgspec import UNSET
from msgspec.structs import replace

from sdstream import arrays
from sdstream.daemon.gateway.jobs import labelling
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.journal import alarms
from sdstream.labels import Label, optional_text
from sdstream.monitoring.alarms.verdicts import Lesson, is_normal
from sdstream.monitoring.alarms.writing import MACHINE_CAUSES, event_of, store
from sdstream.monitoring.ledger import SavedAlarm
from sdstream.text import by_whom
from sdstream.wire import requests
from sdstream.wire.decoding import check_names
from sdstream.wire.replies import Acknowledged, encode_reply


class AcknowledgeJob(Job):
    """Records that a person has seen an alarm, and learns from their verdict.

    A repeat changes nothing.
    """

    def __init__(self, context: JobContext, request: requests.Acknowledge, by: str | None) -> None:
        alarm = alarms.require(context.journal, request.alarm)
        super().__init__(context, alarm.stream)
        check_names(request.label)
        self._request = request
        self._by = by
        self.has_labels = request.label is not UNSET and alarm.cause in MACHINE_CAUSES

    def commit(self) -> bytes:
        context = self.context
        request = self._request
        before = alarms.require(context.journal, request.alarm)
        verdict = before.verdict if request.label is UNSET else request.label
        if self.has_labels and verdict is not None:
            context.schema.check_labels([verdict])
            verdict = context.schema.fix_label(verdict)
        note = before.note if request.note is None else request.note or None
        is_new_verdict = optional_text(verdict) != optional_text(before.verdict)
        if before.acknowledged and note == before.note and not is_new_verdict:
            return encode_reply(Acknowledged(before.shown(), 0))
        alarm = replace(before, acknowledged=True, acknowledged_at=time.time(), by=self._by)
        alarm.verdict = verdict
        alarm.is_harmless = is_normal(context.schema.kind, verdict)
        alarm.note = note
        store(context.engine.ledger, alarm)
        lesson = self._learn(alarm, before.verdict) if is_new_verdict else Lesson()
        taken_back = [before.verdict, *(each.previous for each in lesson.assumed)]
        labelling.forget_unused(context.journal, context.schema, taken_back)
        event = event_of(alarm, "alarm_acknowledged", _told(alarm, before))
        payload = arrays.encode(lesson) if lesson.labelled or lesson.assumed else None
        context.journal.append_event(event, payload=payload)
        return encode_reply(Acknowledged(alarm.shown(), len(lesson.labelled)))

    def _learn(self, alarm: SavedAlarm, corrected: Label | None) -> Lesson:
        context = self.context
        if alarm.cause == "silent":
            context.silences.excuse_pauses(alarm.stream)
            return Lesson()
        return context.engine.hear_verdict(context.schema.kind, alarm, corrected)


def _told(alarm: SavedAlarm, before: SavedAlarm) -> str:
    reason = f"alarm {alarm.alarm} ({alarm.reason}) is acknowledged{by_whom(alarm.by)}"
    if alarm.verdict is not None:
        reason += f", with the verdict {alarm.verdict!r}"
    if before.verdict is not None and optional_text(before.verdict) != optional_text(alarm.verdict):
        reason += f"; the verdict {before.verdict!r} is withdrawn"
    return reason if alarm.note is None else f"{reason}; note: {alarm.note!r}"
