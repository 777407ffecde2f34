"""What the gateway answers and publishes. Later releases may add fields, so readers skip extras."""

from fnmatch import fnmatchcase
from typing import Any

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import astuple

from sdstream.errors import BadRequestError, RequestError
from sdstream.labels import Label
from sdstream.wire.reports import DEFAULT_KIND, LearnerReport, Scores, StreamReport, VersionReport
from sdstream.wire.requests import Position

_MALFORMED = ("bad_json", "bad_request", "unknown_op", "bad_shape", "bad_dtype", "bad_values")
_UNFIT = ("too_large", "id_conflict", "wrong_position")
_UNKNOWN = ("unknown_window", "unknown_class", "unknown_stream", "unknown_alarm")
_PASSING = ("busy", "unavailable", "disk_full", "timeout")
_CODES = (*_MALFORMED, *_UNFIT, *_UNKNOWN, "refused", "forbidden", "failed", *_PASSING)
# Every error code, and whether the same request may succeed later.
RETRY_BY_CODE = {code: code in _PASSING for code in _CODES}
# The upper bounds, in seconds, of the latency histogram's buckets. A last bucket has none.
LATENCY_BOUNDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)

encode_reply = msgspec.json.Encoder().encode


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
    anomaly: float | None = None  # from 1 on it is unusual; None with nothing to judge by
    failed_channels: list[str] | UnsetType = UNSET  # only where a sensor has failed
    stopped: bool | UnsetType = UNSET  # only where the machine does not run


class _WithRun(msgspec.Struct, kw_only=True, gc=False):
    """Names the start of the gateway that numbered a record, since numbers can be used again."""

    run: str = ""


class Record(_WithRun, tag_field="type", gc=False):
    """An entry of the journal. `seq` counts from 1 without a gap; `time` is when it was written."""

    seq: int
    time: float

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


class PredictionRecord(Record, tag="prediction"):
    """The answer that was served for a window."""

    stream: str
    id: str
    label: Label | None
    confidence: float | None
    model: int | None
    start: float
    end: float
    anomaly: float | None = None
    failed_channels: list[str] | UnsetType = UNSET
    stopped: bool | UnsetType = UNSET
    probabilities: dict[str, float] | UnsetType = UNSET  # only on request


class LabelRecord(Record, tag="label"):
    """A window's label was given, corrected or, if None, withdrawn."""

    stream: str
    id: str
    label: Label | None
    previous: Label | None


class EventRecord(Record, tag="event"):
    """Something that the daemon noticed or decided, and why."""

    kind: str
    reason: str
    stream: str | None
    version: int | None
    figures: dict[str, float]


class GapRecord(Record, tag="gap"):
    """Stands for the records from `first` to `seq`, which the journal no longer keeps.

    With `replaced`, the reader's records from `first` on are gone, and their numbers used again.
    """

    first: int
    replaced: bool = False


AnyRecord = PredictionRecord | LabelRecord | EventRecord | GapRecord


def topic(record: AnyRecord) -> bytes:
    """The PUB topic. It ends in a slash, so that `prediction/pump-3/` leaves out pump-30."""
    return f"{record.type}/{getattr(record, 'stream', None) or ''}/".encode()


class Reply(msgspec.Struct, kw_only=True):
    """The base of every reply. `ok` is false only in a refusal."""

    ok: bool = True


class Problem(msgspec.Struct):
    """Why a request was refused, and whether it may succeed later."""

    code: str
    message: str
    retry: bool


class Refused(Reply, kw_only=True):
    """The reply to any request that was not carried out."""

    ok: bool = False
    error: Problem

    @classmethod
    def of(cls, error: RequestError) -> "Refused":
        return cls(error=Problem(error.code, str(error), error.retry))


class Classified(Reply):
    """The reply to `classify`: a result for each window, in order."""

    results: list[Result]


class SamplesTaken(Classified):
    """The reply to `samples`: a result for each window that they completed."""

    gaps: int  # gaps and backward steps among these samples
    skipped: int  # windows left out because too many of their values are missing


class Dropped(msgspec.Struct, frozen=True):
    """How many of a stream's readings did not reach their step, by cause."""

    late: int = 0  # their step was closed; repeats of readings that were used count too
    unknown_channel: int = 0
    wrong_time: int = 0
    merged: int = 0  # from a second device, for a step that the first had filled

    def __add__(self, other: "Dropped | None") -> "Dropped":
        pairs = zip(astuple(self), astuple(other or Dropped()), strict=True)
        return Dropped(*map(sum, pairs))


class ReadingsTaken(Reply):
    """The reply to `readings`. Both fields are by stream, and name only those that have any."""

    results: dict[str, list[Result]]  # of the windows that were completed
    dropped: dict[str, Dropped]


class HistoryTaken(Reply):
    """The reply to `load`."""

    done: int = 0  # of the request's windows; send the others again
    windows: int = 0  # of those, the ones that were new
    warning: str | None = None  # why the period gave no baseline


class Labelled(Reply):
    """The reply to a request that changes labels."""

    windows: int  # that the request named
    changed: int  # of them, those whose label is now another
    previous: list[Label | None] = []  # for `label`: the one that each of them had


class Records(Reply):
    """The reply to `read`: a page of the journal."""

    records: list[AnyRecord]
    next: int  # the `after` of the next read
    last: int  # the journal's newest record
    run: str = ""  # the `run` of the next read


class Status(Reply, kw_only=True):
    """The daemon now. Counters start again from zero with the gateway."""

    release: str
    kind: str = DEFAULT_KIND  # that the model, channels, classes and learner here are of
    kinds: list[str] = []  # those in use
    kind_streams: dict[str, list[str]] = {}  # the patterns of the named kinds, in their order
    ready: bool
    waiting_for: str | None  # in words, while it is not ready
    bind: str = ""  # where it takes requests, as the setting gives it
    publish: str
    model: int | None
    revision: int | None
    channels: int | None
    channel_names: list[str] | None
    classes: list[Label]
    window: int | None
    hop: int | None
    rate: float | None = None
    workers: int
    trainer: bool
    trainer_lag: int  # records that the trainer has yet to read
    queued_windows: int
    streams: int
    silent_streams: int
    changed_streams: int
    open_alarms: int = 0
    unacknowledged_alarms: int = 0
    normal: list[str] = []  # the classes that are no fault
    last: int
    run: str = ""  # of the record `last`
    positions: dict[str, Position] = {}  # by source
    journal_bytes: int
    disk_free_bytes: int
    disk_full: bool
    uptime: float
    windows: int
    predictions: dict[str, int]  # by class; windows answered without a model are in none
    refusals: dict[str, int]  # by code
    latency_counts: list[int]  # of requests that bring data, by LATENCY_BOUNDS; not cumulative
    latency_seconds: float  # their total
    learner: LearnerReport  # as the trainer last told it

    def kind_of(self, stream: str) -> str:
        """The kind that a stream of this name is, or would be."""
        for kind, patterns in self.kind_streams.items():
            if any(fnmatchcase(stream, pattern) for pattern in patterns):
                return kind
        return DEFAULT_KIND


class StreamState(msgspec.Struct):
    """When a stream last sent, and how it was answered."""

    stream: str
    last_seen: float
    label: Label | None  # its last answer
    confidence: float | None
    silent: bool
    anomaly: float | None = None
    has_baseline: bool = False
    failed_channels: list[str] = []
    rate: float | None = None  # as measured from the times of its samples
    dropped: Dropped = Dropped()
    unknown_channels: list[str] = []  # the latest few
    muted_until: float | None = None
    kind: str = DEFAULT_KIND
    stopped: bool = False  # at its last window
    change: float | None = None  # its recent distance from the baseline, where 1 is the limit
    baseline_progress: float = 0.0  # from 0 to 1
    last_time: float | None = None  # the end of its last window, on its own clock
    description: str | None = None  # from here on as `configure` has set them
    sensitivity: float | None = None
    on_delay: int | None = None
    off_delay: int | None = None


class UnknownSender(msgspec.Struct):
    """A sender of readings that is no stream, because none has been of a known channel."""

    stream: str
    last_seen: float
    channels: list[str]  # the latest few


class Streams(Reply):
    """The reply to `streams`."""

    streams: list[StreamState]
    unknown_senders: list[UnknownSender] = []  # the latest few, since the gateway's start


class ChannelFigures(msgspec.Struct):
    """Of a channel's samples while the machine ran. Both are None if it had none."""

    mean: float | None
    deviation: float | None


class TrendPoint(msgspec.Struct):
    """The windows whose middle lies from `start` to `end`, on their stream's clock."""

    start: float
    end: float
    windows: int
    stopped: int  # of those, in which the machine did not run
    anomaly: float | None  # the mean score
    highest: float | None
    change: float | None
    channels: dict[str, ChannelFigures]


class Trend(Reply):
    """The reply to `trend`, oldest first. A time without windows has no point."""

    points: list[TrendPoint]
    first: float | None  # all that is kept of the stream lies from `first` to `last`
    last: float | None


class Answered(msgspec.Struct):
    """A served answer, and the label that its window has now."""

    prediction: PredictionRecord
    true_label: Label | None


class Windows(Reply):
    """The reply to `timeline` and to `worth_labelling`."""

    windows: list[Answered]


class Signal(Windows):
    """The reply to `signal`. Every window is cut into the same number of pieces."""

    low: list[list[float | None]]  # for each channel, each piece's lowest value
    high: list[list[float | None]]


class Window(Reply):
    """The reply to `window`: its answer, its label and its values."""

    prediction: PredictionRecord
    true_label: Label | None
    probabilities: dict[str, float]
    values: list[list[float | None]]


class Alarm(msgspec.Struct, kw_only=True):
    """One episode of one stream. `start` and `end` are on the stream's clock, and the other times
    on the daemon's."""

    alarm: int
    stream: str
    cause: str  # class, unusual, sensor or silent
    label: Label | None = None  # the verdict, or else `raised_as`
    start: float
    end: float | None = None  # None while it is open
    acknowledged: bool = False
    reason: str = ""
    raised_as: Label | None = None  # the class, for the cause `class`
    verdict: Label | None = None
    note: str | None = None
    by: str | None = None  # the name of the key that last acknowledged it
    raised_at: float
    cleared_at: float | None = None
    acknowledged_at: float | None = None
    windows: int = 0  # that spoke for it
    anomaly: float | None = None  # their highest score
    channels: list[str] = []  # the failed ones, or those that differ, the most first
    ended_by: str | None = None  # settled, replaced, muted, reset or forgotten; None: it recovered
    nearest: Label | None = None  # the known fault, for the cause `unusual`
    kind: str = DEFAULT_KIND  # of machine
    loaded: bool = False  # it is of a loaded history, and all its times are its stream's

    @property
    def began(self) -> float:
        """In Unix seconds, even where the stream's times are something else, such as counts."""
        return self.start if 1e8 < self.start < 1e10 else self.raised_at

    @property
    def ended(self) -> float | None:
        """On the clock of `began`."""
        return self.end if self.began == self.start else self.cleared_at


class Alarms(Reply):
    """The reply to `alarms`, oldest first. Past the limit it has the open and the latest ones."""

    alarms: list[Alarm]
    total: int


class AlarmCounts(msgspec.Struct):
    """One stream's alarms in a period."""

    stream: str
    alarms: int = 0
    false: int = 0  # with a verdict of normal
    waiting: int = 0  # not acknowledged
    open: int = 0


class AlarmSummary(Reply):
    """The reply to `alarm_summary`, the stream with the most alarms first."""

    streams: list[AlarmCounts]


class AlarmWindows(Reply):
    """The reply to `alarm`. `window` and `explain` take these windows for as long as it is kept."""

    alarm: Alarm
    windows: list[PredictionRecord]  # an even sample of its own
    usual: list[PredictionRecord]  # of its stream, from before it


class Acknowledged(Reply):
    """The reply to `acknowledge`."""

    alarm: Alarm
    changed: int  # windows whose label is now another


class Events(Reply):
    """The reply to `events`, oldest first."""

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
    """The reply to `history`, for charts over time."""

    points: list[HistoryPoint]


class Metrics(Reply):
    """The reply to `metrics`: scores overall and for each stream."""

    learner: LearnerReport
    streams: list[StreamReport]


class Models(Reply):
    """The reply to `models`: each version, and whether the serving one is pinned."""

    models: list[VersionReport]
    stored: list[int]  # the versions that can be exported or rolled back to
    pinned: bool


class Explained(Reply):
    """Why a window got the answer that was served."""

    # 0 and "" for a window that came before the first classifier: released clients take no null.
    model: int
    served: Label
    same_answer: bool  # by that version, with its last head
    explanation: dict[str, Any]
    against: Label | None = None  # the runner-up, as served
    answer_now: Label | None = None  # by the serving version


class Shapelets(Reply):
    """The reply to `shapelets`: an overview of one version."""

    model: int
    overview: dict[str, Any]


class Done(Reply):
    """A control request was carried out. An export's file is the reply's second frame."""

    model: int | None
