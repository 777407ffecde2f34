"""`sdstream dashboard` as a process, while its gateway is away."""

import json
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
import zmq

from sdstream.dashboard import address
from sdstream.dashboard.address import listen
from sdstream.errors import InputError
from tests.dashboard.tools import dashboard_alone, dashboard_command, fetch


@pytest.fixture
def mute_gateway():
    with zmq.Context.instance().socket(zmq.ROUTER) as router:
        router.linger = 0
        router.bind("tcp://127.0.0.1:*")
        yield router


def test_without_a_gateway_every_route_says_so(mute_gateway):
    paths = ["", "healthz", "readyz", "metrics", "api/status"]
    with (
        dashboard_alone(mute_gateway.last_endpoint.decode()) as (_, url),
        ThreadPoolExecutor() as pool,
    ):
        page, healthy, ready, metrics, status = pool.map(fetch, [url + path for path in paths])
    assert page.status == 200
    assert (healthy.status, ready.status, status.status) == (503, 503, 503)
    assert ready.body == b"waiting for the gateway\n"
    assert b"sdstream_gateway_up 0" in metrics.body
    assert "is the daemon running" in json.loads(status.body)["error"]["message"]


def test_it_stops_quietly_whoever_is_connected(mute_gateway):
    with dashboard_alone(mute_gateway.last_endpoint.decode()) as (process, url):
        server = ("127.0.0.1", urlsplit(url).port)
        with socket.create_connection(server) as slow, socket.create_connection(server) as waiting:
            slow.sendall(b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
            waiting.sendall(b"GET /api/models HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert mute_gateway.poll(30_000)
            process.terminate()
            assert process.wait(timeout=10) == 0  # the request itself would wait for longer
        assert process.stderr.read() == ""


def test_an_address_in_use_is_one_clear_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        http = f"127.0.0.1:{taken.getsockname()[1]}"
        ended = subprocess.run(dashboard_command("--http", http), capture_output=True, text=True)
    assert ended.returncode == 1
    assert f"cannot listen at {http}: Address already in use" in ended.stderr
    assert len(ended.stderr.splitlines()) == 1


@pytest.mark.parametrize("http", ["0.0.0.0:0", "[::]:0", "192.0.2.1:0", "plant.example:0"])
@pytest.mark.parametrize("token", [None, ""])
def test_any_address_but_loopback_needs_a_token(http, token, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it was bound"))
    with pytest.raises(InputError, match="needs a token"):
        address.listen(http, token)


@pytest.mark.parametrize("http", ["8080", ":8080", "localhost", "http://localhost:80", "a:70000"])
def test_a_malformed_address_is_refused(http):
    with pytest.raises(InputError, match="HOST:PORT"):
        address.http_parts(http)


def test_connections_do_not_delay_small_writes():
    with listen("127.0.0.1:0", None) as listener, socket.create_connection(listener.getsockname()):
        accepted, _ = listener.accept()
        with accepted:
            assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
