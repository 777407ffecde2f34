"""Read the time column, or a date column and a clock column, as seconds."""

import re
from collections.abc import Iterator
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
from sdstream.formats.columns.profile import ColumnProfile, Kind, epoch_unit
from sdstream.formats.options import DateOrder
from sdstream.formats.table import NUMBERS, TEXT, Piece, Table, quoted

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_ISO_TYPES = (pa.timestamp("ns"), pa.timestamp("ns", "UTC"))
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Clock:
    """What a table's times are, once they are read."""

    column: str  # as a flag names it
    meaning: str
    unit: float | None = 1.0  # the seconds in one of them; None where that is not known
    is_dated: bool = False  # Unix seconds


@dataclass(frozen=True)
class TimeReader:
    """Reads a table's times, by adding up the seconds of its one or two time columns."""

    table: Table
    wanted: dict[int, pa.DataType]
    clock: Clock
    per_second: int = 1
    order: DateOrder | None = None
    offset: float = 0.0  # of the zone that the header names
    suffix: str | None = None  # the unit in each cell, if any; None where they are no numbers

    @property
    def has_dates(self) -> bool:
        """Whether they are written as dates."""
        return self.clock.is_dated and self.suffix is None

    def read(self, piece: Piece) -> Doubles:
        first, *others = (
            self.table.convert(piece, column, self._seconds) for column in self.wanted
        )
        return sum(others, first - self.offset)

    def _seconds(self, cells: pa.Array) -> Doubles:
        missing = _missing_words(self.table)
        if self.suffix is not None:
            words = () if is_numeric(cells.type) else missing
            return to_floats(cells, self.table.decimal, words, self.suffix) / self.per_second
        if pa.types.is_temporal(cells.type):
            return _temporal_seconds(cells)
        return dates.split_moments(cells, missing).in_order(self.order)


def time_reader(
    table: Table,
    columns: list[ColumnProfile],
    order: DateOrder | None,
    earlier: DateOrder | None = None,
    unit: str | None = None,
) -> TimeReader:
    """Work out how the times are written. This may read the whole column once.

    Dates that leave their order open have the `earlier` one. Numbers are in the `unit`.
    """
    first = columns[0]
    name = first.name or str(first.index + 1)
    if first.kind is Kind.NUMBER and len(columns) == 1:
        return _number_reader(table, first, name, unit)
    if unit:
        raise InputError(f"{table.title(first.index)} holds no numbers, so it takes no unit")
    if len(columns) > 1 and [column.kind for column in columns] != [Kind.DATE, Kind.CLOCK]:
        raise InputError("--time-column takes one column, or a date and a time of day")
    wanted = {column.index: _quickest_type(table.head[column.index]) for column in columns}
    dated = [column for column in columns if column.kind in (Kind.MOMENT, Kind.DATE)]
    if not dated:
        return TimeReader(table, wanted, Clock(name, "time of day"))
    cells = table.head[dated[0].index]
    meaning = "dates"
    if not (pa.types.is_temporal(cells.type) or all(map(dates.shows_its_order, _dates_in(cells)))):
        order = order or _settle_order(table, list(wanted), dated[0].index, earlier)
        meaning = f"dates, {_ORDER_NAMES[order]}"
    clock = Clock(name, meaning, is_dated=True)
    return TimeReader(table, wanted, clock, order=order, offset=_header_offset(columns[-1]))


def _number_reader(table: Table, column: ColumnProfile, name: str, unit: str | None) -> TimeReader:
    wanted, epoch = {column.index: TEXT if column.unit else NUMBERS}, epoch_unit(column.numbers)
    reader = partial(TimeReader, table, wanted, suffix=column.unit)
    unit = unit or vocabulary.time_unit(column.unit)
    if epoch and unit in (None, epoch):
        clock = Clock(name, f"Unix time in {epoch}", is_dated=True)
        return reader(clock, _PER_SECOND[epoch])
    if unit := unit or vocabulary.time_unit(column.name):
        return reader(Clock(name, f"in {unit}", vocabulary.SECONDS[unit]))
    # Whole numbers may as well count samples or milliseconds.
    if column.whole or dates.may_be_serial(np.fmin.reduce(column.numbers)) or column.unit:
        return reader(Clock(name, "in the file's own unit", None))
    return reader(Clock(name, "taken as seconds"))


def _missing_words(table: Table) -> list[str]:
    """A number that marks a missing measurement, such as 0, is still a time."""
    return [word for word in table.missing if not is_plain_number(word)]


def _header_offset(column: ColumnProfile) -> float:
    """The zone in a name such as "Time, GMT+02:00", unless the cells have their own."""
    zone = re.search(r"(?:GMT|UTC) ?([-+]\d{1,2}(:?\d\d)?)\b", column.name)
    if not zone or getattr(column.cells.type, "tz", None):
        return 0.0
    parts = pc.extract_regex(as_text(column.cells), f"^{dates.MOMENT}$").drop_null()
    return 0.0 if any(parts.field("zone").to_pylist()) else dates.zone_offset(zone[1])


def _dates_in(cells: pa.Array) -> list[str]:
    found = pc.extract_regex(dates.rewritten(as_text(cells)), f"^(?P<date>{dates.DATE})")
    found = found.drop_null()
    return list(found.field(0).unique().to_pylist())


def _quickest_type(head: pa.Array) -> pa.DataType:
    """Arrow parses ISO 8601 by itself, many times faster than the general way."""
    if pa.types.is_string(head.type):
        for kind in _ISO_TYPES:
            with suppress(pa.ArrowInvalid):
                as_text(head).cast(kind)
                return kind
    return pa.string()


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

    def add(self, days: Doubles, times: Doubles) -> None:
        changes = np.abs(np.diff(days, prepend=self.last[0]))
        steps = np.diff(times, prepend=self.last[1])
        self.midnights += int(((changes > 0) & (steps > 0) & (steps < dates.DAY / 2)).sum())
        self.years += int((changes > 360 * dates.DAY).sum())
        self.last = (days[-1], times[-1])


def _settle_order(
    table: Table, columns: list[int], dated: int, earlier: DateOrder | None
) -> DateOrder:
    """The only order in which every date exists, or else the one in which time runs on."""
    readings: dict[DateOrder, _OrderEvidence] = {
        order: _OrderEvidence() for order in get_args(DateOrder)
    }
    for piece, moments in _all_moments(table, columns, dated):
        for order in list(readings):
            try:
                times = table.convert(piece, dated, lambda _: moments.in_order(order))  # noqa: B023
                readings[order].add(np.round(times - moments.seconds), times)
            except InputError:
                del readings[order]
                if not readings:
                    raise
        if len(readings) == 1:
            break
    merits = {order: (each.midnights, -each.years) for order, each in readings.items()}
    best = [order for order, merit in merits.items() if merit == max(merits.values())]
    if earlier in best:
        return earlier
    if len(best) > 1:
        example = _dates_in(table.head[dated])[0]
        if "dmy" in best and re.fullmatch(r"\d+\.\d+\.\d{4}", example):
            return "dmy"  # no country writes the month first with points
        flags = " or ".join(f"--date-order {order}" for order in best)
        raise InputError(
            f"the dates in {table.title(dated)}, such as {quoted(example)}, can be read "
            f"{' or '.join(_ORDER_NAMES[order] for order in best)}; give {flags}"
        )
    return best[0]


def _all_moments(
    table: Table, columns: list[int], dated: int
) -> Iterator[tuple[Piece, dates.Moments]]:
    split = partial(dates.split_moments, missing=_missing_words(table))
    for piece in table.pieces(dict.fromkeys(columns, pa.string())):
        if not piece.unfinished:
            parts = {column: table.convert(piece, column, split) for column in columns}
            seconds = np.sum([part.seconds for part in parts.values()], axis=0)
            yield piece, dates.Moments(parts[dated].dates, seconds)
