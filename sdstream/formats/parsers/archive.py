"""The formats of the time series archives: .ts and ARFF. Both have @ lines above their data."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile, islice, takewhile

from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.context import Context
from sdstream.formats.limits import check_columns
from sdstream.formats.table import quoted
from sdstream.formats.text.lines import Text, TextLine
from sdstream.formats.whole import RawWindow, parse_window, unpadded, whole_recording

_COMMENT = ("#", "%")
_QUOTED = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_CELL = re.compile(rf"\s*+({_QUOTED}|[^,]*+)\s*+,")
_ATTRIBUTE = re.compile(rf"@attribute\s+(?:{_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_STAMPED = re.compile(r"\([^()]*,([^(),]*)\)")
_NUMERIC = ("numeric", "real", "integer")


def archive_recording(text: Text, context: Context) -> Recording:
    header = list(takewhile(_is_header, _content(text)))
    is_arff = any(line.text.lower().startswith("@attribute") for line in header)
    form = _Arff.of(header) if is_arff else _Ts.of(header)
    return whole_recording(_entries(text, form.entry, context), form.labelled, context)


def _content(text: Text) -> Iterator[TextLine]:
    return (line for line in text.lines() if not line.text.startswith((*_COMMENT, "```")))


def _is_header(line: TextLine) -> bool:
    if not line.text.startswith("@"):
        raise InputError(f"line {line.number} stands before @data, but does not start with @")
    return line.text.lower() != "@data"


def _entries(
    text: Text, parse: Callable[[str, str], RawWindow], context: Context
) -> Iterator[RawWindow]:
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

    def entry(self, place: str, text: str) -> RawWindow:
        parts = (_STAMPED.sub(r"\1", text) if text.startswith("(") else text).split(":")
        if len(parts) <= self.labelled or self.channels not in (None, len(parts) - self.labelled):
            raise InputError(
                f"{place} does not have the channels and the label that the header announces"
            )
        label = _declared(place, parts.pop().strip(), self.classes) if self.labelled else None
        values = parse_window(place, [part.split(",") for part in parts])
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
    def of(cls, header: list[TextLine]) -> "_Arff":
        types = list(_attribute_types(header))
        check_columns(len(types))
        kinds = ["nominal" if text[:1] == "{" else text.lower() for text in types]
        form = cls(["numeric" if kind in _NUMERIC else kind for kind in kinds], None, [])
        names = [at for at, kind in enumerate(kinds) if kind in ("nominal", "string")]
        if names:
            label = max(names, key=lambda at: (kinds[at] == "nominal", at))
            listed = _cells(types[label][1:].rpartition("}")[0]) if kinds[label] != "string" else []
            return replace(form, label=label, classes=_class_keys(listed))
        last = [line.text.lower() for line in header if line.text.lower().startswith("@attr")][-1]
        if ("relational" in kinds and len(kinds) > 1) or re.search("target|class|label", last):
            raise InputError(f"it {REGRESSION}: its last attribute is numeric, not a {{list}}")
        return form

    def entry(self, place: str, text: str) -> RawWindow:
        if text.startswith("{"):
            raise InputError(f"{place} is sparse ARFF, which is not read; save it dense")
        cells = _cells(text)
        if len(cells) != len(self.kinds):
            raise InputError(
                f"{place} has {len(cells)} values, but the header has {len(self.kinds)} attributes"
            )
        if "relational" in self.kinds:
            channels = [row.split(",") for row in cells[self.kinds.index("relational")].split("\n")]
        else:
            channels = [[c for c, kind in zip(cells, self.kinds, strict=True) if kind == "numeric"]]
        label = None if self.label is None else _declared(place, cells[self.label], self.classes)
        return RawWindow(place, unpadded(parse_window(place, channels)), label)


def _attribute_types(header: list[TextLine]) -> Iterator[str]:
    """Of the attributes that are not inside a relational one."""
    inside = False
    for line in header:
        if line.text.lower().startswith("@end"):
            inside = False
        elif not inside and (found := _ATTRIBUTE.fullmatch(line.text)):
            kind = found[1] if found[1].startswith("{") else re.split(r"[\s%]", found[1])[0]
            inside = kind.lower() == "relational"
            yield kind


def _cells(text: str) -> list[str]:
    if "'" not in text and '"' not in text:
        return [cell.strip() for cell in text.split(",")]
    return [_unquoted(cell.strip()) for cell in _CELL.findall(text + ",")]


def _unquoted(cell: str) -> str:
    if not re.fullmatch(_QUOTED, cell):
        return cell
    return re.sub(r"\\(.)", lambda found: "\n" if found[1] == "n" else found[1], cell[1:-1])
