"""Read a request's body, plain or gzipped, within limits on its size, its time and all bodies."""

import asyncio
import gzip
import io
import zlib

from starlette.requests import ClientDisconnect, Request

from sdstream.limits import MIB
from sdstream.wire.replies import refusal

_PAUSE_SECONDS = 10.0  # between two pieces of a body
_WHOLE_SECONDS = 300.0
_SMALL_BYTES = MIB // 4  # such a body is always taken, so large ones cannot keep it out
_MOST_HELD_BYTES = 64 * MIB  # of all the others together

_held: dict[object, int] = {}  # by the task that serves a request, until that ends


async def read_body(request: Request, most: int) -> bytes:
    """It may take `most` bytes, both as it comes and unpacked."""
    encoding = request.headers.get("content-encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip"):
        raise refusal("bad_request", f"Content-Encoding may be gzip, not {encoding[:20]!r}")
    received = bytearray()
    try:
        async with asyncio.timeout(_WHOLE_SECONDS), asyncio.timeout(_PAUSE_SECONDS) as pause:
            async for piece in request.stream():
                received += piece
                if len(received) > most:
                    break
                _hold(len(received))
                pause.reschedule(asyncio.get_running_loop().time() + _PAUSE_SECONDS)
    except TimeoutError:
        raise refusal("timeout", "the rest of the body did not come in time") from None
    except ClientDisconnect:
        raise refusal("bad_request", "the connection closed before the body's end") from None
    is_packed = encoding == "gzip" and len(received) <= most
    body = _unpacked(received, most + 1) if is_packed else bytes(received)
    if len(body) > most:
        raise refusal("too_large", f"this request may take {most:,} bytes at most, unpacked")
    _hold(len(body))
    return body


def _hold(size: int) -> None:
    if size <= _SMALL_BYTES or (task := asyncio.current_task()) is None:
        return
    if task not in _held:
        task.add_done_callback(_held.pop)
    _held[task] = size
    if sum(_held.values()) > _MOST_HELD_BYTES:
        _held[task] = 0
        raise refusal("busy", "too many large requests are under way; send it again later")


def _unpacked(packed: bytearray, most: int) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            return file.read(most)
    except (OSError, EOFError, zlib.error) as error:
        raise refusal("bad_request", f"the body is not whole gzip: {error}") from None
