"""Open a data file of any format as windows. The format is told by content, never by name."""

import io
import logging
import re
import sys
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from sdstream.errors import InputError
from sdstream.formats.batch import Recording, WholeFile, WindowBatch, joined
from sdstream.formats.columns.profile import profiles
from sdstream.formats.context import Context, ModelShape
from sdstream.formats.layout import has_window, record_recording, table_recording
from sdstream.formats.limits import check_unpacked
from sdstream.formats.options import Note, ReadOptions
from sdstream.formats.parsers import archive, columnar, jsonlines, npy, ucr, workbook
from sdstream.formats.source import ByteSource
from sdstream.formats.text.delimited import Delimited
from sdstream.formats.text.lines import Text

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as plain .xlsx or CSV",
    b"\x89HDF": "HDF5; save the data as Parquet, .npz or CSV",
    b"MATLAB 5": "a MATLAB file; save the data as Parquet, .npz or CSV",
    b"BZh9": "packed with bzip2; unpack it, or pipe it in",
    b"\xfd7zXZ": "packed with xz; unpack it, or pipe it in",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or pipe it in",
}


def read(
    path: str | PathLike[str], *, model: ModelShape | None = None, **options: Any
) -> WholeFile:
    """Read a data file as `windows`, `labels`, `streams`, `starts`, `ends` and `channel_names`.

    What each column was taken for, and what was left out, goes to the logger "sdstream".

    >>> _ = Path("pump.csv").write_text("flow,label\\n" + "0.5,idle\\n" * 4 + "7.5,busy\\n" * 4)
    >>> data = read("pump.csv", window=4)
    >>> data.windows.shape, data.labels
    ((2, 1, 4), ['idle', 'busy'])

    Args:
        path: A file in any format of docs/your-data.md, or "-" for standard input.
        model: Match the file's channels to this model's, and use its window and hop.
        window, hop: Samples in a window, and from one window's start to the next.
        label_column, time_column, stream_column: A name, a number from 1, or "none".
        channels: The columns to classify. By default, the other numeric ones.
        layout, date_order, decimal, encoding, sheet: As the commands' flags of these names.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"read takes a file's path, not {type(path).__name__}; pass windows straight to fit, "
            "or save a table of samples first, as with frame.to_parquet(path)"
        )
    note = logging.getLogger("sdstream").warning
    with open_recording(path, ReadOptions(**options), note, model) as recording:
        return WholeFile(**vars(joined(list(recording))), channel_names=recording.channel_names)


@contextmanager
def open_recording(
    path: str | PathLike[str],
    options: ReadOptions,
    note: Note,
    model: ModelShape | None = None,
    labels: bool = True,
) -> Iterator[Recording]:
    """Open a file, or standard input for "-", to read it in pieces.

    `note` is told what was taken for what, and what was left out. With `labels` false the label
    column is only kept out of the channels.
    """
    name = "standard input" if path == "-" else str(path)
    with ExitStack() as cleanup:
        file = sys.stdin.buffer if path == "-" else cleanup.enter_context(Path(path).open("rb"))
        with _errors_in(name):
            source = ByteSource(file, cleanup)
            context = Context(options, cache(note), model, labels)  # each note is given once
            recording = _recording(source, context, cleanup)
        source.begin_last_pass()

        def batches() -> Generator[WindowBatch, None, None]:
            with _errors_in(name):
                yield from recording

        yield replace(recording, batches=cleanup.enter_context(closing(batches())))


@contextmanager
def _errors_in(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _recording(source: ByteSource, context: Context, cleanup: ExitStack) -> Recording:
    start = source.start(8)
    if start.startswith(b"PAR1"):
        return table_recording(columnar.parquet_table(source.seekable()), context)
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return table_recording(columnar.arrow_table(source.seekable(), start[0] == 0xFF), context)
    if start.startswith(b"\x93NUMPY"):
        return npy.array_recording(source.seekable(), context)
    if start.startswith(b"PK\x03\x04"):
        return _zip_recording(source, context, cleanup)
    for signature, what in _NOT_READ.items():
        if start.startswith(signature):
            raise InputError(f"it is {what}")
    return _text_recording(Text(source, context.options.encoding, context.note), context)


def _zip_recording(source: ByteSource, context: Context, cleanup: ExitStack) -> Recording:
    try:
        with zipfile.ZipFile(source.seekable()) as packed:
            members = packed.infolist()
        check_unpacked(sum(m.file_size for m in members), source.seekable().seek(0, io.SEEK_END))
        if all(member.filename.endswith(".npy") for member in members):
            return npy.array_recording(source.seekable(), context)
        if not any(member.filename == "xl/workbook.xml" for member in members):
            raise InputError("it is a zip archive, but neither .xlsx nor .npz; unpack it")
        sheet = workbook.sheet_as_text(source.seekable(), context.options.sheet, context.note)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError) as error:
        raise InputError(f"the zip archive is damaged or cut short ({error})") from None
    text = Text(ByteSource(io.BytesIO(sheet), cleanup), None, context.note)
    # A sheet of one column may be a CSV file that the spreadsheet did not split.
    return _delimited_recording(text, context, "\t" if b"\t" in sheet else None)


def _text_recording(text: Text, context: Context) -> Recording:
    lines = (line.text for line in text.lines())
    first = next((line for line in lines if not line.startswith(("#", "%", "//", "```"))), None)
    if first is None:
        raise InputError("it is empty")
    if re.match(r"@[a-zA-Z]+(\s|$)", first):
        return archive.archive_recording(text, context)
    if re.match(r"\[\s*([{\[]|$)", first):
        raise InputError("it is one JSON array; JSON Lines has one object on each line")
    if re.match(r'\{\s*("|$)', first):
        _, record = next(jsonlines.records(text, context.note), (0, {}))
        if has_window(record):
            return record_recording(jsonlines.records(text, context.note), context)
        table = jsonlines.json_table(text, context.options.decimal, context.note)
        return table_recording(table, context)
    return _delimited_recording(text, context)


def _delimited_recording(text: Text, context: Context, separator: str | None = None) -> Recording:
    delimited = Delimited(text, context.options.decimal, context.note, separator)
    table = delimited.table()
    if not table.headed:
        if ucr.holds_windows(columns := profiles(table), context):
            return ucr.ucr_recording(delimited, columns, context)
        context = context.with_options(layout="samples")
    return table_recording(table, context)
