"""A file's bytes, unpacked, and from the start as often as needed, even out of a pipe."""

import gzip
import io
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

from sdstream.formats import limits
from sdstream.limits import MIB

CHUNK_BYTES = 2 * MIB
_FIRST_CHUNK_BYTES = 1 << 15
_GZIP = b"\x1f\x8b"


class ByteSource:
    """A file or pipe, unpacked, that can be read repeatedly. `cleanup` closes its temporaries."""

    def __init__(self, file: IO[bytes], cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._pipe = None if file.seekable() and file.tell() == 0 else file
        self._kept = file if self._pipe is None else self._temporary()
        self._keeping = True
        self._packed = self._read_at(0, len(_GZIP)) == _GZIP
        if self._packed:
            self._refuse_a_bomb()

    def start(self, size: int) -> bytes:
        """The first bytes."""
        return next(self._unpacked(_Pass(self), size), b"")

    def chunks(self) -> Iterator[bytes]:
        """All the bytes. Chunks start small, since most passes only look at the top."""
        return self._unpacked(_Pass(self), _FIRST_CHUNK_BYTES)

    def seekable(self) -> IO[bytes]:
        """All the bytes as a file, for the formats that keep an index at their end."""
        if self._packed or self._pipe is not None:
            self.begin_last_pass()
            whole = self._temporary()
            whole.writelines(self.chunks())
            self._kept, self._pipe, self._packed = whole, None, False
        self._kept.seek(0)
        return self._kept

    def begin_last_pass(self) -> None:
        """Stop keeping what a pipe gives, so that an endless one does not fill the disk."""
        self._keeping = False

    def _refuse_a_bomb(self) -> None:
        """Unpacking the top alone is far quicker than parsing until the limit is reached."""
        raw = _Pass(self)
        for _ in self._unpacked(raw, _FIRST_CHUNK_BYTES):
            if raw.position > limits.PACKING_ALLOWANCE // limits.MAX_PACKING_RATIO:
                return

    def _unpacked(self, raw: "_Pass", first: int) -> Iterator[bytes]:
        reader = gzip.GzipFile(fileobj=raw) if self._packed else raw
        unpacked = 0
        with limits.refusing_damage("gzip data", EOFError, gzip.BadGzipFile, zlib.error):
            while chunk := reader.read(min(first + unpacked, CHUNK_BYTES)):
                unpacked += len(chunk)
                limits.check_unpacked(unpacked, raw.position)
                yield chunk

    def _read_at(self, position: int, size: int) -> bytes:
        self._kept.seek(position)
        data = self._kept.read(size)
        if self._pipe is None or len(data) == size:
            return data
        fresh = self._pipe.read(size - len(data))
        if self._keeping:
            self._kept.write(fresh)
        return data + fresh

    def _temporary(self) -> IO[bytes]:
        return self._cleanup.enter_context(tempfile.TemporaryFile())


class _Pass(io.RawIOBase):
    """One reading of a source's raw bytes, with a position of its own."""

    def __init__(self, source: ByteSource) -> None:
        self._source = source
        self.position = 0

    def read(self, size: Any = CHUNK_BYTES) -> bytes:
        data = self._source._read_at(self.position, size)
        self.position += len(data)
        return data
