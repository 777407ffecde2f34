"""Rows that each hold a whole window: across their columns, as a list, or as a JSON object."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdstream.arrays import Doubles
from sdstream.conversion import unpadded
from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.cells.numerals import to_floats
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.given import chosen
from sdstream.formats.columns.heuristics import label_columns, stream_columns
from sdstream.formats.columns.profile import Columns, Kind, joined_cells, titles
from sdstream.formats.columns.roles import Roles, describe, roles_to_keep
from sdstream.formats.context import Context
from sdstream.formats.options import is_none
from sdstream.formats.parsers.jsonlines import JsonObject, cell_text
from sdstream.formats.table import NUMBERS, TEXT, CellError, Piece, Table, Wanted
from sdstream.formats.windows.whole import RawWindow, padded, parse_window, whole_recording
from sdstream.text import listed, summary

_LIST_NAMES = ("values", "window")
_NUMBERED = re.compile(r"(\D*)(\d+(?:\.\d+)?)(\D*)")
_WindowsOf = Callable[[Piece], Iterable[Doubles]]


def row_recording(roles: Roles, context: Context) -> Recording:
    """Each row is a window of one channel, with a sample in each column."""
    describe(roles, context.note)
    columns = roles.channels
    if not context.options.channels:
        padding = [column for column in roles.left_out if column.kind is Kind.EMPTY and column.name]
        columns = _in_time_order(sorted(columns + padding, key=lambda c: c.index), context)
    if not columns:
        raise InputError("no column is left to hold the windows; give --channels")
    numbers = partial(to_floats, mark=roles.table.decimal, missing=context.missing)

    def windows(piece: Piece) -> Iterator[Doubles]:
        rows = np.stack([column.read(piece, numbers) for column in columns], axis=1)
        return (unpadded(row[None]) for row in rows)

    wanted = {column.index: NUMBERS for column in columns}
    entries = _entries(roles.table, wanted, windows, roles.label, roles.stream)
    recording = whole_recording(entries, bool(roles.label), context.with_options(channels=None))
    return replace(recording, reading=roles_to_keep(roles, context, "windows"))


def _in_time_order(columns: Columns, context: Context) -> Columns:
    """As the model's file had them, and by their numbers where names were sorted as text."""
    known = {name: at for at, name in enumerate(context.remembered("columns"))}
    ordered = columns
    if all(column.name in known for column in columns):
        ordered = sorted(columns, key=lambda column: known[column.name])
    parts = {c: found.groups() for c in ordered if (found := _NUMBERED.fullmatch(c.name))}
    if len(parts) == len(columns) and len({(start, end) for start, _, end in parts.values()}) == 1:
        numbers = [float(number) for _, number, _ in parts.values()]
        if numbers != sorted(numbers, reverse=True):
            ordered = sorted(columns, key=lambda column: float(parts[column][1]))
    if ordered != columns:
        context.note(f"the columns are put in order: {summary([c.title for c in ordered], 4)}")
    return ordered


def has_window(record: JsonObject) -> bool:
    return any(isinstance(record.get(name), list) for name in _LIST_NAMES)


def record_recording(
    records: Iterator[tuple[int, JsonObject]], labelled: bool, context: Context
) -> Recording:
    """JSON objects like the daemon's `classify` requests."""
    label = context.options.label_column or "label"
    stream = context.options.stream_column or "stream"
    context.options.refuse("whole windows", "time_column", "decimal")
    unseen = {context.options.label_column, context.options.stream_column} - {None}

    def entries() -> Iterator[RawWindow]:
        for number, record in records:
            place = f"line {number}"
            if not has_window(record):
                raise InputError(f"{place} has no list of values")
            unseen.difference_update(record)
            values = next(record[n] for n in _LIST_NAMES if isinstance(record.get(n), list))
            channels = values if values and all(isinstance(v, list) for v in values) else [values]
            cells = [[cell_text(value) or "" for value in row] for row in channels]
            window = parse_window(place, cells, context.missing)
            names = cell_text(record.get(label)), cell_text(record.get(stream))
            yield RawWindow(place, window, *names)
        if keys := listed(key for key in unseen if not is_none(key)):
            raise InputError(f"no line has the key {keys}")

    return whole_recording(entries(), labelled, context)


def _is_list(kind: pa.DataType) -> bool:
    return type(kind) in (pa.ListType, pa.LargeListType, pa.FixedSizeListType)


def list_recording(table: Table, columns: Columns, context: Context) -> Recording | None:
    """None unless a column has a whole window in each cell, as a list or a list of channels."""
    lists = (c for c in columns if c.cells.type.num_fields and _is_list(c.cells.type))
    column = next((c for c in lists if vocabulary.key(c.name) in _LIST_NAMES), None)
    if column is None:
        return None
    context.options.refuse("whole windows", "time_column")
    label = chosen(columns, "--label-column", context.options.label_column)
    stream = chosen(columns, "--stream-column", context.options.stream_column)
    if label is None:
        label = label_columns(columns, columns)
    if stream is None:
        stream = stream_columns([c for c in columns if vocabulary.names_a_stream(c.name)])[:1]
    if context.labels and label and label[0].continuous:
        raise InputError(f"{label[0].title} {REGRESSION}")
    context.note(f"windows: {column.title}; stream: {titles(stream)}; label: {titles(label[:1])}")

    def windows(piece: Piece) -> list[Doubles]:
        return column.read(piece, partial(_unnested, piece))

    entries = _entries(table, {column.index: pa.null()}, windows, label[:1], stream)
    return whole_recording(entries, bool(label), context)


def _unnested(piece: Piece, lists: pa.Array) -> list[Doubles]:
    if lists.null_count:
        raise CellError(pc.index(lists.is_null(), True).as_py(), "the window is null")
    nested = _is_list(lists.type.value_type)
    channels = lists.flatten() if nested else lists
    counts = pc.list_value_length(lists).to_pylist() if nested else [1] * len(lists)
    lengths = iter(pc.list_value_length(channels).fill_null(0).to_pylist())
    try:
        flat = channels.flatten().cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise CellError(0, f"a window is a list of numbers, not {lists.type}") from None
    windows = []
    for row, count in enumerate(counts):
        own = list(islice(lengths, count))
        windows.append(padded(piece.place(row), flat[: sum(own)], own))
        flat = flat[sum(own) :]
    return windows


def _entries(
    table: Table, wanted: Wanted, windows: _WindowsOf, label: Columns, stream: Columns
) -> Iterator[RawWindow]:
    for piece in table.pieces({**wanted, **{column.index: TEXT for column in label + stream}}):
        names = (joined_cells(part, piece).to_pylist() for part in (label, stream))
        for row, each in enumerate(zip(windows(piece), *names, strict=True)):
            yield RawWindow(piece.place(row), *each)
