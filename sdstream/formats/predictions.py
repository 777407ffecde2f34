"""Write predictions as CSV, JSON Lines or Parquet, a batch at a time."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sdstream.arrays import Doubles
from sdstream.formats.batch import WindowBatch
from sdstream.labels import Label, label_text, optional_text
from sdstream.text import escape_formula, printable

_EPOCH_SIZE = 1e8  # past this, a float has no digits beyond the microsecond


class Prediction(NamedTuple):
    """A row of output: where a window lies, and its answer."""

    stream: str
    start: float | None
    end: float | None
    prediction: Label | None  # None, like the confidence, from a model without classes
    confidence: float | None
    anomaly: float | None  # None from a model of format 1


Batches = Iterable[list[Prediction]]


def predictions(
    batch: WindowBatch, chances: Doubles | None, classes: Sequence[Label], anomaly: Doubles | None
) -> list[Prediction]:
    starts, ends = (map(plain_time, times.tolist()) for times in (batch.starts, batch.ends))
    empty: list[Any] = [None] * len(batch)
    labels = confidences = empty
    if chances is not None:
        labels = [classes[code] for code in chances.argmax(axis=1).tolist()]
        confidences = np.round(chances.max(axis=1), 6).tolist()
    # Rounded down, so that no score crosses the limit.
    scores = empty if anomaly is None else (np.floor(1000 * anomaly) / 1000).tolist()
    return list(map(Prediction, batch.streams, starts, ends, labels, confidences, scores))


def plain_time(time: float) -> float | None:
    """Without the digits that only arithmetic put there."""
    if math.isnan(time):
        return None
    time = round(time, 6) if abs(time) > _EPOCH_SIZE else time
    return int(time) if time.is_integer() and abs(time) < 2**53 else time


def write_csv(batches: Batches, file: BinaryIO) -> None:
    """The header comes with the first batch, so that a refused file prints nothing."""
    shown = printable if file.isatty() else str
    header = [Prediction._fields]
    for batch in batches:
        text = io.StringIO()
        labels = {optional_text(row.prediction) or "" for row in batch}
        names = {row.stream for row in batch} | labels
        cells = {name: shown(escape_formula(name)) for name in names}
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(header)
        writer.writerows(
            (cells[stream], start, end, cells[optional_text(label) or ""], confidence, anomaly)
            for stream, start, end, label, confidence, anomaly in batch
        )
        file.write(text.getvalue().encode())
        file.flush()
        header = []


def write_json_lines(batches: Batches, file: BinaryIO) -> None:
    encoder = msgspec.json.Encoder()
    for batch in batches:
        file.write(encoder.encode_lines([row._asdict() for row in batch]))
        file.flush()


def write_parquet(batches: Batches, file: BinaryIO, classes: Sequence[Label]) -> None:
    """Labels keep their type where all classes have the same one."""
    kinds = {_arrow_type(label) for label in classes}
    kind = kinds.pop() if len(kinds) == 1 else pa.string()
    types = [pa.string(), pa.float64(), pa.float64(), kind, pa.float64(), pa.float64()]
    schema = pa.schema(zip(Prediction._fields, types, strict=True))
    with pq.ParquetWriter(file, schema) as writer:
        for batch in batches:
            streams, starts, ends, labels, *figures = zip(*batch, strict=True)
            written = list(map(label_text, labels)) if classes and kind == pa.string() else labels
            writer.write_table(pa.table([streams, starts, ends, written, *figures], schema=schema))


def _arrow_type(label: Label) -> pa.DataType:
    if isinstance(label, bool):
        return pa.bool_()
    return pa.int64() if isinstance(label, int) and abs(label) < 2**63 else pa.string()
