"""The streams that the gateway has heard from, and which of them have fallen silent."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from sdstream import limits
from sdstream.daemon.journal import streams
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.rows import Predictions
from sdstream.online.reports import Event
from sdstream.wire.replies import StreamState, refusal

# A stream that sends seldom is silent only after this many of its usual pauses.
_USUAL_PAUSES = 10
# More streams than this that change at once share one event.
_NAMED_STREAMS = 10


@dataclass(slots=True)
class _LiveStream:
    """A stream's state, and the pace at which it sends."""

    state: StreamState
    heard_at: float
    usual_pause: float = 0.0


class StreamRegistry:
    """Knows when each stream last sent. It is saved now and then, so a crash loses only that."""

    def __init__(self, journal: Journal, clock: Callable[[], float], silent_seconds: float) -> None:
        self._journal = journal
        self._clock = clock
        self._silent_seconds = silent_seconds
        self._streams = {s.stream: _LiveStream(s, clock()) for s in streams.states(journal)}
        self._unsaved: set[str] = set()
        self._resumed: list[str] = []
        self.silent = sum(stream.state.silent for stream in self._streams.values())

    def __len__(self) -> int:
        return len(self._streams)

    def states(self) -> list[StreamState]:
        return [stream.state for stream in self._streams.values()]

    def check_room(self, name: str) -> None:
        if len(self._streams) >= limits.MAX_STREAMS and name not in self._streams:
            raise refusal("too_large", f"a daemon serves at most {limits.MAX_STREAMS:,} streams")

    def hear(self, name: str) -> None:
        now = self._clock()
        stream = self._streams.get(name)
        if stream is None:
            stream = self._streams[name] = _LiveStream(StreamState(name, 0, None, None, False), now)
        stream.usual_pause += (now - stream.heard_at - stream.usual_pause) / 4
        stream.heard_at, stream.state.last_seen = now, time.time()
        if stream.state.silent:
            stream.state.silent = False
            self.silent -= 1
            self._resumed.append(name)
        self._unsaved.add(name)

    def answered(self, row: Predictions) -> None:
        state = self._streams[row.stream].state
        state.label, state.confidence = row.answers.labels[-1], row.answers.confidences[-1]

    def check_silence(self) -> None:
        now = self._clock()
        fallen = [
            name
            for name, stream in self._streams.items()
            if now - stream.heard_at > self._silent_seconds
            and now - stream.heard_at > _USUAL_PAUSES * stream.usual_pause
            and not stream.state.silent
        ]
        for name in fallen:
            self._streams[name].state.silent = True
        self.silent += len(fallen)
        self._unsaved.update(fallen)
        resumed, self._resumed = self._resumed, []
        self._report("stream_silent", fallen, f"sent nothing for over {self._silent_seconds:g} s")
        self._report("stream_resumed", resumed, "sent data again")

    def save(self, horizon: float) -> None:
        """Inside a transaction: store the changes, and forget streams silent since `horizon`."""
        streams.save_states(self._journal, (self._streams[name].state for name in self._unsaved))
        self._unsaved.clear()
        for state in self.states() if self.silent else ():
            if state.silent and state.last_seen < horizon:
                streams.forget(self._journal, state.stream)
                del self._streams[state.stream]
                self.silent -= 1

    def _report(self, kind: str, names: list[str], what: str) -> None:
        if len(names) <= _NAMED_STREAMS:
            for name in names:
                self._journal.report(Event(kind, f"the stream {name!r} {what}", name))
        else:
            reason = f"{len(names):,} streams {what}, among them {', '.join(map(repr, names[:3]))}"
            self._journal.report(Event(kind, reason, figures={"streams": len(names)}))
