"""Write and read the columns and the description of a model file."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
import pyarrow as pa
from msgspec import Meta, Struct
from numpy.typing import NDArray

from sdstream import arrays, checksum, limits
from sdstream.arrays import Floats, Integers
from sdstream.errors import InputError, ModelFileError
from sdstream.kernels.preparing import SMALLEST_SPREAD
from sdstream.labels import Label, label_text
from sdstream.monitoring.anomaly.detector import Detector
from sdstream.monitoring.anomaly.reference import Reference
from sdstream.shapelets.classic.shapelet_set import ClassicShapelets
from sdstream.shapelets.discovery import Discovery, Extractor
from sdstream.shapelets.inputs import Scaling
from sdstream.shapelets.interfaces import ShapeletSet, ShapeletTable
from sdstream.shapelets.intervals import Intervals
from sdstream.shapelets.model_file import container
from sdstream.shapelets.model_file.contents import ModelContents
from sdstream.shapelets.model_file.head import (
    Count,
    StoredArray,
    StoredHead,
    per_feature_fields,
    restore_head,
    store_head,
)
from sdstream.shapelets.multiscale.shapelet_set import MultiscaleShapelets
from sdstream.shapelets.sources import KEPT_SAMPLES, Sources

_SETS: dict[str, type[ShapeletSet]] = {
    "multiscale": MultiscaleShapelets,
    "classic": ClassicShapelets,
}
_FLOATS = pa.list_(pa.float32())
_COLUMNS = {
    "values": _FLOATS,
    "channel": pa.int64(),
    "scale": pa.float64(),
    "differenced": pa.bool_(),
    "normalised": pa.bool_(),
    "threshold": pa.float32(),
    "window": pa.int64(),
    "start": pa.int64(),
    "stop": pa.int64(),
    "label": pa.string(),
    "source": pa.int64(),
    "source_values": _FLOATS,
}
_TABLE_FIELDS = list(_COLUMNS)[1:9]
_HEAD_MAGIC = b"sdstream head"
_HEAD_PREFIX = struct.Struct(f"<{len(_HEAD_MAGIC)}sII")  # magic, format, the shapelets' fingerprint

AnyModel = TypeVar("AnyModel", bound=ModelContents)
_Length = Annotated[int, Meta(ge=limits.MIN_WINDOW_LENGTH, le=limits.MAX_WINDOW_LENGTH)]


class _Description(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """All of a model that is not a row per shapelet."""

    method: str
    settings: dict[str, float]
    counts: dict[str, Count]
    centre: Annotated[list[float], Meta(min_length=1, max_length=limits.MAX_CHANNELS)]
    spread: list[Annotated[float, Meta(ge=SMALLEST_SPREAD)]]
    channel_names: tuple[str, ...] | None
    window: _Length | None
    hop: Annotated[int, Meta(ge=1)] | None
    source_lengths: list[_Length]
    source_labels: list[Label]
    head: StoredHead
    intervals: Intervals | None = None
    detector: Detector | None = None
    rate: Annotated[float, Meta(gt=0)] | None = None
    reading: dict[str, str] | None = None


class _Revision(StoredHead):
    """What changes between the revisions of a version."""

    references: tuple[Reference, ...] = ()


_decode_revision = arrays.decoder(_Revision)


def to_bytes(model: ModelContents) -> bytes:
    discovery, head = model.discovery, model.head
    table, sources = discovery.shapelets.table, discovery.sources
    description = _Description(
        method=discovery.shapelets.method,
        settings={name: float(value) for name, value in discovery.shapelets.settings.items()},
        counts={name: int(count) for name, count in discovery.counts.items()},
        centre=discovery.scaling.centre.tolist(),
        spread=discovery.scaling.spread.tolist(),
        channel_names=model.channel_names,
        window=model.window,
        hop=model.hop,
        source_lengths=sources.lengths.tolist(),
        source_labels=list(sources.labels),
        head=store_head(model, discovery.shapelet_features),
        intervals=discovery.extract.intervals,
        detector=model.detector,
        rate=model.rate,
        reading=dict(model.reading) if model.reading else None,
    )
    try:
        described = msgspec.json.encode(description, enc_hook=StoredArray.of)
    except UnicodeEncodeError as error:
        raise InputError(f"a label or channel name is not valid text: {error}") from None

    # The first shapelet to cite a source carries its samples.
    first_citations = np.sort(np.unique(sources.row, return_index=True)[1])
    carried = np.zeros(len(table) + 1, np.int64)
    carried[first_citations + 1] = sources.values.shape[1]
    texts = [label_text(label) for label in sources.labels]
    columns = {
        "values": _lists(table.values, table.bounds),
        **{name: getattr(table, name) for name in _TABLE_FIELDS},
        "label": [texts[row] for row in sources.row.tolist()],
        "source": sources.row,
        "source_values": _lists(sources.values[sources.row[first_citations]], carried.cumsum()),
    }
    for name in head.per_feature:
        rows = getattr(head, name)[discovery.blocks["shapelets"]]
        rows = rows.reshape(discovery.shapelets.features_each, len(table), -1).swapaxes(0, 1)
        columns[f"head_{name}"] = _lists(rows, rows[0].size * np.arange(len(table) + 1))
    batch = pa.record_batch(columns, schema=_schema(head.kind))
    is_first_format = not (description.intervals or model.detector or model.rate or model.reading)
    data = container.write(batch, described, 1 if is_first_format else container.FORMAT)
    if len(data) > limits.MAX_MODEL_BYTES:
        raise InputError(
            f"the model would take {len(data) // limits.MIB} MiB, and a model file holds at most "
            f"{limits.MAX_MODEL_BYTES // limits.MIB}; fit a smaller one"
        )
    return data


def read(data: bytes) -> ModelContents:
    """Read a model, trusting nothing in `data`: the kernels check no bounds of their own."""
    with _refusing("the model file"):
        batch, described = container.read(bytes(data))
        about = msgspec.json.decode(described, type=_Description, dec_hook=_read_array)
        _require(about.method in _SETS, f"there is no method {about.method!r}")
        _require(batch.schema.equals(_schema(about.head.kind)), "its columns are not a model's")
        batch.validate(full=True)
        _require(batch.num_rows > 0, "it has no shapelets")
        _require(not any(column.null_count for column in batch.columns), "a value is null")
        channels = len(about.centre)
        _require(len(about.spread) == channels, "the channels' scaling is incomplete")
        names = about.channel_names
        _require(names is None or len(names) == channels, "the channel names are incomplete")

        columns = {n: batch[n].to_numpy(zero_copy_only=False).copy() for n in _TABLE_FIELDS}
        table = ShapeletTable(*_read_lists(batch["values"]), **columns)
        table.check("the shapelets'", channels)
        shapelets = _SETS[about.method](table, about.settings)
        scaling = Scaling(np.array(about.centre), np.array(about.spread))
        if about.intervals is not None:
            about.intervals.check(channels)
        extract = Extractor(shapelets, about.intervals)
        discovery = Discovery(scaling, extract, _read_sources(batch, about, table), about.counts)
        in_columns = {
            name: _read_head_column(batch[f"head_{name}"], shapelets.features_each)
            for name in per_feature_fields(about.head.kind)
        }
        head = restore_head(about.head, discovery, in_columns)
        _require(about.head.classes or about.detector, "it has no classes")
        if about.detector:
            about.detector.check(channels, len(about.head.classes))
        layout = tuple(about.head.classes), names, about.window, about.hop
        stamp = about.head.version, about.head.revision
        model = ModelContents(discovery, head, *layout, *stamp, about.detector)
        return replace(model, rate=about.rate, reading=about.reading)


def head_to_bytes(model: ModelContents) -> bytes:
    """What a revision has of its own, for whoever has the shapelets of its version already."""
    references = model.detector.references if model.detector else ()
    revision = _Revision(**msgspec.structs.asdict(store_head(model, 0)), references=references)
    body = checksum.prepend(arrays.encode(revision))
    return _HEAD_PREFIX.pack(_HEAD_MAGIC, container.FORMAT, _fingerprint(model)) + body


def with_head_bytes(model: AnyModel, data: bytes) -> AnyModel:
    """The same shapelets under the head that `head_to_bytes` wrote."""
    with _refusing("the head"):
        magic, number, fingerprint = _HEAD_PREFIX.unpack_from(data)
        _require(magic == _HEAD_MAGIC, "it is no head")
        container.check_format(number)
        body = checksum.verify(data[_HEAD_PREFIX.size :])
        _require(fingerprint == _fingerprint(model), "it belongs to other shapelets")
        stored, detector = _decode_revision(body), model.detector
        _require(stored.classes, "it has no classes")
        if detector is not None:
            detector = replace(detector, references=stored.references)
            detector.check(model.discovery.channels, len(stored.classes))
        return replace(
            model,
            head=restore_head(stored, model.discovery, {}),
            classes=tuple(stored.classes),
            version=stored.version,
            revision=stored.revision,
            detector_source=detector,
        )


@contextmanager
def _refusing(what: str) -> Iterator[None]:
    """Turn whatever Arrow, msgspec, numpy or a check makes of bad content into one error."""
    try:
        yield
    except ModelFileError:
        raise
    except (
        ValueError,
        TypeError,
        KeyError,
        OSError,
        EOFError,
        RecursionError,
        struct.error,
        msgspec.DecodeError,
        pa.ArrowException,
    ) as error:
        raise ModelFileError(f"{what} is not valid: {error}") from None


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise InputError(otherwise)


def _read_array(_: type, fields: object) -> NDArray[Any]:
    return msgspec.convert(fields, StoredArray).array()


def _fingerprint(model: ModelContents) -> int:
    return zlib.crc32(model.discovery.shapelets.table.values.tobytes())


def _schema(head_kind: str) -> pa.Schema:
    of_head = {f"head_{name}": _FLOATS for name in per_feature_fields(head_kind)}
    return pa.schema({**_COLUMNS, **of_head})


def _lists(values: NDArray[Any], bounds: Integers) -> pa.ListArray:
    return pa.ListArray.from_arrays(bounds.astype(np.int32), values.astype(np.float32).ravel())


def _read_lists(column: pa.ListArray) -> tuple[Floats, Integers]:
    values = np.array(column.flatten().to_numpy(zero_copy_only=False), np.float32)
    _require(np.isfinite(values).all(), "a number is not finite")
    bounds = column.offsets.to_numpy().astype(np.int64)
    return values, bounds - bounds[0]


def _read_sources(batch: pa.RecordBatch, about: _Description, table: ShapeletTable) -> Sources:
    row = batch["source"].to_numpy().copy()
    lengths = np.array(about.source_lengths, np.int64)
    cited, first_citations = np.unique(row, return_index=True)
    complete = np.array_equal(cited, np.arange(len(lengths)))
    _require(complete and len(about.source_labels) == len(lengths), "its sources are incomplete")
    _require((table.start < lengths[row]).all(), "a shapelet lies outside its source")
    values, bounds = _read_lists(batch["source_values"])
    width = min(KEPT_SAMPLES, int(lengths.max()))
    _require((np.diff(bounds)[first_citations] == width).all(), "a source's samples are missing")
    samples = values[bounds[first_citations, None] + np.arange(width)]
    return Sources(row, samples, lengths, about.source_labels)


def _read_head_column(column: pa.ListArray, features_each: int) -> Floats:
    """A column of the head, from a row per shapelet back to a row per feature."""
    values, bounds = _read_lists(column)
    _require((np.diff(bounds) == bounds[1]).all(), "the shapelets' shares of the head differ")
    by_feature = values.reshape(len(column), features_each, -1).swapaxes(0, 1)
    return by_feature.reshape(len(column) * features_each, -1)
