"""Each stream's readings on their way to samples, and when it is worth aligning them.

Aligning costs as much for one reading as for hundreds. So readings are only stored until they can
complete a window, or one of them has a time that needs a closer look. Those that fill a gap move on
to a second inbox, of the stream's backfill, where they gather for as long as more of them come.
"""

import math
import time
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np
from msgspec.structs import replace

from sdstream import limits
from sdstream.arrays import Doubles, Reals
from sdstream.daemon.gateway.kinds import Kinds
from sdstream.daemon.journal import inboxes
from sdstream.daemon.journal.inboxes import InboxProgress
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.staged import Staged
from sdstream.monitoring.batch import LATE_MARK, key_of
from sdstream.sampling import aligning
from sdstream.sampling.aligning import ARRIVAL, NO_READINGS, TIME, Aligned, Alignment, Grid, align
from sdstream.sampling.clocks import SenderClock, screen
from sdstream.sampling.coverage import is_covered

# For each reading its channel, time and value, one after another.
Flat = list[float]
_UNHEARD = SenderClock(NO_READINGS)
_LARGE_BACKLOG = 4096  # readings
# Readings that wait are sorted again each time, so many are left until this share more has come.
_FEW_WAITING = 1024
_WORTHWHILE_SHARE = 1 / 8


class _Inbox(msgspec.Struct):
    """One stream's progress, and the batches that have come since."""

    progress: InboxProgress | None = None
    # Each with the number of its row in the journal, and its arrival.
    batches: tuple[tuple[int, bytes, float], ...] = ()
    count: int = 0  # of the readings in them
    newest: dict[float, float] = {}  # each channel's time
    earliest: float = _UNHEARD.earliest  # a time before this is late or wrong
    lead: float = 0.0  # the seconds by which the sender's clock is ahead of ours
    front: float = -math.inf  # the stream's newest time
    needs_look: bool = False  # a time is before `earliest`, or far ahead of the clock and `front`
    waiting: int = 0  # the readings in `progress`
    window_end: float = -math.inf  # no window is complete before a reading of this time
    doubted: Sequence[float] = ()  # the times beyond `front` that have yet to be confirmed

    def add(self, number: int, packed: bytes, arrival: float) -> None:
        """It alters no collection, so a shallow copy is left as it was."""
        flat = array("d", packed)
        self.batches += ((number, packed, arrival),)
        self.count += len(flat) // 3
        # For readings out of order this is too old, and the next batch or `due` makes up for it.
        self.newest = self.newest | dict(zip(flat[::3], flat[1::3], strict=True))
        self.front = max(self.front, max(flat[1::3], default=self.front))

    def flaw_of(self, flat: Flat, horizon: float) -> str | None:
        """Why none of these readings is a sign of life."""
        times = flat[1::3]
        floor = max(self.front, self.earliest)
        flaw = "wrong_time" if max(times) > horizon or max(times) < _UNHEARD.earliest else "late"
        for at, value in zip(times, flat[2::3], strict=True):
            if floor < at <= horizon and at not in self.doubted:
                if not math.isnan(value):
                    return None
                flaw = "missing"
        return flaw


@dataclass(frozen=True)
class Taken:
    """What aligning made of an inbox. It holds only once it is given to `Inboxes.settle`."""

    aligned: Aligned
    progress: InboxProgress
    batches: int = 0
    wrong_times: int = 0
    has_jumped: bool = False
    late: int = 0  # readings that came too late for their step, and fill no gap
    is_stale: bool = False  # all samples repeat the stream's last time
    backfill: Flat = field(default_factory=list)


class Inboxes:
    """Holds in memory what the journal holds of readings. Change it inside a transaction."""

    def __init__(self, journal: Journal, clock: Callable[[], float], kinds: Kinds) -> None:
        self._journal = journal
        self._clock = clock
        self._kinds = kinds
        self.spoiled: set[str] = set()  # streams whose next windows bring down workers
        self._inboxes = Staged(journal, _load(journal, clock()))
        self._unfinished = Staged(journal, dict.fromkeys(self._inboxes.committed, True))

    def is_full(self, stream: str) -> bool:
        both = filter(None, map(self._inboxes.get, (stream, key_of(stream, is_late=True))))
        return sum(each.count + each.waiting for each in both) > 4 * limits.MAX_WAITING_READINGS

    def add(self, grid: Grid, readings: dict[str, Flat]) -> dict[str, str | None]:
        """Store readings of one kind, and say of each stream why none is usable, if that is so."""
        packed = [(stream, array("d", flat).tobytes()) for stream, flat in readings.items()]
        arrival = self._clock()
        now = time.time()
        slack = self._slack(grid, next(iter(readings), ""))
        flaws = {}
        for number, (stream, body) in zip(inboxes.add(self._journal, packed), packed, strict=True):
            inbox = replace(self._inboxes.get(stream) or _Inbox())
            self._inboxes.put(stream, inbox)
            horizon = max(now + inbox.lead, inbox.front) + slack
            flaws[stream] = inbox.flaw_of(flat := readings[stream], horizon)
            inbox.add(number, body, arrival)
            times = flat[1::3]
            inbox.needs_look |= max(times) > horizon or min(times) < inbox.earliest
            if inbox.needs_look or max(times) >= inbox.window_end or stream.endswith(LATE_MARK):
                self._unfinished.put(stream, True)
        return flaws

    def is_urgent(self, grid: Grid, stream: str) -> bool:
        if (inbox := self._inboxes.get(stream)) is None:
            return False
        if inbox.needs_look or inbox.count >= max(_LARGE_BACKLOG, inbox.waiting / 2):
            return True
        return (
            inbox.count > (inbox.waiting - _FEW_WAITING) * _WORTHWHILE_SHARE
            and len(inbox.newest) == grid.channels
            and min(inbox.newest.values()) >= inbox.window_end
        )

    def due(self) -> Iterator[str]:
        """The inboxes that may give a window once a wait has run out. Ask now and then."""
        for key in list(self._unfinished.committed):
            if self._unfinished.get(key) and not self._is_gathering(key):
                yield key

    def take(self, grid: Grid, stream: str, most: int, covered: list[float]) -> Taken:
        """Align an inbox's readings into at `most` so many samples."""
        inbox = self._inboxes.get(stream) or _Inbox()
        flat = np.frombuffer(b"".join([packed for _, packed, _ in inbox.batches]))
        table = np.empty((4, inbox.count))
        table[:ARRIVAL] = flat.reshape(-1, 3).T
        sizes = [len(packed) // (3 * flat.itemsize) for _, packed, _ in inbox.batches]
        table[ARRIVAL] = np.repeat([arrival for _, _, arrival in inbox.batches], sizes)

        before, clock = self._progress(grid, stream)
        overdue = self._clock() - self._wait_seconds(stream) - 1 / grid.rate
        if stream.endswith(LATE_MARK):
            new = table[:, ~is_covered(covered, table[TIME])]
            repeats = inbox.count - new.shape[1]
            if before and (new[TIME] < before.open_from).any():  # an earlier piece
                new = np.concatenate([before.waiting, new], axis=1)
                before = None
            done = align(grid, before, new, overdue, most)
            progress = InboxProgress(grid.rate, done.alignment, clock)
            return Taken(done, progress, len(sizes), late=repeats)

        screened = screen(clock, table, time.time(), self._slack(grid, stream))
        table = screened.readings
        if screened.has_jumped:
            earlier = align(grid, before, NO_READINGS, most=most)
            done = aligning.align_anew(grid, earlier, table, overdue, most)
        else:
            done = align(grid, before, table, overdue, most)
        fills = NO_READINGS
        if before and done.late:
            fills = table[:, (table[TIME] < before.open_from) & ~is_covered(covered, table[TIME])]
        progress = InboxProgress(grid.rate, done.alignment, screened.clock)
        counts = len(sizes), screened.wrong, screened.has_jumped, done.late - fills.shape[1]
        return Taken(done, progress, *counts, backfill=fills[:ARRIVAL].T.ravel().tolist())

    def take_samples(
        self, grid: Grid, stream: str, values: Reals, times: Doubles, most: int
    ) -> Taken:
        """Like `take`, for samples. Their times are believed, as they are without a grid."""
        before, clock = self._progress(grid, stream)
        done = aligning.resample(grid, before, values, times, most)
        done.alignment.waiting[ARRIVAL] = math.inf  # only the next samples close their step
        is_stale = before is not None and bool((times == before.newest().max()).all())
        return Taken(done, InboxProgress(grid.rate, done.alignment, clock), is_stale=is_stale)

    def settle(self, stream: str, taken: Taken, needed: int) -> None:
        """Store what `take` did. The stream's next window lacks `needed` samples."""
        old = self._inboxes.get(stream) or _Inbox()
        progress = taken.progress
        numbers = [number for number, _, _ in old.batches[: taken.batches]]
        inboxes.advance(self._journal, stream, numbers, progress)
        times = progress.alignment.waiting[TIME]
        start = progress.alignment.open_from
        if start == -math.inf and len(times):
            start = float(times[0]) - 1 / progress.rate
        new = _inbox_at(progress, start + (max(needed, 1) - 1) / progress.rate)
        for batch in old.batches[taken.batches :]:
            new.add(*batch)
        self._inboxes.put(stream, new)
        awaited = times[progress.alignment.waiting[ARRIVAL] < math.inf]
        is_unfinished = new.count or taken.aligned.has_more or (awaited >= new.window_end).any()
        self._unfinished.put(stream, True if is_unfinished else None)

    def rename(self, old: str, new: str) -> None:
        """In memory. The journal's rows are renamed with the stream's others."""
        for held in self._inboxes, self._unfinished:
            held.move(old, new)

    def forget(self, stream: str) -> None:
        if (inbox := self._inboxes.get(stream)) is not None:
            inboxes.advance(self._journal, stream, [batch[0] for batch in inbox.batches], None)
            self._inboxes.put(stream, None)
            self._unfinished.put(stream, None)

    def _is_gathering(self, key: str) -> bool:
        """A backfill's pieces may come in any order, so it waits for a pause."""
        inbox = self._inboxes.committed[key]
        if not key.endswith(LATE_MARK) or not 0 < inbox.count < limits.MAX_WAITING_READINGS:
            return False
        return self._clock() - inbox.batches[-1][2] < self._wait_seconds(key)

    def _wait_seconds(self, key: str) -> float:
        return self._kinds.of(key.removesuffix(LATE_MARK)).settings.wait_seconds

    def _slack(self, grid: Grid, key: str) -> float:
        return max(self._wait_seconds(key), grid.gap_seconds)

    def _progress(self, grid: Grid, stream: str) -> tuple[Alignment | None, SenderClock]:
        """After a change of rate, the new grid starts where the old one ended."""
        inbox = self._inboxes.get(stream)
        if inbox is None or (progress := inbox.progress) is None:
            return None, _UNHEARD
        if progress.rate == grid.rate:
            return progress.alignment, progress.clock
        fresh = Alignment.empty(grid.channels)
        old = progress.alignment
        return replace(fresh, waiting=old.waiting, open_from=old.open_from), progress.clock


def _load(journal: Journal, now: float) -> dict[str, _Inbox]:
    """Every wait starts again, since no sender could be heard in the meantime."""
    loaded = {}
    for stream, progress in inboxes.progresses(journal):
        waiting = progress.alignment.waiting.copy()
        waiting[ARRIVAL, waiting[ARRIVAL] < math.inf] = now
        alignment = replace(progress.alignment, waiting=waiting)
        loaded[stream] = _inbox_at(replace(progress, alignment=alignment), -math.inf)
    for number, stream, packed in inboxes.batches(journal):
        loaded.setdefault(stream, _Inbox()).add(number, packed, now)
    return loaded


def _inbox_at(progress: InboxProgress, window_end: float) -> _Inbox:
    alignment = progress.alignment
    clock = progress.clock
    return _Inbox(
        progress,
        newest=dict(enumerate(alignment.newest().tolist())),
        earliest=max(alignment.open_from, clock.earliest),
        lead=clock.lead,
        front=clock.front,
        waiting=alignment.waiting.shape[1],
        window_end=window_end,
        doubted=clock.doubtful[TIME].tolist(),
    )
