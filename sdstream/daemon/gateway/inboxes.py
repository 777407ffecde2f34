"""Each stream's readings on their way to samples, and when it is worth aligning them.

Aligning costs as much for one reading as for hundreds. So readings are only stored until they can
complete a window, or one of them has a time that needs a closer look.
"""

import math
import time
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from sdstream import limits
from sdstream.arrays import Doubles, Reals
from sdstream.daemon.journal import inboxes
from sdstream.daemon.journal.inboxes import InboxProgress
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.staged import Staged
from sdstream.sampling.aligning import (
    ARRIVAL,
    NO_READINGS,
    TIME,
    Aligned,
    Alignment,
    Grid,
    align,
    align_anew,
    resample,
)
from sdstream.sampling.clocks import SenderClock, screen

# For each reading its channel, time and value, one after another.
Flat = list[float]
_UNHEARD = SenderClock(NO_READINGS)
_LARGE_BACKLOG = 4096  # readings
# Readings that wait are sorted again each time, so many are left until this share more has come.
_FEW_WAITING = 1024
_WORTHWHILE_SHARE = 1 / 8


@dataclass(slots=True)
class _Inbox:
    """One stream's progress, and the batches that have come since."""

    progress: InboxProgress | None = None
    numbers: list[int] = field(default_factory=list)  # of the batches' rows in the journal
    batches: list[tuple[bytes, float]] = field(default_factory=list)  # with their arrival
    count: int = 0  # of the readings in them
    newest: dict[float, float] = field(default_factory=dict)  # each channel's time
    earliest: float = _UNHEARD.earliest  # a time before this is late or wrong
    lead: float = 0.0  # the seconds by which the sender's clock is ahead of ours
    front: float = -math.inf  # the stream's newest time
    needs_look: bool = False  # a time is before `earliest`, or far ahead of the clock and `front`
    waiting: int = 0  # the readings in `progress`
    window_end: float = -math.inf  # no window is complete before a reading of this time

    def copy(self) -> "_Inbox":
        copy = _Inbox(*_values_of(self))
        copy.numbers = self.numbers.copy()
        copy.batches = self.batches.copy()
        copy.newest = self.newest.copy()
        return copy

    def add(self, number: int, flat: Flat, packed: bytes, arrival: float) -> None:
        self.numbers.append(number)
        self.batches.append((packed, arrival))
        self.count += len(flat) // 3
        # For readings out of order this is too old, and the next batch or `due` makes up for it.
        self.newest.update(zip(flat[::3], flat[1::3], strict=True))


_values_of = attrgetter(*(each.name for each in fields(_Inbox)))


@dataclass(frozen=True)
class Taken:
    """What aligning made of an inbox. It holds only once it is given to `Inboxes.settle`."""

    aligned: Aligned
    progress: InboxProgress
    batches: int = 0
    wrong_times: int = 0
    has_jumped: bool = False


class Inboxes:
    """Holds in memory what the journal holds of readings. Change it inside a transaction."""

    def __init__(self, journal: Journal, clock: Callable[[], float], wait_seconds: float) -> None:
        self._journal = journal
        self._clock = clock
        self._wait_seconds = wait_seconds
        self.spoiled: set[str] = set()  # streams whose next windows bring down workers
        self._inboxes = Staged(journal, _load(journal, clock()))
        self._unfinished = Staged(journal, dict.fromkeys(self._inboxes.committed, True))

    def is_full(self, stream: str) -> bool:
        inbox = self._inboxes.get(stream)
        return inbox is not None and inbox.count + inbox.waiting > 4 * limits.MAX_WAITING_READINGS

    def add(self, grid: Grid, readings: dict[str, Flat]) -> list[str]:
        """Store each stream's readings, and return the streams that should be aligned now."""
        packed = [(stream, array("d", flat).tobytes()) for stream, flat in readings.items()]
        arrival = self._clock()
        now = time.time()
        slack = self._slack(grid)
        urgent = []
        for number, (stream, body) in zip(inboxes.add(self._journal, packed), packed, strict=True):
            before = self._inboxes.get(stream)
            inbox = before.copy() if before else _Inbox()
            self._inboxes.put(stream, inbox)
            inbox.add(number, flat := readings[stream], body, arrival)
            times = flat[1::3]
            if (last := max(times)) >= inbox.window_end:
                self._unfinished.put(stream, True)
                inbox.needs_look |= last > max(now + inbox.lead, inbox.front) + slack
            inbox.front = max(inbox.front, last)
            inbox.needs_look |= min(times) < inbox.earliest
            if self.is_urgent(grid, stream):
                urgent.append(stream)
        return urgent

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

    def due(self) -> list[str]:
        """The streams that may give a window once a wait has run out. Ask now and then."""
        return list(self._unfinished.committed)

    def take(self, grid: Grid, stream: str, most: int) -> Taken:
        """Align a stream's readings into at `most` so many samples."""
        inbox = self._inboxes.get(stream) or _Inbox()
        flat = np.frombuffer(b"".join([packed for packed, _ in inbox.batches]))
        table = np.empty((4, inbox.count))
        table[:ARRIVAL] = flat.reshape(-1, 3).T
        sizes = [len(packed) // (3 * flat.itemsize) for packed, _ in inbox.batches]
        table[ARRIVAL] = np.repeat([arrival for _, arrival in inbox.batches], sizes)

        before, clock = self._progress(grid, stream)
        screened = screen(clock, table, time.time(), self._slack(grid))
        overdue = self._clock() - self._wait_seconds - 1 / grid.rate
        if screened.has_jumped:
            earlier = align(grid, before, NO_READINGS, most=most)
            done = align_anew(grid, earlier, screened.readings, overdue, most)
        else:
            done = align(grid, before, screened.readings, overdue, most)
        progress = InboxProgress(grid.rate, done.alignment, screened.clock)
        return Taken(done, progress, len(sizes), screened.wrong, screened.has_jumped)

    def take_samples(
        self, grid: Grid, stream: str, values: Reals, times: Doubles, most: int
    ) -> Taken:
        """Like `take`, for samples. Their times are believed, as they are without a grid."""
        before, clock = self._progress(grid, stream)
        done = resample(grid, before, values, times, most)
        done.alignment.waiting[ARRIVAL] = math.inf  # only the next samples close their step
        return Taken(done, InboxProgress(grid.rate, done.alignment, clock))

    def settle(self, stream: str, taken: Taken, needed: int) -> None:
        """Store what `take` did. The stream's next window lacks `needed` samples."""
        old = self._inboxes.get(stream) or _Inbox()
        progress = taken.progress
        inboxes.advance(self._journal, stream, old.numbers[: taken.batches], progress)
        times = progress.alignment.waiting[TIME]
        start = progress.alignment.open_from
        if start == -math.inf and len(times):
            start = float(times[0]) - 1 / progress.rate
        new = _inbox_at(progress, start + (max(needed, 1) - 1) / progress.rate)
        for number, (packed, arrival) in zip(
            old.numbers[taken.batches :], old.batches[taken.batches :], strict=True
        ):
            new.add(number, array("d", packed).tolist(), packed, arrival)
        self._inboxes.put(stream, new)
        awaited = times[progress.alignment.waiting[ARRIVAL] < math.inf]
        is_unfinished = new.count or taken.aligned.has_more or (awaited >= new.window_end).any()
        self._unfinished.put(stream, True if is_unfinished else None)

    def forget(self, stream: str) -> None:
        if (inbox := self._inboxes.get(stream)) is not None:
            inboxes.advance(self._journal, stream, inbox.numbers, None)
            self._inboxes.put(stream, None)
            self._unfinished.put(stream, None)

    def _slack(self, grid: Grid) -> float:
        return max(self._wait_seconds, grid.gap_seconds)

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
        loaded.setdefault(stream, _Inbox()).add(number, array("d", packed).tolist(), packed, now)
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
    )
