"""Convert the cells of a table's rows to times, streams, labels and values."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from sdstream import limits
from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.cells.names import Codes, Names, joined_names
from sdstream.formats.columns import heuristics
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.columns.roles import Roles
from sdstream.formats.columns.times import time_reader
from sdstream.formats.context import Context
from sdstream.formats.samples.cutting import SampleRows
from sdstream.formats.table import NUMBERS, TEXT, CellError, Piece, Table

_DOUBTFUL = 0.25  # the share of a column's first cells that are no numbers
_Converted = TypeVar("_Converted")


class RowReader:
    """Reads the rows of a table whose columns have their roles."""

    def __init__(self, table: Table, roles: Roles, context: Context) -> None:
        self.table, self.roles, self._note = table, roles, context.note
        options = context.options
        orders = options.date_order, context.remembered.options.date_order
        self.time = time_reader(table, roles.time, *orders, roles.time_unit) if roles.time else None
        self.label = roles.label.index if roles.label and context.labels else None
        self.streams, self.labels = Names("stream", limits.MAX_STREAMS), context.label_names()

    def first_steps(self) -> Doubles:
        """From time to time within each stream, in the first rows."""
        if self.time:
            head = Piece(dict(enumerate(self.table.head)), range(len(self.table.head[0])))
            with suppress(InputError):  # it comes again, with its line
                return heuristics.steps_within(self.time.read(head), self.roles.stream)
        return np.empty(0)

    def rarest_share(self) -> float:
        """The share of the first rows in which the slowest channel has a value."""
        shares = (1 - np.isnan(column.numbers).mean() for column in self.roles.channels)
        return float(min(filter(None, shares), default=1))

    def samples(self) -> Iterator[SampleRows]:
        channels = self.roles.channels
        wanted = {column.index: TEXT if column.unit else NUMBERS for column in channels}

        def numbers(piece: Piece, column: ColumnProfile) -> Doubles:
            try:
                return self.table.convert(piece, column.index, column.to_numbers)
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
        clocks = [] if self.time else [c for c in others[:-1] if heuristics.rises_evenly(c)][:1]
        flags = [f"--time-column {column.index + 1}" for column in clocks]
        flags += ["--channels", ",".join(str(c.index + 1) for c in others if c not in clocks)]
        return f". If the column is no channel, give {' '.join(flags)}"

    def converted(
        self, wanted: Mapping[int, pa.DataType], convert: Callable[[Piece], _Converted]
    ) -> Iterator[_Converted]:
        """Each piece, with the `wanted` columns beside those that `rows` needs."""
        names = [column.index for column in self.roles.stream]
        names += [] if self.label is None else [self.label]
        times = self.time.wanted if self.time else {}
        for piece in self.table.pieces({**wanted, **dict.fromkeys(names, TEXT), **times}):
            try:
                done = convert(piece)
            except InputError:
                if not piece.unfinished:
                    raise
                self._note(f"left out {piece.place(0)}, the last, which is cut short")
            else:
                yield done

    def rows(self, piece: Piece, values: Doubles) -> SampleRows:
        streams = labels = np.zeros(values.shape[1], np.int32)
        if self.roles.stream:
            first = self.roles.stream[0].index
            streams = self.table.convert(piece, first, partial(self._streams_of, piece))
        if self.label is not None:
            labels = self.table.convert(piece, self.label, self.labels.codes)
        return SampleRows(values, self.time.read(piece) if self.time else None, streams, labels)

    def _streams_of(self, piece: Piece, _: pa.Array) -> Codes:
        cells = joined_names([piece.columns[column.index] for column in self.roles.stream])
        codes = self.streams.codes(cells)
        if not codes.all():
            reason = "the stream has no name; fill it in, or give --stream-column none"
            raise CellError(int(codes.argmin()), reason)
        return codes
