"""The `acknowledge` and `mute` requests."""

import time
from collections.abc import Sequence

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from sdstream import arrays
from sdstream.arrays import Reals
from sdstream.daemon.gateway.alarm_ledger import event_of, store
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.journal import alarms, windows
from sdstream.daemon.journal.alarms import MACHINE_CAUSES, KeptWindow, SavedAlarm
from sdstream.daemon.journal.rows import LabelChanges
from sdstream.labels import Label, optional_text
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.verdicts import Lesson
from sdstream.text import duration
from sdstream.wire import requests
from sdstream.wire.decoding import check_names
from sdstream.wire.replies import Acknowledged, Reply, encode_reply
from sdstream.wire.reports import Event


class AcknowledgeJob(Job):
    """Records that a person has seen an alarm, and learns from their verdict.

    A repeat changes nothing. Workers embed the windows that are to become usual.
    """

    def __init__(self, context: JobContext, request: requests.Acknowledge, by: str | None) -> None:
        alarm = alarms.require(context.journal, request.alarm)
        super().__init__(context, alarm.stream)
        check_names(request.label)
        self._request, self._by = request, by
        self.has_labels = request.label is not UNSET and alarm.cause in MACHINE_CAUSES

    def start(self) -> Sequence[Reals]:
        context, label = self.context, self._request.label
        if not (self.has_labels and label is not UNSET and context.alarms.is_normal(label)):
            return ()
        if not context.profiles.has_baseline(self.stream):
            return ()
        kept = alarms.kept(context.journal, self._request.alarm)
        return arrays.runs_of([each.example.window for each in kept if each.place >= 0])

    def commit(self) -> bytes:
        context, request = self.context, self._request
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
        alarm.verdict, alarm.note = verdict, note
        store(context.journal, alarm)
        lesson = self._learn(alarm, before.verdict) if is_new_verdict else Lesson([], [])
        event = event_of(alarm, "alarm_acknowledged", _told(alarm, before))
        payload = arrays.encode(lesson) if lesson.labelled or lesson.assumed else None
        context.journal.append_event(event, payload=payload)
        return encode_reply(Acknowledged(alarm.shown(), len(lesson.labelled)))

    def _learn(self, alarm: SavedAlarm, corrected: Label | None) -> Lesson:
        context, is_normal = self.context, self.context.alarms.is_normal(alarm.verdict)
        context.alarms.hear_verdict(alarm)
        if alarm.cause == "sensor" and is_normal != context.alarms.is_normal(corrected):
            self._excuse_sensors(alarm, is_normal)
        if alarm.cause not in MACHINE_CAUSES:
            return Lesson([], [])
        found = [c.measures.embeddings for c in self.chunks if c.measures.embeddings is not None]
        context.profiles.teach(self.stream, alarm.alarm, np.concatenate(found) if found else None)
        kept = alarms.kept(context.journal, alarm.alarm)
        labelled = self._label(alarm, [each for each in kept if each.place >= 0])
        if is_normal or alarm.verdict is None:
            return Lesson(labelled, [])
        return Lesson(labelled, self._assume_normal([each for each in kept if each.place < 0]))

    def _excuse_sensors(self, alarm: SavedAlarm, is_normal: bool) -> None:
        context = self.context
        if is_normal:
            context.profiles.excuse(self.stream, alarm.channels, alarm.windows)
            return
        standing = [
            (each.channels, each.windows)
            for each in reversed(alarms.latest(context.journal, self.stream))
            if each.cause == "sensor" and context.alarms.is_normal(each.verdict)
        ]
        context.profiles.withdraw_excuse(self.stream, alarm.channels, standing)

    def _label(self, alarm: SavedAlarm, kept: list[KeptWindow]) -> list[LabelledWindow]:
        """A window that has been given a label of its own keeps that."""
        journal, schema = self.context.journal, self.context.schema
        stored = windows.find(journal, self.stream, [each.record.id for each in kept])
        ids, labelled, text = [], [], optional_text(alarm.verdict)
        for each in kept:
            window = stored.get(each.record.id)
            if window and window.seq != each.record.seq:  # its id has been used again
                window = None
            now = window.label if window else each.label
            if each.has_own_label or now not in (None, each.label) or now == text:
                continue
            if window:
                windows.set_label(journal, window, text)
            alarms.set_label(journal, alarm.alarm, each.place, text)
            ids.append(each.record.id)
            previous = schema.class_of(now)
            labelled.append(replace(each.example, label=alarm.verdict, previous=previous))
        if ids:
            changes = [each.label for each in labelled], [each.previous for each in labelled]
            journal.append(LabelChanges(self.stream, ids, *changes))
        return labelled

    def _assume_normal(self, usual: list[KeptWindow]) -> list[LabelledWindow]:
        schema, normal = self.context.schema, self.context.alarms.normal
        if not (usual and normal and schema.takes(normal[0])):
            return []
        label = schema.fix_label(normal[0])
        return [replace(each.example, label=label) for each in usual]


class MuteJob(Job):
    """The `mute` request."""

    def __init__(self, context: JobContext, request: requests.Mute, by: str | None) -> None:
        super().__init__(context, request.stream)
        check_names(request.stream)
        self._seconds, self._by = request.seconds, by

    def commit(self) -> bytes:
        context, stream = self.context, self.stream
        context.streams.require(stream)
        until = self._seconds and time.time() + self._seconds
        if until:
            reason = f"{stream!r} is muted for {duration(self._seconds)}{_by(self._by)}"
            context.journal.append_event(Event("muted", reason, stream, figures={"until": until}))
        elif context.alarms.muted_until(stream):
            reason = f"{stream!r} is unmuted{_by(self._by)}"
            context.journal.append_event(Event("unmuted", reason, stream))
        context.alarms.mute(stream, until)
        return encode_reply(Reply())


def _told(alarm: SavedAlarm, before: SavedAlarm) -> str:
    reason = f"alarm {alarm.alarm} ({alarm.reason}) is acknowledged{_by(alarm.by)}"
    if alarm.verdict is not None:
        reason += f", with the verdict {alarm.verdict!r}"
    if before.verdict is not None and optional_text(before.verdict) != optional_text(alarm.verdict):
        reason += f"; the verdict {before.verdict!r} is withdrawn"
    return reason if alarm.note is None else f"{reason}; note: {alarm.note!r}"


def _by(name: str | None) -> str:
    return "" if name is None else f" by {name!r}"
