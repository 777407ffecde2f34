"""Labels in a file of their own: intervals as in a maintenance log, or one for each stream."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Integers
from sdstream.errors import InputError
from sdstream.formats.cells.dates import DATE, DAY, SERIAL_1970, may_be_serial, rewritten
from sdstream.formats.cells.names import Codes, LabelNames, Names
from sdstream.formats.cells.numerals import as_text, matching
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.profile import TIME_KINDS, Columns, Kind, name_codes, profiles
from sdstream.formats.columns.times import Clock, find_clock
from sdstream.formats.options import DateOrder
from sdstream.formats.table import TEXT, CellError, Table
from sdstream.formats.text.lines import TextLine
from sdstream.labels import Label, optional_text
from sdstream.text import listed, quoted

# What the starts and ends are. Whole numbers may be either times or sample numbers.
Scale = Literal["dates", "times", "samples", "either"]

_START = frozenset(["start", "started", "begin", "from", "first", "onset"])
_END = frozenset(["end", "ended", "stop", "finish", "to", "until", "last", "offset"])
_OF_SAMPLES = frozenset(["sample", "samples", "index", "idx", "row", "frame"])
_MORE_LABELS = frozenset(["reason", "cause", "description"])
_MORE_STREAMS = frozenset(["equipment", "equipmentid", "unit", "filename", "experiment", "exp"])
_UNNAMED = {3: ["start", "end", "label"], 4: ["stream", "start", "end", "label"]}


@dataclass(frozen=True)
class Spans:
    """One stream's intervals, without overlaps."""

    edges: Doubles  # rising from -inf; each span lasts until just before the next edge
    rows: Integers  # the row of the log that holds for each span, or -1

    def rows_at(self, places: Doubles) -> Integers:
        return self.rows[np.searchsorted(self.edges, places, "right") - 1]


@dataclass(frozen=True, eq=False)
class LabelLog:
    """The rows of a label file. Ends are included, and a later row overrides an earlier one."""

    name: str
    labels: list[Label | None]  # by code
    codes: Codes  # of each row's label
    starts: Doubles
    ends: Doubles
    rows_by_stream: dict[str, list[int]]  # under "" those that hold for every stream
    scale: Scale | None  # None without intervals
    unused: list[str]  # the columns, where none names the stream

    @property
    def streams(self) -> list[str]:
        return [name for name in self.rows_by_stream if name]

    def with_dates(self) -> "LabelLog":
        """For data with dates: a spreadsheet's serial dates, to the second, in Unix seconds."""
        bounds = np.array([self.starts, self.ends])
        if self.scale != "times" or not all(map(may_be_serial, bounds[np.isfinite(bounds)])):
            return self
        starts, ends = np.round((bounds - SERIAL_1970) * DAY)
        is_day = np.isfinite(ends) & (self.ends == np.floor(self.ends))
        if not np.array_equal(bounds, np.floor(bounds)):  # as in a workbook with times of day
            is_day &= ends <= starts
        ends[is_day] = np.nextafter(ends[is_day] + DAY, -np.inf)
        return replace(self, starts=starts, ends=ends, scale="dates")

    def spans(self, stream: str | None) -> Spans:
        own = sorted({*self.rows_by_stream.get("", ()), *self.rows_by_stream.get(stream or "", ())})
        starts, stops = self.starts[own], np.nextafter(self.ends[own], np.inf)
        edges = np.unique(np.concatenate([[-np.inf], starts, stops[np.isfinite(stops)]]))
        rows = np.full(len(edges), -1)
        for row, first, stop in zip(own, *np.searchsorted(edges, [starts, stops]), strict=True):
            rows[first:stop] = row
        return Spans(edges, rows)


def heading_of(lines: Sequence[TextLine]) -> int | None:
    """The number of a label file's header line. A title with its words has fewer separators."""
    headings = [line for line in lines if _is_heading(line.text)]
    best = max(headings, key=lambda line: len(re.findall(r"[,;|\t]", line.text)), default=None)
    return best.number if best else None


def _is_heading(line: str) -> bool:
    cells = [cell.strip('"') for cell in re.split(r"[,;|\s]", line)]
    if any(re.match(r"[-+]?\d", cell) for cell in cells):
        return False
    words = {word for cell in cells for word in vocabulary.words(cell)}
    has_bounds = words & _START and words & _END
    return bool(has_bounds) or any(vocabulary.is_usual(c) or _names_a_stream(c) for c in cells)


def label_log(
    name: str, table: Table, labels: LabelNames, order: DateOrder | None, is_sheet: bool
) -> LabelLog:
    """A workbook's sheet does not tell midnight from a date alone."""
    start, end, label, streams, unused = _roles(profiles(table))
    opening = _clock(table, start, order, None)
    closing = _clock(table, end, order, opening.order if opening else None)
    clocks = [clock for clock in (opening, closing) if clock]
    names = Names("stream", limits.MAX_STREAMS)
    parts = []
    for piece in table.pieces({column.index: TEXT for column in label + streams + start + end}):
        codes = name_codes(label, piece, labels)
        for column in start + end:
            column.read(piece, _refuse_sheet_errors)
        starts = opening.read(piece) if opening else np.full(len(codes), np.nan)
        ends = closing.read(piece) if closing else np.full(len(codes), np.nan)
        if closing and closing.has_dates:
            is_day = _are_dates_alone(piece.columns[end[0].index])
            if is_sheet and end[0].kind is not Kind.DATE:
                is_day &= ends <= starts
            ends = np.where(is_day, np.nextafter(ends + DAY, -np.inf), ends)
        if (backwards := ends < starts).any():
            raise InputError(f"{piece.place(int(backwards.argmax()))} ends before it starts")
        parts.append((codes, starts, ends, name_codes(streams, piece, names)))
    if not parts:
        raise InputError("it has no rows")
    codes, starts, ends, stream_codes = map(np.concatenate, zip(*parts, strict=True))
    by_stream: dict[str, list[int]] = {}
    for row, code in enumerate(stream_codes.tolist()):
        by_stream.setdefault((optional_text(names.names[code]) or "").strip("/"), []).append(row)
    starts = np.where(np.isnan(starts), -np.inf, starts)
    ends = np.where(np.isnan(ends), np.inf, ends)
    scale = _scale(start[0].name, clocks) if clocks else None
    others = [] if streams else [column.title for column in unused]
    return LabelLog(name, labels.names, codes, starts, ends, by_stream, scale, others)


def _clock(
    table: Table, bound: Columns, order: DateOrder | None, earlier: DateOrder | None
) -> Clock | None:
    """That of the starts or of the ends, if there are any."""
    if not bound or bound[0].kind is Kind.EMPTY:
        return None
    if bound[0].unit:
        advice = "write bare numbers, in the unit of the data's times"
        raise InputError(f"the cells of {bound[0].title} end in {bound[0].unit!r}; {advice}")
    return find_clock(table, bound, order, earlier)


def _refuse_sheet_errors(cells: pa.Array) -> None:
    """As a missing value, a failed formula would leave its interval without a start or an end."""
    if (row := pc.index(matching(cells.cast(TEXT), r"\s*#.*"), True).as_py()) >= 0:
        raise CellError(row, f"{quoted(cells[row])} is a spreadsheet's error; correct it")


def _are_dates_alone(cells: pa.Array) -> NDArray[np.bool_]:
    if pa.types.is_temporal(cells.type):
        return np.full(len(cells), pa.types.is_date(cells.type))
    alone = matching(rewritten(as_text(cells)), DATE).fill_null(False)
    return np.array(alone.to_numpy(zero_copy_only=False))


def _roles(columns: Columns) -> tuple[Columns, Columns, Columns, Columns, Columns]:
    """The start, the end, the label, the stream and the rest."""
    names = [column.name for column in columns]
    free = dict(zip(columns, names if any(names) else _UNNAMED.get(len(names), ()), strict=False))

    def take(test: Callable[[str], object], most: int | None = 1) -> Columns:
        found = [column for column, name in free.items() if test(name)][:most]
        for column in found:
            del free[column]
        return found

    start, end = (take(partial(_has_word, words), None) for words in (_START, _END))
    best = min((r for r in map(vocabulary.label_rank, free.values()) if r is not None), default=-1)
    label = take(lambda name: vocabulary.label_rank(name) == best)
    label = label or take(partial(_has_word, _MORE_LABELS))
    streams = take(lambda name: vocabulary.key(name) == "stream") or take(_names_a_stream, None)
    label = label or take(lambda _: len(free) == 1)
    is_whole = len(start) == len(end) <= 1 and (start or streams)
    is_timed = any(c.kind in TIME_KINDS or vocabulary.names_a_time(c.name) for c in free)
    if not (label and is_whole) or (is_timed and not start):
        has = listed(names) if any(names) else f"{len(names)} without names"
        raise InputError(
            "a label file has a header with the columns start, end and label, and stream if there "
            f"are several, but this one has {has}"
        )
    return start, end, label, streams, list(free)


def _has_word(words: frozenset[str], name: str) -> bool:
    own = [word.removesuffix("time") for word in vocabulary.words(name)]
    return not words.isdisjoint(own)


def _names_a_stream(name: str) -> bool:
    return vocabulary.names_a_stream(name) or vocabulary.key(name) in _MORE_STREAMS


def _scale(name: str, clocks: list[Clock]) -> Scale:
    """`name` is that of the column of starts."""
    if any(clock.is_dated for clock in clocks):
        return "dates"
    if _has_word(_OF_SAMPLES, name):
        return "samples"
    is_named = vocabulary.names_a_time(name) or vocabulary.time_unit(name)
    return "times" if is_named or not all(clock.columns[0].whole for clock in clocks) else "either"
