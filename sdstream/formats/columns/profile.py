"""What the first rows of a column hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from statistics import mode
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.cells import dates, numerals
from sdstream.formats.cells.names import Codes, Names
from sdstream.formats.cells.numerals import as_text, is_numeric, matching, to_floats
from sdstream.formats.columns import vocabulary
from sdstream.formats.options import DecimalMark
from sdstream.formats.table import CellError, Piece, Table

FEW = 32  # a numeric column with more different values than this is a measurement

EPOCH_SECONDS = (6e8, 4.2e9)  # 1989 to 2103
_WITH_UNIT = (
    rf"^(?:{numerals.NUMBER})(?P<unit>[ \x{{a0}}\x{{202f}}]{numerals.UNIT}|[%°][A-Z]?"
    r"|[mkµM]?(?:V|A|W|Wh|Hz|Pa|bar|g)|mm|rpm|ppm|dBm?)$"
)
# 20240131235959
_PACKED_MOMENT = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])([0-5]\d){2}"

_Result = TypeVar("_Result")


class Kind(StrEnum):
    """What most cells of a column hold, in the words that messages use."""

    NUMBER = "numbers"
    MOMENT = "dates with times"
    DATE = "dates"
    CLOCK = "times of day"
    TEXT = "text"
    EMPTY = "empty in the first rows"
    OTHER = "neither numbers nor text"


TIME_KINDS = (Kind.MOMENT, Kind.DATE, Kind.CLOCK)

_PATTERNS = {
    Kind.NUMBER: numerals.NUMBER_LIKE,
    Kind.DATE: dates.DATE,
    Kind.CLOCK: dates.CLOCK,
    Kind.MOMENT: "|".join([dates.MOMENT, *dates.OTHER_FORMS]),
}


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    """A column's name and first rows, from which its role is guessed."""

    index: int
    name: str
    cells: pa.Array
    decimal: DecimalMark | None = None
    headed: bool = False  # its table has a header
    missing: Sequence[str] = ()  # further words and numbers that stand for a missing value

    @property
    def title(self) -> str:
        """For a message."""
        return repr(self.name) if self.name else f"column {self.index + 1}"

    @property
    def handle(self) -> str:
        """What a flag calls it."""
        return self.name or str(self.index + 1)

    @property
    def is_index(self) -> bool:
        """Whether by its name, or the lack of one, pandas or R added it."""
        unnamed_first = self.headed and self.index == 0 and not self.name
        return unnamed_first or vocabulary.key(self.name) in vocabulary.PANDAS_INDEX

    def read(self, piece: Piece, convert: Callable[[pa.Array], _Result]) -> _Result:
        """Convert its cells in a piece. An error names the cell."""
        try:
            return convert(piece.columns[self.index])
        except CellError as error:
            raise InputError(f"{self.place(piece, error.row)}: {error}") from None

    def place(self, piece: Piece, row: int) -> str:
        return f"{piece.place(row)}, column {self.title.removeprefix('column ')}"

    def to_numbers(self, cells: pa.Array) -> Doubles:
        """Any of the column's cells, as measurements."""
        return to_floats(cells, self.decimal, self.missing, self.unit)

    @cached_property
    def unit(self) -> str:
        """What follows the number in most cells, as in "21.3 °C"."""
        if not pa.types.is_string(self.cells.type) or self._cast is not None:
            return ""
        text = as_text(self.cells, self.missing).drop_null()
        units = pc.extract_regex(text, _WITH_UNIT).drop_null().field("unit").to_pylist()
        return str(mode(units)).strip() if 2 * len(units) > len(text) else ""

    @cached_property
    def kind(self) -> Kind:
        """What most cells hold, so that a bad cell is reported and its column is not dropped."""
        stored = self.cells.type
        if self.cells.null_count == len(self.cells):
            return Kind.EMPTY
        if pa.types.is_temporal(stored):
            if pa.types.is_timestamp(stored):
                return Kind.MOMENT
            return Kind.DATE if pa.types.is_date(stored) else Kind.CLOCK
        plainly = is_numeric(stored) or self._cast is not None
        kind = Kind.NUMBER if plainly else self._written_kind()
        if kind is Kind.NUMBER and self.whole and _within(self.numbers, 1e13, 1e14):
            text = as_text(self.cells, self.missing).drop_null()
            if 2 * matching(text, _PACKED_MOMENT).true_count > len(text):
                return Kind.MOMENT
        return kind

    def _written_kind(self) -> Kind:
        try:
            text = as_text(self.cells, self.missing).drop_null()
        except CellError:
            return Kind.OTHER
        if not len(text):
            return Kind.EMPTY
        for kind, pattern in _PATTERNS.items():
            if 2 * matching(text, pattern).true_count > len(text):
                return kind
        # Few values that stay for long, such as "1 HP" and "2 HP", are names.
        is_measured = self.distinct > FEW or self.changing > 0.25 or self.unit.startswith("°")
        return Kind.NUMBER if self.unit and is_measured else Kind.TEXT

    @cached_property
    def _cast(self) -> Doubles | None:
        """Plain numbers need no patterns, which matters in a table of thousands of columns."""
        if not pa.types.is_string(self.cells.type):
            return None
        try:
            text = as_text(self.cells, self.missing)
            values: Doubles = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        return values if np.isfinite(values).any() and not np.isinf(values).any() else None

    @cached_property
    def numbers(self) -> Doubles:
        """NaN where a cell is no number, and throughout where a number cannot be read."""
        if self._cast is not None:
            return self._cast
        cells = self.cells
        try:
            if not is_numeric(cells.type):
                text = as_text(cells)
                finite = pc.invert(pc.match_substring(text, "inf", ignore_case=True))
                with_unit = f"(?:{numerals.NUMBER}).?\\Q{self.unit}\\E"
                readable = matching(text, with_unit if self.unit else numerals.NUMBER)
                cells = pc.if_else(pc.and_(readable, finite), text, None)
            return self.to_numbers(cells)
        except CellError:
            return np.full(len(cells), np.nan)

    @property
    def epoch_unit(self) -> str | None:
        """The unit in which the numbers are Unix times of our era."""
        for power, unit in enumerate(["s", "ms", "us", "ns"]):
            if _within(self.numbers / 1000**power, *EPOCH_SECONDS):
                return unit
        return None

    @cached_property
    def whole(self) -> bool:
        known = self.numbers[~np.isnan(self.numbers)]
        return bool(len(known) and (known == np.round(known)).all())

    @cached_property
    def codes(self) -> Codes:
        """Equal for equal cells."""
        return np.asarray(as_text(self.cells).fill_null("").dictionary_encode().indices)

    @property
    def distinct(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def changing(self) -> float:
        """The share of rows that differ from the row before."""
        return np.count_nonzero(np.diff(self.codes)) / max(len(self.codes) - 1, 1)

    @property
    def nominal(self) -> bool:
        """Whether the cells could be names: text, or whole numbers."""
        return self.kind in (Kind.TEXT, Kind.EMPTY) or (self.kind is Kind.NUMBER and self.whole)

    @property
    def continuous(self) -> bool:
        """Whether the cells are too many different fractions to be classes."""
        many = self.kind is Kind.NUMBER and self.distinct > min(FEW, len(self.codes) // 2)
        return many and not self.whole


Columns = list[ColumnProfile]


def profiles(table: Table, missing: Sequence[str] = ()) -> Columns:
    shared = table.decimal, table.headed, missing
    named = zip(table.names, table.head, strict=True)
    return [ColumnProfile(index, name, cells, *shared) for index, (name, cells) in enumerate(named)]


def titles(columns: Columns) -> str:
    return " + ".join(column.title for column in columns) or "none"


def joined_cells(columns: Columns, piece: Piece) -> pa.Array:
    """One name from the cells of several columns, as in s01/left. Without columns, none."""
    parts = [piece.columns[column.index] for column in columns]
    if len(parts) < 2:
        return parts[0] if parts else pa.nulls(len(piece.numbers), pa.string())
    trimmed = [pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("") for cells in parts]
    return pc.binary_join_element_wise(*trimmed, "/")


def name_codes(columns: Columns, piece: Piece, names: Names) -> Codes:
    """The code of each row's name in these columns."""
    if not columns:
        return np.zeros(len(piece.numbers), np.int32)
    return columns[0].read(piece, lambda _: names.codes(joined_cells(columns, piece)))


def _within(numbers: Doubles, low: float, high: float) -> bool:
    known = numbers[~np.isnan(numbers)]
    return bool(len(known) and low <= np.median(known) <= high)
