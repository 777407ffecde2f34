"""A sheet of an .xlsx workbook, written out as text so that it is read like any text table."""

import csv
import io
import re
import zipfile
from datetime import date, time, timedelta
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook

from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError
from sdstream.formats.limits import MAX_SHEET_CELLS, check_unpacked, refusing_damage
from sdstream.formats.options import Note
from sdstream.text import listed

_REFERENCE = re.compile(rb"""\br=["']([A-Z]{0,3})(\d+)["']""")
_SHARED_START = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_USE = re.compile(rb"""\bt=["']s["'][^<]{0,200}<(?:\w+:)?v[^<>]{0,99}>\s*(\d{1,9})""")


def sheet_as_text(file: IO[bytes], sheet: str | None, note: Note, earlier: str | None) -> bytes:
    """Tab-separated UTF-8, with a line for each row. The `earlier` sheet counts if it is there."""
    _check_sheets(file)
    file.seek(0)
    with refusing_damage("workbook", CalamineError):
        book = CalamineWorkbook.from_filelike(file)
        if sheet is None and earlier in book.sheet_names:
            sheet = earlier
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"it has no sheet {sheet!r}, only {listed(book.sheet_names)}")
        names = book.sheet_names if sheet is None else [sheet]
        sheets = [each for each in map(book.get_sheet_by_name, names) if each.height]
    if not sheets:
        raise NoWindowError("it has no rows")
    chosen = max(sheets, key=lambda each: each.height * each.width)
    if len(sheets) > 1:
        note(f"reading {chosen.name!r}, the largest of {len(sheets)} sheets; --sheet names another")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    text.write("\n" * (chosen.start or (0, 0))[0])
    writer.writerows(map(_cell_text, row) for row in chosen.to_python())
    return text.getvalue().encode()


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, date | time):
        return cell.isoformat()
    return " ".join(str(cell).splitlines())


def _check_sheets(file: IO[bytes]) -> None:
    """A text is stored once, but each cell that shows it gets a copy."""
    size = file.seek(0, io.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        stored = b"".join(archive.read(name) for name in names if "sharedstrings" in name.lower())
        lengths = [*map(len, _SHARED_START.split(stored)[1:])]
        for sheet in (archive.read(name) for name in names if "worksheets/" in name):
            _check_extent(sheet)
            uses = map(int, _SHARED_USE.findall(sheet))
            copies = sum(lengths[at] for at in uses if at < len(lengths))
            check_unpacked(copies, size, "many cells repeat a long text, so remove that")


def _check_extent(sheet: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could take all the memory."""
    rows = columns = 0
    for found in _REFERENCE.finditer(sheet):
        rows = max(rows, int(found[2][:10]))
        columns = max(columns, _column_number(found[1]))
        if rows * columns > MAX_SHEET_CELLS:
            limit = f"the limit of {MAX_SHEET_CELLS:,} cells"
            raise InputError(f"a sheet spans more than {limit}; save it as CSV")


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
