"""CSV and its relatives. Arrow parses each block that it can, and the rest is split with care."""

import os
import re
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import reduce
from itertools import chain, filterfalse, islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError
from sdstream.formats.cells.numerals import MISSING, decimal_mark, is_plain_number
from sdstream.formats.options import DecimalMark, Note, ReadOptions
from sdstream.formats.table import HEAD_CELLS, HEAD_ROWS, NUMBERS, Piece, Table, Wanted
from sdstream.formats.text.header import NO_NUMBERS, column_names, find_top, first_of_data
from sdstream.formats.text.lines import COMMENT_MARKS, Text, TextBlock
from sdstream.formats.text.remarks import STARTS_A_VALUE, Remarks
from sdstream.formats.text.splitting import SPACES, Row, find_separator, is_value, rows_of
from sdstream.text import quoted

_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#+")
_NULLS = sorted({"NaN", *MISSING, *map(str.upper, MISSING)})
_MOST_THREADS = 3
_LINES_SEEN = 200  # to find the separator


class Delimited:
    """A text table whose separator, header and decimal mark have been worked out."""

    def __init__(
        self,
        text: Text,
        options: ReadOptions,
        note: Note,
        separator: str | None = None,
        earlier: DecimalMark | None = None,
        is_measured: bool = True,
    ) -> None:
        """Numbers that leave their decimal mark open have the `earlier` one.

        In a table that `is_measured`, a row of words is a remark.
        """
        self._text, self._note = text, note
        self._nulls = _NULLS + [word for word in options.missing or () if not is_plain_number(word)]
        self._missing = {"unknown", *map(str.lower, self._nulls)}
        header_line = options.header if isinstance(options.header, int) else 0
        self._above = max(options.skip or 0, header_line)  # the lines that hold no data
        lines = _first_lines(text, self._above)
        if separator is None:
            separator, self._above = _separator(lines, options.decimal, self._above)
        self._separator = separator
        ends = [line.rstrip().endswith(";") for line in list(lines.values())[-20:]]
        self._ends_rows = separator != ";" and 2 * sum(ends) > len(ends)
        rows = _first_rows(self.rows())  # with whether each may be cut short
        self._header, top = self._top([row for row, _ in rows], options)
        self.head = [row for row, cut in rows[top:] if not cut] or [rows[-1][0]]
        self._above = self.head[0].line - 1
        skipped = [row for row, _ in rows[:top] if row is not self._header]
        self._marks = {row.cells[0] for row in skipped if re.fullmatch(r"#\w+", row.cells[0])}
        if skipped:
            what = f"line {skipped[0].line}" if len(skipped) == 1 else f"{len(skipped)} lines"
            note(f"skipped {what} above the data, which starts on line {self.head[0].line}")
        self._least_cells, self._least_in_last = _least_cells(self.head)
        if self._header:
            self.names = column_names(self._header, self.head, self._separator)
        else:
            self.names = [""] * max(row.filled for row in self.head)
        names, least_cells = (self.names, self._least_cells) if is_measured else ([], 0)
        self._remarks = Remarks(self.head, names, least_cells, self._missing)
        self._first_marker: Row | None = None
        marked = (cell for row in self.head for cell in row.cells if "." in cell or "," in cell)
        sample = islice(marked, HEAD_CELLS)
        self.decimal = options.decimal or decimal_mark(sample, separator == ";", earlier)

    def _top(self, rows: list[Row], options: ReadOptions) -> tuple[Row | None, int]:
        """The header, and the position of the first row of data."""
        if options.header is None:
            return find_top(rows)
        if options.header == "none":
            return None, 0
        blocks = islice(self._text.blocks(options.header - 1), 1)
        header = next((row for block in blocks for row in rows_of(block, self._separator)), None)
        if not (header and header.line == options.header and header.filled):
            raise InputError(f"line {options.header} is empty, so it cannot be the --header")
        return header, first_of_data(rows)

    def rows(self) -> Iterator[tuple[Row, TextBlock]]:
        """Each row of data as text, whatever its width."""
        for block in self._blocks():
            for row in self._rows_of(block):
                if row.filled:
                    yield row, block

    def _rows_of(self, block: TextBlock) -> Iterator[Row]:
        if not (self._ends_rows and b";" in block.data and b'"' not in block.data):
            return rows_of(block, self._separator)
        parts = (  # a line may hold several rows
            TextBlock(part, number, 1)
            for number, line in enumerate(block.data.splitlines(), block.first)
            for part in line.split(b";")
        )
        return (row for part in parts for row in rows_of(part, self._separator))

    def table(self) -> Table:
        rows = [row for row in self.head if not self.is_comment_or_header(row)]
        rows = [*filterfalse(self._remarks.is_marker, rows)] or rows
        rows = rows[: len(rows) - len(self._remarks.footer(rows))] or rows
        width = len(self.names)
        full = (row.cells[:width] + [""] * (width - len(row.cells)) for row in rows)
        # As one array, since a table may have 100,000 columns.
        cells = pa.array([*chain.from_iterable(zip(*full, strict=True))], pa.string())
        head = [cells.slice(column * len(rows), len(rows)) for column in range(width)]
        return Table(self.names, head, self._pieces, self.decimal)

    def _blocks(self) -> Iterator[TextBlock]:
        blocks = self._text.blocks(self._above)
        return map(_without_row_ends, blocks) if self._ends_rows else blocks

    def _pieces(self, wanted: Wanted) -> Iterator[Piece]:
        """Arrow works a few blocks ahead, on other threads."""
        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        ahead: deque[tuple[TextBlock, Future[Piece | None]]] = deque()
        blocks = self._blocks()
        footer: list[Row] = []  # unless data follows
        with ThreadPoolExecutor(threads) as pool:
            while True:
                for block in islice(blocks, threads + 1 - len(ahead)):
                    ahead.append((block, pool.submit(self._parse_quickly, block, wanted)))
                if not ahead:
                    break
                block, parsed = ahead.popleft()
                if footer or not (piece := parsed.result()):
                    rows = [*footer, *self._data_rows(block)]
                    footer = self._remarks.footer(rows)
                    piece = self._parse_carefully(rows[: len(rows) - len(footer)], block, wanted)
                if piece:
                    yield piece
        if footer:
            self._note(f"left out the footer, from {_place(footer[0])}")

    def _parse_quickly(self, block: TextBlock, wanted: Wanted) -> Piece | None:
        """None unless the block is so plain that the careful way would give the same."""
        quotes = b'"' in block.data
        width = len(self.head[0].cells)
        padded = (self._separator == SPACES and width > 1) or (quotes and b' "' in block.data)
        if block.last or padded or max(wanted) >= width or (self._ends_rows and b";" in block.data):
            return None
        if self._remarks.footer([*self._rows_of(block.last_line())]):
            return None
        types = {**dict.fromkeys(range(len(self.names), width), pa.null()), **wanted}
        names = [str(column) for column in range(width)]
        size = len(block.data) + 1
        read = csv.ReadOptions(column_names=names, use_threads=False, block_size=size)
        convert = csv.ConvertOptions(
            column_types={str(column): kind for column, kind in types.items()},
            include_columns=[str(column) for column in types],
            null_values=self._nulls,
            decimal_point="," if self.decimal == "comma" else ".",
            check_utf8=False,
        )
        try:
            parse = csv.ParseOptions(delimiter=self._separator)
            parsed = csv.read_csv(pa.BufferReader(block.data), read, parse, convert)
        except pa.ArrowInvalid:
            return None
        if not parsed.num_rows or (quotes and parsed.num_rows != block.count):
            return None
        columns = {column: _whole(parsed[str(column)]) for column in wanted}
        if _may_hold_empty_rows(columns):
            return None
        if parsed.num_rows == block.count:
            return Piece(columns, range(block.first, block.first + block.count))
        lines = enumerate(block.data.splitlines(), block.first)
        return Piece(columns, [number for number, line in lines if line])

    def _parse_carefully(self, found: list[Row], block: TextBlock, wanted: Wanted) -> Piece | None:
        rows = []
        for row in found:
            cells = row.filled if block.unfinished else len(row.cells)
            if self._remarks.is_marker(row):
                self._first_marker = self._first_marker or row
                self._note(f"left out rows without a measurement, as {_place(self._first_marker)}")
            elif block.last and row.line == block.first and cells < self._least_in_last:
                self._note(f"left out line {row.line}, the last, which is cut short")
            elif len(row.cells) < self._least_cells or row.filled > len(self.names):
                raise InputError(
                    f"line {row.line} has {len(row.cells)} fields where the table has "
                    f"{len(self.names)}; correct or remove that line, or see --skip and --header"
                )
            else:
                rows.append(row)
        columns = {at: pa.array([row.cell(at) for row in rows], pa.string()) for at in wanted}
        lines = [row.line for row in rows]
        return Piece(columns, lines, block.unfinished and lines == [block.first]) if rows else None

    def _data_rows(self, block: TextBlock) -> Iterator[Row]:
        after_an_empty_row = False
        for row in self._rows_of(block):
            # In a table of one column, "" is how a missing value is written.
            if not (row.filled or len(row.cells) == len(self.names) == 1):
                after_an_empty_row = True
            elif not self.is_comment_or_header(row):
                if after_an_empty_row:
                    self._note("rows of bare separators are skipped; write a missing sample as NA")
                yield row

    def is_comment_or_header(self, row: Row) -> bool:
        """A comment, or the header again, as where files were joined."""
        if row.cells[0] in self._marks or (self._header and row.cells == self._header.cells):
            return True
        if not row.cells[0].startswith(COMMENT_MARKS):
            return False
        return len(row.cells) != len(self.head[0].cells) or self._has_only_words(row)

    def _has_only_words(self, row: Row) -> bool:
        """Whether words stand where the table has values. Names such as #1 start rows of data."""
        first = self.head[0].cells
        if first[0].startswith(COMMENT_MARKS) or _SHEET_ERROR.fullmatch(row.cells[0]):
            return False
        pairs = zip(row.cells, first, strict=True)
        cells = [cell for cell, above in pairs if cell and STARTS_A_VALUE.match(above)]
        values = (STARTS_A_VALUE.match(cell) or cell.lower() in self._missing for cell in cells)
        return bool(cells) and not any(values)


def _first_lines(text: Text, above: int) -> dict[int, str]:
    """Those that are not empty, by number. As they are, since a tab at the end is a sign too."""
    lines: dict[int, str] = {}
    size = 0
    numbered = (enumerate(block.lines(), block.first) for block in text.blocks(above))
    for number, line in chain.from_iterable(numbered):
        if line.strip(",;| \t"):
            lines[number] = line
        if len(lines) == _LINES_SEEN or (size := size + len(line)) > 10 * HEAD_CELLS:
            break
    return lines


def _separator(lines: dict[int, str], decimal: DecimalMark | None, above: int) -> tuple[str, int]:
    """The separator, and how many of the first lines do not belong to the table."""
    first = min(lines, default=0)
    if declared := _SEPARATOR_LINE.fullmatch(lines.get(first, "").strip(" ")):
        return declared[1], first
    below_the_titles = list(lines.values())[-min(max(len(lines) // 3, 2), 20) :]
    return find_separator(below_the_titles, decimal), above


def _without_row_ends(block: TextBlock) -> TextBlock:
    """Without the semicolon that ends each row."""
    data = block.data.replace(b";\n", b"\n").replace(b";\r", b"\r")
    return replace(block, data=data[:-1] + b"\n" if data.endswith(b";") else data)


def _least_cells(head: list[Row]) -> tuple[int, int]:
    """How many cells a row needs, and how many the last one needs to count as whole.

    A row may leave out what is usually empty, text at its end, and what other rows often do.
    """
    usual = sorted(head, key=lambda row: row.filled)[len(head) // 2]
    habit = sorted(len(row.cells) for row in head)[max(len(head) // 20, min(2, len(head) // 2))]
    valued = next((at for at in range(usual.filled, 0, -1) if is_value(usual.cells[at - 1])), 1)
    return min(valued, habit), min(usual.filled, habit)


def _first_rows(rows: Iterator[tuple[Row, TextBlock]]) -> list[tuple[Row, bool]]:
    """Each with whether it is the file's last, which may be cut short."""
    first = []
    cells = 0
    for row, block in islice(rows, HEAD_ROWS):
        first.append((row, block.unfinished))
        cells += len(row.cells)
        if cells > HEAD_CELLS and len(first) >= 20:
            break
    if not first:
        raise NoWindowError(NO_NUMBERS)
    return first


def _place(row: Row) -> str:
    return f"line {row.line}: {quoted(' '.join(filter(None, row.cells)))}"


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _may_hold_empty_rows(columns: Mapping[int, pa.Array]) -> bool:
    """Arrow cannot tell a row of bare separators from a row of missing values."""
    parsed = [c for c in columns.values() if c.type == NUMBERS or pa.types.is_timestamp(c.type)]
    if not all(column.null_count for column in parsed):
        return False
    return not parsed or bool(reduce(pc.and_, (column.is_null() for column in parsed)).true_count)
