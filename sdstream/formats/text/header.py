"""Find the header and the first row of data among a text table's first rows."""

import re
from itertools import takewhile

from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError
from sdstream.formats.cells.numerals import MISSING, NUMBER
from sdstream.formats.columns import vocabulary
from sdstream.formats.table import distinct_names
from sdstream.formats.text.splitting import SPACES, Row, is_value

NO_NUMBERS = "it has no rows of numbers; if they start further down, give --skip N or --header N"

_COLUMNS_SEEN = 64
_ROWS_SEEN = 400
_HEADER_ROWS = 4  # group names, names, units, and one more
_NO_CHANCE = 16  # a row of data does not count 0, 1, 2 so far
_NAME_AND_UNIT = re.compile(r"\w.*[ (\[]")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%²^].*|[mkµunhM]?(?:s|g|V|A|W|Hz|Pa|m|N|T|bar)|deg\w*|rpm|sec|units?|-"
)


def find_top(rows: list[Row]) -> tuple[Row | None, int]:
    """The header, and the position of the first row of data.

    Titles, the header and units are told from data by the columns that hold values further down.
    """
    rows = rows[:_ROWS_SEEN]
    body = _Body(rows)
    # Numbers above a header with a usual name belong to a preamble.
    named = (at for at, row in enumerate(rows[:100]) if body.is_headed_by(row, by_name=True))
    anchor = next(named, -1)
    start = next((at for at in range(anchor + 1, len(rows)) if body.has_data(rows[at])), None)
    if start is None:
        raise NoWindowError(NO_NUMBERS)
    # So do numbers beside words, such as "Delta_X 0.001", if a heading follows them.
    mixed = takewhile(lambda at: body.has_words(rows[at]), range(start, len(rows) - 1))
    if later := [at for at in mixed if body.is_headed_by(rows[at]) and not body.has_data(rows[at])]:
        found, top = find_top(rows[later[0] :])
        return found, later[0] + top
    for at in range(max(start - 1, 0), start + 1):
        if _numbers_the_columns(rows[at:]):
            return rows[at], at + 1
    headings = [at for at in range(start) if at == anchor or body.is_headed_by(rows[at])]
    if not headings:
        if _has_numbers_for_names(rows[start:]):
            return rows[start], start + 1
        while start and body.is_no_title(rows[start - 1]):
            start -= 1
        return None, start
    header = _best_heading(rows, headings, start, body.width)
    # Rows that merely miss their values are data, but units are not.
    while start - 1 > headings[-1] and body.admits(rows[start - 1]):
        start -= 1
    return rows[header], start


def first_of_data(rows: list[Row]) -> int:
    """The position of the first row of data below a header that was given, after any units."""
    body = _Body(rows[:_ROWS_SEEN])
    above = takewhile(lambda row: body.valued and not body.admits(row), rows[: _HEADER_ROWS - 1])
    return min(sum(not body.has_data(row) for row in above), len(rows) - 1)


def _best_heading(rows: list[Row], headings: list[int], start: int, width: int) -> int:
    """Names and units stand together, as closely as the rows of data do. Which are the names?"""
    spacing = rows[start + 1].line - rows[start].line if start + 1 < len(rows) else 1
    last = headings[-1]
    near = [at for at in headings if last - at < _HEADER_ROWS]
    close = [at for at in near if rows[last].line - rows[at].line <= spacing * (last - at)]
    return max(close, key=lambda at: (rows[at].filled >= width, *_merit(rows[at]), at))


def column_names(header: Row, data: list[Row], separator: str) -> list[str]:
    """A name for each column. Where the header and the rows differ in width, say why or refuse."""
    names = header.cells[: header.filled]
    filled = sorted(row.filled for row in data)[len(data) // 2]
    width = max(len(row.cells) for row in data)
    if separator == SPACES and len(names) > width:
        names = _rejoined(names) if width > 1 else [" ".join(names)]
    names[0] = names[0].removeprefix("#").strip() or names[0]
    if len(names) + 1 == filled and len(header.cells) < filled:
        whole = [row for row in data if row.filled == filled]
        if _starts_with_row_names(whole, names[0]):
            return distinct_names(["", *names])
        if not all(is_value(row.cells[filled - 1]) for row in whole):
            return distinct_names([*names, ""])
    # Rows may leave out their last cells. Between spaces, a name with a space looks the same.
    if (len(names) > width and separator == SPACES) or len(header.cells) < filled:
        has_commas = separator == "," and len(names) < filled
        marks = "if commas are decimal marks, give --decimal comma; " if has_commas else ""
        raise InputError(
            f"the header on line {header.line} has {len(names)} fields, but the rows have "
            f"{min(filled, width)}; {marks}--header N names another line, and "
            f"--header none --skip {data[0].line - 1} reads the rows without one"
        )
    return distinct_names(names + [""] * (filled - len(names)))


class _Body:
    """The shape of the rows that are surely data: the last of a table's first rows."""

    def __init__(self, rows: list[Row]) -> None:
        rows = rows[-min(max(len(rows) // 4, 2), 40) :]
        self.width = min(sorted(row.filled for row in rows)[len(rows) // 2], _COLUMNS_SEEN)
        self.valued = []  # the columns that mostly hold numbers or times
        self._empty = []
        for column in range(self.width):
            values, words = _count([row.cell(column) for row in rows])
            if values >= max(words, 1):
                self.valued.append(column)
            elif not words:
                self._empty.append(column)

    def count(self, cells: list[str]) -> tuple[int, int]:
        """The values and the words that a row has where data has values."""
        return _count([cells[column] for column in self.valued if column < len(cells)])

    def has_words(self, row: Row) -> bool:
        """Whether words stand where data has none."""
        return any(_is_word(row.cell(column)) for column in self.valued + self._empty)

    def has_data(self, row: Row) -> bool:
        return 2 * self.count(row.cells)[0] > len(self.valued)

    def admits(self, row: Row) -> bool:
        """Whether a row with few values may still be data."""
        values, words = self.count(row.cells)
        are_units = not values and "-" in row.cells
        return len(row.cells) >= self.width and values >= words and not are_units

    def is_no_title(self, row: Row) -> bool:
        """Without a header, a row is data if it has values of any number, or marks them missing."""
        values, words = self.count(row.cells)
        return values > words or (self.admits(row) and any(row.cells[at] for at in self.valued))

    def is_headed_by(self, row: Row, by_name: bool = False) -> bool:
        cells = row.cells[:_COLUMNS_SEEN]
        if by_name and not _has_usual_name(row):
            return False
        if len(cells) < self.width - 1:
            return False
        values, words = self.count([""] * (self.width - len(cells)) + cells)
        if by_name and _counts_up([cell for cell in cells if is_value(cell)]):
            return True  # label, 0, 1, 2
        return words > values and 2 * words >= len(self.valued)


def _count(cells: list[str]) -> tuple[int, int]:
    """How many cells are values, and how many are words."""
    return sum(map(is_value, cells)), sum(map(_is_word, cells))


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def _merit(row: Row) -> tuple[bool, float, int]:
    """A header has usual names, no units, and many different cells."""
    cells = [cell[:100] for cell in row.cells[:_COLUMNS_SEEN] if cell]
    units = sum(bool(_UNIT.fullmatch(cell)) and not _NAME_AND_UNIT.match(cell) for cell in cells)
    return _has_usual_name(row), -units / max(len(cells), 1), len(set(cells))


def _has_usual_name(row: Row) -> bool:
    return any(map(vocabulary.is_usual, row.cells[:_COLUMNS_SEEN]))


def _counts_up(cells: list[str], at_least: int = 3) -> bool:
    countings = ([str(first + at) for at in range(len(cells))] for first in (0, 1))
    return len(cells) >= at_least and cells in countings


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is the 0, 1, 2 that pandas writes above columns without names."""
    if len(rows) < 2:
        return False
    pairs = list(zip(rows[0].cells, rows[1].cells, strict=False))
    numbered = [(cell, below) for cell, below in pairs if cell.isdecimal()]
    numbers = [cell for cell, _ in numbered]
    if len(numbers) < sum(map(is_value, rows[0].cells)):
        return False
    if pairs[0] == ("", "0"):  # the index, above its first row
        return _counts_up(numbers, at_least=1)
    named = any(_is_word(cell) and is_value(below) for cell, below in pairs)
    fractions = not any(below.lstrip("-").isdecimal() for _, below in numbered[1:])
    unlike_data = fractions or (len(numbers) >= _NO_CHANCE and rows[0].cells != rows[1].cells)
    return _counts_up(numbers) and (named or (numbers[0] == "0" and unlike_data))


def _has_numbers_for_names(rows: list[Row]) -> bool:
    """Whether the first row is a header such as "time,50,100", which is mostly numbers."""
    names = [cell for cell in rows[0].cells if cell and not cell.isdecimal()]
    below = {cell for row in rows[1:] for cell in row.cells[:_COLUMNS_SEEN]}
    if any(map(is_value, names)) or not below.isdisjoint(names):
        return False
    return any(vocabulary.is_usual(name) or name == "t" for name in names)


def _starts_with_row_names(rows: list[Row], first_name: str) -> bool:
    """Whether the first column is an index, which R and pandas write without a name."""
    firsts = [row.cells[0] for row in rows]
    if len(set(firsts)) < len(firsts):
        return False
    if all(cell.isdecimal() for cell in firsts):
        rising = firsts == sorted(firsts, key=lambda cell: (len(cell), cell))
        return rising and not (vocabulary.key(first_name) in vocabulary.TIME and len(firsts[0]) > 8)
    if any(re.fullmatch(NUMBER, cell) for cell in firsts):
        return False
    return not (vocabulary.key(first_name) in vocabulary.TIME and is_value(firsts[0]))


def _rejoined(names: list[str]) -> list[str]:
    """Undo what splitting at spaces does to "# x", "x (mm)" and "Date Time"."""
    joined: list[str] = []
    for name in names[names[0] in ("#", "%") :]:
        if joined and (name[0] in "([" or (joined[-1].lower(), name.lower()) == ("date", "time")):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined
