"""What the journal stores. A row holds consecutive records, so that a batch costs one insert.

These are stored formats, encoded by position: add a field only at the end, with a default.
"""

import functools
import zlib
from itertools import accumulate
from struct import unpack_from
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from sdstream import arrays
from sdstream.arrays import Floats, Reals
from sdstream.kernels.watching.blending import CORRECTION
from sdstream.labels import Label, label_text
from sdstream.monitoring.alarms.verdicts import Lesson
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.mixing import MixedTerms, recover_terms
from sdstream.monitoring.scores import as_score
from sdstream.wire.replies import EventRecord, LabelRecord, PredictionRecord, Result
from sdstream.wire.reports import Event

_NEGLIGIBLE = 1e-3  # a probability


class _Positional(msgspec.Struct, array_like=True, gc=False):
    """The base of rows and their payloads."""


class Mixed(_Positional):
    """What went into a row's probabilities beside the shared model. See `monitoring.mixing`."""

    weights: list[float]
    last: dict[str, float]  # the answer before the row's first
    corrections: bytes  # float16 (windows, classes), or empty where the stream had none

    @classmethod
    def of(cls, mixed: MixedTerms) -> "Mixed":
        last = {name: chance for name, chance in mixed.last.items() if chance > _NEGLIGIBLE}
        corrections = mixed.terms[:, CORRECTION]
        packed = corrections.astype("<f2").tobytes() if corrections.any() else b""
        return cls(mixed.weights.tolist(), last, packed)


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
    mixed: Mixed | None = None
    stopped: set[int] = set()  # the windows in which the machine did not run

    def terms(self, index: int) -> tuple[Floats, Floats] | tuple[None, None]:
        """The terms that were mixed into one window's answer, and their weights."""
        if (mixed := self.mixed) is None:
            return None, None
        served = self.answers.array()
        weights = np.array(mixed.weights, np.float32)
        if index:
            last = served[index - 1]
        else:
            last = np.array([mixed.last.get(label_text(c), 0) for c in self.answers.classes])
        corrections = np.frombuffer(mixed.corrections, "<f2").reshape(-1, served.shape[1])
        correction = corrections[index] if len(corrections) else np.zeros_like(last)
        return recover_terms(weights, served[index], correction, last), weights

    def result(self, index: int) -> Result:
        answers = self.answers
        return Result(
            self.ids[index],
            answers.labels[index],
            answers.confidences[index],
            answers.version,
            anomaly=as_score(self.anomaly[index]) if self.anomaly else None,
            failed_channels=self.failed.get(index, UNSET),
            stopped=index in self.stopped or UNSET,
        )

    def results(self) -> list[Result]:
        """With their spans, if the gateway cut the windows."""
        results = [*map(self.result, range(len(self.ids)))]
        if self.offsets is not None:
            for result, start, end in zip(results, self.starts, self.ends, strict=True):
                result.start = start
                result.end = end
        return results

    def record(self, index: int, seq: int, time: float) -> PredictionRecord:
        answers = self.answers
        answer = self.ids[index], answers.labels[index], answers.confidences[index], answers.version
        span = self.starts[index], self.ends[index]
        anomaly = as_score(self.anomaly[index]) if self.anomaly else None
        condition = self.failed.get(index, UNSET), index in self.stopped or UNSET
        return PredictionRecord(seq, time, self.stream, *answer, *span, anomaly, *condition)

    def probabilities(self, index: int) -> dict[str, float]:
        classes = self.answers.classes
        offset = 4 * len(classes) * index
        values = unpack_from(f"<{len(classes)}f", self.answers.probabilities, offset)
        return dict(zip(map(label_text, classes), values, strict=True))


class LabelChanges(_Positional, tag="label"):
    """Changes of label. The payload is their `LabelledWindows`, unless a verdict gave them."""

    stream: str
    ids: list[str]
    labels: list[Label | None]
    previous: list[Label | None]

    def record(self, index: int, seq: int, time: float) -> LabelRecord:
        change = self.ids[index], self.labels[index], self.previous[index]
        return LabelRecord(seq, time, self.stream, *change)


class EventRow(_Positional, tag="event"):
    """One event. The row's payload is the change or the `Lesson` that it tells of."""

    event: Event

    def record(self, index: int, seq: int, time: float) -> EventRecord:
        event = self.event
        about = event.stream, event.version, event.figures
        return EventRecord(seq, time, event.kind, event.reason, *about)


class LabelledWindows(_Positional, tag="lessons"):
    """The payload of label changes: a copy of each window, which can outlive its own row."""

    windows: list[LabelledWindow]


class ClassChange(_Positional, tag="class"):
    """The payload of the event for a renamed or dropped class."""

    label: Label
    to: Label | None  # None drops it


class StreamChange(_Positional, tag="stream"):
    """The payload of the event for a renamed or forgotten stream."""

    stream: str
    to: str | None


Row = Predictions | LabelChanges | EventRow

_ZLIB_MARK = b"\x78"  # no MessagePack array begins with it
_LEAST_PACKED = 8  # windows
_MOST_COMPRESSED = 1 << 14  # bytes of samples

_decode = arrays.decoder(Row | LabelledWindows | ClassChange | StreamChange | Lesson)
_decode_packed = arrays.decoder(tuple[Predictions, bytes])


def encode(row: Row) -> bytes:
    """A small hop makes many windows of few samples, so a row of cut ones is packed tightly.

    It leaves out what follows from the rest, and sorts the bytes of numbers by their place.
    """
    if not isinstance(row, Predictions) or row.offsets is None or len(row.ids) < _LEAST_PACKED:
        return arrays.encode(row)
    probabilities = _transposed(row.answers.probabilities, -1, 4)
    answers = replace(row.answers, labels=[], confidences=[], probabilities=probabilities)
    steps = np.diff(row.offsets, prepend=0).tolist()
    lean = replace(row, ids=row.ids[:1], starts=[], ends=[], answers=answers, offsets=steps)
    times = _transposed(np.array([row.starts, row.ends], "<f8").tobytes(), -1, 8)
    return zlib.compress(arrays.encode((lean, times)), 1)


def decode(body: bytes) -> Any:
    """A row, or the payload of one that is not of predictions."""
    if not body.startswith(_ZLIB_MARK):
        return _decode(body)
    row, times = _decode_packed(zlib.decompress(body))
    row.offsets = [*accumulate(row.offsets)]
    row.starts, row.ends = np.frombuffer(_transposed(times, 8, -1), "<f8").reshape(2, -1).tolist()
    run, _, first = row.ids[0].partition("-")
    row.ids = [f"{run}-{int(first) + n}" for n in range(len(row.offsets))]
    if (answers := row.answers).classes:
        answers.probabilities = _transposed(answers.probabilities, 4, -1)
        row.answers = answers.with_probabilities(answers.array())
    else:
        row.answers = Answers.without_model(len(row.ids))
    return row


def pack_samples(samples: Reals, windows: int) -> bytes:
    """The payload of cut windows. A middling one is compressed, or it may waste most of a page."""
    data = samples.tobytes()
    if windows < _LEAST_PACKED or len(data) > _MOST_COMPRESSED:
        return data
    return min(data, zlib.compress(_transposed(data, -1, samples.itemsize), 1), key=len)


@functools.lru_cache(maxsize=1)  # a row's windows are asked for one after another
def unpack_samples(payload: bytes, dtype: str, channels: int, count: int) -> Reals:
    itemsize = np.dtype(dtype).itemsize
    if len(payload) < channels * count * itemsize:
        payload = _transposed(zlib.decompress(payload), itemsize, -1)
    return np.frombuffer(payload, dtype).reshape(channels, count)


def _transposed(data: bytes, rows: int, columns: int) -> bytes:
    return np.frombuffer(data, np.uint8).reshape(rows, columns).T.tobytes()


def size_of(row: Row) -> int:
    return 1 if isinstance(row, EventRow) else len(row.ids)
