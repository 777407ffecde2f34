"""How long each label of a recording waits, so that it gives away no later answer.

A window shares samples with the next few of its stream. A model that has learnt its label knows
those samples again, and scores well on pure noise.
"""

from collections import defaultdict, deque
from collections.abc import Iterator

from sdstream import limits
from sdstream.formats.batch import Recording, WindowBatch
from sdstream.formats.options import Note

# A stream that has no window in so much of what follows is taken to have ended.
_LOOK_AHEAD_BYTES = 128 * limits.MIB

Delayed = tuple[WindowBatch, list[int]]
# By stream, the windows that its next one overlaps: their number, and their delay's place.
_Latest = dict[str, deque[tuple[int, list[int], int]]]


def with_label_delays(recording: Recording, delay: int | None, note: Note) -> Iterator[Delayed]:
    """Each batch, with the number of further windows that come before each of its labels.

    That is `delay`, or without one the least that is honest.
    """
    warned = False
    for batch, least in _with_least_delays(recording):
        if delay is not None and not warned and delay < max(least):
            warned = True
            note(
                f"warning: --label-delay {delay} is too short for windows that overlap, where "
                f"{max(least):,} is needed: labels give away later answers, so the scores flatter. "
                "Leave it out to wait just long enough"
            )
        yield batch, least if delay is None else [delay] * len(batch)


def _with_least_delays(recording: Recording) -> Iterator[Delayed]:
    """How far on, among the windows of all streams, is the last that overlaps each window."""
    if not recording.overlapping:
        yield from ((batch, [0] * len(batch)) for batch in recording)
        return
    held: deque[Delayed] = deque()
    latest: _Latest = defaultdict(lambda: deque(maxlen=recording.overlapping))
    number = size = 0
    for batch in recording:
        delays = [0] * len(batch)
        for at, stream in enumerate(batch.streams):
            for earlier, its_delays, its_place in latest[stream]:
                its_delays[its_place] = number - earlier
            latest[stream].append((number, delays, at))
            number += 1
        held.append((batch, delays))
        size += _size(batch)
        while held and (size > _LOOK_AHEAD_BYTES or _is_settled(held[0], latest)):
            size -= _size(held[0][0])
            first, its_delays = held.popleft()
            yield first, its_delays.copy()
    yield from held


def _is_settled(delayed: Delayed, latest: _Latest) -> bool:
    batch, delays = delayed
    return all(latest[stream][0][1] is not delays for stream in set(batch.streams))


def _size(batch: WindowBatch) -> int:
    return len(batch) * batch.windows[0].nbytes
