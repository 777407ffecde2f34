"""Cut the samples of many streams, in any interleaving, into labelled windows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles, Integers
from sdstream.formats.cells.names import Codes
from sdstream.sampling.windowing import Remainder, Windowing, cut

_BATCH_VALUES = 1 << 21  # bounds the memory that one step's samples, and its windows, take
_ROWS_PER_STREAM = 16_384  # gathered before cutting, since each stream costs a call


@dataclass(frozen=True)
class SampleRows:
    """Consecutive rows of a table."""

    values: Doubles  # (channels, n)
    times: Doubles | None
    streams: Codes
    labels: Codes

    def __len__(self) -> int:
        return len(self.streams)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "SampleRows":
        values = self.values[:, rows] if isinstance(rows, slice) else self.values.take(rows, axis=1)
        times = None if self.times is None else self.times[rows]
        return SampleRows(values, times, self.streams[rows], self.labels[rows])

    def by_stream(self) -> Iterator[tuple[int, NDArray[np.intp]]]:
        """Each stream's code, with the positions of its rows."""
        order = np.argsort(self.streams, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.streams[order])) + 1):
            yield int(self.streams[rows[0]]), rows


@dataclass(frozen=True)
class CodedWindows:
    """Windows whose streams and labels are still codes rather than names."""

    values: Doubles  # (n, channels, window)
    starts: Doubles
    ends: Doubles
    streams: Codes
    labels: Codes
    minorities: NDArray[np.object_]  # None, or the codes of a window's other labels


@dataclass
class _StreamBuffer:
    """What one stream carries over to its next rows."""

    remainder: Remainder | None = None
    seen: int = 0
    labels: Codes = field(default_factory=lambda: np.empty(0, np.int32))  # of the latest samples


class Cutter:
    """Cuts a table's rows into windows, stream by stream, and counts samples and gaps."""

    def __init__(self, rule: Windowing) -> None:
        self.rule = rule
        self.samples = 0
        self.gaps = 0
        self.steps_back = 0  # among the gaps
        self._streams: dict[int, _StreamBuffer] = {}

    def windows(self, pieces: Iterator[SampleRows]) -> Iterator[CodedWindows]:
        """The windows in the order in which their last samples come."""
        for samples in gathered_rows(pieces):
            # In parts whose windows take little memory, even where a small hop makes them overlap.
            rows = self.rule.hop * max(_BATCH_VALUES // (len(samples.values) * self.rule.window), 1)
            for start in range(0, len(samples), rows):
                windows = self._cut(samples[start : start + rows])
                if len(windows.starts):
                    yield windows

    def _cut(self, samples: SampleRows) -> CodedWindows:
        """Sort the rows by stream, cut each stream alone, and put the windows back in order."""
        self.samples += len(samples)
        if (samples.streams == samples.streams[0]).all():
            return self._cut_stream(samples)[0]
        grouped, rows = samples, np.arange(len(samples))
        if (samples.streams[1:] < samples.streams[:-1]).any():
            narrow = samples.streams.astype(np.min_scalar_type(samples.streams.max()))
            rows = np.argsort(narrow, kind="stable")  # a radix sort, for up to 16 bits
            grouped = samples[rows]
        bounds = np.flatnonzero(grouped.streams[1:] != grouped.streams[:-1]) + 1
        parts, completions = [], []
        for start, stop in pairwise([0, *bounds.tolist(), len(rows)]):
            windows, last_rows = self._cut_stream(grouped[start:stop])
            parts.append(vars(windows).values())
            completions.append(rows[start + last_rows])
        order = np.argsort(np.concatenate(completions))
        return CodedWindows(*(np.concatenate(column)[order] for column in zip(*parts, strict=True)))

    def _cut_stream(self, samples: SampleRows) -> tuple[CodedWindows, Integers]:
        """One stream's windows, and the position of each one's last sample among `samples`."""
        code, window = int(samples.streams[0]), self.rule.window
        stream = self._streams.setdefault(code, _StreamBuffer())
        done = cut(self.rule, stream.remainder, samples.values, samples.times)
        labels = np.concatenate([stream.labels, samples.labels])
        firsts = done.firsts - stream.seen
        majority, minorities = _majority(labels, firsts + len(stream.labels), window)
        stream.remainder, stream.labels = done.remainder, labels[-window:].copy()
        stream.seen += len(samples)
        self.gaps += done.gaps
        self.steps_back += done.steps_back
        starts, ends = done.starts, done.ends
        if samples.times is None:
            starts = done.firsts.astype(np.float64)
            ends = starts + (window - 1)
        streams = np.full(len(firsts), code, np.int32)
        values = done.windows.astype(np.float64, copy=False)
        coded = CodedWindows(values, starts, ends, streams, majority, minorities)
        return coded, firsts + window - 1


def _majority(labels: Codes, firsts: Integers, window: int) -> tuple[Codes, NDArray[np.object_]]:
    """Each window's most common label, and its others. Of equally common ones, the first wins."""
    changes = np.flatnonzero(labels[1:] != labels[:-1])
    mixed = np.searchsorted(changes, firsts) < np.searchsorted(changes, firsts + window - 1)
    majority: Codes = labels[firsts]
    minorities = np.full(len(firsts), None)
    for at in np.flatnonzero(mixed).tolist():
        inside = labels[firsts[at] : firsts[at] + window]
        counts = np.bincount(inside)
        majority[at] = inside[counts[inside].argmax()]
        counts[majority[at]] = 0
        minorities[at] = counts.nonzero()[0]
    return majority, minorities


def gathered_rows(pieces: Iterator[SampleRows]) -> Iterator[SampleRows]:
    """Join pieces that spread their rows thinly over many streams."""
    held: list[SampleRows] = []
    rows = 0
    for piece in pieces:
        held.append(piece)
        rows += len(piece)
        streams = int(piece.streams.max() - piece.streams.min()) + 1
        # Well short of a part, since a small rest would cost another call for every stream.
        most = 3 * _BATCH_VALUES // (4 * len(piece.values))
        if rows >= min(_ROWS_PER_STREAM * streams, most):
            yield joined_rows(held)
            held, rows = [], 0
    if held:
        yield joined_rows(held)


def joined_rows(pieces: list[SampleRows]) -> SampleRows:
    if len(pieces) == 1:
        return pieces[0]
    times = [piece.times for piece in pieces if piece.times is not None]
    return SampleRows(
        np.concatenate([piece.values for piece in pieces], axis=1),
        np.concatenate(times) if times else None,
        np.concatenate([piece.streams for piece in pieces]),
        np.concatenate([piece.labels for piece in pieces]),
    )
