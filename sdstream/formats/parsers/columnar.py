"""Parquet and Arrow files."""

import io
from collections.abc import Callable, Iterator
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError
from sdstream.formats.limits import check_columns, check_unpacked, refusing_damage
from sdstream.formats.table import HEAD_ROWS, TEXT, Piece, Table, Wanted, distinct_names, plain

_PIECE_CELLS = 1 << 18
_WINDOWS_IN_A_PIECE = 256
_DAMAGE = pa.ArrowException, OSError, KeyError, UnicodeDecodeError
_Batches = Iterator[pa.RecordBatch]


def parquet_table(file: IO[bytes]) -> Table:
    with refusing_damage("Parquet file", *_DAMAGE):
        metadata = pq.read_metadata(file)
        schema = metadata.schema.to_arrow_schema()
        if len(set(schema.names)) < len(schema):
            raise InputError("two of its columns have the same name")
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups), file.seek(0, io.SEEK_END))

    def batches(wanted: Wanted) -> _Batches:
        nested = any(pa.types.is_nested(schema.types[column]) for column in wanted)
        coded = [schema.names[at] for at, kind in wanted.items() if kind == TEXT and not nested]
        reader = pq.ParquetFile(
            file, metadata=metadata, read_dictionary=coded, pre_buffer=False, buffer_size=1 << 16
        )
        rows = _WINDOWS_IN_A_PIECE if nested else _rows_in_a_piece(wanted)
        names = [schema.names[column] for column in wanted]
        for batch in reader.iter_batches(rows, columns=names, use_threads=False):
            batch.validate(full=True)
            yield batch.select(names)

    return _table("Parquet", schema.names, batches)


def arrow_table(file: IO[bytes], is_stream: bool) -> Table:
    def stored() -> _Batches:
        file.seek(0)
        if is_stream:
            yield from pa.ipc.open_stream(file)
        else:
            reader = pa.ipc.open_file(file)
            yield from map(reader.get_batch, range(reader.num_record_batches))

    def batches(wanted: Wanted) -> _Batches:
        unpacked = 0
        for batch in stored():
            batch.validate(full=True)
            check_unpacked(unpacked := unpacked + batch.nbytes, size)
            yield from _sliced(batch, wanted)

    size = file.seek(0, io.SEEK_END)
    with refusing_damage("Arrow file", *_DAMAGE):
        names: list[str] = next((batch.schema.names for batch in stored()), [])
    return _table("Arrow", names, batches)


def memory_table(names: list[str], columns: list[pa.Array]) -> Table:
    batch = pa.record_batch(columns, names=names)
    return _table("array", names, lambda wanted: _sliced(batch, wanted))


def _table(kind: str, names: list[str], batches: Callable[[Wanted], _Batches]) -> Table:
    def pieces(wanted: Wanted) -> Iterator[Piece]:
        first = 1
        with refusing_damage(f"{kind} file", *_DAMAGE):
            for batch in filter(len, batches(wanted)):
                columns = dict(zip(wanted, batch.columns, strict=True))
                yield Piece(columns, range(first, first + len(batch)), noun="row")
                first += len(batch)

    return table_of_pieces(names, pieces)


def table_of_pieces(names: list[str], pieces: Callable[[Wanted], Iterator[Piece]]) -> Table:
    """With its first rows taken from its first pieces."""
    check_columns(len(names))
    head: list[Piece] = []
    for piece in pieces(dict.fromkeys(range(len(names)), pa.null())) if names else ():
        head.append(piece)
        nested = any(pa.types.is_nested(column.type) for column in piece.columns.values())
        if nested or sum(len(each.columns[0]) for each in head) >= HEAD_ROWS:
            break
    if not head:
        raise NoWindowError("it has no rows")
    parts = ([plain(piece.columns[at][:HEAD_ROWS]) for piece in head] for at in range(len(names)))
    return Table(distinct_names(names), [*map(pa.concat_arrays, parts)], pieces)


def _rows_in_a_piece(wanted: Wanted) -> int:
    return max(_PIECE_CELLS // len(wanted), 16)


def _sliced(batch: pa.RecordBatch, wanted: Wanted) -> _Batches:
    chosen, rows = batch.select(list(wanted)), _rows_in_a_piece(wanted)
    return (chosen.slice(start, rows) for start in range(0, len(batch), rows))
