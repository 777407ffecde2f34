"""The gateway as Prometheus metrics. The series that name a stream are bounded in number."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate

import msgspec
from prometheus_client import Metric, core, generate_latest
from prometheus_client.registry import Collector

from sdstream import limits
from sdstream.dashboard.gateway_client import GatewayClient
from sdstream.errors import RequestError
from sdstream.labels import label_text, optional_text
from sdstream.wire import replies
from sdstream.wire.replies import Alarm, Alarms, Status, Streams, StreamState
from sdstream.wire.reports import LearnerReport
from sdstream.wire.requests import GetAlarms, GetStreams

MOST_ALARM_SERIES = 500
MOST_STREAM_SERIES = 1000  # of each metric, for the streams with the highest change
_Series = Iterable[tuple[list[str], float | None]]  # each with the values of its labels

# The field of Scores, the metric's name, and its help.
_SCORES = (
    ("count", "scored_labels", "Labels that the scores cover."),
    ("accuracy", "accuracy_ratio", "Share of the served answers that were right."),
    ("balanced_accuracy", "balanced_accuracy_ratio", "Mean recall over the classes."),
    ("macro_f1", "macro_f1_ratio", "Mean F1 over the classes."),
    ("cohen_kappa", "cohen_kappa", "Agreement with the labels beyond chance."),
    ("log_loss", "log_loss", "Cross-entropy of the served probabilities."),
)


async def scrape(gateway: GatewayClient) -> bytes:
    """The text of /metrics."""
    if not (statuses := await gateway.statuses()):
        return exposition(None)
    status, *others = statuses
    open_ones = GetAlarms(limit=min(status.open_alarms or 1, limits.MAX_READ_RECORDS))
    try:
        alarms = msgspec.json.decode((await gateway.ask(open_ones))[0], type=Alarms).alarms
        frames = await gateway.ask(GetStreams(MOST_STREAM_SERIES))
    except RequestError:  # the status alone would say that every alarm is over
        return exposition(None)
    return exposition(status, alarms, others, msgspec.json.decode(frames[0], type=Streams).streams)


def exposition(
    status: Status | None,
    alarms: Sequence[Alarm] = (),
    others: Sequence[Status] = (),
    streams: Sequence[StreamState] = (),
) -> bytes:
    """`status` is None while the gateway is away. `others` are those of further kinds."""
    families = _Families([_gauge("gateway_up", "1 while the gateway answers.", status is not None)])
    if status is not None:
        families += *_parts(status), *_traffic(status), *_alarms(status, alarms)
        families += *_streams(status, streams), *_by_kind(status, others)
    return generate_latest(families)


class _Families(list[Metric], Collector):
    """Metrics that are already there, in the form that Prometheus' library takes."""

    def collect(self) -> list[Metric]:
        return self


def _by_kind(status: Status, others: Sequence[Status]) -> Iterable[Metric]:
    families: dict[str, Metric] = {}
    for own in status, *(each for each in others if each.kind in each.kinds):
        for family in _of_kind(own):
            for sample in family.samples if own.kind_streams else ():
                sample.labels["kind"] = own.kind
            if families.setdefault(family.name, family) is not family:
                families[family.name].samples += family.samples
    return families.values()


def _of_kind(status: Status) -> Iterator[Metric]:
    yield _gauge("trainer_lag_records", "Records the trainer has yet to read.", status.trainer_lag)
    yield _gauge("model_version", "The serving version.", status.model)
    yield _gauge("model_revision", "The revision of its head.", status.revision)
    # Series start at zero, or `increase` would miss the first fault and the first refusal.
    predictions = dict.fromkeys(map(label_text, status.classes), 0) | status.predictions
    yield _counters("predictions", "Answers by class.", "class", predictions)
    # An absent trainer's counts may read zero, which Prometheus would take for a reset.
    if status.trainer:
        yield from _learning(status.learner)


def _parts(status: Status) -> Iterator[Metric]:
    yield core.InfoMetricFamily(
        "sdstream_build", "The gateway's release.", {"version": status.release}
    )
    yield _gauge("ready", "1 while requests are answered at full speed.", status.ready)
    yield _gauge("uptime_seconds", "Time since the gateway started.", status.uptime)
    yield _gauge("workers", "Live workers.", status.workers)
    yield _gauge("trainer_up", "1 while the trainer is connected.", status.trainer)
    yield _gauge("journal_size_bytes", "Size of the journal.", status.journal_bytes)
    yield _gauge("disk_free_bytes", "Room left on the journal's disk.", status.disk_free_bytes)
    yield _gauge("disk_full", "1 while requests are refused for lack of room.", status.disk_full)


def _traffic(status: Status) -> Iterator[Metric]:
    yield _gauge("queued_windows", "Windows that wait for a worker.", status.queued_windows)
    yield _gauge("streams", "Streams that the gateway knows.", status.streams)
    yield _gauge("silent_streams", "Streams that have fallen silent.", status.silent_streams)
    yield _gauge("changed_streams", "Streams whose inputs changed.", status.changed_streams)
    yield _counter("windows", "Windows answered, with or without a model.", status.windows)
    refusals = dict.fromkeys(replies.RETRY_BY_CODE, 0) | status.refusals
    yield _counters("refusals", "Refused requests by error code.", "code", refusals)
    bounds = [*map(str, replies.LATENCY_BOUNDS), "+Inf"]
    yield core.HistogramMetricFamily(
        "sdstream_request_duration_seconds",
        "Time from a classify or samples request to its reply.",
        buckets=list(zip(bounds, accumulate(status.latency_counts), strict=True)),
        sum_value=status.latency_seconds,
    )


def _alarms(status: Status, alarms: Sequence[Alarm]) -> Iterator[Metric]:
    yield _gauge("open_alarms", "Alarms that are open.", status.open_alarms)
    waiting = status.unacknowledged_alarms
    yield _gauge("unacknowledged_alarms", "Alarms that wait for a person.", waiting)
    names = ["stream", "cause", "label", *(["kind"] if status.kind_streams else [])]
    # An outage must not crowd out a machine's fault, and a newer alarm not an older one's series.
    ranked = [alarm for alarm in alarms if alarm.end is None]
    ranked.sort(key=lambda alarm: (alarm.cause == "silent", alarm.cause == "sensor", alarm.alarm))
    series = [
        ([a.stream, a.cause, optional_text(a.label) or "", status.kind_of(a.stream)], 1)
        for a in ranked[:MOST_ALARM_SERIES]
    ]
    yield _gauges("alarm", "1 for each open alarm.", names, series)


def _streams(status: Status, streams: Sequence[StreamState]) -> Iterator[Metric]:
    names = ["stream", *(["kind"] if status.kind_streams else [])]
    for name, text in (
        ("anomaly", "A stream's latest anomaly score. From 1 on it is unusual."),
        ("change", "A stream's recent distance from its baseline, where 1 is the limit."),
    ):
        series = (([state.stream, state.kind], getattr(state, name)) for state in streams)
        yield _gauges(f"stream_{name}", text, names, series)


def _learning(learner: LearnerReport) -> Iterator[Metric]:
    yield _counter("labels", "Labels received, corrections included.", learner.labels_received)
    yield _counter("drifts", "Drifts that the detector found.", learner.drifts)
    yield _counter("discoveries", "Discoveries that finished.", learner.discoveries)
    yield core.SummaryMetricFamily(
        "sdstream_discovery_duration_seconds",
        "Time that finished discoveries took.",
        count_value=learner.discoveries,
        sum_value=learner.discovery_seconds,
    )
    yield _gauge("discovering", "1 while a discovery runs.", learner.discovering)
    yield _gauge("model_pinned", "1 while the serving model is pinned.", learner.pinned)
    created = learner.version_created
    age = None if created is None else max(0.0, time.time() - created)
    yield _gauge("model_age_seconds", "Time since the serving version was made.", age)
    spans = ("rolling", learner.rolling), ("cumulative", learner.cumulative)
    for field, name, text in _SCORES:
        yield _gauges(name, text, ["scope"], (([scope], getattr(s, field)) for scope, s in spans))
    named = (([name, span], value) for span, s in spans for name, value in s.metrics.items())
    text = "Each of river's metrics that the settings name."
    yield _gauges("metric", text, ["name", "span"], named)


def _gauge(name: str, text: str, value: float | None) -> Metric:
    """A value of None gives no sample."""
    return core.GaugeMetricFamily(f"sdstream_{name}", text, value)


def _gauges(name: str, text: str, labels: list[str], series: _Series) -> Metric:
    family = core.GaugeMetricFamily(f"sdstream_{name}", text, labels=labels)
    for values, value in series:
        if value is not None:
            family.add_metric(values, value)
    return family


def _counter(name: str, text: str, value: int) -> Metric:
    return core.CounterMetricFamily(f"sdstream_{name}", text, value)


def _counters(name: str, text: str, label: str, values: Mapping[str, int]) -> Metric:
    family = core.CounterMetricFamily(f"sdstream_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
