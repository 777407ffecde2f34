"""Tell the remarks in a table of measurements from its data: markers among them, and a footer."""

import re
from collections.abc import Set
from itertools import takewhile

from sdstream.formats.cells.numerals import NUMBER
from sdstream.formats.columns import vocabulary
from sdstream.formats.text.splitting import Row, is_value

STARTS_A_VALUE = re.compile(r"[-+\u2212]?[.,]?[0-9]")

_SUMMARY = re.compile(r"(totals?|sum|average|avg|mean|min(imum)?|max(imum)?|count):?", re.I)
_FOOTER_ROWS = 20  # more such rows are data with a fault
_COLUMNS_SEEN = 64


class Remarks:
    """Knows them by what the table's first rows hold. A row needs `least_cells` to be whole."""

    def __init__(
        self, head: list[Row], names: list[str], least_cells: int, missing: Set[str]
    ) -> None:
        self._head = head
        self._least_cells = least_cells
        self._missing = missing
        self._times: dict[int, bool] = {}  # the columns of times, and whether those are numbers
        some = head[:: len(head) // 20 + 1]
        for column, name in enumerate(names[:_COLUMNS_SEEN]):
            values = [row.cell(column) for row in some if is_value(row.cell(column))]
            is_time = vocabulary.key(name) in vocabulary.TIME
            if 2 * len(values) > len(some) and (is_time or not _is_number(values[0])):
                self._times[column] = _is_number(values[0])

    def is_marker(self, row: Row) -> bool:
        """Words without a measurement, such as "Logging stopped", that make no whole row."""
        for column, cell in enumerate(row.cells):
            if column not in self._times and STARTS_A_VALUE.match(cell):
                return False
        is_whole = len(row.cells) >= self._least_cells and (self._has_time(row) or not self._times)
        return not is_whole and any(map(self._is_word, row.cells))

    def footer(self, rows: list[Row]) -> list[Row]:
        """Those of the last rows that are a footer, if no data follows."""
        count = len(list(takewhile(self._sums_up, rows[: -_FOOTER_ROWS - 2 : -1])))
        return rows[-count:] if 0 < count <= _FOOTER_ROWS else []

    def _sums_up(self, row: Row) -> bool:
        """It has words in place of its time, or a word such as "Total" that no other row has."""
        if self._has_time(row):
            return False
        if self.is_marker(row) or any(self._is_word(row.cell(at)) for at in self._times):
            return True
        marks = filter(_SUMMARY.fullmatch, row.cells)
        others = [each for each in self._head if each.line != row.line]
        return any(all(mark not in each.cells for each in others) for mark in marks)

    def _has_time(self, row: Row) -> bool:
        cells = ((row.cell(column), is_number) for column, is_number in self._times.items())
        return any(is_value(cell) and _is_number(cell) == is_number for cell, is_number in cells)

    def _is_word(self, cell: str) -> bool:
        return not (cell.lower() in self._missing or STARTS_A_VALUE.match(cell) or is_value(cell))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(NUMBER, cell))
