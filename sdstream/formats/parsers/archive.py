"""The formats of the time series archives: .ts and ARFF. Both have @ lines above their data."""

import re
from collections.abc import Callable, Iterator
from itertools import dropwhile, islice, takewhile
from typing import TypeVar

import pyarrow as pa

from sdstream.conversion import unpadded
from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.columns.given import chosen
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.context import Context
from sdstream.formats.layout import table_recording
from sdstream.formats.limits import check_columns
from sdstream.formats.options import is_none
from sdstream.formats.parsers.columnar import table_of_pieces
from sdstream.formats.table import HEAD_ROWS, TEXT, Piece, Wanted, distinct_names
from sdstream.formats.text.lines import COMMENT_MARKS, Text, TextLine
from sdstream.formats.windows.whole import RawWindow, parse_window, whole_recording
from sdstream.text import quoted

# A row of ARFF may start with a path such as //server/share.
_MARKS_AMONG_DATA = tuple(mark for mark in COMMENT_MARKS if mark != "//")
_QUOTED = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_CELL = re.compile(rf"\s*+({_QUOTED}|[^,]*+)\s*+,")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_STAMPED = re.compile(r"\([^()]*,([^(),]*)\)")

T = TypeVar("T")


def archive_recording(text: Text, context: Context) -> Recording:
    header = list(takewhile(_is_header, _content(text)))
    is_arff = any(line.text.lower().startswith("@attribute") for line in header)
    options = context.options
    options.refuse("a file with @ lines", "decimal")
    attributes = list(_attributes(header))
    names, kinds = distinct_names([name for name, _ in attributes]), [k for _, k in attributes]
    if is_arff and _holds_samples(names, kinds, context):
        return _arff_samples(text, names, kinds, context)
    options.refuse("whole windows with @ lines", "time_column", "stream_column")
    if is_arff:
        return _arff_windows(text, kinds, _arff_label(header, names, kinds, context), context)
    options.refuse("a .ts file", "label_column")
    return _ts_windows(text, header, context)


def _ts_windows(text: Text, header: list[TextLine], context: Context) -> Recording:
    tags = {key: rest for key, *rest in (line.text.lower().split() for line in header)}

    def number(tag: str) -> int | None:
        return next((int(word) for word in tags.get(tag, []) if word.isdecimal()), None)

    if tags.get("@targetlabel", [])[:1] == ["true"]:
        raise InputError(f"it {REGRESSION}")
    said, *listed = tags.get("@classlabel") or ["false"]
    labelled, classes = said == "true", set(map(_class_key, listed))
    length = number("@serieslength") if tags.get("@equallength") == ["true"] else None
    channels = 1 if tags.get("@univariate") == ["true"] else number("@dimensions")

    def window(place: str, line: TextLine) -> RawWindow:
        parts = (_STAMPED.sub(r"\1", line.text) if line.text[0] == "(" else line.text).split(":")
        if len(parts) <= labelled or channels not in (None, len(parts) - labelled):
            raise InputError(
                f"{place} does not have the channels and the label that the header announces"
            )
        label = _declared(place, parts.pop().strip(), classes) if labelled else None
        values = parse_window(place, [part.split(",") for part in parts], context.missing)
        if length not in (None, found := values.shape[1]):
            raise InputError(f"{place} has {found} samples, but @seriesLength is {length}")
        return RawWindow(place, values, label)

    return whole_recording(_entries(text, window, context), labelled, context)


def _holds_samples(names: list[str], kinds: list[str], context: Context) -> bool:
    """A flat ARFF file has a window in each row, unless it is to be cut into other windows."""
    if "relational" in kinds:
        return False
    if layout := context.layout_of(names):
        return layout == "samples"
    is_numbered = len({re.sub(r"\d+", "#", name) for name in names}) <= 2
    return context.options.window not in (None, kinds.count("numeric")) and not is_numbered


def _arff_samples(text: Text, names: list[str], kinds: list[str], context: Context) -> Recording:
    def row(place: str, line: TextLine) -> tuple[int, list[str]]:
        cells = _row_cells(place, line.text, len(names))
        return line.number, ["" if cell == "?" else cell for cell in cells]

    def pieces(wanted: Wanted) -> Iterator[Piece]:
        remaining = _entries(text, row, context)
        while rows := list(islice(remaining, HEAD_ROWS)):
            columns = {at: pa.array([cells[at] for _, cells in rows], TEXT) for at in wanted}
            yield Piece(columns, [number for number, _ in rows])

    listed = [name for name, kind in zip(names, kinds, strict=True) if kind.startswith("{")]
    if listed and context.options.label_column is None and not context.is_like_earlier(names):
        context = context.with_options(label_column=listed[-1])
    return table_recording(table_of_pieces(names, pieces), context.with_options(layout="samples"))


def _arff_label(
    header: list[TextLine], names: list[str], kinds: list[str], context: Context
) -> int | None:
    """The attribute that the flag names, or else the last list of names, or else the last text."""
    check_columns(len(kinds))
    columns = [ColumnProfile(at, name, pa.nulls(0)) for at, name in enumerate(names)]
    flag = context.options.label_column
    if not is_none(flag) and (given := chosen(columns, "--label-column", flag)):
        return given[0].index
    if texts := [at for at, kind in enumerate(kinds) if kind[:1] == "{" or kind == "string"]:
        return max(texts, key=lambda at: (kinds[at] != "string", at))
    last = [line.text.lower() for line in header if line.text.lower().startswith("@attr")][-1]
    if ("relational" in kinds and len(kinds) > 1) or re.search("target|class|label", last):
        raise InputError(f"it {REGRESSION}: its last attribute is numeric, not a {{list}}")
    return None


def _arff_windows(
    text: Text, kinds: list[str], label_at: int | None, context: Context
) -> Recording:
    of_label = "" if label_at is None else kinds[label_at]
    listed = _cells(of_label[1:].rpartition("}")[0]) if of_label.startswith("{") else []
    classes = set(map(_class_key, listed))
    numeric = [at for at, kind in enumerate(kinds) if kind == "numeric" and at != label_at]
    nested = [at for at, kind in enumerate(kinds) if kind == "relational" and at != label_at]

    def window(place: str, line: TextLine) -> RawWindow:
        cells = _row_cells(place, line.text, len(kinds))
        if nested:
            channels = [row.split(",") for row in cells[nested[0]].split("\n")]
        else:
            channels = [[cells[at] for at in numeric]]
        label = None if label_at is None else _declared(place, cells[label_at], classes)
        return RawWindow(place, unpadded(parse_window(place, channels, context.missing)), label)

    return whole_recording(_entries(text, window, context), label_at is not None, context)


def _content(text: Text) -> Iterator[TextLine]:
    lines = dropwhile(lambda line: line.text.startswith(COMMENT_MARKS), text.lines())
    return (line for line in lines if not line.text.startswith(_MARKS_AMONG_DATA))


def _is_header(line: TextLine) -> bool:
    if not line.text.startswith("@"):
        raise InputError(f"line {line.number} stands before @data, but does not start with @")
    return line.text.lower() != "@data"


def _entries(text: Text, parse: Callable[[str, TextLine], T], context: Context) -> Iterator[T]:
    for line in islice(dropwhile(_is_header, _content(text)), 1, None):
        try:
            entry = parse(f"line {line.number}", line)
        except InputError:
            if not line.unfinished:
                raise
            context.note(f"left out line {line.number}, the last, which is cut short")
        else:
            yield entry


def _declared(place: str, label: str, classes: set[str]) -> str | None:
    """The label, checked against the header's list."""
    if label == "?" and label not in classes:
        return None
    if not classes or _class_key(label) in classes:
        return label
    raise InputError(f"{place}: the label {quoted(label)} is not among those that the header lists")


def _class_key(label: str) -> str:
    """In the header's list, 1 may stand for 1.0."""
    return label.casefold().removesuffix(".0")


def _row_cells(place: str, text: str, count: int) -> list[str]:
    if text.startswith("{"):
        raise InputError(f"{place} is sparse ARFF, which is not read; save it dense")
    if len(cells := _cells(text)) != count:
        raise InputError(f"{place} has {len(cells)} values, but the header has {count} attributes")
    return cells


def _attributes(header: list[TextLine]) -> Iterator[tuple[str, str]]:
    """The name and the type or {list} of each attribute that is not inside a relational one."""
    inside = False
    for line in header:
        if line.text.lower().startswith("@end"):
            inside = False
        elif not inside and (found := _ATTRIBUTE.fullmatch(line.text)):
            kind = found[2] if found[2].startswith("{") else re.split(r"[\s%]", found[2].lower())[0]
            inside = kind == "relational"
            yield _unquoted(found[1]), "numeric" if kind in ("real", "integer") else kind


def _cells(text: str) -> list[str]:
    if "'" not in text and '"' not in text:
        return [cell.strip() for cell in text.split(",")]
    return [_unquoted(cell.strip()) for cell in _CELL.findall(text + ",")]


def _unquoted(cell: str) -> str:
    if not re.fullmatch(_QUOTED, cell):
        return cell
    return re.sub(r"\\(.)", lambda found: "\n" if found[1] == "n" else found[1], cell[1:-1])
