"""Each stream's trend, which outlives the records: by the minute, by the hour and by the day.

A row holds a *block* of consecutive points that fills a page of the file. Each step keeps its
newest blocks by their count and not by their age, so one wrong time cannot empty it.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Integers
from sdstream.channel_order import LACKING, take_channels
from sdstream.daemon.journal import damage
from sdstream.daemon.journal.journal import Journal
from sdstream.kernels.watching.trend import CELL, FIRST_CHANNEL, STOPPED, pool
from sdstream.monitoring.trend import MINUTE, Points

# By the seconds of a step, the points that are kept: 25 hours, 41 days and 5.2 years.
KEPT_POINTS = {MINUTE: 1500, 3600: 1000, 86_400: 1900}
_BLOCK_BYTES = 3750  # which leaves room in a page for a long name
_PAGE_BYTES = 4096


class Extent(NamedTuple):
    """What one step has of a stream, in seconds."""

    first: int
    last: int
    is_whole: bool  # nothing older has been dropped


def add(journal: Journal, stream: str, minutes: Points) -> None:
    rows = minutes.cells.shape[1]
    stored = journal.sql("SELECT rows FROM trends WHERE stream = ? LIMIT 1", (stream,)).fetchone()
    if stored and stored != (rows,):  # channels without names have changed their number
        rearrange(journal, stream, [LACKING] * (rows - FIRST_CHANNEL))
    for step in KEPT_POINTS:
        _add(journal, stream, step, minutes.numbers // (step // MINUTE), minutes)


def _add(journal: Journal, stream: str, step: int, numbers: Integers, points: Points) -> None:
    rows = points.cells.shape[1]
    length, most = _block_shape(step, rows)
    firsts = (numbers // length * length).tolist()
    oldest = sorted({*firsts})[-most:][0]
    has_grown, stop = False, 0
    for first, own in groupby(firsts):
        start, stop = stop, stop + len([*own])
        if first < oldest:  # it would be dropped at once
            continue
        stored = [*_blocks(journal, stream, step, first, first)]
        has_grown |= not stored
        data = bytearray(stored[0].cells.tobytes() if stored else length * rows * CELL.itemsize)
        cells = np.ndarray((length, rows), CELL, data)
        pool(points.cells[start:stop], numbers[start:stop] - first, cells)
        journal.sql(
            "INSERT INTO trends VALUES (?, ?, ?, ?, ?5, ?6) "
            "ON CONFLICT (stream, step, first) DO UPDATE SET body = ?5, crc = ?6",
            (stream, step, first, rows, *damage.checked(bytes(data))),
        )
    if has_grown:
        journal.sql(
            "DELETE FROM trends WHERE rowid IN (SELECT rowid FROM trends "
            "WHERE stream = ? AND step = ? ORDER BY first DESC LIMIT -1 OFFSET ?)",
            (stream, step, most),
        )


def _block_shape(step: int, rows: int) -> tuple[int, int]:
    """The points in a block, and the blocks that are kept. The newest may be nearly empty."""
    length = max(_BLOCK_BYTES // (rows * CELL.itemsize), 1)
    return length, KEPT_POINTS[step] // length + 2


def _blocks(journal: Journal, stream: str, step: int, since: int, until: int) -> Iterator[Points]:
    """Those that begin from the point numbered `since` to `until`."""
    which = "AND step = ? AND first BETWEEN ? AND ? ORDER BY first", step, since, until
    found = damage.read(journal, "trends", _block, "first, rows, body", stream, which)
    return (block for _, block in found if block)


def _block(first: int, rows: int, body: bytes) -> Points:
    cells = np.frombuffer(body, CELL).reshape(-1, rows)
    return Points(np.arange(first, first + len(cells)), cells)


def points(journal: Journal, stream: str, step: int, first: int, last: int) -> list[Points]:
    """Those with these numbers that have windows."""
    longest = _block_shape(step, FIRST_CHANNEL + 1)[0]
    if not (blocks := [*_blocks(journal, stream, step, first - longest, last)]):
        return []
    numbers, cells = Points.joined(blocks)
    is_wanted = (cells["windows"][:, STOPPED] > 0) & (first <= numbers) & (numbers <= last)
    return [Points(numbers[is_wanted], cells[is_wanted])]


def extent(journal: Journal, stream: str, step: int) -> Extent | None:
    query = "SELECT min(first), max(first), count(*) FROM trends WHERE stream = ? AND step = ?"
    *edges, count = journal.sql(query, (stream, step)).fetchone()
    if not (blocks := [each for at in edges for each in _blocks(journal, stream, step, at, at)]):
        return None
    numbers, cells = Points.joined(blocks)
    first, *_, last = numbers[cells["windows"][:, STOPPED] > 0].tolist()
    return Extent(first * step, (last + 1) * step, count < _block_shape(step, cells.shape[1])[1])


def rearrange(journal: Journal, stream: str, places: list[int]) -> None:
    """Take these of its channels."""
    kept = {step: points(journal, stream, step, -(2**62), 2**62) for step in KEPT_POINTS}
    forget(journal, stream)
    for step, found in kept.items():
        for numbers, cells in found:
            channels = take_channels(cells[:, FIRST_CHANNEL:], places, 1, 0)
            cells = np.concatenate([cells[:, :FIRST_CHANNEL], channels], axis=1)
            _add(journal, stream, step, numbers, Points(numbers, cells))


def forget(journal: Journal, stream: str) -> None:
    journal.sql("DELETE FROM trends WHERE stream = ?", (stream,))


def size(journal: Journal) -> int:
    return _PAGE_BYTES * int(journal.sql("SELECT count(*) FROM trends").fetchone()[0])
