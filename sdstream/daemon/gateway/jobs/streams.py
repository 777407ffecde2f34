"""The requests that change what is kept of a stream."""

import time

from msgspec import UNSET

from sdstream import arrays
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.gateway.jobs.loading import take_baseline
from sdstream.daemon.journal import alarms, streams, trends
from sdstream.daemon.journal.rows import StreamChange
from sdstream.monitoring.alarms.writing import store
from sdstream.monitoring.batch import key_of
from sdstream.monitoring.periods import Periods
from sdstream.text import by_whom, duration
from sdstream.wire import requests
from sdstream.wire.decoding import check_names
from sdstream.wire.replies import Reply, encode_reply, refusal
from sdstream.wire.reports import Event

_Upkeep = requests.ResetBaseline | requests.Configure | requests.Mute
StreamRequest = _Upkeep | requests.RenameStream | requests.ForgetStream


class StreamJob(Job):
    """Resets, configures, mutes, renames or forgets a stream. `by` names the sender's key."""

    ends_turn = True

    def __init__(self, context: JobContext, request: StreamRequest, by: str | None) -> None:
        super().__init__(context, request.stream)
        check_names(request.stream, getattr(request, "to", None))
        self._request = request
        self._by = by_whom(by)

    def commit(self) -> bytes:
        context = self.context
        stream = self.stream
        context.streams.require(stream)
        match self._request:
            case requests.ResetBaseline(_, None, None):
                context.engine.reset(stream, f"the baseline of {stream!r} starts afresh on request")
            case requests.ResetBaseline(_, start, end):
                take_baseline(context, stream, start, end)
            case requests.Configure() as request:
                self._configure(request)
            case requests.Mute(seconds=seconds):
                self._mute(seconds)
            case requests.RenameStream(_, to):
                self._rename(to)
            case requests.ForgetStream():
                forget(context, stream)
                context.engine.reset(stream, None)
                trends.forget(context.journal, stream)
                with context.engine.changing(stream) as watch:
                    watch.state.periods = Periods()  # with no trend, its history may load again
                context.silences.change(stream, settings={})
                self._tell("stream_forgotten", f"the stream {stream!r} is forgotten", None)
        return encode_reply(Reply())

    def _configure(self, request: requests.Configure) -> None:
        before = self.context.silences.of(self.stream).settings
        given = {name: getattr(request, name) for name in requests.STREAM_SETTINGS}
        changes = {n: v for n, v in given.items() if v is not UNSET and v != before.get(n)}
        if changes:
            own = {name: value for name, value in (before | changes).items() if value is not None}
            self.context.silences.change(self.stream, settings=own)
            shown = {n: "as its kind has it" if v is None else repr(v) for n, v in changes.items()}
            told = ", ".join(f"{name} {value}" for name, value in shown.items())
            reason = f"{self.stream!r} is given the {told}{self._by}"
            self.context.journal.append_event(Event("configured", reason, self.stream))

    def _mute(self, seconds: float) -> None:
        context = self.context
        stream = self.stream
        if until := seconds and time.time() + seconds:
            reason = f"{stream!r} is muted for {duration(seconds)}{self._by}"
            context.journal.append_event(Event("muted", reason, stream, figures={"until": until}))
        elif context.silences.muted_until(stream):
            reason = f"{stream!r} is unmuted{self._by}"
            context.journal.append_event(Event("unmuted", reason, stream))
        context.silences.mute(stream, until)

    def _rename(self, to: str) -> None:
        context = self.context
        journal = context.journal
        if to in context.streams:
            raise refusal("refused", f"there is a stream {to!r} already")
        if (other := context.of(to).kind) is not context.kind:
            raise refusal("refused", f"the name {to!r} belongs to another kind, {other.name!r}")
        context.watches.replace(to, context.watches.take(self.stream))
        context.watches.forget(self.stream, key_of(self.stream, is_late=True))
        trends.forget(journal, to)  # of a stream that has long been silent
        for is_late in False, True:
            keys = key_of(self.stream, is_late), key_of(to, is_late)
            context.inboxes.rename(*keys)
            streams.rename(journal, *keys)
        context.silences.rename(self.stream, to)
        context.streams.rename(self.stream, to)
        for alarm in alarms.latest(journal, to):
            alarm.stream = to
            store(context.engine.ledger, alarm)
        self._tell("stream_renamed", f"the stream {self.stream!r} is renamed to {to!r}", to)

    def _tell(self, kind: str, reason: str, to: str | None) -> None:
        event = Event(kind, reason + self._by, self.stream)
        payload = arrays.encode(StreamChange(self.stream, to))
        self.context.journal.append_event(event, payload=payload)


def forget(context: JobContext, stream: str) -> None:
    """Inside a transaction: all but its watch, its trend, its records and its alarms."""
    for key in stream, key_of(stream, is_late=True):
        context.inboxes.forget(key)
        streams.forget(context.journal, key)
    context.watches.forget(key_of(stream, is_late=True))
    context.silences.forget(stream)
    context.streams.forget(stream)
