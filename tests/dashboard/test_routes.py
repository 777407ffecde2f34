"""The HTTP routes of a real daemon that has a token."""

import json
from urllib.parse import urlencode

import pytest

import sdstream
from sdstream.dashboard.metrics import MOST_STREAM_SERIES
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, teach, wait_until
from tests.dashboard.tools import fetch

TOKEN = "a-token-for-this-test"


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("routes"), http_token=TOKEN, rediscover=False) as daemon:
        daemon.serve()
        teach(daemon.client(), 100)
        yield daemon


def ask(daemon, path, body=None, **headers):
    headers = {"Authorization": f"Bearer {TOKEN}", **headers}
    return fetch(f"{daemon.url}/{path}", "GET" if body is None else "POST", body, headers)


def test_only_the_probes_answer_without_the_token(daemon):
    paths = ["healthz", "readyz", "", "metrics", "api/status"]
    assert [fetch(f"{daemon.url}/{path}").status for path in paths] == [200, 200, 401, 401, 401]


def test_a_person_who_gives_no_token_is_told_in_words_what_to_do(daemon):
    answer = fetch(f"{daemon.url}/", headers={"Accept": "text/html,*/*"})
    assert answer.status == 401 and answer.headers["WWW-Authenticate"].startswith("Basic")
    assert answer.body.startswith(b"This sdstream dashboard needs its token")


def test_metrics_follow_the_daemon_and_name_only_so_many_streams(daemon):
    def scrape():
        lines = ask(daemon, "metrics").body.decode().splitlines()
        return dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))

    wait_until(lambda: 'sdstream_accuracy_ratio{scope="rolling"}' in scrape())
    before, client = scrape(), daemon.client()
    for number, window in enumerate(machine_windows(30, seed=1)[0]):
        client.classify(window, stream=f"pump-{number}")
    after = scrape()
    assert all(name.startswith("sdstream_stream_") for name in after.keys() ^ before.keys())
    for name in ("windows_total", "streams", "request_duration_seconds_count"):
        assert float(after[f"sdstream_{name}"]) - float(before[f"sdstream_{name}"]) == 30

    window = machine_windows(1, seed=1)[0][0]
    for number in range(30, MOST_STREAM_SERIES + 30):
        client.classify(window, stream=f"pump-{number}")
    named = [name for name in scrape() if name.startswith("sdstream_stream_anomaly{")]
    assert MOST_STREAM_SERIES // 2 < len(named) <= MOST_STREAM_SERIES


@pytest.mark.parametrize("name", ["null", "12", "a/b?c=d&e#f +%", "état\n"])
def test_any_name_passes_through_a_query_string(daemon, name):
    daemon.client().classify(machine_windows(1, seed=2)[0][0], stream=name, id=name)
    timeline = json.loads(ask(daemon, "api/timeline?" + urlencode({"stream": name})).body)
    assert [window["prediction"]["id"] for window in timeline["windows"]] == [name]


def test_the_download_is_a_model_file(daemon, tmp_path):
    version = daemon.client().status().model
    answer = ask(daemon, f"api/export_model?version={version}")
    assert f"model-{version}.arrow" in answer.headers["Content-Disposition"]
    (tmp_path / "model.arrow").write_bytes(answer.body)
    assert sdstream.load(tmp_path / "model.arrow").version == version


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("api/events?limit=many", None, 400, "limit"),
        ("api/events?limt=1", None, 400, "limt"),
        ("api/history?since=nan", None, 400, "since"),
        ("api/window?id=never-sent", None, 404, "never-sent"),
        ("api/rollback", "{}", 400, "version"),
        ("api/rollback", '{"version": 999}', 409, "999"),
        ("api/label", "{", 400, "truncated"),
        ("api/label", b'{"id": "\xff"}', 400, "label: "),
        ("api/pin", '{"op": "retrain"}', 400, "retrain"),
        ("api/pin", " " * 70_000, 413, "bytes at most"),
        ("api/label", json.dumps({"ids": ["x" * 256] * 1000, "label": "a"}), 404, "no window"),
        ("api/rename_class", '{"label": "norml", "to": "a"}', 400, "did you mean 'normal'"),
        ("api/configure", '{"stream": "pump", "sensitivity": 0}', 400, "sensitivity"),
        ("api/rename_stream", '{"stream": "pump", "to": "pump"}', 409, "already"),
        ("api/forget_stream", '{"stream": "never-sent"}', 404, "never-sent"),
        ("api/models?kind=fan", None, 400, "no kind 'fan'"),
        ("api/drop_class", '{"label": "norml"}', 400, "did you mean 'normal'"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_bad_request_is_told_its_cause(daemon, path, body, status, cause):
    answer = ask(daemon, path, body)
    assert answer.status == status
    assert cause in json.loads(answer.body)["error"]["message"]


@pytest.mark.parametrize("op", ["configure", "rename_stream", "forget_stream"])
def test_a_machine_is_changed_only_by_a_post_from_our_page_with_the_token(daemon, op):
    body = '{"stream": "pump"}'
    assert ask(daemon, f"api/{op}?stream=pump").status == 405
    assert ask(daemon, f"api/{op}", body, Origin="http://other.example").status == 403
    assert fetch(f"{daemon.url}/api/{op}", "POST", body).status == 401


def test_an_action_needs_a_post_from_our_own_page(daemon):
    client = daemon.client()
    assert ask(daemon, "api/pin").status == 405
    assert ask(daemon, "api/pin", "{}", Origin="http://other.example").status == 403
    assert ask(daemon, "api/pin", "{}", Host="other.example").status == 403
    assert not client.metrics().learner.pinned
    assert ask(daemon, "api/pin", "{}", Origin=daemon.url).status == 200
    assert client.metrics().learner.pinned
    client.unpin()
