"""Split lines of text into cells, and find what separates them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from sdstream.errors import InputError
from sdstream.formats.cells import dates
from sdstream.formats.cells.numerals import NUMBER_LIKE
from sdstream.formats.limits import check_columns
from sdstream.formats.options import DecimalMark
from sdstream.formats.text.lines import TextBlock

SPACES = " "  # as a separator: any run of spaces and tabs

_MAX_CELL_LINES = 50  # a quote that stays open for longer is a stray one
_SEPARATORS = "\t;|,"
_TIME = rf"(?:(?:{dates.DATE})(?:T|_|,? +)|[0-9]{{8}}T[0-9]{{6}})?"
_CLOCK = r"[0-9]{1,2}:[0-9]{2}[0-9:.]*(?:,[0-9]+)?(?: ?[AaPp][Mm]\b)?(?:Z| ?UTC|[-+][0-9:]{2,5})?"
_AFTER_CLOCK = r"(?:[ A-Za-z+-][^,;|\t]{0,9})?"  # such as a zone
_VALUE = re.compile(rf"{NUMBER_LIKE}|{dates.DATE}|{_TIME}(?:{_CLOCK}{_AFTER_CLOCK})?(?<=.)")
_PADDED_CELL = re.compile(rf'"((?:[^"]|"")*)"(?!\S)|((?:{dates.DATE}) {_CLOCK}(?!\S)|\S+)')


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of a row of text, and the number of the line on which it starts."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count

    def cell(self, column: int) -> str:
        """Empty where the row ends before the column."""
        return self.cells[column] if column < len(self.cells) else ""


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time."""
    return bool(_VALUE.fullmatch(cell))


def find_separator(lines: list[str], decimal: DecimalMark | None) -> str:
    """The separator that leaves the most digits in cells that are numbers or times."""
    lines = [line[:1000] for line in lines]

    def merit(separator: str) -> int:
        cells = (cell for line in lines for cell in split(line, separator))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))

    uses = {separator: sum(separator in line for line in lines) for separator in _SEPARATORS}
    present = [separator for separator in _SEPARATORS if uses[separator]]
    if not present:
        return SPACES
    best = max(present, key=lambda separator: (merit(separator), uses[separator]))
    if best == "," and decimal == "comma":
        return SPACES if merit(SPACES) >= merit(best) else best
    if merit(best) and 2 * sum(_joins_cells(best, line) for line in lines) > len(lines):
        return best
    # Spaces also stand inside cells ("fault 2"), so they must do clearly better.
    return SPACES if merit(SPACES) > 1.25 * merit(best) else best


def _joins_cells(separator: str, line: str) -> bool:
    """Whether splitting at spaces would leave the separator unexplained, as in "2024,0.5,walk"."""
    return any(separator in cell and not is_value(cell) for cell in split(line, SPACES))


def split(line: str, separator: str) -> list[str]:
    """The cells of one row, without their quotes and padding."""
    if separator == SPACES:
        if '"' not in line and ":" not in line:
            return line.split()
        return [inner.replace('""', '"') or bare for inner, bare in _PADDED_CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def rows_of(block: TextBlock, separator: str) -> Iterator[Row]:
    """A row for each line that is not blank."""
    lines = block.lines()
    at = 0
    while at < len(lines):
        span = _span(lines, at, separator) if lines[at].count('"') % 2 else 1
        text = lines[at] if span == 1 else "\n".join(lines[at : at + span])
        try:
            cells = split(text, separator)
        except csv.Error as error:
            raise InputError(f"line {block.first + at}: {error}") from None
        check_columns(len(cells))
        if len(cells) > 1 or text.strip():
            yield Row(block.first + at, cells)
        at += span


def _span(lines: list[str], at: int, separator: str) -> int:
    """How many lines a row with an open quote takes. A stray quote must not swallow rows."""
    following = range(at + 1, min(at + _MAX_CELL_LINES, len(lines)))
    end = next((number for number in following if lines[number].count('"') % 2), at)
    joined = "\n".join(lines[at : end + 1])
    try:
        rows = list(csv.reader([joined], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return 1
    return end + 1 - at if len(rows) == 1 else 1
