import json
import re
import subprocess
import time
from pathlib import Path

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from sdstream.dashboard.metrics import MOST_ALARM_SERIES, exposition
from sdstream.wire.replies import LATENCY_BOUNDS, Alarm, Status, StreamState
from sdstream.wire.reports import LearnerReport, Scores
from tests.dashboard.tools import program

ROOT = Path(__file__).parents[2]
AWKWARD = 'say "hi"\\\nsdstream_workers 9'
STATUS = Status(
    release="1.2.3",
    ready=True,
    waiting_for=None,
    publish="tcp://127.0.0.1:1",
    model=3,
    revision=40,
    channels=1,
    channel_names=None,
    classes=[True, 7, AWKWARD],
    window=None,
    hop=None,
    workers=2,
    trainer=True,
    trainer_lag=4,
    queued_windows=5,
    streams=100_000,
    silent_streams=6,
    changed_streams=1,
    last=900,
    journal_bytes=4096,
    disk_free_bytes=10**10,
    disk_full=False,
    uptime=12.5,
    windows=60,
    predictions={"true": 50, AWKWARD: 8},
    refusals={"busy": 2},
    latency_counts=[1] * (len(LATENCY_BOUNDS) + 1),
    latency_seconds=9.0,
    learner=LearnerReport(
        version_created=time.time() - 7200,
        labels_received=30,
        drifts=1,
        discoveries=2,
        discovery_seconds=3.5,
        rolling=Scores(10, 0.9, 0.8, 0.7, 0.6, 0.5, {"MCC": -0.25, "ROCAUC": None}),
        cumulative=Scores(30, 0.4, 0.3, 0.2, 0.1, 1.5, {"MCC": 0.5, AWKWARD: 0.75}),
    ),
)


def alarm(number, stream, cause, **fields):
    return Alarm(alarm=number, stream=stream, cause=cause, start=0, raised_at=0, **fields)


ALARMS = [
    alarm(1, "over", "unusual", end=1),
    alarm(2, AWKWARD, "class", label=AWKWARD),
    alarm(3, "pump", "class", label=False),
    alarm(4, "pump", "silent"),
]
STREAMS = [
    StreamState(AWKWARD, 0, None, None, False, anomaly=0.5, change=1.5),
    StreamState("new", 0, None, None, False),
]


def samples(status, alarms=ALARMS):
    families = text_string_to_metric_families(exposition(status, alarms, (), STREAMS).decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def exported():
    return {name for name, *_ in samples(STATUS)}


def test_each_score_has_its_own_series_for_each_scope():
    found = samples(STATUS)
    names = ["accuracy_ratio", "balanced_accuracy_ratio", "macro_f1_ratio", "cohen_kappa"]
    assert [found[f"sdstream_{name}", "rolling"] for name in names] == [0.9, 0.8, 0.7, 0.6]
    assert found["sdstream_log_loss", "cumulative"] == 1.5
    assert found[("sdstream_model_age_seconds",)] == pytest.approx(7200, rel=0.4)


def test_each_named_metric_with_a_figure_is_a_series_for_each_span():
    found = {
        key[1:]: value for key, value in samples(STATUS).items() if key[0] == "sdstream_metric"
    }
    assert found == {
        ("MCC", "rolling"): -0.25,
        ("MCC", "cumulative"): 0.5,
        (AWKWARD, "cumulative"): 0.75,
    }


def test_latency_buckets_are_cumulative():
    found = samples(STATUS)
    assert found["sdstream_request_duration_seconds_bucket", "0.001"] == 3
    assert found["sdstream_request_duration_seconds_bucket", "+Inf"] == len(LATENCY_BOUNDS) + 1


def test_a_class_name_stays_a_label_value():
    found = samples(STATUS)
    assert found["sdstream_predictions_total", AWKWARD] == 8
    assert found[("sdstream_workers",)] == 2


def alarm_series(alarms):
    return {key[1:]: n for key, n in samples(STATUS, alarms).items() if key[0] == "sdstream_alarm"}


def test_each_open_alarm_is_a_series():
    assert alarm_series(ALARMS) == {
        ("class", AWKWARD, AWKWARD): 1,
        ("class", "false", "pump"): 1,
        ("silent", "", "pump"): 1,
    }


def test_an_outage_neither_passes_the_bound_nor_crowds_out_a_fault():
    outage = [alarm(n, f"pump-{n}", "silent") for n in range(2 * MOST_ALARM_SERIES)]
    found = alarm_series([*outage, alarm(len(outage), "last", "unusual")])
    assert len(found) == MOST_ALARM_SERIES
    assert {("unusual", "", "last"), ("silent", "", "pump-0")} < found.keys()


def test_a_stream_has_series_once_it_has_scores():
    own = {key: value for key, value in samples(STATUS).items() if "_stream_" in key[0]}
    assert own == {
        ("sdstream_stream_anomaly", AWKWARD): 0.5,
        ("sdstream_stream_change", AWKWARD): 1.5,
    }


def test_classes_and_codes_count_from_zero():
    found = samples(STATUS)
    assert found["sdstream_predictions_total", "7"] == 0
    assert found["sdstream_refusals_total", "disk_full"] == 0
    assert found["sdstream_refusals_total", "busy"] == 2


def test_what_is_unknown_has_no_sample():
    assert samples(None) == {("sdstream_gateway_up",): 0}
    assert ("sdstream_drifts_total",) not in samples(replace(STATUS, trainer=False))
    cold = samples(replace(STATUS, model=None, learner=LearnerReport()))
    assert ("sdstream_model_version",) not in cold
    assert ("sdstream_accuracy_ratio", "rolling") not in cold


def test_promtool_has_no_complaint():
    command = [program("promtool"), "check", "metrics"]
    checked = subprocess.run(
        command, input=exposition(STATUS, ALARMS, (), STREAMS), capture_output=True
    )
    assert (checked.returncode, checked.stderr) == (0, b"")


def test_every_grafana_query_uses_an_exported_metric():
    board = json.loads((ROOT / "services/grafana/sdstream.json").read_text())
    queries = [target["expr"] for panel in board["panels"] for target in panel["targets"]]
    queries += [item["query"] for item in board["templating"]["list"] if item["type"] == "query"]
    assert queries
    for query in queries:
        used = set(re.findall(r"\w+(?=\{)|sdstream_\w+", query))
        assert used
        assert used <= exported(), query


def test_every_alert_uses_exported_metrics():
    rules = (ROOT / "services/prometheus/alerts.yml").read_text()
    assert set() < set(re.findall(r"sdstream_\w+", rules)) <= exported()


def test_the_manual_lists_exactly_the_exported_metrics():
    listed = set(re.findall(r"`(sdstream_\w+)", (ROOT / "docs/prometheus.md").read_text()))
    assert listed == {re.sub("_(bucket|count|sum)$", "", name) for name in exported()}


def test_with_kinds_only_what_is_a_kinds_own_gains_the_label():
    pump = replace(STATUS, kind="pump", kinds=["pump", "default"], kind_streams={"pump": ["pu*"]})
    other = replace(pump, kind="default", model=8)
    text = exposition(pump, ALARMS, [other]).decode()
    found = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert found["sdstream_model_version", "pump"] == 3
    assert found["sdstream_model_version", "default"] == 8
    assert found["sdstream_workers",] == 2
    assert 'sdstream_alarm{cause="silent",kind="pump",label="",stream="pump"} 1' in text
    assert 'sdstream_accuracy_ratio{kind="default",scope="rolling"} 0.9' in text
    assert text.count("# TYPE sdstream_model_version ") == 1
    assert b"kind=" not in exposition(STATUS, ALARMS)
