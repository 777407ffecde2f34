"""Rows that each hold a whole window: across their columns, as a list, or as a JSON object."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdstream.arrays import Doubles
from sdstream.conversion import unpadded
from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.names import REGRESSION, joined_names
from sdstream.formats.cells.numerals import to_floats
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.given import chosen
from sdstream.formats.columns.heuristics import label_columns, stream_columns
from sdstream.formats.columns.profile import ColumnProfile, Kind, profiles
from sdstream.formats.columns.roles import Roles, describe, roles_to_keep
from sdstream.formats.context import Context
from sdstream.formats.options import is_none
from sdstream.formats.parsers.jsonlines import JsonObject, cell_text
from sdstream.formats.table import NUMBERS, TEXT, CellError, Piece, Table, summary
from sdstream.formats.windows.whole import RawWindow, padded, parse_window, whole_recording

_LIST_NAMES = ("values", "window")
_NUMBERED = re.compile(r"(\D*)(\d+(?:\.\d+)?)(\D*)")


def row_recording(table: Table, roles: Roles, context: Context) -> Recording:
    """Each row is a window of one channel, with a sample in each column."""
    describe(table, roles, context.note, None)
    padding = [column for column in roles.left_out if column.kind is Kind.EMPTY and column.name]
    columns = [column.index for column in roles.channels]
    if not context.options.channels:
        columns = _in_time_order(table, sorted(columns + [c.index for c in padding]), context)
    if not columns:
        raise InputError("no column is left to hold the windows; give --channels")
    label = roles.label.index if roles.label else None
    numbers = partial(to_floats, mark=table.decimal, missing=table.missing)

    def windows(piece: Piece) -> Iterator[Doubles]:
        rows = np.stack([table.convert(piece, column, numbers) for column in columns], axis=1)
        return (unpadded(row[None]) for row in rows)

    entries = _entries(table, dict.fromkeys(columns, NUMBERS), windows, label, roles.stream)
    recording = whole_recording(entries, label is not None, context.with_options(channels=None))
    return replace(recording, reading=roles_to_keep(table, roles, context, "windows"))


def _in_time_order(table: Table, columns: list[int], context: Context) -> list[int]:
    """As the model's file had them, and by their numbers where names were sorted as text."""
    known = {name: at for at, name in enumerate(context.remembered.listed("columns"))}
    ordered = columns
    if table.headed and all(table.names[column] in known for column in columns):
        ordered = sorted(columns, key=lambda column: known[table.names[column]])
    found = [_NUMBERED.fullmatch(table.names[column]) for column in ordered]
    parts = [match.groups() for match in found if match]
    if len(parts) == len(columns) and len({(before, after) for before, _, after in parts}) == 1:
        numbers = [float(number) for _, number, _ in parts]
        if numbers != sorted(numbers, reverse=True):
            ordered = [column for _, column in sorted(zip(numbers, ordered, strict=True))]
    if ordered != columns:
        context.note(f"the columns are put in order: {summary([*map(table.title, ordered)], 4)}")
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
        if keys := [repr(key) for key in unseen if not is_none(key)]:
            raise InputError(f"no line has the key {summary(keys)}")

    return whole_recording(entries(), labelled, context)


def list_column(table: Table) -> int | None:
    """The column that has a whole window in each cell."""
    lists = (
        at for at, cells in enumerate(table.head) if cells.type.num_fields and _is_list(cells.type)
    )
    return next((at for at in lists if vocabulary.key(table.names[at]) in _LIST_NAMES), None)


def _is_list(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    )


def list_recording(table: Table, column: int, context: Context) -> Recording:
    """Each row has a whole window, as a list or a list of channels, in one column."""
    context.options.refuse("whole windows", "time_column")
    columns = profiles(table)
    label = chosen(columns, "--label-column", context.options.label_column)
    stream = chosen(columns, "--stream-column", context.options.stream_column)
    if label is None:
        label = label_columns(columns, columns)
    if stream is None:
        stream = stream_columns([c for c in columns if vocabulary.names_a_stream(c.name)])[:1]
    if context.labels and label and label[0].continuous:
        raise InputError(f"{table.title(label[0].index)} {REGRESSION}")
    label_at = label[0].index if label else None
    parts = [column], [c.index for c in stream], [c.index for c in label[:1]]
    titles = [" + ".join(map(table.title, part)) or "none" for part in parts]
    context.note("windows: {}; stream: {}; label: {}".format(*titles))

    def windows(piece: Piece) -> list[Doubles]:
        return table.convert(piece, column, partial(_unnested, piece))

    entries = _entries(table, {column: pa.null()}, windows, label_at, stream)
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
    stream: list[ColumnProfile],
) -> Iterator[RawWindow]:
    parts = [] if label is None else [label], [column.index for column in stream]
    for piece in table.pieces(wanted | {column: TEXT for part in parts for column in part}):
        labels, streams = (
            joined_names([piece.columns[at] for at in part]).to_pylist() if part else repeat(None)
            for part in parts
        )
        for row, each in enumerate(zip(windows(piece), labels, streams, strict=False)):
            yield RawWindow(piece.place(row), *each)
