"""Data over HTTP, as JSON and from InfluxDB's official client, into a real daemon."""

import asyncio
import gzip
import json
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from starlette.requests import Request
from urllib3 import Retry

from sdstream import RequestError, limits
from sdstream.daemon.settings import Settings
from sdstream.dashboard import bodies, gateway_client
from sdstream.wire.requests import GetStatus, SendReadings
from tests.daemons import Daemon, wait_until, windows_of
from tests.dashboard.tools import fetch

SETTINGS = {"channels": "a,b b", "rate": 1, "window": 4, "sender_token": "s3", "http_token": "all"}
EPOCH = 1_766_300_000
SIGNAL = np.random.default_rng(0).normal(size=(2, 8))
WINDOWS = [(EPOCH + at, SIGNAL[:, at : at + 4].tolist()) for at in (0, 4)]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("intake"), **SETTINGS) as daemon:
        for part in "gateway", "worker":
            daemon.start(part)
        yield with_dashboard(daemon)


def with_dashboard(daemon):
    daemon.start("dashboard")
    wait_until(lambda: "the page is at" in daemon.log())
    return daemon


def post(daemon, path, body, **headers):
    body = json.dumps(body) if isinstance(body, dict) else body
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    answer = fetch(daemon.url + path, "POST", body, {"Authorization": "Token s3"} | headers)
    return answer.status, json.loads(answer.body or "null")


def points(stream, precision="s"):
    unit = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[precision]
    point = Point("pump").tag("stream", stream).field("quality", "good")
    return [
        point.field("a", a).field("b b", b).time((EPOCH + n) * unit, precision).to_line_protocol()
        for n, (a, b) in enumerate(SIGNAL.T.tolist())
    ]


@pytest.mark.parametrize("precision", ["s", "ms", "us", "ns"])
def test_the_official_client_writes(daemon, precision):
    stream = f"pump, {precision}=é"
    with InfluxDBClient(daemon.url, "s3", org="any", enable_gzip=precision == "ms") as influx:
        assert influx.ping()
        for _ in range(2):
            lines = points(stream, precision)
            influx.write_api(SYNCHRONOUS).write("any", record=lines, write_precision=precision)
    assert windows_of(daemon.client(), stream) == WINDOWS


def test_a_client_of_version_1_creates_its_database_and_writes(daemon):
    login = "u=telegraf&p=s3"
    assert post(daemon, f"/query?{login}", "q=CREATE+DATABASE+%22t%22", Authorization="")[0] == 200
    assert post(daemon, "/query?q=SHOW+DATABASES", "")[0] == 400
    body = "\n".join(points("old", "us"))
    assert post(daemon, f"/write?db=t&precision=u&{login}", body, Authorization="") == (204, None)
    assert windows_of(daemon.client(), "old") == WINDOWS


def test_a_bad_line_is_refused_for_good_and_the_rest_is_stored(daemon):
    lines = ["pump a=1,5", *points("partial"), f"pump,stream=partial c=1 {EPOCH}"]
    with (
        InfluxDBClient(daemon.url, "s3", org="any") as influx,
        pytest.raises(ApiException) as error,
    ):
        influx.write_api(SYNCHRONOUS).write("any", record=lines, write_precision="s")
    assert error.value.status == 400 and "line 1, 'pump a=1,5'" in error.value.message
    assert windows_of(daemon.client(), "partial") == WINDOWS
    assert "'partial' that name none of the daemon's channels" in daemon.log()


@pytest.mark.parametrize(
    ("query", "body", "headers", "status", "cause"),
    [
        ("", "m a=1", {"Authorization": "Token wrong"}, 401, "token"),
        ("precision=d", "m a=1", {}, 400, "precision"),
        ("", "m a=1", {"Content_Encoding": "br"}, 400, "gzip"),
        ("", "m a=1", {"Content_Encoding": "gzip"}, 400, "gzip"),
        ("", gzip.compress(b"m a=1")[:-9], {"Content_Encoding": "gzip"}, 400, "gzip"),
        (
            "",
            gzip.compress(bytes(limits.MAX_FRAME_BYTES + 1)),
            {"Content_Encoding": "gzip"},
            413,
            "",
        ),
    ],
    ids=["token", "precision", "brotli", "plain", "cut", "large"],
)
def test_a_refused_write_is_told_why_in_both_versions_words(
    daemon, query, body, headers, status, cause
):
    found, error = post(daemon, f"/api/v2/write?{query}", body, **headers)
    assert found == status and cause in error["message"] == error["error"] and error["code"]
    assert "m" not in [state.stream for state in daemon.client().streams()]


def test_a_write_of_more_values_than_a_request_holds_is_taken_whole(daemon):
    count = limits.MAX_BATCH_READINGS + 1
    body = f"many a=1 {EPOCH}\n" + "".join(f"many c=1 {EPOCH + n}\n" for n in range(count))
    assert post(daemon, "/write?precision=s", body)[0] == 204
    (state,) = [state for state in daemon.client().streams() if state.stream == "many"]
    assert state.dropped.unknown_channel == count


def test_a_write_that_is_newest_first_loses_nothing(daemon):
    count = limits.FORWARDED_READINGS + 4  # of samples, which take three requests
    body = "".join(f"back a={n},b\\ b=1 {EPOCH + n}\n" for n in reversed(range(count)))
    assert post(daemon, "/write?precision=s", body)[0] == 204
    records = daemon.client().read(limit=10_000, types=["prediction"])
    assert [record.start for record in records if record.stream == "back"] == [
        *range(EPOCH, EPOCH + count, 4)
    ]


def test_a_device_checks_our_health_without_a_token_and_writes_a_line_for_each_value(daemon):
    for path in "/health", "/ping?verbose=true":
        assert json.loads(fetch(daemon.url + path).body)["status"] == "pass"
    assert fetch(daemon.url + "/ping").status == 204
    body = "".join(
        f"{name},stream=plug,sensor=energy value={value} {EPOCH + n}\n"
        for name, row in zip(["a", "b\\ b"], SIGNAL.tolist(), strict=True)
        for n, value in enumerate(row)
    )
    assert post(daemon, "/api/v3/write_lp?db=any", body, Authorization="Bearer s3")[0] == 204
    assert windows_of(daemon.client(), "plug") == WINDOWS


def test_devices_that_differ_only_in_a_tag_are_counted_and_the_tag_is_named_once(daemon):
    for n in range(3):
        body = f"twins,unit=1 a=1 {EPOCH + n}\ntwins,unit=2 a=2 {EPOCH + n}"
        assert post(daemon, "/write?precision=s", body)[0] == 204
    client = daemon.client()
    (state,) = [state for state in client.streams() if state.stream == "twins"]
    (event,) = [event for event in client.events() if event.kind == "devices_merged"]
    assert state.dropped.merged == 3
    assert event.stream == "twins" and "the tag unit" in event.reason


def test_half_sent_bodies_are_dropped_and_keep_no_small_one_out(monkeypatch):
    monkeypatch.setattr(bodies, "_MOST_HELD_BYTES", 2 * limits.MIB)

    async def outcome(size, is_whole):
        pieces = [{"type": "http.request", "body": bytes(size), "more_body": not is_whole}]

        async def receive():
            return pieces.pop() if pieces else await asyncio.Future()

        request = Request({"type": "http", "headers": []}, receive)
        try:
            return len(await bodies.read_body(request, limits.MAX_FRAME_BYTES))
        except RequestError as error:
            return error.retry and error.code

    async def crowd(*senders):
        return await asyncio.gather(*(outcome(*sender) for sender in senders))

    monkeypatch.setattr(bodies, "_PAUSE_SECONDS", 0.05)
    stalled = [(limits.MIB, False)] * 3
    assert asyncio.run(crowd(*stalled, (1000, True))) == ["timeout", "timeout", "busy", 1000]
    assert asyncio.run(crowd((2 * limits.MIB, True))) == [2 * limits.MIB]


def test_a_client_keeps_its_batch_until_the_daemon_is_set_up(tmp_path):
    with Daemon(tmp_path, **SETTINGS) as daemon, ThreadPoolExecutor(1) as thread:
        unset = daemon.start("gateway", window="null")
        status, error = post(with_dashboard(daemon), "/write", "m a=1")
        assert status == 503 and "--window" in error["error"]
        retries = Retry(1000, allowed_methods=None, status_forcelist=[503])
        with InfluxDBClient(daemon.url, "s3", org="any", retries=retries, timeout=60_000) as influx:
            writing = thread.submit(
                influx.write_api(SYNCHRONOUS).write, "b", "o", points("p", "ns")
            )
            unset.kill()
            daemon.start("gateway")
            writing.result()
        assert windows_of(daemon.client(), "p") == WINDOWS


def test_json_brings_windows_samples_and_readings(daemon):
    client, times = daemon.client(), [EPOCH + n for n in range(8)]
    readings = [
        {"stream": "r", "channel": name, "time": at, "value": value}
        for name, row in zip(["a", "b b"], SIGNAL.tolist(), strict=True)
        for at, value in zip(times, row, strict=True)
    ]
    packed = gzip.compress(json.dumps({"readings": readings}).encode())
    assert (
        len(post(daemon, "/api/readings", packed, Content_Encoding="gzip")[1]["results"]["r"]) == 2
    )
    samples = {"stream": "s", "id": "1", "times": times, "values": SIGNAL.tolist()}
    assert post(daemon, "/api/samples", samples) == post(daemon, "/api/samples", samples)
    starts, values = zip(*WINDOWS, strict=True)
    post(daemon, "/api/classify", {"stream": "batch", "times": starts, "values": values})
    for start, window in WINDOWS:
        post(daemon, "/api/classify", {"stream": "single", "time": start, "values": window})
    for stream in "r", "s", "batch", "single":
        assert windows_of(client, stream) == WINDOWS


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/api/classify", {"values": [1, 2, 3]}, 400, "channels number 2"),
        ("/api/classify", {}, 400, "values"),
        ("/api/classify", {"values": [[[1]], [[1, 2]]] * 5001}, 413, "lists, not 10,002"),
        ("/api/classify", {"id": "[", "values": [[[1]] * 10_001]}, 413, "channels, not 10,001"),
        ("/api/samples", '{"values":' + "[" * 100_000, 400, "recursion"),
        ("/api/samples", {"op": "retrain"}, 400, "retrain"),
        ("/api/readings", {"readings": [{"channel": "a", "value": 1}]}, 400, "time"),
        ("/api/readings", "[" * 100_000, 400, "object"),
        ("/api/label", {"id": "w", "label": "x"}, 403, "only send data"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_bad_json_is_told_its_cause(daemon, path, body, status, cause):
    found, reply = post(daemon, path, body)
    assert found == status and cause in reply["error"]["message"]


def test_senders_that_wait_hold_up_no_query_and_too_many_are_told_to_retry(daemon, monkeypatch):
    release, attempt = asyncio.Event(), gateway_client._Relay._attempt

    async def held(relay, message, waits):
        if b'"op":"readings"' not in message[2]:
            return await attempt(relay, message, waits)
        await release.wait()
        return [*message[:2], b"{}"]

    async def crowd():
        gateway = gateway_client.GatewayClient(daemon.address, None)
        senders = [asyncio.create_task(gateway.ask(SendReadings([]))) for _ in range(257)]
        with pytest.raises(RequestError, match="too many senders") as refusal:
            await senders.pop()
        assert refusal.value.retry and await gateway.ask(GetStatus())
        release.set()
        assert all(await asyncio.gather(*senders))

    monkeypatch.setattr(gateway_client._Relay, "_attempt", held)
    asyncio.run(crowd())


def test_the_telegraf_example_writes_to_the_usual_address():
    example = Path(__file__).parents[2] / "services" / "telegraf" / "telegraf.conf"
    (output,) = tomllib.loads(example.read_text())["outputs"]["influxdb_v2"]
    assert output["urls"] == [f"http://{Settings().http}"]
    assert [*output["tagpass"]] == [Settings().stream_tag]
