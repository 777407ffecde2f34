"""What a client may ask. docs/protocol.md describes each request for other languages."""

from typing import Annotated, Literal, get_args

import msgspec
from msgspec import UNSET, Meta, UnsetType

from sdstream import limits
from sdstream.labels import DEFAULT_STREAM

Name = Annotated[str, Meta(min_length=1, max_length=limits.MAX_NAME_LENGTH)]
WireLabel = Name | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | bool
Count = Annotated[int, Meta(ge=1, le=limits.MAX_READ_RECORDS)]
Number = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Time = Annotated[float, Meta(ge=-1e19, le=1e19)]
Batch = Meta(min_length=1, max_length=limits.MAX_BATCH_WINDOWS)
# Lists up to three deep, in which null is a missing value.
Values = list[float | list[float | list[float | None] | None] | None]
RecordType = Literal["prediction", "label", "event"]
RECORD_TYPES: tuple[RecordType, ...] = get_args(RecordType)


class Request(msgspec.Struct, tag_field="op", forbid_unknown_fields=True, omit_defaults=True):
    """The base of all requests. Unknown fields are refused, or a mistyped `label` would be lost."""


class AboutKind(Request, kw_only=True):
    """A request about one kind's models or classes. With only one kind, it need not be named."""

    kind: Name | None = None


class WithValues(Request):
    """A request with values: as JSON, or as a second frame that `shape` and `dtype` describe."""

    stream: Name = DEFAULT_STREAM
    id: Name | None = None
    values: Values | None = None
    shape: Annotated[list[Number], Meta(min_length=1, max_length=3)] | None = None
    dtype: str | None = None


class Classify(WithValues, tag="classify"):
    """Classify one window (`id`) or a batch (`ids`), and then learn from any labels."""

    label: WireLabel | None = None
    time: Time | None = None
    ids: Annotated[list[Name], Batch] | None = None
    labels: Annotated[list[WireLabel | None], Batch] | None = None
    times: Annotated[list[Time], Batch] | None = None
    probabilities: bool = False


class Samples(WithValues, tag="samples"):
    """Add raw samples to a stream, and classify the windows that they complete."""

    times: list[Time] | None = None


class Load(WithValues, tag="load"):
    """Take windows of a stream's past, oldest first. Without any, its history is complete."""

    starts: Annotated[list[Time], Meta(max_length=limits.MAX_BATCH_WINDOWS)] = []
    ends: Annotated[list[Time], Meta(max_length=limits.MAX_BATCH_WINDOWS)] = []
    labels: Annotated[list[WireLabel | None], Batch] | None = None
    baseline: tuple[Time, Time] | None = None  # a good period; no request may reach across its end
    # Of the windows, for a daemon whose settings leave them open.
    channels: list[Name] | None = None
    hop: Annotated[int, Meta(ge=1, le=2**31)] | None = None
    rate: Annotated[float, Meta(ge=limits.MIN_RATE, le=limits.MAX_RATE)] | None = None


class Reading(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """One value of one channel. None is a missing value."""

    channel: Name
    time: Time
    value: float | None
    stream: Name = DEFAULT_STREAM


class Merged(msgspec.Struct, forbid_unknown_fields=True):
    """How many of a stream's readings come from a second device, and the tags that differ."""

    tags: Name
    readings: Annotated[int, Meta(ge=0, le=2**32)]


class Position(msgspec.Struct, forbid_unknown_fields=True):
    """The last message that was read of a source that numbers them, such as a JetStream stream."""

    source: Name
    sequence: Number = 0
    time: Time = 0.0  # when the source stored it
    after: Number = 0  # the `sequence` that the journal had before


class SendReadings(Request, tag="readings"):
    """Add readings to any streams, and classify the windows that they complete."""

    readings: Annotated[list[Reading], Meta(min_length=1, max_length=limits.MAX_BATCH_READINGS)]
    id: Name | None = None
    merged: dict[Name, Merged] = {}  # by stream, from whoever knows the readings' senders
    position: Position | None = None  # stored with the readings, and so in every backup


class SetLabel(Request, tag="label"):
    """Label one window (`id`), several (`ids`) or a time range. Null withdraws a label."""

    stream: Name = DEFAULT_STREAM
    id: Name | None = None
    ids: Annotated[list[Name], Batch] | None = None
    start: Time | None = None
    end: Time | None = None
    label: WireLabel | UnsetType | None = UNSET
    labels: Annotated[list[WireLabel | None], Batch] | None = None


class RenameClass(AboutKind, tag="rename_class"):
    """Rename a class, or merge it into another."""

    label: WireLabel
    to: WireLabel


class DropClass(AboutKind, tag="drop_class"):
    """Forget a class, and withdraw every label of it."""

    label: WireLabel


class ResetBaseline(Request, tag="reset_baseline"):
    """Forget what is usual for a stream, and learn it from its next windows or from a period."""

    stream: Name = DEFAULT_STREAM
    start: Time | None = None
    end: Time | None = None


class Configure(Request, tag="configure"):
    """Give one stream settings of its own. Null restores its kind's."""

    stream: Name = DEFAULT_STREAM
    sensitivity: Annotated[float, Meta(gt=0, le=100)] | UnsetType | None = UNSET
    on_delay: Annotated[int, Meta(ge=1, le=10_000)] | UnsetType | None = UNSET
    off_delay: Annotated[int, Meta(ge=1, le=1_000_000)] | UnsetType | None = UNSET
    description: Annotated[str, Meta(max_length=limits.MAX_NOTE_LENGTH)] | UnsetType | None = UNSET


STREAM_SETTINGS = Configure.__struct_fields__[1:]


class RenameStream(Request, tag="rename_stream"):
    """Give a stream another name of its kind. It keeps all that it has."""

    stream: Name
    to: Name


class ForgetStream(Request, tag="forget_stream"):
    """Retire a stream. Its past alarms remain."""

    stream: Name


class Acknowledge(Request, tag="acknowledge"):
    """Say that an alarm has been seen. A label is a verdict on it, and null withdraws one."""

    alarm: Number
    label: WireLabel | UnsetType | None = UNSET
    note: Annotated[str, Meta(max_length=limits.MAX_NOTE_LENGTH)] | None = None


class Mute(Request, tag="mute"):
    """End a stream's alarms, and raise none for so many seconds. 0 ends a mute."""

    seconds: Annotated[float, Meta(ge=0, le=limits.MAX_MUTE_SECONDS)]
    stream: Name = DEFAULT_STREAM


class Read(Request, tag="read"):
    """The journal's records that follow the one numbered `after`."""

    after: Number = 0
    limit: Count = 1000
    types: list[RecordType] | None = None
    run: Annotated[str, Meta(max_length=limits.MAX_NAME_LENGTH)] | None = None  # of `after`
    # None among them stands for the events that are about no stream.
    streams: Annotated[frozenset[Name | None], Meta(max_length=limits.MAX_STREAMS)] | None = None
    probabilities: bool = False


class GetStatus(AboutKind, tag="status"):
    """Whether the daemon is ready, what it serves, and its counters."""


class GetStreams(Request, tag="streams"):
    """Each stream's last answer, and whether it has fallen silent."""

    limit: Count | None = None  # only so many, with the highest change


class GetTrend(Request, tag="trend"):
    """A stream's scores and channels over time, in at most so many `points`."""

    stream: Name = DEFAULT_STREAM
    start: Time | None = None
    end: Time | None = None
    points: Annotated[int, Meta(ge=1, le=limits.MAX_TREND_POINTS)] = 200
    channels: bool = True


class GetTimeline(Request, tag="timeline"):
    """The latest answers, of one stream or of all. For one stream, those that end by `until`."""

    stream: Name | None = None
    limit: Count = 100
    until: Time | None = None


class GetAlarms(Request, tag="alarms"):
    """The alarms that are open or unacknowledged. `all` adds the others."""

    all: bool = False
    stream: Name | None = None
    since: Time | None = None  # leaves out those that had cleared by then
    limit: Annotated[int, Meta(ge=1, le=limits.MAX_LISTED_ALARMS)] = 1000
    after: Number = 0  # leaves out those up to this number
    until: Time | None = None  # with it, `since` and `until` are a period on the streams' clocks
    loaded: bool = True  # false leaves out those of a loaded history


class GetAlarmSummary(Request, tag="alarm_summary"):
    """How many alarms each stream had in a period on its clock."""

    since: Time | None = None
    until: Time | None = None


class GetAlarm(Request, tag="alarm"):
    """One alarm, with the windows that it keeps."""

    alarm: Number


class GetSignal(Request, tag="signal"):
    """The outline of the windows in a stream's timeline, or of those that an `alarm` keeps."""

    stream: Name = DEFAULT_STREAM
    limit: Annotated[int, Meta(ge=1, le=limits.MAX_SIGNAL_WINDOWS)] = 200
    until: Time | None = None
    alarm: Number | None = None


class GetWorthLabelling(AboutKind, tag="worth_labelling"):
    """The recent windows whose labels would teach the most, least confident first."""

    stream: Name | None = None
    limit: Count = 20


class GetWindow(Request, tag="window"):
    """One window's values, answer and label."""

    id: Name
    stream: Name = DEFAULT_STREAM


class GetEvents(Request, tag="events"):
    """The latest events, of some kinds or of all."""

    limit: Count = 100
    kinds: list[Name] | None = None


class GetHistory(AboutKind, tag="history"):
    """The daemon's rate, latency and scores over time."""

    since: Time = 0
    limit: Count = 600


class Explain(Request, tag="explain"):
    """Why a window got its answer."""

    id: Name
    stream: Name = DEFAULT_STREAM


class GetMetrics(AboutKind, tag="metrics"):
    """Scores of the served answers, overall and for each stream."""


class GetModels(AboutKind, tag="models"):
    """Each version with its cause, gate figures and live scores."""


class GetShapelets(AboutKind, tag="shapelets"):
    """The most useful shapelets of a version, by default the serving one."""

    version: Number | None = None
    limit: Annotated[int, Meta(ge=1, le=256)] = 12


class Retrain(AboutKind, tag="retrain"):
    """Start a discovery now."""


class Rollback(AboutKind, tag="rollback"):
    """Serve a stored version again, and pin it."""

    version: Number


class Pin(AboutKind, tag="pin"):
    """Keep the serving model exactly as it is."""


class Unpin(AboutKind, tag="unpin"):
    """Let the serving model learn, and be replaced, again."""


class ExportModel(AboutKind, tag="export_model"):
    """The model file of a version, by default the serving one."""

    version: Number | None = None


class ExportWindows(AboutKind, tag="export_windows"):
    """The trainer's labelled windows, as a Parquet file."""


class ImportModel(AboutKind, tag="import_model"):
    """Put the model file in the second frame into service."""


Data = Classify | Samples | SendReadings  # what sensors send
ClassEdit = SetLabel | RenameClass | DropClass
StreamEdit = ResetBaseline | Configure | RenameStream | ForgetStream | Mute
Steering = Retrain | Rollback | Pin | Unpin
Action = ClassEdit | StreamEdit | Acknowledge | Steering  # what people do, also on the page
# Requests by who answers them: the journal's writer, its reader, and the trainer.
Write = Data | Load | ClassEdit | StreamEdit | Acknowledge
_WindowQuery = GetTimeline | GetWorthLabelling | GetWindow
_AlarmQuery = GetAlarms | GetAlarmSummary | GetAlarm | GetSignal
_DaemonQuery = GetEvents | GetHistory
Query = Read | GetStatus | GetStreams | GetTrend | _WindowQuery | _DaemonQuery | _AlarmQuery
TrainerQuery = Explain | GetMetrics | GetModels | GetShapelets
Control = Steering | ExportModel | ExportWindows | ImportModel
# A second copy of these would be refused or carried out again, so silence is not retried.
SENT_ONCE = (DropClass, ForgetStream, ImportModel, RenameClass, RenameStream, Retrain)
AnyRequest = Write | Query | TrainerQuery | Control

OPS: dict[type[Request], str] = {kind: kind.__struct_config__.tag for kind in get_args(AnyRequest)}
