"""What the journal stores. A row holds consecutive records, so that a batch costs one insert.

These are stored formats, encoded by position: add a field only at the end, with a default.
"""

from struct import unpack_from

import msgspec

from sdstream.daemon.messages import Answers, Packed
from sdstream.labels import Label, label_text
from sdstream.online.reports import Event
from sdstream.wire.replies import AnyRecord, EventRecord, LabelRecord, PredictionRecord


class _Stored(msgspec.Struct, array_like=True, gc=False):
    pass


class Predictions(_Stored, tag="prediction"):
    """Windows of one stream and one shape, as answered. Their values are the row's payload."""

    stream: str
    ids: list[str]
    starts: list[float]
    ends: list[float]
    answers: Answers
    channels: int
    length: int
    dtype: str
    sent_labels: list[Label | None] | None  # those that came with the windows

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
        )

    def probabilities(self, index: int) -> dict[str, float]:
        classes = self.answers.classes
        values = unpack_from(
            f"<{len(classes)}f", self.answers.probabilities, 4 * len(classes) * index
        )
        return dict(zip(map(label_text, classes), values, strict=True))


class Labels(_Stored, tag="label"):
    """Changes of label. The row's payload is their `Lessons`."""

    stream: str
    ids: list[str]
    labels: list[Label | None]
    previous: list[Label | None]

    def record(self, index: int, seq: int, time: float) -> LabelRecord:
        return LabelRecord(
            seq, time, self.stream, self.ids[index], self.labels[index], self.previous[index]
        )


class Happened(_Stored, tag="event"):
    """One event. For a change of class, the row's payload is the `ClassChange`."""

    event: Event

    def record(self, index: int, seq: int, time: float) -> EventRecord:
        event = self.event
        return EventRecord(
            seq, time, event.kind, event.reason, event.stream, event.version, event.figures
        )


class Lesson(_Stored):
    """A label with a copy of its window and answer, so that it can outlive their row."""

    seq: int  # of the prediction
    stream: str
    window: Packed
    label: Label | None
    previous: Label | None
    served: Label | None
    probabilities: dict[str, float]
    version: int | None
    revision: int | None


class Lessons(_Stored, tag="lessons"):
    lessons: list[Lesson]


class ClassChange(_Stored, tag="class"):
    label: Label
    to: Label | None  # None drops it


Row = Predictions | Labels | Happened

encode = msgspec.msgpack.Encoder().encode
decode_row = msgspec.msgpack.Decoder(Row).decode
decode_fed = msgspec.msgpack.Decoder(Predictions | Lessons | ClassChange).decode


def size_of(row: Row) -> int:
    return 1 if isinstance(row, Happened) else len(row.ids)


def records_of(row: Row, last: int, time: float) -> list[AnyRecord]:
    """The records of a row whose last is numbered `last`."""
    count = size_of(row)
    return [row.record(index, last - count + 1 + index, time) for index in range(count)]
