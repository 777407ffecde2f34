"""Read the time column, or a date column and a clock column, as seconds."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.cells import dates
from sdstream.formats.cells.numerals import as_text, is_numeric, is_plain_number, to_floats
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.profile import ColumnProfile, Columns, Kind
from sdstream.formats.options import DateOrder
from sdstream.formats.table import NUMBERS, TEXT, CellError, Piece, Table
from sdstream.text import quoted

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_ISO_TYPES = (pa.timestamp("ns"), pa.timestamp("ns", "UTC"))
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_Order = DateOrder | None  # None where it is not known


@dataclass(frozen=True)
class Clock:
    """A table's times, which it reads by adding up the seconds of its one or two time columns."""

    columns: Columns
    meaning: str
    unit: float | None = 1.0  # the seconds in one of the times read; None where that is not known
    is_dated: bool = False  # they are Unix seconds
    per_second: int = 1  # of Unix times as they are written
    order: DateOrder | None = None
    offset: float = 0.0  # of the zone that the header names

    @property
    def has_dates(self) -> bool:
        """Whether they are written as dates."""
        return self.is_dated and self.columns[0].kind is not Kind.NUMBER

    @property
    def wanted(self) -> dict[int, pa.DataType]:
        return {column.index: _quickest_type(column) for column in self.columns}

    def read(self, piece: Piece) -> Doubles:
        first, *others = (c.read(piece, partial(self._seconds, c)) for c in self.columns)
        return sum(others, first - self.offset)

    def _seconds(self, column: ColumnProfile, cells: pa.Array) -> Doubles:
        if column.kind is Kind.NUMBER:
            words = () if is_numeric(cells.type) else _missing_words(column)
            return to_floats(cells, column.decimal, words, column.unit) / self.per_second
        if pa.types.is_temporal(cells.type):
            return _temporal_seconds(cells)
        return dates.split_moments(cells, _missing_words(column)).in_order(self.order)


def find_clock(
    table: Table, columns: Columns, order: _Order, earlier: _Order, unit: str | None = None
) -> Clock:
    """Work out how the times are written. This may read the whole column once.

    Dates that leave their order open have the `earlier` one. Numbers are in the `unit`.
    """
    first, kinds = columns[0], [column.kind for column in columns]
    if kinds == [Kind.NUMBER]:
        return _number_clock(first, unit or vocabulary.time_unit(first.unit))
    if unit:
        raise InputError(f"{first.title} holds no numbers, so it takes no unit")
    if len(columns) > 1 and kinds != [Kind.DATE, Kind.CLOCK]:
        raise InputError("--time-column takes one column, or a date and a time of day")
    if first.kind not in (Kind.MOMENT, Kind.DATE):
        return Clock(columns, "time of day")
    meaning, cells = "dates", first.cells
    if not (pa.types.is_temporal(cells.type) or all(map(dates.shows_its_order, _dates_in(cells)))):
        order = order or _settle_order(table, columns, earlier)
        meaning = f"dates, {_ORDER_NAMES[order]}"
    return Clock(columns, meaning, is_dated=True, order=order, offset=_header_offset(columns[-1]))


def _number_clock(column: ColumnProfile, unit: str | None) -> Clock:
    if (epoch := column.epoch_unit) and unit in (None, epoch):
        meaning = f"Unix time in {epoch}"
        return Clock([column], meaning, is_dated=True, per_second=_PER_SECOND[epoch])
    if unit := unit or vocabulary.time_unit(column.name):
        return Clock([column], f"in {unit}", vocabulary.SECONDS[unit])
    # Whole numbers may as well count samples or milliseconds.
    if column.whole or dates.may_be_serial(np.fmin.reduce(column.numbers)) or column.unit:
        return Clock([column], "in the file's own unit", None)
    return Clock([column], "taken as seconds")


def _missing_words(column: ColumnProfile) -> list[str]:
    """A number that marks a missing measurement, such as 0, is still a time."""
    return [word for word in column.missing if not is_plain_number(word)]


def _header_offset(column: ColumnProfile) -> float:
    """The zone in a name such as "Time, GMT+02:00", unless the cells have their own."""
    zone = re.search(r"(?:GMT|UTC) ?([-+]\d{1,2}(:?\d\d)?)\b", column.name)
    if not zone or getattr(column.cells.type, "tz", None):
        return 0.0
    parts = pc.extract_regex(as_text(column.cells), f"^{dates.MOMENT}$").drop_null()
    return 0.0 if any(parts.field("zone").to_pylist()) else dates.zone_offset(zone[1])


def _dates_in(cells: pa.Array) -> list[str]:
    found = pc.extract_regex(dates.rewritten(as_text(cells)), f"^(?P<date>{dates.DATE})")
    return list(found.drop_null().field(0).unique().to_pylist())


def _quickest_type(column: ColumnProfile) -> pa.DataType:
    """Arrow parses ISO 8601 by itself, many times faster than the general way."""
    if column.kind is Kind.NUMBER:
        return TEXT if column.unit else NUMBERS
    for kind in _ISO_TYPES if pa.types.is_string(column.cells.type) else ():
        with suppress(pa.ArrowInvalid):
            as_text(column.cells).cast(kind)
            return kind
    return TEXT


def _temporal_seconds(cells: pa.Array) -> Doubles:
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    ticks = cells.view(pa.int64() if cells.type.bit_width == 64 else pa.int32())
    return to_floats(ticks) / _PER_SECOND[cells.type.unit]


@dataclass
class _OrderEvidence:
    """Counts the signs for and against reading a column's dates in one order."""

    midnights: int = 0  # changes of date that take less than a day
    years: int = 0  # changes of date that take about a year or more
    last: tuple[float, float] = (np.nan, np.nan)  # the previous piece's last day and time

    def add(self, moments: dates.Moments, order: DateOrder) -> None:
        times = moments.in_order(order)
        days = np.round(times - moments.seconds)
        changes = np.abs(np.diff(days, prepend=self.last[0]))
        steps = np.diff(times, prepend=self.last[1])
        self.midnights += int(((changes > 0) & (steps > 0) & (steps < dates.DAY / 2)).sum())
        self.years += int((changes > 360 * dates.DAY).sum())
        self.last = (days[-1], times[-1])


def _settle_order(table: Table, columns: Columns, earlier: DateOrder | None) -> DateOrder:
    """The only order in which every date exists, or else the one in which time runs on."""
    dated, split = columns[0], partial(dates.split_moments, missing=_missing_words(columns[0]))
    signs: dict[DateOrder, _OrderEvidence] = {o: _OrderEvidence() for o in get_args(DateOrder)}
    for piece in table.pieces({column.index: TEXT for column in columns}):
        if piece.unfinished:
            continue
        parts = [column.read(piece, split) for column in columns]
        moments = dates.Moments(parts[0].dates, np.sum([part.seconds for part in parts], axis=0))
        for order in list(signs):
            try:
                signs[order].add(moments, order)
            except CellError as error:
                del signs[order]
                if not signs:
                    raise InputError(f"{dated.place(piece, error.row)}: {error}") from None
        if len(signs) == 1:
            break
    merits = {order: (each.midnights, -each.years) for order, each in signs.items()}
    best = [order for order, merit in merits.items() if merit == max(merits.values())]
    if earlier in best:
        return earlier
    if len(best) > 1:
        example = _dates_in(dated.cells)[0]
        if "dmy" in best and re.fullmatch(r"\d+\.\d+\.\d{4}", example):
            return "dmy"  # no country writes the month first with points
        flags = " or ".join(f"--date-order {order}" for order in best)
        ways = " or ".join(_ORDER_NAMES[order] for order in best)
        which = f"the dates in {dated.title}, such as {quoted(example)}"
        raise InputError(f"{which}, can be read {ways}; give {flags}")
    return best[0]
