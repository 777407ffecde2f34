"""InfluxDB's line protocol as readings: fields are channels, and tags name the stream.

It is parsed here, because the one fast library crashes the process on text that is not UTF-8.
"""

import re
from array import array
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from sdstream import limits
from sdstream.dashboard.merges import GridOf, Merges
from sdstream.errors import InputError
from sdstream.labels import DEFAULT_STREAM
from sdstream.text import NUMBER, checked_name
from sdstream.wire.requests import Reading

# The nanoseconds in a time's unit, by every name that InfluxDB has for it.
_NANOSECONDS = {
    **dict.fromkeys(["n", "ns", "nanosecond"], 1),
    **dict.fromkeys(["u", "us", "µ", "microsecond"], 10**3),
    **dict.fromkeys(["ms", "millisecond"], 10**6),
    **dict.fromkeys(["s", "second"], 10**9),
    "m": 60 * 10**9,
    "h": 3600 * 10**9,
    "auto": None,
}
_LATEST_GUESS = 5 * 10**18  # `auto` is the largest unit that gives fewer nanoseconds than this
# A line does not end within a field's quoted text. Before the fields, a quote is a mere letter.
# The repeats are possessive, or matching would keep over 100 bytes for each one of a line.
_TEXT = r'="[^"\\]*+(?:\\[\s\S][^"\\]*+)*+"'
_LINE = re.compile(rf"\s*+(#.*|(?:\\.|[^ \n\\]+|\\)*+(?:{_TEXT}|\\.|[^\n=\\]+|.)*+)".encode())
_SERIES = re.compile(r"(?:\\.|[^ ])*+", re.DOTALL)  # the measurement and the tags
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_ESCAPE_OR_TEXT = re.compile(rf"\\.|{_TEXT}", re.DOTALL)
# While a line is split, these stand for its escaped separators. No line holds a NUL of its own.
_HIDDEN = {"\\,": "\0c", "\\ ": "\0s", "\\=": "\0e"}
_INTEGER = re.compile(r"[-+]?[0-9]+i|[0-9]+u")
_TIME = re.compile(r"-?[0-9]{1,30}")
_BOOLEANS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}
_TEXTS_KEPT = 4096
_SHOWN_BYTES = 120


class Lines:
    """The body of a write. Lines without a time have `now`."""

    def __init__(
        self, body: bytes, precision: str, tags: Sequence[str], grid_of: GridOf, now: float
    ) -> None:
        if precision not in _NANOSECONDS:
            raise InputError(f"precision is ns, us, ms, s, m, h or auto, not {precision[:20]!r}")
        self._body = body.removeprefix(b"\xef\xbb\xbf")
        self._grid_of = grid_of
        self._time = lru_cache(_TEXTS_KEPT)(partial(_time_of, _NANOSECONDS[precision], now))
        self._names = lru_cache(_TEXTS_KEPT)(partial(_names_of, tags))
        self._name = lru_cache(_TEXTS_KEPT)(_name)
        self._bad_lines = 0
        self._first_fault = (len(body), "")  # where its line starts, and what is wrong

    @property
    def problem(self) -> str | None:
        """What was wrong with the lines that `batches` has left out."""
        if not self._bad_lines:
            return None
        start, fault = self._first_fault
        number = self._body.count(b"\n", 0, start) + 1
        others = f", as were {self._bad_lines - 1:,} more" if self._bad_lines > 1 else ""
        fault = f"unable to parse line {number}, {fault}"
        return f"partial write: {fault}. It was left out{others}; the rest is stored"

    def batches(self, size: int, merges: Merges) -> Iterator[list[Reading]]:
        """The readings of the sound lines, about `size` at a time.

        The oldest come first, or one batch would close the steps that the next belongs to.
        """
        batch: list[Reading] = []
        for start, end in self._spans_by_time():
            line = self._body[start:end].rstrip()
            try:
                batch += self._readings(line, merges)
            except InputError as error:
                shown = line[:_SHOWN_BYTES].decode(errors="replace")
                self._first_fault = min(self._first_fault, (start, f"{shown!r}: {error}"))
                self._bad_lines += 1
            if len(batch) >= size:
                yield batch
                batch = []
        if batch:
            yield batch

    def _spans_by_time(self) -> Iterator[tuple[int, int]]:
        """Where each line starts and ends. As objects, many short lines would take gigabytes."""
        spans = array("I")
        times = array("d")
        for match in _LINE.finditer(self._body):
            if (line := match[1].rstrip()) and not line.startswith(b"#"):
                spans.extend(match.span(1))
                try:
                    times.append(self._time(line.rpartition(b" ")[2].decode(errors="replace")))
                except InputError:  # it has no time, or `batches` will report it
                    times.append(self._time(None))
        order = np.argsort(times, kind="stable")
        return ((spans[2 * at], spans[2 * at + 1]) for at in map(int, order))

    def _readings(self, line: bytes, merges: Merges) -> list[Reading]:
        if len(line) > limits.MAX_MESSAGE_BYTES:
            raise InputError(f"a line holds at most {limits.MAX_MESSAGE_BYTES:,} bytes")
        series, fields, stamp = _split(line.decode(errors="surrogateescape"))
        measurement, stream = self._names(series)
        time = self._time(stamp)
        values = []
        for field in fields.split(","):
            name, _, text = field.partition("=")
            if (value := float(text) if NUMBER.fullmatch(text) else _other_value(text)) is not None:
                values.append((name, value))
        is_bare = len(values) == 1 and values[0][0] == "value"
        if is_bare and "value" not in self._grid_of(_unhidden(stream or measurement))[0]:
            values = [(measurement, values[0][1])]
            stream = stream or DEFAULT_STREAM
        stream = self._name(stream or measurement)
        readings = [Reading(self._name(name), time, value, stream) for name, value in values]
        merges.note(series, readings)
        return readings


def _time_of(unit: int | None, now: float, stamp: str | None) -> float:
    if stamp is None:
        return now
    if not _TIME.fullmatch(stamp):
        raise InputError("its timestamp is no whole number")
    count = int(stamp)
    unit = unit or next((u for u in (10**9, 10**6, 10**3) if abs(count) * u < _LATEST_GUESS), 1)
    if abs(nanoseconds := count * unit) >= 2**63:
        raise InputError("its time is out of range; is precision right?")
    return nanoseconds / 10**9


def _split(line: str) -> tuple[str, str, str | None]:
    """The series, the fields and the timestamp, with escapes hidden and quoted text emptied."""
    if "\0" in line:
        raise InputError("it holds a NUL")
    if "\\" in line or '"' in line:
        end = match.end() if (match := _SERIES.match(line)) else 0
        line = _ESCAPE.sub(_hide, line[:end]) + _ESCAPE_OR_TEXT.sub(_hide, line[end:])
    match [*filter(None, line.split(" "))]:
        case series, fields, stamp:
            return series, fields, stamp
        case series, fields:
            return series, fields, None
    raise InputError("a line is a measurement with any tags, its fields, and perhaps a timestamp")


def _hide(match: re.Match[str]) -> str:
    return '=""' if match[0].startswith("=") else _HIDDEN.get(match[0], match[0])


def _names_of(stream_tags: Sequence[str], series: str) -> tuple[str, str]:
    """The measurement, and the stream or "" for none."""
    measurement, *tags = series.split(",")
    pairs = [tag.partition("=") for tag in tags]
    if not all(key and is_pair for key, is_pair, _ in pairs):
        raise InputError("a tag is written as key=value")
    values = {_unhidden(key): value for key, _, value in reversed(pairs) if value}
    return measurement, "/".join(values[tag] for tag in stream_tags if tag in values)


def _unhidden(text: str) -> str:
    for escaped, hidden in _HIDDEN.items():
        text = text.replace(hidden, escaped[1])
    return text


def _name(text: str) -> str:
    return checked_name(_unhidden(text))


def _other_value(text: str) -> float | None:
    """An integer or a boolean. None is text, which is passed over."""
    if _INTEGER.fullmatch(text):
        return float(text[:-1])
    if text != '""' and text.lower() not in _BOOLEANS:
        raise InputError("a field value is a number, a boolean or quoted text, after a key and =")
    return _BOOLEANS.get(text.lower())
