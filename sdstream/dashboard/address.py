"""The HOST:PORT at which the dashboard listens."""

import os
import re
import socket

from sdstream.errors import InputError
from sdstream.wire.sockets import is_loopback, listening

_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


def http_parts(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})", address, re.ASCII)
    if not match or int(match[2]) > 65535:
        raise InputError(f"http cannot be {address!r}: write HOST:PORT, such as 127.0.0.1:8080")
    return match[1].lower(), int(match[2])


def page_url(address: str) -> str:
    """Where a browser on this machine finds the page."""
    host, port = http_parts(address)
    return f"http://{_LOOPBACK_OF_WILDCARD.get(host, host)}:{port}/"


def listen(address: str, token: str | None) -> socket.socket:
    """Bind the address. Without a token, only loopback is allowed."""
    host, port = http_parts(address)
    if not token and not is_loopback(host):
        raise InputError(
            f"other machines could reach the dashboard at {address}, so it needs a token: "
            "set SDSTREAM_HTTP_TOKEN or the http_token setting"
        )
    try:
        listener = listening(host, port)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        problem = f"the dashboard cannot listen at {address}: {cause}"
        raise InputError(f"{problem}; choose another --http") from None
    # Connections inherit it. Without it, each kept-alive reply waits for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
