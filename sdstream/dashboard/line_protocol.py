"""InfluxDB's line protocol as readings: fields are channels, and a tag names the stream."""

import io
import re
from collections.abc import Iterator

from line_protocol_parser import LineFormatError, parse_line

from sdstream import limits
from sdstream.errors import InputError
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
_SHOWN_BYTES = 120


class Lines:
    """The body of a write. `now` is the time of lines without one."""

    def __init__(self, body: bytes, precision: str, stream_tag: str, now: float) -> None:
        if precision not in _NANOSECONDS:
            raise InputError(f"precision is ns, us, ms, s, m or h, not {precision[:20]!r}")
        self._body = body.removeprefix(b"\xef\xbb\xbf")
        self._unit, self._stream_tag, self._now = _NANOSECONDS[precision], stream_tag, now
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
            if not (line := line.strip()):
                continue
            try:
                batch += self._readings(line)
            except (LineFormatError, UnicodeDecodeError, InputError) as error:
                if not self._bad_lines:
                    shown = line[:_SHOWN_BYTES].decode(errors="replace")
                    cause = str(error).rstrip(".")
                    self._first_fault = f"unable to parse line {number}, {shown!r}: {cause}"
                self._bad_lines += 1
            if len(batch) >= size:
                yield batch
                batch = []
        if batch:
            yield batch

    def _readings(self, line: bytes) -> list[Reading]:
        if len(line) > limits.MAX_MESSAGE_BYTES:
            raise InputError(f"a line holds at most {limits.MAX_MESSAGE_BYTES:,} bytes")
        if (point := parse_line(line)) is None:  # a comment
            return []
        stream = point["tags"].get(self._stream_tag) or point["measurement"]
        fields = point["fields"]
        if len(line) > limits.MAX_NAME_LENGTH and any(
            len(name) > limits.MAX_NAME_LENGTH for name in (stream, *fields)
        ):
            raise InputError(f"a name holds at most {limits.MAX_NAME_LENGTH} characters")
        if (time := point["time"]) is None:
            time = self._now
        elif abs(nanoseconds := time * self._unit) < 2**63:
            time = nanoseconds / 10**9
        else:
            raise InputError("its time is out of range; is precision right?")
        return [
            Reading(channel, time, float(value), stream)
            for channel, value in fields.items()
            if not isinstance(value, str)
        ]
