"""What the journal stores. A row holds consecutive records, so that a batch costs one insert.

These are stored formats, encoded by position: add a field only at the end, with a default.
"""

import zlib
from struct import unpack_from
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import replace

from sdstream import arrays
from sdstream.daemon.messages import Answers, confidences_of
from sdstream.labels import Label, label_text
from sdstream.online.labelled import LabelledWindow
from sdstream.online.profile import as_score
from sdstream.online.reports import Event
from sdstream.wire.replies import EventRecord, LabelRecord, PredictionRecord, Result


class _Positional(msgspec.Struct, array_like=True, gc=False):
    """The base of rows and their payloads."""


class Predictions(_Positional, tag="prediction"):
    """Windows of one stream and one shape, as answered. Their values are the row's payload.

    That is an array (windows, channels, length) or, with `offsets`, the samples (channels, n)
    that the gateway cut them from. Those windows have ids of the form RUN-SEQ.
    """

    stream: str
    ids: list[str]
    starts: list[float]
    ends: list[float]
    answers: Answers
    channels: int
    length: int
    dtype: str
    sent_labels: list[Label | None] | None = None  # those that came with the windows
    offsets: list[int] | None = None  # where each window starts among the samples
    anomaly: list[int | None] | None = None  # in thousandths
    failed: dict[int, list[str]] = {}  # for the windows that have any, the failed channels

    def result(self, index: int) -> Result:
        answers = self.answers
        return Result(
            self.ids[index],
            answers.labels[index],
            answers.confidences[index],
            answers.version,
            anomaly=as_score(self.anomaly[index]) if self.anomaly else None,
            failed_channels=self.failed.get(index, UNSET),
        )

    def results(self) -> list[Result]:
        """With their spans, if the gateway cut the windows."""
        results = [*map(self.result, range(len(self.ids)))]
        if self.offsets is not None:
            for result, start, end in zip(results, self.starts, self.ends, strict=True):
                result.start, result.end = start, end
        return results

    def record(self, index: int, seq: int, time: float) -> PredictionRecord:
        answers = self.answers
        return PredictionRecord(
            seq,
            time,
            self.stream,
            self.ids[index],
            answers.labels[index],
            answers.confidences[index],
            answers.version,
            self.starts[index],
            self.ends[index],
            as_score(self.anomaly[index]) if self.anomaly else None,
            self.failed.get(index, UNSET),
        )

    def probabilities(self, index: int) -> dict[str, float]:
        classes = self.answers.classes
        values = unpack_from(
            f"<{len(classes)}f", self.answers.probabilities, 4 * len(classes) * index
        )
        return dict(zip(map(label_text, classes), values, strict=True))


class LabelChanges(_Positional, tag="label"):
    """Changes of label. The row's payload is their `LabelledWindows`."""

    stream: str
    ids: list[str]
    labels: list[Label | None]
    previous: list[Label | None]

    def record(self, index: int, seq: int, time: float) -> LabelRecord:
        return LabelRecord(
            seq, time, self.stream, self.ids[index], self.labels[index], self.previous[index]
        )


class EventRow(_Positional, tag="event"):
    """One event. For a change of class, the row's payload is the `ClassChange`."""

    event: Event

    def record(self, index: int, seq: int, time: float) -> EventRecord:
        event = self.event
        return EventRecord(
            seq, time, event.kind, event.reason, event.stream, event.version, event.figures
        )


class LabelledWindows(_Positional, tag="lessons"):
    """The payload of label changes: a copy of each window, which can outlive its own row."""

    windows: list[LabelledWindow]


class ClassChange(_Positional, tag="class"):
    """The payload of the event for a renamed or dropped class."""

    label: Label
    to: Label | None  # None drops it


Row = Predictions | LabelChanges | EventRow

_ZLIB_MARK = b"\x78"  # no MessagePack array begins with it
_LEAST_PACKED = 8  # windows

_decode = arrays.decoder(Row | LabelledWindows | ClassChange)


def encode(row: Row) -> bytes:
    """A small hop makes many windows of few samples, so a row of cut ones is packed tightly."""
    if not isinstance(row, Predictions) or row.offsets is None or len(row.ids) < _LEAST_PACKED:
        return arrays.encode(row)
    lean = replace(row, answers=replace(row.answers, confidences=[]))
    return zlib.compress(arrays.encode(lean), 1)


def decode(body: bytes) -> Any:
    """A row, or the payload of one that is not of predictions."""
    if not body.startswith(_ZLIB_MARK):
        return _decode(body)
    row = _decode(zlib.decompress(body))
    answers = row.answers
    if answers.classes:
        answers.confidences = confidences_of(answers.array())
    else:
        answers.confidences = [None] * len(row.ids)
    return row


def size_of(row: Row) -> int:
    return 1 if isinstance(row, EventRow) else len(row.ids)
