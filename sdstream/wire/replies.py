"""What the gateway answers and publishes. Later releases may add fields, so readers skip extras."""

from typing import Any

import msgspec
from msgspec import UNSET, UnsetType

from sdstream.errors import BadRequestError, RequestError
from sdstream.labels import Label
from sdstream.online.reports import LearnerReport, Scores, StreamReport, VersionReport

# Every error code, and whether the same request may succeed later.
RETRY_BY_CODE = {
    "bad_json": False,
    "bad_request": False,
    "unknown_op": False,
    "bad_shape": False,
    "bad_dtype": False,
    "bad_values": False,
    "too_large": False,
    "id_conflict": False,
    "unknown_window": False,
    "unknown_class": False,
    "refused": False,
    "forbidden": False,
    "failed": False,
    "busy": True,
    "unavailable": True,
    "disk_full": True,
    "timeout": True,
}
# The upper bounds, in seconds, of the latency histogram's buckets. A last bucket has none.
LATENCY_BOUNDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)


def refusal(code: str, message: str) -> RequestError:
    """The error for a code. It is a ValueError too where the request itself is at fault."""
    retry = RETRY_BY_CODE.get(code, False)
    blameless = retry or code in ("forbidden", "failed")
    return (RequestError if blameless else BadRequestError)(message, code, retry)


class Result(msgspec.Struct, gc=False):
    """The answer for one window. Before the first model, `label` and `model` are None."""

    id: str
    label: Label | None
    confidence: float | None
    model: int | None
    start: float | UnsetType = UNSET  # only for windows that the gateway cut
    end: float | UnsetType = UNSET
    probabilities: dict[str, float] | UnsetType = UNSET  # only on request


class Record(msgspec.Struct, tag_field="type", gc=False):
    """An entry of the journal. `seq` counts from 1 without a gap; `time` is when it was written."""

    seq: int
    time: float

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


class PredictionRecord(Record, tag="prediction"):
    stream: str
    id: str
    label: Label | None
    confidence: float | None
    model: int | None
    start: float
    end: float


class LabelRecord(Record, tag="label"):
    stream: str
    id: str
    label: Label | None
    previous: Label | None


class EventRecord(Record, tag="event"):
    kind: str
    reason: str
    stream: str | None
    version: int | None
    figures: dict[str, float]


class GapRecord(Record, tag="gap"):
    """Stands for the records from `first` to `seq`, which the journal no longer keeps."""

    first: int


AnyRecord = PredictionRecord | LabelRecord | EventRecord | GapRecord


def topic(record: AnyRecord) -> bytes:
    """The PUB topic. It ends in a slash, so that `prediction/pump-3/` leaves out pump-30."""
    return f"{record.type}/{getattr(record, 'stream', None) or ''}/".encode()


class Reply(msgspec.Struct, kw_only=True):
    ok: bool = True


class Problem(msgspec.Struct):
    code: str
    message: str
    retry: bool


class Refused(Reply, kw_only=True):
    ok: bool = False
    error: Problem

    @classmethod
    def of(cls, error: RequestError) -> "Refused":
        return cls(error=Problem(error.code, str(error), error.retry))


class Classified(Reply):
    results: list[Result]


class SamplesTaken(Classified):
    gaps: int  # gaps and backward steps among these samples
    skipped: int  # windows left out because too many of their values are missing


class Labelled(Reply):
    windows: int  # that the request named
    changed: int  # of them, those whose label is now another


class Records(Reply):
    records: list[AnyRecord]
    next: int  # the `after` of the next read
    last: int  # the journal's newest record


class Status(Reply, kw_only=True):
    """The daemon now. Counters start again from zero with the gateway."""

    release: str
    ready: bool
    waiting_for: str | None  # in words, while it is not ready
    publish: str
    model: int | None
    revision: int | None
    channels: int | None
    channel_names: list[str] | None
    classes: list[Label]
    window: int | None
    hop: int | None
    workers: int
    trainer: bool
    trainer_lag: int  # records that the trainer has yet to read
    queued_windows: int
    streams: int
    silent_streams: int
    changed_streams: int
    last: int
    journal_bytes: int
    disk_free_bytes: int
    disk_full: bool
    uptime: float
    windows: int
    predictions: dict[str, int]  # by class; windows answered without a model are in none
    refusals: dict[str, int]  # by code
    latency_counts: list[int]  # of classify and samples requests, by LATENCY_BOUNDS; not cumulative
    latency_seconds: float  # their total
    learner: LearnerReport  # as the trainer last told it


class StreamState(msgspec.Struct):
    stream: str
    last_seen: float
    label: Label | None  # its last answer
    confidence: float | None
    silent: bool


class Streams(Reply):
    streams: list[StreamState]


class Answered(msgspec.Struct):
    """A served answer, and the label that its window has now."""

    prediction: PredictionRecord
    true_label: Label | None


class Windows(Reply):
    windows: list[Answered]


class Window(Reply):
    prediction: PredictionRecord
    true_label: Label | None
    probabilities: dict[str, float]
    values: list[list[float | None]]


class Events(Reply):
    events: list[EventRecord]


class HistoryPoint(msgspec.Struct):
    """The daemon over the second before `time`. Latencies are bucket bounds, in seconds."""

    time: float
    windows_per_second: float
    latency_median: float | None
    latency_p99: float | None
    model: int | None
    labels: int
    rolling: Scores


class History(Reply):
    points: list[HistoryPoint]


class Metrics(Reply):
    learner: LearnerReport
    streams: list[StreamReport]


class Models(Reply):
    models: list[VersionReport]
    stored: list[int]  # the versions that can be exported or rolled back to
    pinned: bool


class Explained(Reply):
    """Why the version that answered a window, with its last head, answers as it does now."""

    model: int
    served: Label
    same_answer: bool
    explanation: dict[str, Any]


class Shapelets(Reply):
    model: int
    overview: dict[str, Any]


class Done(Reply):
    """A control request was carried out. An export's file is the reply's second frame."""

    model: int | None
