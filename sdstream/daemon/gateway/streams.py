"""The streams that the gateway has heard from, and which of them have fallen silent, and why."""

import heapq
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from msgspec.structs import astuple, replace

from sdstream import limits
from sdstream.arrays import Doubles
from sdstream.daemon.gateway.kinds import Kinds
from sdstream.daemon.gateway.rates import RateMeter
from sdstream.daemon.journal import streams
from sdstream.daemon.journal.alarms import Silence
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.rows import Predictions
from sdstream.daemon.journal.streams import SamplesOutcome, SavedStream
from sdstream.monitoring.scores import as_score
from sdstream.monitoring.watch import Watch
from sdstream.sampling.windowing import Cut
from sdstream.text import suggestion
from sdstream.wire.replies import Dropped, StreamState, UnknownSender, refusal
from sdstream.wire.reports import Event

STREAMS_A_TURN = 500  # whose silence is dealt with at once; each takes some 0.2 ms
# A stream that sends seldom is silent only after this many of its usual pauses, and of its steps.
_USUAL_PAUSES = 10
# More streams than this that change at once share one event.
_NAMED_STREAMS = 10
# Samples enough for this many windows that give none are reported.
_BARREN_LENGTHS = 4
_SUGGESTED_FROM = 1000
_UNKNOWN_CHANNELS_SHOWN = 8
_CAUSES = {
    "steps_back": "its times keep stepping back; send samples oldest first, each batch once",
    "gaps": "gaps in its times cut every window short; shorten the window, or raise gap_factor",
    "skipped": "each window misses more than half of its values, or no worker can answer it",
    "late": "all that it sends is late or repeated",
    "wrong_time": "its times are wrong; check its clock, their zone and their precision",
    "missing": "all of its values are missing",
}


@dataclass(slots=True)
class _LiveStream:
    """A stream's saved state, when it was last heard, and its samples since its last window."""

    state: SavedStream
    heard_at: float
    is_heard: bool = False  # since the gateway's start
    has_failed: bool = False  # the gateway, on its latest data, which is then no sign of life
    # What has come since its last sign of life instead of one, by cause: when, and in words.
    troubles: dict[str, tuple[float, str]] = field(default_factory=dict)
    barren_lengths: float = 0.0  # in windows that the samples would have filled
    losses: Counter[str] = field(default_factory=Counter)
    meter: RateMeter = field(default_factory=RateMeter)


class StreamRegistry:
    """Knows when each stream last sent. It is saved now and then, so a crash loses only that.

    A stream is heard whether or not its request commits. Give it all else after the commit.
    """

    def __init__(self, journal: Journal, clock: Callable[[], float], kinds: Kinds) -> None:
        self._journal = journal
        self._clock = clock
        self._kinds = kinds
        self._streams = {s.stream: _LiveStream(s, clock()) for s in streams.states(journal)}
        self._unsaved: set[str] = set()
        self._resumed: list[str] = []
        self.unknown_senders: dict[str, UnknownSender] = {}  # the latest last
        # When each silent stream last sent.
        self.silent = {n: s.state.last_seen for n, s in self._streams.items() if s.state.silent}

    def __len__(self) -> int:
        return len(self._streams)

    def __contains__(self, name: str) -> bool:
        return name in self._streams

    def states(self, limit: int | None) -> list[StreamState]:
        """Of all, or of so many with the highest change."""
        chosen = [stream.state for stream in self._streams.values()]
        if limit is not None:
            chosen = heapq.nlargest(limit, chosen, key=lambda state: state.change or 0)
        shown = len(StreamState.__struct_fields__)
        return [StreamState(*astuple(state)[:shown]) for state in chosen]

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def require(self, name: str) -> None:
        if name not in self._streams:
            hint = suggestion(name, islice(self._streams, _SUGGESTED_FROM))
            raise refusal("unknown_stream", f"there is no stream {name!r}{hint}")

    def check_room(self, *names: str) -> None:
        room = limits.MAX_STREAMS - len(self._streams)
        if len(names) > room and sum(name not in self._streams for name in names) > max(room, 0):
            raise refusal("too_large", f"a daemon serves at most {limits.MAX_STREAMS:,} streams")

    def hear(self, name: str, rate: float | None = None, length: int = 0) -> None:
        """Usable data, of a stream that may gather `length` samples at `rate` before it sends."""
        now = self._clock()
        stream = self._streams.get(name)
        if stream is None:
            stream = self._streams[name] = _LiveStream(SavedStream(name, 0, None, None, False), now)
            self.unknown_senders.pop(name, None)
        settings = self._kinds.of(name).settings
        if rate := rate or settings.rate:  # a measured one need not be in seconds
            stream.state.least_silence = (_USUAL_PAUSES + length) / rate
        if stream.state.barren:
            self.note_trouble(name, stream.state.barren)
        if stream.state.barren or stream.has_failed:
            return
        stream.troubles.clear()
        if stream.is_heard:
            pause = now - stream.heard_at
            usual = stream.state.usual_pause
            # An outage counts only until it is silence.
            if usual and pause > settings.silent_seconds:
                pause = min(pause, self._limit(stream.state))
            stream.state.usual_pause += (pause - usual) / 4
        stream.is_heard = True
        stream.state.is_only_loaded = False
        stream.heard_at = now
        stream.state.last_seen = time.time()
        if stream.state.silent:
            stream.state.silent = False
            del self.silent[name]
            self._resumed.append(name)
        self._unsaved.add(name)

    def add_loaded(self, name: str) -> None:
        """Inside a transaction. A stream that has only been loaded cannot fall silent."""
        if name not in self._streams:
            state = SavedStream(name, time.time(), None, None, False, is_only_loaded=True)
            self._streams[name] = _LiveStream(state, self._clock())
        self.save_now([name])

    def show(self, name: str, watch: Watch) -> None:
        if stream := self._streams.get(name):
            wanted = self._kinds.of(name).settings.baseline_windows
            progress = 1.0 if watch.learnt.groups else watch.state.progress.collected / wanted
            stream.state.baseline_progress = min(progress, 1.0)
            stream.state.change = watch.state.recent.value
            self._unsaved.add(name)

    def note_trouble(self, name: str, cause: str, words: str = "", lasts: bool = False) -> None:
        """Something came that is no sign of life. If it `lasts`, nor is data until some is cut."""
        if stream := self._streams.get(name):
            stream.troubles[cause] = self._clock(), words or _CAUSES[cause]
            stream.has_failed |= lasts

    def note_cut(self, name: str, lengths: float, outcome: SamplesOutcome, steps_back: int) -> None:
        """Report, once until it gives a window again, a stream whose samples give none."""
        stream = self._streams[name]
        stream.has_failed = False
        if outcome.windows or stream.state.barren:
            return
        stream.barren_lengths += lengths
        gaps = outcome.gaps - steps_back
        stream.losses.update(steps_back=steps_back, gaps=gaps, skipped=outcome.skipped)
        if stream.barren_lengths >= _BARREN_LENGTHS and stream.losses.total():
            ((cause, _),) = stream.losses.most_common(1)
            stream.state.barren = cause
            self._unsaved.add(name)
            reason = f"the stream {name!r} gives no windows: {_CAUSES[cause]}"
            self._journal.report(Event("no_windows", reason, name, figures={**stream.losses}))

    def measure(self, name: str, times: Doubles, done: Cut) -> float | None:
        """A stream's rate, if these `times` of its samples complete a measurement."""
        stream = self._streams[name]
        rate = stream.meter.add(times, done)
        stream.state.rate = rate or stream.state.rate
        return rate

    def note_dropped(self, name: str, dropped: Dropped, channels: Sequence[str] = ()) -> None:
        """`channels` are unknown ones. Whoever has sent no others is no stream."""
        if name in self._streams:
            state = self._streams[name].state
            state.dropped = dropped + state.dropped
            state.unknown_channels = _latest(state.unknown_channels, channels)
            self._unsaved.add(name)
            if channels:
                names = ", ".join(map(repr, state.unknown_channels))
                self.note_trouble(name, "unknown", f"it sends the unknown channels {names}")
            return
        known = self.unknown_senders.pop(name, None)
        sent = _latest(known.channels if known else [], channels)
        self.unknown_senders[name] = UnknownSender(name, time.time(), sent)
        if len(self.unknown_senders) > limits.MAX_UNKNOWN_SENDERS:
            del self.unknown_senders[next(iter(self.unknown_senders))]

    def answered(self, row: Predictions, is_loaded: bool) -> None:
        stream = self._streams[row.stream]
        state = stream.state
        stream.barren_lengths = 0
        stream.losses.clear()
        if (state.barren or stream.has_failed) and not is_loaded:
            state.barren = ""
            stream.has_failed = False
            self.hear(row.stream)
        state.last_time = row.ends[-1]
        state.label = row.answers.labels[-1]
        state.confidence = row.answers.confidences[-1]
        state.stopped = len(row.ids) - 1 in row.stopped
        state.anomaly = as_score(row.anomaly[-1]) if row.anomaly else None

    def check_silence(self) -> list[str]:
        """Returns the streams that have fallen silent, or resumed."""
        now = self._clock()
        since = now - min(kind.settings.silent_seconds for kind in self._kinds)
        quiet = [s for s in self._streams.values() if s.heard_at < since and not s.state.silent]
        fallen = [s.state.stream for s in quiet if now - s.heard_at > self._limit(s.state)]
        for name in fallen:
            self._streams[name].state.silent = True
            self.silent[name] = self._streams[name].state.last_seen
        self._unsaved.update(fallen)
        resumed = self._resumed
        self._resumed = []
        seconds = min((self._kinds.of(name).settings.silent_seconds for name in fallen), default=0)
        self._report("stream_silent", fallen, f"sent no usable data for over {seconds:g} s")
        self._report("stream_resumed", resumed, "sent data again")
        return fallen + resumed

    def why_silent(self, name: str) -> str:
        """What a stream has lately sent instead of usable data, in words."""
        stream = self._streams[name]
        since = self._clock() - self._limit(stream.state) / 2
        troubles = sorted(stream.troubles.items())
        return ", and ".join(words for _, (at, words) in troubles if at > since)

    def save_now(self, names: Iterable[str]) -> None:
        """Inside a transaction: store streams together with the alarms that rest on them."""
        known = (self._streams[name].state for name in names if name in self._streams)
        streams.save_states(self._journal, known)

    def save(self, horizon: float, silence_of: Callable[[str], Silence]) -> list[str]:
        """Inside a transaction: store the changes, and return streams silent since `horizon`.

        A stream's silence counts from the end of its mute.
        """
        self.save_now(self._unsaved)
        old = (name for name, since in self.silent.items() if since < horizon)
        due = (name for name in old if silence_of(name).muted_until < horizon)
        self._journal.after_commit(self._unsaved.clear)
        return [*islice(due, STREAMS_A_TURN)]

    def forget(self, name: str) -> None:
        self._journal.after_commit(lambda: self._move(name, None))

    def rename(self, old: str, new: str) -> None:
        streams.save_states(self._journal, [replace(self._streams[old].state, stream=new)])
        self._journal.after_commit(lambda: self._move(old, new))

    def _limit(self, state: SavedStream) -> float:
        least = self._kinds.of(state.stream).settings.silent_seconds
        if state.is_only_loaded:
            return math.inf
        return max(least, _USUAL_PAUSES * state.usual_pause, state.least_silence)

    def _move(self, old: str, new: str | None) -> None:
        stream = self._streams.pop(old, None)
        self.silent.pop(old, None)
        if stream and new:
            stream.state.stream = new
            self._streams[new] = stream
            if stream.state.silent:
                self.silent[new] = stream.state.last_seen

    def _report(self, kind: str, names: list[str], what: str) -> None:
        if len(names) <= _NAMED_STREAMS:
            for name in names:
                self._journal.report(Event(kind, f"the stream {name!r} {what}", name))
        else:
            reason = f"{len(names):,} streams {what}, among them {', '.join(map(repr, names[:3]))}"
            self._journal.report(Event(kind, reason, figures={"streams": len(names)}))


def _latest(channels: list[str], more: Sequence[str]) -> list[str]:
    return [*dict.fromkeys([*channels, *more])][-_UNKNOWN_CHANNELS_SHOWN:]
