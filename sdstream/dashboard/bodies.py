"""Read a request's body, plain or gzipped, within a limit."""

import gzip
import io
import zlib

from starlette.requests import ClientDisconnect, Request

from sdstream.wire.replies import refusal


async def read_body(request: Request, most: int) -> bytes:
    """It may take `most` bytes, both as it comes and unpacked."""
    encoding = request.headers.get("content-encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip"):
        raise refusal("bad_request", f"Content-Encoding may be gzip, not {encoding[:20]!r}")
    received = bytearray()
    try:
        async for piece in request.stream():
            received += piece
            if len(received) > most:
                break
    except ClientDisconnect:
        raise refusal("bad_request", "the connection closed before the body's end") from None
    is_packed = encoding == "gzip" and len(received) <= most
    body = _unpacked(received, most + 1) if is_packed else bytes(received)
    if len(body) > most:
        raise refusal("too_large", f"this request may take {most:,} bytes at most, unpacked")
    return body


def _unpacked(packed: bytearray, most: int) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            return file.read(most)
    except (OSError, EOFError, zlib.error) as error:
        raise refusal("bad_request", f"the body is not whole gzip: {error}") from None
