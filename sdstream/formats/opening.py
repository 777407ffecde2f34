"""Open one file of any format. The format is told by content, never by name."""

import io
import re
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from itertools import islice

from sdstream.errors import InputError, blaming
from sdstream.formats.batch import NoWindowError, Recording, WindowBatch
from sdstream.formats.columns.profile import profiles
from sdstream.formats.context import Context, flags_to_keep
from sdstream.formats.label_log import LabelLog, heading_of, label_log
from sdstream.formats.layout import table_recording
from sdstream.formats.parsers import archive, array_files, columnar, jsonlines, ucr, workbook
from sdstream.formats.parsers.arrays import array_recording, sound_recording
from sdstream.formats.sources.paths import DataPath
from sdstream.formats.sources.source import ByteSource
from sdstream.formats.sources.zips import ZIP_START, refusing_zip_damage, zip_names
from sdstream.formats.table import Table
from sdstream.formats.text.delimited import Delimited
from sdstream.formats.text.lines import COMMENT_MARKS, Text
from sdstream.formats.windows.window_rows import has_window, record_recording

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as plain .xlsx or CSV",
    b"BZh9": "packed with bzip2; unpack it, or pipe it in",
    b"\xfd7zXZ": "packed with xz; unpack it, or pipe it in",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or pipe it in",
    b"Rar!\x1a": "a RAR archive; unpack it",
    b"7z\xbc\xaf": "a 7z archive; unpack it",
}
_JSON = re.compile(r'\{\s*("|$)')
_JSON_DOCUMENT = (
    "it is one JSON document; save its samples as CSV, or as JSON Lines with an object on each line"
)


@contextmanager
def open_file(file: DataPath, context: Context) -> Iterator[Recording]:
    if context.labeller:
        context.labeller.begin(file)
    with ExitStack() as cleanup:
        with blaming(file.name):
            source = ByteSource(cleanup.enter_context(file.open()), cleanup)
            recording = _recording(source, context, cleanup)
        source.begin_last_pass()

        def batches() -> Generator[WindowBatch, None, None]:
            with blaming(file.name):
                yield from recording

        reading = {**recording.reading, **flags_to_keep(context.options)}
        opened = cleanup.enter_context(closing(batches()))
        yield replace(recording, batches=opened, reading=reading)


def read_label_file(file: DataPath, context: Context) -> LabelLog:
    """Any table will do. Of the options, those that say how a file is saved are used."""
    options = context.options
    with ExitStack() as cleanup, blaming(file.name), _as_label_file():
        source = ByteSource(cleanup.enter_context(file.open()), cleanup)
        if (table := _columnar_table(source, context)) is None:
            text, separator = _text(source, context, cleanup)
            lines = list(islice(text.lines(below=options.skip or 0), 50))
            if lines and lines[0].text.startswith("{"):
                table = jsonlines.json_table(text, options.decimal, context.note)
            else:
                said = replace(options, header=options.header or heading_of(lines) or "none")
                table = Delimited(text, said, context.note, separator, is_measured=False).table()
        is_sheet = source.start(4) == ZIP_START
        return label_log(file.name, table, context.label_names(), options.date_order, is_sheet)


@contextmanager
def _as_label_file() -> Iterator[None]:
    """Leave out the advice that only helps with a file of data."""
    try:
        yield
    except NoWindowError:
        raise InputError("it has no rows of labels") from None
    except InputError as error:
        error.args = (re.sub(r",? or give --(missing|time-column).*", "", str(error)),)
        raise


def _recording(source: ByteSource, context: Context, cleanup: ExitStack) -> Recording:
    if table := _columnar_table(source, context):
        return table_recording(table, context)
    if recording := _array_recording(source, context):
        return recording
    text, separator = _text(source, context, cleanup)
    options = context.options
    if source.start(4) == ZIP_START:
        return _delimited_recording(text, context, separator)
    first = _first_line(text, 0)
    if first is None:
        raise NoWindowError("it is empty")
    is_archive = bool(re.match(r"@[a-zA-Z]+(\s|$)", first))
    if options.header or options.skip:  # what stands above a table may look like anything
        is_archive = is_archive and any(line.text.lower() == "@data" for line in text.lines())
        below = options.header if isinstance(options.header, int) else options.skip
        if not (is_archive or _JSON.match(_first_line(text, below or 0) or "")):
            return _delimited_recording(text, context, None)
        options.refuse("JSON Lines, .ts or ARFF", "header", "skip")
    if is_archive:
        return archive.archive_recording(text, context)
    if re.match(r"\[\s*([{\[]|$)", first):
        raise InputError("it is one JSON array; JSON Lines has one object on each line")
    if _JSON.match(first):
        return _json_recording(text, first, context)
    return _delimited_recording(text, context, None)


def _first_line(text: Text, below: int) -> str | None:
    lines = (line.text for line in text.lines(below))
    return next((line for line in lines if not line.startswith(COMMENT_MARKS)), None)


def _columnar_table(source: ByteSource, context: Context) -> Table | None:
    start = source.start(8)
    if start.startswith(b"PAR1"):
        table = columnar.parquet_table(source.seekable())
    elif start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        table = columnar.arrow_table(source.seekable(), start[0] == 0xFF)
    else:
        return None
    context.options.refuse("Parquet or Arrow", "header", "skip", "encoding", "sheet")
    return replace(table, decimal=context.options.decimal)


def _array_recording(source: ByteSource, context: Context) -> Recording | None:
    start = source.start(12)
    is_sound = start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:] == b"WAVE"
    names = zip_names(source.seekable()) if start.startswith(ZIP_START) else None
    is_npz = names is not None and all(name.endswith(".npy") for name in names)
    is_numpy = is_npz or start.startswith(b"\x93NUMPY")
    is_hdf5 = start.startswith((b"\x89HDF", b"MATLAB 7."))
    if not (is_sound or is_numpy or is_hdf5 or start.startswith(b"MATLAB 5")):
        return None
    context.options.refuse("a file of arrays", "header", "skip", "encoding", "decimal", "sheet")
    file = source.seekable()
    if is_sound:
        return sound_recording(*array_files.load_wav(file, context.note), context)
    if is_hdf5:
        return array_recording(array_files.load_hdf5(file, start[0] != 0x89, context.note), context)
    if is_numpy:
        return array_recording(array_files.load_numpy(file), context)
    return array_recording(array_files.load_matlab(file, context.note), context)


def _text(source: ByteSource, context: Context, cleanup: ExitStack) -> tuple[Text, str | None]:
    """A text file or a workbook's sheet, and its separator where that is known."""
    options, earlier, start = context.options, context.earlier, source.start(8)
    for signature, what in _NOT_READ.items():
        if start.startswith(signature):
            raise InputError(f"it is {what}")
    if not start.startswith(ZIP_START):
        options.refuse("text, only to a workbook", "sheet")
        return Text(source, options.encoding, context.note, earlier.encoding), None
    if "xl/workbook.xml" not in zip_names(file := source.seekable()):
        raise InputError(
            "it is an .ods file, or a zip archive inside another file or a pipe; "
            "unpack it, or save it as .xlsx"
        )
    options.refuse("a workbook", "encoding")
    with refusing_zip_damage():
        sheet = workbook.sheet_as_text(file, options.sheet, context.note, earlier.sheet)
    # A sheet of one column may be a CSV file that the spreadsheet did not split.
    separator = "\t" if b"\t" in sheet else None
    return Text(ByteSource(io.BytesIO(sheet), cleanup), None, context.note), separator


def _json_recording(text: Text, first: str, context: Context) -> Recording:
    if first.endswith(("{", "[")) or (first.endswith(",") and first.count("{") > first.count("}")):
        raise InputError(_JSON_DOCUMENT)
    records = [record for _, record in islice(jsonlines.records(text, lambda _: None), 1)]
    if records and has_window(records[0]):
        # Any line may bring the first label, so all are searched where the folder could give it.
        may_lack_labels = context.in_class_folder and not context.options.label_column
        labelled = not may_lack_labels or jsonlines.has_labels(text)
        return record_recording(jsonlines.records(text, context.note), labelled, context)
    has_lists = any(isinstance(value, list) for record in records for value in record.values())
    if has_lists and len(list(islice(text.lines(), 2))) == 1:
        raise InputError(_JSON_DOCUMENT)
    table = jsonlines.json_table(text, context.options.decimal, context.note)
    return table_recording(table, context)


def _delimited_recording(text: Text, context: Context, separator: str | None) -> Recording:
    delimited = _delimited(text, context, separator)
    table = delimited.table()
    if not table.headed:
        if ucr.holds_windows(columns := profiles(table, context.missing), context):
            return ucr.ucr_recording(delimited, columns, context)
        context = context.with_options(layout="samples")
    return table_recording(table, context)


def _delimited(text: Text, context: Context, separator: str | None) -> Delimited:
    """With the header where the model's file had it, if that gives a table of the same kind."""
    options, earlier = replace(context.options, missing=context.missing), context.earlier
    if options.header is None and options.skip is None and (earlier.header or earlier.skip):
        same = replace(options, header=earlier.header, skip=earlier.skip)
        with suppress(InputError):
            names = Delimited(text, same, lambda _: None, separator, earlier.decimal).names
            if context.is_like_earlier(names):
                options = same
    return Delimited(text, options, context.note, separator, earlier.decimal)
