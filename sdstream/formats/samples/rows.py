"""Convert the cells of a table's rows to times, streams, labels and values."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.batch import stream_text
from sdstream.formats.cells.names import Codes, Names
from sdstream.formats.columns import heuristics
from sdstream.formats.columns.profile import ColumnProfile, name_codes
from sdstream.formats.columns.roles import Roles
from sdstream.formats.columns.times import find_clock
from sdstream.formats.context import Context
from sdstream.formats.samples.cutting import Pieces, SampleRows
from sdstream.formats.table import NUMBERS, TEXT, Piece, Wanted

_DOUBTFUL = 0.25  # the share of a column's first cells that are no numbers
T = TypeVar("T")


class RowReader:
    """Reads the rows of a table whose columns have their roles."""

    def __init__(self, roles: Roles, context: Context) -> None:
        self.roles, self.context = roles, context
        how = context.options.date_order, context.earlier.date_order, roles.time_unit
        self.clock = find_clock(roles.table, roles.time, *how) if roles.time else None
        self.label = roles.label if context.labels else []
        self.streams, self.labels = Names("stream", limits.MAX_STREAMS), context.label_names()

    def first_steps(self) -> Doubles:
        """From time to time within each stream, in the first rows."""
        if self.clock:
            cells = self.roles.table.head
            with suppress(InputError):  # it comes again, with its line
                times = self.clock.read(Piece(dict(enumerate(cells)), range(len(cells[0]))))
                return heuristics.steps_within(times, self.roles.stream)
        return np.empty(0)

    def rarest_share(self) -> float:
        """The share of the first rows in which the slowest channel has a value."""
        shares = (1 - np.isnan(column.numbers).mean() for column in self.roles.channels)
        return float(min(filter(None, shares), default=1))

    def samples(self) -> Pieces:
        channels = self.roles.channels
        wanted = {column.index: TEXT if column.unit else NUMBERS for column in channels}

        def numbers(piece: Piece, column: ColumnProfile) -> Doubles:
            try:
                return column.read(piece, column.to_numbers)
            except InputError as error:
                raise InputError(f"{error}{self._way_round(column)}") from None

        def convert(piece: Piece) -> SampleRows:
            return self.rows(piece, np.stack([numbers(piece, column) for column in channels]))

        return self.converted(wanted, convert)

    def _way_round(self, channel: ColumnProfile) -> str:
        """The flags that leave out a column which hardly is a channel."""
        others = [column for column in self.roles.channels if column is not channel]
        if not others or np.isnan(channel.numbers).mean() < _DOUBTFUL:
            return ""
        clocks = [] if self.clock else [c for c in others[:-1] if heuristics.rises_evenly(c)][:1]
        flags = [f"--time-column {column.index + 1}" for column in clocks]
        flags += ["--channels", ",".join(str(c.index + 1) for c in others if c not in clocks)]
        return f". If the column is no channel, give {' '.join(flags)}"

    def converted(self, wanted: Wanted, convert: Callable[[Piece], T]) -> Iterator[T]:
        """Each piece, with the `wanted` columns beside those that `rows` needs."""
        names = {column.index: TEXT for column in self.roles.stream + self.label}
        times = self.clock.wanted if self.clock else {}
        for piece in self.roles.table.pieces({**wanted, **names, **times}):
            try:
                done = convert(piece)
            except InputError:
                if not piece.unfinished:
                    raise
                self.context.note(f"left out {piece.place(0)}, the last, which is cut short")
            else:
                yield done

    def rows(self, piece: Piece, values: Doubles) -> SampleRows:
        stream = self.roles.stream
        streams = name_codes(stream, piece, self.streams)
        if stream and not streams.all():
            problem = f"{stream[0].place(piece, int(streams.argmin()))}: the stream has no name"
            raise InputError(f"{problem}; fill it in, or give --stream-column none")
        labels = name_codes(self.label, piece, self.labels)
        return SampleRows(values, self.clock.read(piece) if self.clock else None, streams, labels)

    def labelled(self, pieces: Pieces, rate: float | None) -> Pieces:
        """With the labels of the label file, if there is one."""
        labeller = self.context.labeller
        if labeller is None:
            return pieces
        labeller.match(self.clock, rate, self.context.note, self.context.rate_flag)

        def labels(piece: SampleRows) -> Codes:
            codes = np.empty(len(piece), np.int32)
            for code, at, rows in piece.by_stream():
                stream = stream_text(self.streams.names[code])
                codes[at] = labeller.label(stream, len(rows), rows.times)
            return codes

        def labelled() -> Pieces:
            yield from (replace(piece, labels=labels(piece)) for piece in pieces)
            labeller.check_scale()

        return labelled()
