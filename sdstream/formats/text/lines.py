"""Text in any encoding and with any line ends, as blocks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sdstream.errors import InputError
from sdstream.formats.limits import MAX_LINE_BYTES
from sdstream.formats.options import Note
from sdstream.formats.sources.source import ByteSource
from sdstream.limits import MIB

COMMENT_MARKS = ("#", "%", "//", "```")

_MAX_CELL_BYTES = 1 << 16  # a quote that stays open for longer is a stray one
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}  # first, being longer
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# Decoding with "surrogateescape" leaves each byte that is not UTF-8 as one of these code points.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}


@dataclass(frozen=True)
class TextBlock:
    """Whole lines. A file's last line is a block of its own."""

    data: bytes
    first: int  # the number of the first line, from 1
    count: int
    last: bool = False

    @property
    def unfinished(self) -> bool:
        """Whether the file stops in the middle of this line, as far as one can tell."""
        return self.last and not self.data.endswith((b"\n", b"\r"))

    def lines(self) -> list[str]:
        return [line.decode() for line in self.data.splitlines()]

    def last_line(self) -> "TextBlock":
        """The last that is not blank, numbered as if no blank ones followed."""
        return TextBlock(self.data[_last_line_start(self.data) :], self.first + self.count - 1, 1)

    def below(self, line: int) -> "TextBlock":
        """Without the lines up to the one with this number."""
        skipped = line + 1 - self.first
        if skipped <= 0:
            return self
        data = b"".join(self.data.splitlines(keepends=True)[skipped:])
        return TextBlock(data, line + 1, self.count - skipped, self.last)


@dataclass(frozen=True)
class TextLine:
    """A line that is not blank. It is `unfinished` if the file may stop in the middle of it."""

    number: int
    text: str
    unfinished: bool


class Text:
    """A text file that can be read several times."""

    def __init__(
        self, source: ByteSource, encoding: str | None, note: Note, earlier: str | None = None
    ) -> None:
        """Text that is not UTF-8 has the `earlier` encoding, if it can have."""
        self._earlier = earlier
        self._source = source
        self._encoding = encoding or _wide_encoding(source.start(512))
        self._note = note

    def blocks(self, below: int = 0) -> Iterator[TextBlock]:
        """Without the first lines, up to the one with the number `below`."""
        return (b.below(below) for b in self._blocks() if b.first + b.count > below + 1)

    def _blocks(self) -> Iterator[TextBlock]:
        number, rest = 1, b""
        for chunk in self._chunks():
            data = rest + chunk if rest else chunk.removeprefix(codecs.BOM_UTF8)
            if len(data) > MAX_LINE_BYTES:
                _check_lengths(data, number)
            end = _last_row_start(data)
            whole, rest = data[:end], data[end:]
            if whole:
                yield (block := TextBlock(self._valid(whole), number, _count_lines(whole)))
                number += block.count
        end = _last_line_start(rest)
        above, last = rest[:end], rest[end:]
        if above.count(b'"') % 2 and last.count(b'"') % 2:  # the last line closes a quoted cell
            above, last = rest.rstrip() + b"\n", b""
        if above:
            yield TextBlock(self._valid(above), number, _count_lines(above))
        if last.strip():
            yield TextBlock(self._valid(last), number + _count_lines(above), 1, last=True)

    def lines(self, below: int = 0) -> Iterator[TextLine]:
        """The lines that are not blank, without the spaces around them."""
        for block in self.blocks(below):
            for number, line in enumerate(block.lines(), block.first):
                if text := line.strip():
                    yield TextLine(number, text, block.unfinished)

    def _chunks(self) -> Iterator[bytes]:
        if self._encoding is None:
            yield from self._source.chunks()
            return
        decoder = codecs.getincrementaldecoder(self._encoding)()
        try:
            for chunk in self._source.chunks():
                yield decoder.decode(chunk).encode()
        except UnicodeError:
            raise InputError(f"the text is not {self._encoding}; give --encoding") from None

    def _valid(self, data: bytes) -> bytes:
        if data.isascii():
            return data
        try:
            data.decode()
        except UnicodeDecodeError:
            with suppress(UnicodeError):
                if self._earlier and "a\n".encode(self._earlier) == b"a\n":
                    return data.decode(self._earlier).encode()
            self._note("text that is not UTF-8 is read as Windows-1252; --encoding names another")
            return decoded(data).encode()
        return data


def decoded(data: bytes) -> str:
    """As UTF-8, and what is not as Windows-1252."""
    return data.decode(errors="surrogateescape").translate(_WINDOWS_1252)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zeros in every other byte."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.count(0) <= len(start) // 8:
        return None
    for encoding, letters in [("utf-16-le", start[::2]), ("utf-16-be", start[1::2])]:
        if 0 not in letters:
            return encoding
    raise InputError("this is neither text nor a binary format that sdstream reads")


def _check_lengths(data: bytes, first: int) -> None:
    """Blank lines are held back with the line before them, and so count towards its length."""
    start = _last_line_start(data)
    lengths = [*map(len, data[:start].splitlines()), len(data) - start]
    for number, length in enumerate(lengths, first):
        if length > MAX_LINE_BYTES:
            limit = f"the limit of {MAX_LINE_BYTES // MIB} MiB"
            raise InputError(f"line {number} is longer than {limit}")


def _last_row_start(data: bytes) -> int:
    """Like _last_line_start, but never inside a quoted cell that has line breaks."""
    start = last = _last_line_start(data)
    quotes = _count(data, '"', start) if b'"' in data else 0
    while quotes % 2:
        previous = _line_start(data, start - 2)
        quotes -= data.count(b'"', previous, start)
        start = previous
        if last - start > _MAX_CELL_BYTES:
            return last
    return start


def _last_line_start(data: bytes) -> int:
    """Where the last line that is not blank starts."""
    return _line_start(data, len(data.rstrip()))


def _line_start(data: bytes, position: int) -> int:
    position = max(position, 0)
    newline = data.rfind(b"\n", 0, position)
    return 1 + max(newline, data.rfind(b"\r", newline + 1, position))


def _count(data: bytes, character: str, stop: int) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8, stop) == ord(character)))


def _count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    newlines = codes == ord("\n")
    count = np.count_nonzero(newlines)
    if b"\r" in data:
        returns = codes == ord("\r")
        count += np.count_nonzero(returns) - np.count_nonzero(returns[:-1] & newlines[1:])
    return int(count)
