"""Cut the samples of many streams, in any interleaving, into labelled windows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, starmap
from typing import cast

import numpy as np

from sdstream.arrays import Doubles, Integers
from sdstream.formats.batch import Minorities, WindowBatch, joined, stream_text
from sdstream.formats.cells.names import Codes
from sdstream.labels import Label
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

    def __getitem__(self, rows: slice | Integers) -> "SampleRows":
        values = self.values[:, rows] if isinstance(rows, slice) else self.values.take(rows, axis=1)
        times = None if self.times is None else self.times[rows]
        return SampleRows(values, times, self.streams[rows], self.labels[rows])

    def by_stream(self) -> Iterator[tuple[int, Integers, "SampleRows"]]:
        """Each stream's code, the positions of its rows, and those rows."""
        grouped, places = self, np.arange(len(self))
        if (self.streams[1:] < self.streams[:-1]).any():
            narrow = self.streams.astype(np.min_scalar_type(self.streams.max()))
            places = np.argsort(narrow, kind="stable")  # a radix sort, for up to 16 bits
            grouped = self[places]
        bounds = np.flatnonzero(grouped.streams[1:] != grouped.streams[:-1]) + 1
        for start, stop in pairwise([0, *bounds.tolist(), len(self)]):
            yield int(grouped.streams[start]), places[start:stop], grouped[start:stop]


Pieces = Iterator[SampleRows]


@dataclass
class CutStream:
    """What one stream carries over to its next rows, and what it has given so far."""

    name: str
    remainder: Remainder | None = None
    labels: Codes = field(default_factory=lambda: np.empty(0, np.int32))  # of the latest samples
    samples: int = 0
    windows: int = 0
    span: float = 0.0  # the time that its windows take, added up


@dataclass
class Cutter:
    """Cuts a table's rows into windows, stream by stream, and counts gaps and missing values."""

    rule: Windowing
    timed: bool
    stream_names: list[Label | None]  # by code; both grow while the rows are read
    label_names: list[Label | None]
    missing: Integers  # of each channel
    gaps: int = 0
    steps_back: int = 0  # among the gaps
    streams: dict[int, CutStream] = field(default_factory=dict)

    def windows(self, pieces: Pieces) -> Iterator[WindowBatch]:
        """The windows in the order in which their last samples come."""
        for samples in gathered_rows(pieces):
            # In parts whose windows take little memory, even where a small hop makes them overlap.
            rows = self.rule.hop * max(_BATCH_VALUES // (len(samples.values) * self.rule.window), 1)
            for start in range(0, len(samples), rows):
                if batch := self._cut(samples[start : start + rows]):
                    yield batch

    def _cut(self, samples: SampleRows) -> WindowBatch:
        """Cut each stream alone, and put the windows back in order."""
        if np.isnan(samples.values).any():
            self.missing += np.isnan(samples.values).sum(axis=1)
        parts, completions = zip(*starmap(self._cut_stream, samples.by_stream()), strict=True)
        if len(parts) == 1:
            return cast(WindowBatch, parts[0])
        batch = joined(parts)
        del parts  # or the windows would be in memory three times
        return batch.take(np.argsort(np.concatenate(completions)))

    def _cut_stream(
        self, code: int, places: Integers, samples: SampleRows
    ) -> tuple[WindowBatch, Integers]:
        """One stream's windows, and which of the `places` each one's last sample has."""
        if code not in self.streams:
            self.streams[code] = CutStream(stream_text(self.stream_names[code]))
        stream, window = self.streams[code], self.rule.window
        done = cut(self.rule, stream.remainder, samples.values, samples.times)
        codes = np.concatenate([stream.labels, samples.labels])
        firsts = done.firsts - stream.samples
        labels, others = self._majority(codes, firsts + len(stream.labels))
        stream.remainder = done.remainder
        stream.labels = codes[-window:].copy()
        stream.samples += len(samples)
        stream.windows += len(firsts)
        stream.span += (done.ends - done.starts).sum()
        self.gaps += done.gaps
        self.steps_back += done.steps_back
        starts, ends = done.starts, done.ends
        if samples.times is None:
            starts = done.firsts.astype(np.float64)
            ends = starts + (window - 1)
        values, streams = done.windows.astype(np.float64, copy=False), [stream.name] * len(labels)
        batch = WindowBatch(values, labels, streams, starts, ends, self.timed, minorities=others)
        return batch, places[firsts + window - 1]

    def _majority(self, codes: Codes, firsts: Integers) -> tuple[list[Label | None], Minorities]:
        """Each window's most common label, and its others. On a tie the first wins."""
        names, window = self.label_names, self.rule.window
        changes = np.flatnonzero(codes[1:] != codes[:-1])
        mixed = np.searchsorted(changes, firsts) < np.searchsorted(changes, firsts + window - 1)
        majority, minorities = codes[firsts], {}
        for at in np.flatnonzero(mixed).tolist():
            inside = codes[firsts[at] : firsts[at] + window]
            counts = np.bincount(inside)
            majority[at] = inside[counts[inside].argmax()]
            counts[majority[at]] = 0
            minorities[at] = [n for code in counts.nonzero()[0] if (n := names[code]) is not None]
        return [names[code] for code in majority.tolist()], minorities


def gathered_rows(pieces: Pieces) -> Pieces:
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
