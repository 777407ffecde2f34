"""A table without a header that has a window in each row, as in the UCR archive."""

from collections.abc import Iterator

from sdstream import limits
from sdstream.conversion import unpadded
from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.names import REGRESSION, plain_label
from sdstream.formats.cells.numerals import MISSING
from sdstream.formats.columns.given import chosen
from sdstream.formats.columns.heuristics import leading_columns
from sdstream.formats.columns.profile import TIME_KINDS, ColumnProfile, Columns, Kind
from sdstream.formats.context import Context
from sdstream.formats.samples.sample_table import WindowNeededError
from sdstream.formats.text.delimited import Delimited
from sdstream.formats.text.splitting import is_value
from sdstream.formats.windows.whole import RawWindow, parse_window, whole_recording

_OF_SAMPLES = ("time_column", "stream_column", "channel_column")


def holds_windows(columns: Columns, context: Context) -> bool:
    """Whether the rows of a table without a header are windows rather than samples."""
    options, model, width = context.options, context.model, len(columns)
    if layout := context.layout_of([""] * width):
        return layout == "windows"
    if any(column.kind in TIME_KINDS for column in columns[:3]):
        return False
    if options.channels or options.hop or any(getattr(options, name) for name in _OF_SAMPLES):
        return False
    if width > limits.MAX_CHANNELS:
        return True
    clock = leading_columns(columns)[1]
    if clock and not columns[clock[0].index + 1].whole:
        return False
    if model:
        return context.could_be_a_window(width)
    if options.window is None:
        return width > limits.MIN_WINDOW_LENGTH
    return width == options.window + 1 and _holds_classes(columns[0])


def find_label(columns: Columns, context: Context) -> ColumnProfile | None:
    """The label's column: the first, or else the last. A model's length can say there is none."""
    given = chosen(columns, "--label-column", context.options.label_column)
    if given is not None:
        return given[0] if given else None
    first, last, model = columns[0], columns[-1], context.fitted
    if text := [column for column in (last, first) if column.kind is Kind.TEXT]:
        return text[0]
    if context.labelled_outside:
        return None
    if model is None:
        if first.whole and not (_holds_classes(last) and _is_measured(first)):
            return first
        return last if _holds_classes(last) else None
    if len(columns) == model.window:
        return None
    for column in (first, last):
        if context.holds_classes(column):
            return column
    if len(columns) - 1 == model.window:
        return last if last.whole and not first.whole else first
    if first.whole:
        advice = "give --label-column 1 or --label-column none"
        raise InputError(f"the first column may hold labels or samples; {advice}")
    return None


def ucr_recording(text: Delimited, columns: Columns, context: Context) -> Recording:
    label = find_label(columns, context)
    options = context.options
    options.refuse("whole windows without a header", *_OF_SAMPLES)
    is_long = context.labelled_outside and len(columns) > limits.MAX_CHANNELS // 4
    if not (label or context.model or options.label_column or options.layout or is_long):
        raise WindowNeededError(
            "if its rows are samples, give --window. If they are windows, the first column "
            f"{REGRESSION}; if they have no labels, give --label-column none"
        )
    context.note(f"label: {f'column {label.index + 1}' if label else 'none'}")
    at = None if label is None else -1 if label is columns[-1] else label.index
    spare = _spare_cells(text, columns) if at == -1 else None
    return whole_recording(_entries(text, at, spare, context), label is not None, context)


def _holds_classes(column: ColumnProfile) -> bool:
    return column.nominal and 2 <= column.distinct <= len(column.codes) // 2


def _is_measured(column: ColumnProfile) -> bool:
    return column.distinct > max(len(column.codes) // 2, 10)


def _spare_cells(text: Delimited, columns: Columns) -> int | None:
    """The empty cells that follow a last label, so that a row with more has an empty label.

    None where they fill short rows up, after their labels.
    """
    rows = [row for row in text.head if not text.is_comment_or_header(row)]
    spare = min((len(row.cells) - row.filled for row in rows), default=0)
    lasts = [row.cells[row.filled - 1] for row in rows if len(row.cells) - row.filled > spare]
    classes = set(columns[-1].cells.to_pylist())
    only_labels_are_whole = columns[-1].whole and not columns[0].whole
    labels = [c for c in lasts if c in classes or (only_labels_are_whole and c.isdecimal())]
    return None if 2 * len(labels) > len(lasts) else spare


def _is_sample(cell: str, context: Context) -> bool:
    return is_value(cell) or cell.lower() in MISSING or cell in context.missing


def _entries(
    text: Delimited, label_at: int | None, spare: int | None, context: Context
) -> Iterator[RawWindow]:
    widths = {len(row.cells) for row in text.head[:-1] or text.head}
    # Where all rows are of one width, a shorter last one was cut; otherwise it may be whole.
    full_width = min(widths) if len(widths) == 1 else 0
    many_rows = len(text.head) > 10
    for row, block in text.rows():
        if text.is_comment_or_header(row):
            continue
        place, cells = f"line {row.line}", row.cells[: row.filled]
        if block.last and len(row.cells) < full_width and (many_rows or block.unfinished):
            context.note(f"left out {place}, the last, which is cut short")
            continue
        if label_at is not None and label_at >= len(cells):
            raise InputError(f"{place} ends before its label")
        ends_empty = spare is not None and len(row.cells) - len(cells) > spare
        if ends_empty and _is_sample(cells[-1], context):
            cells.append("")
        label = None if label_at is None else plain_label(cells.pop(label_at))
        values = parse_window(place, [cells], context.missing, text.decimal)
        yield RawWindow(place, unpadded(values), label)
