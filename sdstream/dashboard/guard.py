"""Who may read the dashboard and who may act through it.

Without a token, every request must name a loopback host, or any web page could reach us through
a DNS name of its own. With a token, every request must carry it. An action must also name one of
this machine's hosts and come from our own page, since a browser sends the token along unasked.

The senders' token opens only the routes that take data, under any name of this machine.
"""

import base64
import hmac
import ipaddress
import re
import socket
from typing import get_args

import msgspec
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sdstream.dashboard.influx import HEALTH_PATH, PING_PATH, QUERY_PATH, WRITE_PATHS, influx_error
from sdstream.wire import requests
from sdstream.wire.replies import Problem, Refused
from sdstream.wire.sockets import is_loopback

_OPEN_PATHS = ("/healthz", "/readyz", PING_PATH, HEALTH_PATH)
_INFLUX_PATHS = (*WRITE_PATHS, QUERY_PATH)
_SENDERS_PATHS = (*_INFLUX_PATHS, *(f"/api/{requests.OPS[k]}" for k in get_args(requests.Data)))
_ASK_FOR_TOKEN = (
    "This sdstream dashboard needs its token.\n\n"
    "Reload the page. Give any user name, and as the password the daemon's setting http_token.\n"
)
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

    def __init__(
        self, app: ASGIApp, host: str, token: str | None, sender_token: str | None
    ) -> None:
        self._app = app
        self._names = {host, socket.gethostname().lower()}
        self._token, self._sender_token = token, sender_token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        if (objection := self._objection(scope)) is None:
            return None
        status, message = objection
        if scope["path"] in _INFLUX_PATHS:
            return influx_error(status, message)
        response = refused(status, "forbidden", message)
        if status == 401:
            if "text/html" in Headers(scope=scope).get("accept", ""):  # a person has cancelled
                response = PlainTextResponse(_ASK_FOR_TOKEN, status)
            response.headers["WWW-Authenticate"] = 'Basic realm="sdstream", charset="UTF-8"'
        return response

    def _objection(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        acts = scope["method"] not in ("GET", "HEAD")
        if not acts and scope["path"] in _OPEN_PATHS:
            return None
        sends, offered = scope["path"] in _SENDERS_PATHS, _offered_token(headers)
        if not offered and scope["path"] in _INFLUX_PATHS:  # where InfluxDB 1 takes a password
            offered = QueryParams(scope["query_string"]).get("p", "").encode()
        is_sender = _matches(offered, self._sender_token)
        if is_sender and not sends:
            return 403, "this token can only send data"
        needs_token = self._token or (sends and self._sender_token)
        if needs_token and not (is_sender or _matches(offered, self._token)):
            return 401, "give the token, as a bearer token or a password"
        host = re.sub(r":\d+$", "", headers.get("host", "")).lower()
        if (acts or not self._token) and not (is_sender or self._is_ours(host)):
            return 403, f"the Host {host!r} is foreign; use the dashboard's own address"
        if acts and not _from_our_page(headers):
            return 403, "the Origin is foreign; act from the dashboard's page"
        return None

    def _is_ours(self, host: str) -> bool:
        if is_loopback(host):
            return True
        return bool(self._token) and (host in self._names or _is_ip_address(host))


def _matches(offered: bytes, token: str | None) -> bool:
    return hmac.compare_digest(offered, token.encode()) if token else False


def _offered_token(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").encode("latin-1").partition(b" ")
    if scheme.lower() in (b"bearer", b"token"):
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
