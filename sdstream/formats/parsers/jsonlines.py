"""JSON Lines: an object on each line. Nested objects give columns such as accel.x."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import pyarrow as pa

from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError
from sdstream.formats.limits import check_columns
from sdstream.formats.options import DecimalMark, Note
from sdstream.formats.table import HEAD_ROWS, Piece, Table, Wanted, distinct_names
from sdstream.formats.text.lines import COMMENT_MARKS, Text, TextLine

_PIECE_ROWS = 8_192

# Numbers stay text, like the cells of a CSV file, so that a label 1.0 stays as written.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)

JsonObject = dict[str, Any]


def records(text: Text, note: Note) -> Iterator[tuple[int, JsonObject]]:
    """Each line's number and object."""
    for line in text.lines():
        if not line.text.startswith(COMMENT_MARKS) and (record := _parse(line, note)):
            yield line.number, record


def has_labels(text: Text) -> bool:
    """Whether any line has one. This parses nothing, and so is quick."""
    return any(re.search(rb'"label"\s*:\s*+(?!null|"")', block.data) for block in text.blocks())


def json_table(text: Text, decimal: DecimalMark | None, note: Note) -> Table:
    head = [record for _, record in islice(records(text, note), HEAD_ROWS)]
    keys = dict.fromkeys(key for record in head for key in record)
    if not keys:
        raise NoWindowError("it has no rows")
    check_columns(len(keys))
    names = list(keys)

    def pieces(wanted: Wanted) -> Iterator[Piece]:
        remaining = records(text, note)
        while numbered := list(islice(remaining, _PIECE_ROWS)):
            rows = [record for _, record in numbered]
            if any(not row.keys() <= keys.keys() for row in rows):
                note(f"left out keys that none of the first {HEAD_ROWS:,} lines has")
            columns = {column: _column(rows, names[column]) for column in wanted}
            yield Piece(columns, [number for number, _ in numbered])

    return Table(distinct_names(names), [_column(head, name) for name in names], pieces, decimal)


def cell_text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value)


def _column(rows: list[JsonObject], key: str) -> pa.Array:
    cells = [cell_text(row.get(key)) for row in rows]
    try:
        return pa.array(cells, pa.string())
    except UnicodeError:
        raise InputError(f"the key {key!r} has text with half of a surrogate pair") from None


def _parse(line: TextLine, note: Note) -> JsonObject | None:
    try:
        record = _DECODER.decode(line.text.removesuffix(","))
        if isinstance(record, dict):
            return _flattened(record)
    except (ValueError, RecursionError):
        if line.unfinished and line.number > 1:
            note(f"left out line {line.number}, the last, which is cut short")
            return None
    raise InputError(f"line {line.number} is not a JSON object; JSON Lines has one on each line")


def _flattened(record: JsonObject) -> JsonObject:
    if dict not in map(type, record.values()):
        return record
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update({f"{key}.{inner}": cell for inner, cell in _flattened(value).items()})
        else:
            flat[key] = value
    return flat
