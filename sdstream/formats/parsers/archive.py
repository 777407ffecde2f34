"""The formats of the time series archives: .ts and ARFF. Both have @ lines above their data."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile, islice, takewhile
from typing import TypeVar

import pyarrow as pa

from sdstream.conversion import unpadded
from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError, Recording
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.columns.given import chosen
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.context import Context
from sdstream.formats.layout import table_recording
from sdstream.formats.limits import check_columns
from sdstream.formats.options import is_none
from sdstream.formats.table import HEAD_ROWS, Piece, Table, distinct_names, quoted
from sdstream.formats.text.lines import COMMENT_MARKS, Text, TextLine
from sdstream.formats.windows.whole import RawWindow, parse_window, whole_recording

# A row of ARFF may start with a path such as //server/share.
_MARKS_AMONG_DATA = tuple(mark for mark in COMMENT_MARKS if mark != "//")
_QUOTED = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_CELL = re.compile(rf"\s*+({_QUOTED}|[^,]*+)\s*+,")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_STAMPED = re.compile(r"\([^()]*,([^(),]*)\)")
_NUMERIC = ("numeric", "real", "integer")

_Parsed = TypeVar("_Parsed")


def archive_recording(text: Text, context: Context) -> Recording:
    header = list(takewhile(_is_header, _content(text)))
    is_arff = any(line.text.lower().startswith("@attribute") for line in header)
    options = context.options
    options.refuse("a file with @ lines", "decimal")
    attributes = list(_attributes(header))
    names, kinds = distinct_names([name for name, _ in attributes]), [k for _, k in attributes]
    if is_arff and _holds_samples(names, kinds, context):
        return _sample_recording(text, names, kinds, context)
    options.refuse("whole windows with @ lines", "time_column", "stream_column")
    if not is_arff:
        options.refuse("a .ts file", "label_column")
    form = _Arff.of(header, _given_label(names, context)) if is_arff else _Ts.of(header)
    entries = _entries(text, partial(form.entry, missing=context.missing), context)
    return whole_recording(entries, form.labelled, context)


def _holds_samples(names: list[str], kinds: list[str], context: Context) -> bool:
    """A flat ARFF file has a window in each row, unless it is to be cut into other windows."""
    if any(kind.lower() == "relational" for kind in kinds):
        return False
    if layout := context.layout_of(names):
        return layout == "samples"
    length = sum(kind.lower() in _NUMERIC for kind in kinds)
    is_numbered = len({re.sub(r"\d+", "#", name) for name in names}) <= 2
    return context.options.window not in (None, length) and not is_numbered


def _sample_recording(
    text: Text, names: list[str], kinds: list[str], context: Context
) -> Recording:
    def row(place: str, line: str) -> tuple[int, list[str]]:
        cells = _row_cells(place, line, len(names))
        return int(place.removeprefix("line ")), ["" if cell == "?" else cell for cell in cells]

    def pieces(wanted: Mapping[int, pa.DataType]) -> Iterator[Piece]:
        remaining = _entries(text, row, context)
        while rows := list(islice(remaining, HEAD_ROWS)):
            columns = {at: pa.array([cells[at] for _, cells in rows], pa.string()) for at in wanted}
            yield Piece(columns, [number for number, _ in rows])

    check_columns(len(names))
    head = next(pieces(dict.fromkeys(range(len(names)), pa.string())), None)
    if head is None:
        raise NoWindowError("it has no rows")
    listed = [name for name, kind in zip(names, kinds, strict=True) if kind.startswith("{")]
    if listed and context.options.label_column is None and not context.remembered.is_like(names):
        context = context.with_options(label_column=listed[-1])
    table = Table(names, list(head.columns.values()), pieces)
    return table_recording(table, context.with_options(layout="samples"))


def _given_label(names: list[str], context: Context) -> int | None:
    if (text := context.options.label_column) is None or is_none(text):
        return None
    columns = [ColumnProfile(at, name, pa.nulls(0)) for at, name in enumerate(names)]
    return (chosen(columns, "--label-column", text) or [])[0].index


def _content(text: Text) -> Iterator[TextLine]:
    lines = dropwhile(lambda line: line.text.startswith(COMMENT_MARKS), text.lines())
    return (line for line in lines if not line.text.startswith(_MARKS_AMONG_DATA))


def _is_header(line: TextLine) -> bool:
    if not line.text.startswith("@"):
        raise InputError(f"line {line.number} stands before @data, but does not start with @")
    return line.text.lower() != "@data"


def _entries(
    text: Text, parse: Callable[[str, str], _Parsed], context: Context
) -> Iterator[_Parsed]:
    for line in islice(dropwhile(_is_header, _content(text)), 1, None):
        try:
            entry = parse(f"line {line.number}", line.text)
        except InputError:
            if not line.unfinished:
                raise
            context.note(f"left out line {line.number}, the last, which is cut short")
        else:
            yield entry


def _declared(place: str, label: str, classes: list[str]) -> str | None:
    """The label, checked against the header's list, in which 1 may stand for 1.0."""
    if label == "?" and label not in classes:
        return None
    if not classes or label.casefold().removesuffix(".0") in classes:
        return label
    raise InputError(f"{place}: the label {quoted(label)} is not among those that the header lists")


def _class_keys(classes: list[str]) -> list[str]:
    return [name.casefold().removesuffix(".0") for name in classes]


@dataclass(frozen=True)
class _Ts:
    """Parses the lines of a .ts file, as its header describes them."""

    labelled: bool
    classes: list[str]
    length: int | None
    channels: int | None

    @classmethod
    def of(cls, header: list[TextLine]) -> "_Ts":
        tags = {key: rest for key, *rest in (line.text.lower().split() for line in header)}

        def number(tag: str) -> int | None:
            return next((int(word) for word in tags.get(tag, []) if word.isdecimal()), None)

        if tags.get("@targetlabel", [])[:1] == ["true"]:
            raise InputError(f"it {REGRESSION}")
        labelled, *classes = tags.get("@classlabel") or ["false"]
        length = number("@serieslength") if tags.get("@equallength") == ["true"] else None
        channels = 1 if tags.get("@univariate") == ["true"] else number("@dimensions")
        return cls(labelled == "true", _class_keys(classes), length, channels)

    def entry(self, place: str, text: str, missing: Sequence[str]) -> RawWindow:
        parts = (_STAMPED.sub(r"\1", text) if text.startswith("(") else text).split(":")
        if len(parts) <= self.labelled or self.channels not in (None, len(parts) - self.labelled):
            raise InputError(
                f"{place} does not have the channels and the label that the header announces"
            )
        label = _declared(place, parts.pop().strip(), self.classes) if self.labelled else None
        values = parse_window(place, [part.split(",") for part in parts], missing)
        if self.length not in (None, values.shape[1]):
            raise InputError(
                f"{place} has {values.shape[1]} samples, but @seriesLength is {self.length}"
            )
        return RawWindow(place, values, label)


@dataclass(frozen=True)
class _Arff:
    """Parses the lines of an ARFF file, as its attributes describe them."""

    kinds: list[str]  # of each attribute: numeric, relational, nominal or other
    label: int | None
    classes: list[str]

    @property
    def labelled(self) -> bool:
        return self.label is not None

    @classmethod
    def of(cls, header: list[TextLine], given: int | None) -> "_Arff":
        types = [kind for _, kind in _attributes(header)]
        check_columns(len(types))
        kinds = ["nominal" if text[:1] == "{" else text.lower() for text in types]
        form = cls(["numeric" if kind in _NUMERIC else kind for kind in kinds], None, [])
        names = [at for at, kind in enumerate(kinds) if kind in ("nominal", "string")]
        if given is not None and given not in names:
            return cls([*form.kinds[:given], "other", *form.kinds[given + 1 :]], given, [])
        if names:
            last_name = max(names, key=lambda at: (kinds[at] == "nominal", at))
            label = last_name if given is None else given
            listed = _cells(types[label][1:].rpartition("}")[0]) if kinds[label] != "string" else []
            return replace(form, label=label, classes=_class_keys(listed))
        last = [line.text.lower() for line in header if line.text.lower().startswith("@attr")][-1]
        if ("relational" in kinds and len(kinds) > 1) or re.search("target|class|label", last):
            raise InputError(f"it {REGRESSION}: its last attribute is numeric, not a {{list}}")
        return form

    def entry(self, place: str, text: str, missing: Sequence[str]) -> RawWindow:
        cells = _row_cells(place, text, len(self.kinds))
        if "relational" in self.kinds:
            channels = [row.split(",") for row in cells[self.kinds.index("relational")].split("\n")]
        else:
            channels = [[c for c, kind in zip(cells, self.kinds, strict=True) if kind == "numeric"]]
        label = None if self.label is None else _declared(place, cells[self.label], self.classes)
        return RawWindow(place, unpadded(parse_window(place, channels, missing)), label)


def _row_cells(place: str, text: str, count: int) -> list[str]:
    if text.startswith("{"):
        raise InputError(f"{place} is sparse ARFF, which is not read; save it dense")
    if len(cells := _cells(text)) != count:
        raise InputError(f"{place} has {len(cells)} values, but the header has {count} attributes")
    return cells


def _attributes(header: list[TextLine]) -> Iterator[tuple[str, str]]:
    """The names and types of the attributes that are not inside a relational one."""
    inside = False
    for line in header:
        if line.text.lower().startswith("@end"):
            inside = False
        elif not inside and (found := _ATTRIBUTE.fullmatch(line.text)):
            kind = found[2] if found[2].startswith("{") else re.split(r"[\s%]", found[2])[0]
            inside = kind.lower() == "relational"
            yield _unquoted(found[1]), kind


def _cells(text: str) -> list[str]:
    if "'" not in text and '"' not in text:
        return [cell.strip() for cell in text.split(",")]
    return [_unquoted(cell.strip()) for cell in _CELL.findall(text + ",")]


def _unquoted(cell: str) -> str:
    if not re.fullmatch(_QUOTED, cell):
        return cell
    return re.sub(r"\\(.)", lambda found: "\n" if found[1] == "n" else found[1], cell[1:-1])
