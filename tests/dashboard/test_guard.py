"""The guard around an application that accepts everything. No socket is involved."""

import asyncio
import base64

import pytest
from starlette.responses import Response

from sdstream.dashboard.guard import Guard

TOKEN = "sésame:1"
BEARER = f"Bearer {TOKEN}"
SENDERS_PATHS = ["/api/classify", "/api/samples", "/api/readings", "/api/v2/write", "/write"]
SENDERS_PATHS += ["/api/v3/write_lp"]


def basic(credentials):
    return "Basic " + base64.b64encode(credentials.encode()).decode()


def status(method, token=None, path="/api/retrain", sender_token=None, **headers):
    headers = {"host": "127.0.0.1:8080", **headers}
    raw = [(name.replace("_", "-").encode(), value.encode()) for name, value in headers.items()]
    sent = []

    async def send(message):
        sent.append(message)

    path, _, query = path.partition("?")
    scope = {"type": "http", "method": method, "path": path, "headers": raw}
    scope["query_string"] = query.encode()
    asyncio.run(Guard(Response(), "plant.example", token, sender_token)(scope, None, send))
    return sent[0]["status"]


@pytest.mark.parametrize("host", ["127.0.0.1:8080", "LOCALHOST:9000", "[::1]:8080", "localhost"])
def test_loopback_needs_no_token(host):
    assert status("GET", host=host) == 200
    assert status("POST", host=host, origin=f"http://{host}") == 200


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize("host", ["other.example", "127.0.0.1.other.example:8080", "192.0.2.1", ""])
def test_without_a_token_a_foreign_host_can_neither_read_nor_act(method, host):
    assert status(method, host=host, origin=f"http://{host}") == 403


@pytest.mark.parametrize("token", [None, TOKEN])
@pytest.mark.parametrize("origin", ["http://other.example", "http://127.0.0.1:8081", "null"])
def test_a_foreign_origin_cannot_act(token, origin):
    assert status("POST", token, authorization=BEARER, origin=origin) == 403


def test_the_browsers_verdict_on_the_origin_holds_behind_a_proxy():
    assert status("POST", origin="https://proxy.example", sec_fetch_site="same-origin") == 200
    assert status("POST", sec_fetch_site="same-site") == 403


@pytest.mark.parametrize("offer", [BEARER, basic(f"anyone:{TOKEN}"), basic(f":{TOKEN}")])
def test_the_token_opens_as_a_bearer_token_or_a_password(offer):
    assert status("GET", TOKEN, authorization=offer, host="alias.example") == 200


@pytest.mark.parametrize("offer", ["", "Bearer", BEARER + "x", TOKEN, basic(TOKEN), "Basic é="])
@pytest.mark.parametrize("path", ["/", "/metrics", "/api/status"])
def test_nothing_else_opens(offer, path):
    assert status("GET", TOKEN, path, authorization=offer) == 401


def test_with_a_token_an_action_must_still_name_this_machine():
    assert status("POST", TOKEN, authorization=BEARER, host="plant.example:8080") == 200
    assert status("POST", TOKEN, authorization=BEARER, host="192.0.2.1:8080") == 200
    assert status("POST", TOKEN, authorization=BEARER, host="other.example") == 403


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/ping", "/health"])
def test_probes_need_no_token(path):
    assert status("GET", TOKEN, path, host="alias.example") == 200


@pytest.mark.parametrize("token", [None, TOKEN])
@pytest.mark.parametrize("path", SENDERS_PATHS)
def test_the_senders_token_sends_under_any_name_but_not_from_a_foreign_page(token, path):
    for offer in "Bearer s3", "Token s3", basic("telegraf:s3"):
        assert status("POST", token, path, "s3", authorization=offer, host="alias.example") == 200
    assert status("POST", token, path, "s3", authorization="Token s3", origin="null") == 403
    assert status("POST", token, path, "s3", authorization="Token s") == 401
    assert status("POST", token, path, "s3") == 401
    assert status("POST", token, path, "s3", authorization=BEARER) == (200 if token else 401)


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize("path", ["/", "/metrics", "/api/status", "/api/label", "/write/../"])
def test_the_senders_token_does_nothing_else(method, path):
    assert status(method, TOKEN, path, "s3", authorization="Bearer s3") == 403


@pytest.mark.parametrize("path", SENDERS_PATHS)
def test_without_tokens_only_this_machine_sends(path):
    assert status("POST", path=path) == 200
    assert status("POST", path=path, host="other.example") == 403
    assert status("POST", path=path, origin="http://other.example") == 403


def test_only_influxdbs_routes_take_a_password_in_the_address():
    assert status("POST", TOKEN, "/write?u=a&p=s3", "s3") == 200
    assert status("POST", TOKEN, "/api/readings?p=s3", "s3") == 401
