"""The `readings` request.

One job stores the readings of all of its streams, so that they are taken or refused together. Jobs
of the gateway's own then align those streams that are ready, and the reply waits for them.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from hashlib import blake2b

from sdstream import limits
from sdstream.arrays import Reals
from sdstream.daemon.gateway.inboxes import Flat
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.gateway.jobs.cutting import CuttingJob
from sdstream.daemon.gateway.kinds import ServedKind
from sdstream.daemon.journal import streams
from sdstream.monitoring.batch import LATE_MARK, Run, key_of
from sdstream.wire import requests
from sdstream.wire.decoding import check_names
from sdstream.wire.replies import Dropped, ReadingsTaken, Reply, Result, encode_reply, refusal
from sdstream.wire.reports import Event

_QUEUE = ""  # which is no stream's name
_NAMES_SHOWN = 8


class ReadingsJob(Job):
    """Stores readings. It is committed a second time after its followers, for the reply."""

    is_timed = True

    def __init__(self, context: JobContext, request: requests.SendReadings, frame: bytes) -> None:
        super().__init__(context, _QUEUE)
        self._readings = request.readings
        self._id = request.id
        self._merged = request.merged
        self._position = request.position
        self._first_stream = request.readings[0].stream
        self._digest = blake2b(frame, digest_size=16).digest() if request.id else b""
        self._reply: ReadingsTaken | None = None

    def commit(self) -> bytes:
        journal = self.context.journal
        stream = self._first_stream
        if self._reply is None:
            if self._id and (first := streams.first_reply(journal, stream, self._id, self._digest)):
                return first
            self._reply = ReadingsTaken({}, {})
            self._store(self._reply)
        reply = encode_reply(self._reply)
        if self._id:
            streams.save_reply(journal, stream, self._id, self._digest, reply)
        return reply

    def _store(self, reply: ReadingsTaken) -> None:
        context = self.context
        by_kind, unknown = self._by_stream()
        known = [stream for own in by_kind.values() for stream in own]
        check_names(self._id, *known, *unknown)
        context.streams.check_room(*known)
        grids = {kind: kind.schema.require_grid() for kind in by_kind}
        for kind in by_kind:
            kind.schema.require_windowing()
        if any(map(context.inboxes.is_full, known)):
            raise refusal("busy", "a stream has more readings queued than the daemon takes")
        if self._position is not None:
            self._advance(self._position)

        urgent = []
        for kind, grid in grids.items():
            kind.schema.fix_channels(grid.channels)
            for stream, flaw in context.inboxes.add(grid, by_kind[kind]).items():
                if flaw is None or stream not in context.streams:
                    context.streams.hear(stream, grid.rate)
                if flaw is not None:
                    context.streams.note_trouble(stream, flaw)
                if context.inboxes.is_urgent(grid, stream):
                    urgent.append(stream)
        for stream, names in unknown.items():
            reply.dropped[stream] = Dropped(unknown_channel=len(names))
            note = partial(context.streams.note_dropped, stream, reply.dropped[stream], names)
            context.journal.after_commit(note)
        for stream in self._merged.keys() & known:
            self._note_merged(stream, self._merged[stream])
        self.followers = [AlignJob(context, stream, reply) for stream in urgent]
        self._readings = []

    def _advance(self, new: requests.Position) -> None:
        """A journal that was restored lacks what came before these readings, so it refuses them."""
        positions = self.context.journal.fact("positions", dict[str, requests.Position]) or {}
        stored = positions.get(new.source, requests.Position(new.source)).sequence
        if stored not in (new.after, new.sequence):
            raise refusal("wrong_position", f"the journal has {new.source!r} up to {stored}")
        if len(positions := positions | {new.source: new}) > limits.MAX_SOURCES:
            raise refusal("refused", f"a daemon has at most {limits.MAX_SOURCES:,} sources")
        if new.sequence != stored:
            self.context.journal.set_fact("positions", positions)

    def _note_merged(self, stream: str, merged: requests.Merged) -> None:
        journal = self.context.journal
        reason = (
            f"the stream {stream!r} gets readings from several devices, which differ in the tag "
            f"{merged.tags}; add it to the setting stream_tag"
        )
        journal.append_event(Event("devices_merged", reason, stream), f"merged {merged.tags}")
        dropped = Dropped(merged=merged.readings)
        journal.after_commit(partial(self.context.streams.note_dropped, stream, dropped))

    def _by_stream(self) -> tuple[dict[ServedKind, dict[str, Flat]], dict[str, list[str]]]:
        """By kind, each stream's readings of known channels. And the channels of its others."""
        names = {reading.stream for reading in self._readings}
        kinds = {stream: self.context.kinds.of(stream) for stream in names}
        numbers = {kind: self._numbers(kind) for kind in set(kinds.values())}
        known: defaultdict[ServedKind, dict[str, Flat]] = defaultdict(dict)
        unknown: dict[str, list[str]] = {}
        for reading in self._readings:
            kind = kinds[reading.stream]
            if (number := numbers[kind].get(reading.channel)) is None:
                unknown.setdefault(reading.stream, []).append(reading.channel)
            else:
                value = math.nan if reading.value is None else reading.value
                known[kind].setdefault(reading.stream, []).extend((number, reading.time, value))
        return known, unknown

    def _numbers(self, kind: ServedKind) -> dict[str, int]:
        if not (names := kind.schema.channel_names):
            if kind not in self.context.kinds.in_use:  # a sender that fits no kind
                return {}
            sent = [*dict.fromkeys(reading.channel for reading in self._readings)][:_NAMES_SHOWN]
            need = "readings need the setting channels, or a model that names its channels"
            raise refusal("refused", f"{need}; these have {', '.join(map(repr, sent))}")
        numbers = {name: number for number, name in enumerate(names)}
        if len(numbers) < len(names):
            shared = next(name for name in names if names.count(name) > 1)
            need = f"readings need channels with different names, and two are named {shared!r}"
            raise refusal("refused", f"{need}; give each its own in the setting channels")
        return numbers


class AlignJob(CuttingJob):
    """Turns a stream's stored readings into windows. If it fails, they stay for the next one.

    It adds what came of them to the `reply` of the request that it follows, if there is one.
    """

    count = 0  # the queue takes these a few at a time, so they keep no sender out

    def __init__(self, context: JobContext, key: str, reply: ReadingsTaken | None) -> None:
        super().__init__(context, key.removesuffix(LATE_MARK))
        self.is_late = key != self.stream
        self._reply = reply

    def start(self) -> Sequence[Reals]:
        grid = self.context.schema.require_grid()
        inboxes = self.context.inboxes
        if self._reply is not None and not inboxes.is_urgent(grid, self.stream):
            return ()  # an earlier job has taken them
        most = self._most_samples(grid.channels)
        self._taken = inboxes.take(grid, self._key, most, self._covered)
        done = self._taken.aligned
        return self._start_cut(done.values, done.times, skips=self._key in inboxes.spoiled)

    def note_unanswerable(self) -> None:
        """No sender is there to give up, so the next job skips the windows."""
        self.context.inboxes.spoiled.add(self._key)

    def stage(self) -> list[Run]:
        if self._taken is None:
            return []
        # A crash may have come before the stream was saved.
        if self._taken.has_jumped or self.stream not in self.context.streams:
            self.context.streams.hear(self.stream, self._taken.progress.rate)
        return [*self._cut_runs()]

    def commit(self) -> bytes:
        stream = self.stream
        if (taken := self._taken) is not None:
            if taken.has_jumped:
                reason = f"the clock of {stream!r} has jumped, and the stream goes on from there"
                self.context.journal.append_event(Event("clock_jumped", reason, stream))
            results, _ = self._commit_cut()
            if taken.backfill:
                backfill = {key_of(self.stream, is_late=True): taken.backfill}
                self.context.inboxes.add(self.context.schema.require_grid(), backfill)
            dropped = Dropped(late=taken.late, wrong_time=taken.wrong_times)
            self.context.journal.after_commit(partial(self._tell, results, dropped))
        return encode_reply(Reply())

    def _tell(self, results: list[Result], dropped: Dropped) -> None:
        self.context.inboxes.spoiled.discard(self._key)
        if dropped != Dropped():
            self.context.streams.note_dropped(self.stream, dropped)
            if self._reply is not None:
                self._reply.dropped[self.stream] = dropped + self._reply.dropped.get(self.stream)
        if results and self._reply is not None:
            self._reply.results[self.stream] = results
