"""Every stream's watch: in the journal, and the busiest also in memory."""

from typing import NamedTuple

from sdstream import limits
from sdstream.daemon.journal import watches
from sdstream.daemon.journal.journal import Journal
from sdstream.monitoring.anomaly.baseline import Learnt
from sdstream.monitoring.watch import Condition, Watch

MOST_BYTES = 1024 * limits.MIB
_OVERHEAD_BYTES = 4096  # of a watch's Python objects


class _Held(NamedTuple):
    """A watch, and what the journal has of it, so that only what differs is written."""

    watch: Watch
    learnt: Learnt | None
    condition: Condition | None
    size: int  # in bytes
    learnt_size: int


class WatchCache:
    """Lends watches to a transaction, and takes them back only if it commits.

    So it never holds a change that the journal lacks. One that was not returned is read again.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._held: dict[str, _Held] = {}  # the least recently used first
        self._bytes = 0

    def peek(self, stream: str) -> Watch:
        """To be read, and not changed."""
        held = self._journal.staged.get(self, {}).get(stream) or self._held.get(stream)
        return (held or self._load(stream)).watch

    def take(self, stream: str) -> Watch:
        if (lent := self._journal.staged.get(self)) is None:
            self._journal.after_commit(lambda: self._take_back(lent))
            lent = self._journal.staged[self] = {}
        if stream not in lent:
            lent[stream] = self._drop(stream) or self._load(stream)
        watch: Watch = lent[stream].watch
        return watch

    def save(self, stream: str, watch: Watch) -> None:
        """Store a watch that was taken."""
        journal = self._journal
        lent = journal.staged[self]
        _, learnt, condition, _, learnt_size = lent[stream]
        size = watches.save(journal, stream, "state", watch.state)
        if watch.learnt is not learnt:
            learnt_size = watches.save(journal, stream, "baseline", watch.learnt)
        watches.save_slots(journal, stream, watch.slots)
        if (now := watch.condition) != condition:
            watches.save_condition(journal, stream, now)
        size += learnt_size + len(watch.slots.data)
        size += sum([len(group.packed) for group in watch.learnt.groups])
        lent[stream] = _Held(watch, watch.learnt, now, size, learnt_size)

    def replace(self, stream: str, watch: Watch) -> None:
        """Store all of a watch, in the place of any that the stream has."""
        self.forget(stream)
        self.take(stream)
        watch.slots.change_all()
        self.save(stream, watch)

    def forget(self, *streams: str) -> None:
        for stream in streams:
            watches.forget(self._journal, stream)
            self._drop(stream)
            self._journal.staged.get(self, {}).pop(stream, None)

    def _load(self, stream: str) -> _Held:
        watch, sizes = watches.load(self._journal, stream)
        return _Held(watch, watch.learnt, None, sum(sizes.values()), sizes.get("baseline", 0))

    def _drop(self, stream: str) -> _Held | None:
        if held := self._held.pop(stream, None):
            self._bytes -= held.size + _OVERHEAD_BYTES
        return held

    def _take_back(self, lent: dict[str, _Held] | None) -> None:
        for stream, held in (lent or {}).items():
            self._held[stream] = held
            self._bytes += held.size + _OVERHEAD_BYTES
        while self._bytes > MOST_BYTES:
            self._drop(next(iter(self._held)))
