"""Decide whether a table's rows are samples or whole windows, and read the whole windows."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdstream import limits
from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.cells.numerals import to_floats
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.given import chosen
from sdstream.formats.columns.heuristics import label_columns, stream_columns
from sdstream.formats.columns.profile import Kind, profiles
from sdstream.formats.columns.roles import Roles, find_roles
from sdstream.formats.context import Context
from sdstream.formats.parsers.jsonlines import JsonObject, cell_text
from sdstream.formats.samples import describe, sample_recording
from sdstream.formats.table import NUMBERS, TEXT, CellError, Piece, Table
from sdstream.formats.whole import RawWindow, padded, parse_window, unpadded, whole_recording

_LIST_NAMES = ("values", "window")


def table_recording(table: Table, context: Context) -> Recording:
    lists = [at for at, cells in enumerate(table.head) if _is_list(cells.type)]
    if named := [at for at in lists if vocabulary.key(table.names[at]) in _LIST_NAMES]:
        return _list_recording(table, named[0], context)
    roles = find_roles(table, context)
    if _holds_windows(roles, context):
        return _row_recording(table, roles, context)
    return sample_recording(table, roles, context)


def _row_recording(table: Table, roles: Roles, context: Context) -> Recording:
    """Each row is a window of one channel, with a sample in each column."""
    describe(table, roles, context, None)
    padding = [column for column in roles.left_out if column.kind is Kind.EMPTY and column.name]
    columns = [column.index for column in roles.channels]
    if not context.options.channels:
        columns = sorted(columns + [column.index for column in padding])
    if not columns:
        raise InputError("no column is left to hold the windows; give --channels")
    label = roles.label.index if roles.label else None
    stream = roles.stream[0].index if roles.stream else None
    numbers = partial(to_floats, mark=table.decimal)

    def windows(piece: Piece) -> Iterator[Doubles]:
        rows = np.stack([table.convert(piece, column, numbers) for column in columns], axis=1)
        return (unpadded(row[None]) for row in rows)

    entries = _entries(table, dict.fromkeys(columns, NUMBERS), windows, label, stream)
    return whole_recording(entries, label is not None, context.with_options(channels=None))


def has_window(record: JsonObject) -> bool:
    return any(isinstance(record.get(name), list) for name in _LIST_NAMES)


def record_recording(records: Iterator[tuple[int, JsonObject]], context: Context) -> Recording:
    """JSON objects like the daemon's `classify` requests."""
    label = context.options.label_column or "label"
    stream = context.options.stream_column or "stream"

    def entries() -> Iterator[RawWindow]:
        for number, record in records:
            place = f"line {number}"
            if not has_window(record):
                raise InputError(f"{place} has no list of values")
            values = next(record[n] for n in _LIST_NAMES if isinstance(record.get(n), list))
            channels = values if values and all(isinstance(v, list) for v in values) else [values]
            window = parse_window(place, [[cell_text(v) or "" for v in row] for row in channels])
            names = cell_text(record.get(label)), cell_text(record.get(stream))
            yield RawWindow(place, window, *names)

    return whole_recording(entries(), True, context)


def _holds_windows(roles: Roles, context: Context) -> bool:
    """Columns such as x1, x2, x3 may be a window's samples or a sample's channels."""
    options, model, count = context.options, context.model, len(roles.channels)
    if options.layout:
        return options.layout == "windows"
    if roles.time or len({re.sub(r"\d+", "#", column.name) for column in roles.channels}) != 1:
        return False
    if model:
        return context.could_be_a_window(count)
    if options.window is not None:
        return count > limits.MAX_CHANNELS
    shuffled = roles.label is not None and roles.label.changing > 0.25
    return count > limits.MAX_CHANNELS // 2 or (count >= limits.MIN_WINDOW_LENGTH and shuffled)


def _is_list(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    )


def _list_recording(table: Table, column: int, context: Context) -> Recording:
    """Each row has a whole window, as a list or a list of channels, in one column."""
    columns = profiles(table)
    label = chosen(columns, "--label-column", context.options.label_column)
    stream = chosen(columns, "--stream-column", context.options.stream_column)
    if label is None:
        label = label_columns(columns, columns)
    if stream is None:
        stream = stream_columns([c for c in columns if vocabulary.names_a_stream(c.name)])
    if context.labels and label and label[0].continuous:
        raise InputError(f"{table.title(label[0].index)} {REGRESSION}")
    label_at, stream_at = (found[0].index if found else None for found in (label, stream))
    titles = ["none" if at is None else table.title(at) for at in (column, stream_at, label_at)]
    context.note("windows: {}; stream: {}; label: {}".format(*titles))

    def windows(piece: Piece) -> list[Doubles]:
        return table.convert(piece, column, partial(_unnested, piece))

    entries = _entries(table, {column: pa.null()}, windows, label_at, stream_at)
    return whole_recording(entries, label_at is not None, context)


def _unnested(piece: Piece, lists: pa.Array) -> list[Doubles]:
    if lists.null_count:
        raise CellError(pc.index(lists.is_null(), True).as_py(), "the window is null")
    nested = _is_list(lists.type.value_type)
    channels = lists.flatten() if nested else lists
    counts = pc.list_value_length(lists).to_pylist() if nested else [1] * len(lists)
    lengths = pc.list_value_length(channels).fill_null(0).to_pylist()
    try:
        flat = channels.flatten().cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise CellError(0, f"a window is a list of numbers, not {lists.type}") from None
    windows, channel, value = [], 0, 0
    for row, count in enumerate(counts):
        own = lengths[channel : channel + count]
        windows.append(padded(piece.place(row), flat[value : value + sum(own)], own))
        channel, value = channel + count, value + sum(own)
    return windows


def _entries(
    table: Table,
    wanted: dict[int, pa.DataType],
    windows: Callable[[Piece], Iterable[Doubles]],
    label: int | None,
    stream: int | None,
) -> Iterator[RawWindow]:
    named = {column: TEXT for column in (label, stream) if column is not None}
    for piece in table.pieces(wanted | named):
        cells = {column: piece.columns[column].to_pylist() for column in named}
        for row, values in enumerate(windows(piece)):
            names = (None if column is None else cells[column][row] for column in (label, stream))
            yield RawWindow(piece.place(row), values, *names)
