"""Who may read the dashboard and who may act through it.

Without a token, every request must name a loopback host, or any web page could reach us through
a DNS name of its own. With a token, every request must carry it. An action must also name one of
this machine's hosts and come from our own page, since a browser sends the token along unasked.
"""

import base64
import hmac
import ipaddress
import re
import socket

import msgspec
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sdstream.wire.replies import Problem, Refused
from sdstream.wire.sockets import is_loopback

_OPEN_PATHS = ("/healthz", "/readyz")
_RESPONSE_HEADERS = {
    # Plotly styles its drawings inline.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def refused(status: int, code: str, message: str, retry: bool = False) -> Response:
    """An error in the shape that the wire protocol gives it."""
    body = msgspec.json.encode(Refused(error=Problem(code, message, retry)))
    return Response(body, status, media_type="application/json")


class Guard:
    """ASGI middleware that refuses whoever may not read or act. We listen at `host`."""

    def __init__(self, app: ASGIApp, host: str, token: str | None) -> None:
        self._app = app
        self._names = {host, socket.gethostname().lower()}
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        acts = scope["method"] not in ("GET", "HEAD")
        if not acts and scope["path"] in _OPEN_PATHS:
            return None
        if self._token and not hmac.compare_digest(_offered_token(headers), self._token.encode()):
            response = refused(401, "forbidden", "give the token, as a bearer token or a password")
            response.headers["WWW-Authenticate"] = 'Basic realm="sdstream", charset="UTF-8"'
            return response
        host = re.sub(r":\d+$", "", headers.get("host", "")).lower()
        if (acts or not self._token) and not self._is_ours(host):
            return refused(
                403, "forbidden", f"the Host {host!r} is foreign; use the dashboard's own address"
            )
        if acts and not _from_our_page(headers):
            return refused(403, "forbidden", "the Origin is foreign; act from the dashboard's page")
        return None

    def _is_ours(self, host: str) -> bool:
        if is_loopback(host):
            return True
        return bool(self._token) and (host in self._names or _is_ip_address(host))


def _offered_token(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").encode("latin-1").partition(b" ")
    if scheme.lower() == b"bearer":
        return value.strip()
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == b"basic" else b""
    except ValueError:
        return b""


def _is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return False
    return True


def _from_our_page(headers: Headers) -> bool:
    """A browser's own verdict holds behind a proxy too. A program sends neither header."""
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] == "same-origin"
    host = headers.get("host")
    return headers.get("origin") in (None, f"http://{host}", f"https://{host}")
