"""InfluxDB's line protocol as readings: fields are channels, and a tag names the stream.

It is parsed here, because the one fast library crashes the process on text that is not UTF-8.
"""

import io
import re
from collections.abc import Iterator
from functools import lru_cache, partial

from sdstream import limits
from sdstream.errors import InputError
from sdstream.text import NUMBER, checked_name
from sdstream.wire.requests import Reading

# The nanoseconds in a time's unit, by every name that InfluxDB 1 or 2 has for it.
_NANOSECONDS = {
    **dict.fromkeys(["", "n", "ns"], 1),
    **dict.fromkeys(["u", "us", "µ"], 10**3),
    "ms": 10**6,
    "s": 10**9,
    "m": 60 * 10**9,
    "h": 3600 * 10**9,
}
# A line does not end within a field's quoted text. Before the fields, a quote is a mere letter.
_LINE = re.compile(
    rb'[ \t]*(?:#.*|(?:\\.|[^ \n])*(?:="[^"\\]*(?:\\[\s\S][^"\\]*)*"|\\.|[^\n=\\]+|.)*)(?:\n|\Z)'
)
_SERIES = re.compile(r"(?:\\.|[^ ])*", re.DOTALL)  # the measurement and the tags
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_ESCAPE_OR_TEXT = re.compile(r'\\.|="[^"\\]*(?:\\.[^"\\]*)*"', re.DOTALL)
# While a line is split, these stand for its escaped separators. No line holds a NUL of its own.
_HIDDEN = {"\\,": "\0c", "\\ ": "\0s", "\\=": "\0e"}
_INTEGER = re.compile(r"[-+]?[0-9]+i|[0-9]+u")
_TIME = re.compile(r"-?[0-9]{1,30}")
_BOOLEANS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}
_TEXTS_KEPT = 4096
_SHOWN_BYTES = 120


class Lines:
    """The body of a write. `now` is the time of lines without one."""

    def __init__(self, body: bytes, precision: str, stream_tag: str, now: float) -> None:
        if precision not in _NANOSECONDS:
            raise InputError(f"precision is ns, us, ms, s, m or h, not {precision[:20]!r}")
        self._body = body.removeprefix(b"\xef\xbb\xbf")
        self._time = lru_cache(_TEXTS_KEPT)(partial(_time_of, _NANOSECONDS[precision], now))
        self._stream = lru_cache(_TEXTS_KEPT)(partial(_stream_of, stream_tag))
        self._channel = lru_cache(_TEXTS_KEPT)(_name)
        self._bad_lines = 0
        self._first_fault = ""

    @property
    def problem(self) -> str | None:
        """What was wrong with the lines that `batches` has left out."""
        if not self._bad_lines:
            return None
        others = f", as were {self._bad_lines - 1:,} more" if self._bad_lines > 1 else ""
        return f"partial write: {self._first_fault}. It was left out{others}; the rest is stored"

    def batches(self, size: int) -> Iterator[list[Reading]]:
        """The readings of the sound lines, about `size` at a time."""
        batch: list[Reading] = []
        body = self._body
        lines = (match[0] for match in _LINE.finditer(body)) if b'"' in body else io.BytesIO(body)
        for number, line in enumerate(lines, 1):
            if not (line := line.strip()) or line.startswith(b"#"):
                continue
            try:
                batch += self._readings(line)
            except InputError as error:
                if not self._bad_lines:
                    shown = line[:_SHOWN_BYTES].decode(errors="replace")
                    self._first_fault = f"unable to parse line {number}, {shown!r}: {error}"
                self._bad_lines += 1
            if len(batch) >= size:
                yield batch
                batch = []
        if batch:
            yield batch

    def _readings(self, line: bytes) -> list[Reading]:
        if len(line) > limits.MAX_MESSAGE_BYTES:
            raise InputError(f"a line holds at most {limits.MAX_MESSAGE_BYTES:,} bytes")
        series, fields, stamp = _split(line.decode(errors="surrogateescape"))
        stream, time, readings = self._stream(series), self._time(stamp), []
        for field in fields.split(","):
            name, _, text = field.partition("=")
            if (value := float(text) if NUMBER.fullmatch(text) else _other_value(text)) is not None:
                readings.append(Reading(self._channel(name), time, value, stream))
        return readings


def _time_of(unit: int, now: float, stamp: str | None) -> float:
    if stamp is None:
        return now
    if not _TIME.fullmatch(stamp):
        raise InputError("its timestamp is no whole number")
    if abs(nanoseconds := int(stamp) * unit) >= 2**63:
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


def _stream_of(stream_tag: str, series: str) -> str:
    measurement, *tags = series.split(",")
    pairs = [tag.partition("=") for tag in tags]
    if not all(key and is_pair for key, is_pair, _ in pairs):
        raise InputError("a tag is written as key=value")
    named = (value for key, _, value in pairs if value and _unhidden(key) == stream_tag)
    return _name(next(named, measurement))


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
