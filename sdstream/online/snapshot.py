"""A learner as bytes, from which it goes on exactly as it would have.

The format is a header (a mark, the format's version, a CRC-32) and MessagePack. Features are not
stored but computed again. A discovery that was running starts again.
"""

import json
import struct
import time
import zlib
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.errors import InputError, NewerFormatError
from sdstream.labels import Label
from sdstream.online.buffer import Entry
from sdstream.online.drift import DriftPolicy, DriftState
from sdstream.online.learner import Learner
from sdstream.online.ledger import Ledger
from sdstream.online.settings import LearningSettings
from sdstream.online.succession import Standing
from sdstream.online.version import Version
from sdstream.shapelets import model_file
from sdstream.shapelets.model import from_bytes

FORMAT = 1
_MARK = b"sdlearn\n"
_HEADER = struct.Struct("<8sII")


class _Array(msgspec.Struct, array_like=True):
    dtype: str
    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, array: NDArray[Any]) -> "_Array":
        return cls(array.dtype.str, array.shape, array.tobytes())

    def array(self) -> NDArray[Any]:
        return np.frombuffer(self.data, self.dtype).reshape(self.shape).copy()


_Fields = dict[str, _Array | int | float]


class _Entry(msgspec.Struct, array_like=True):
    slot: int
    key: int
    stream: str
    window: _Array
    label: str  # as JSON, whose integers have no largest
    arrival: int


class _Head(msgspec.Struct):
    latest: bytes  # as workers get it, to go on from if the settings no longer fit the rest
    fields: _Fields
    calibration: _Fields


class _Version(msgspec.Struct):
    origin: bytes
    imported: bool
    head: _Head | None  # None while it is frozen


class _Snapshot(msgspec.Struct):
    capacity: int
    clock: int
    entries: list[_Entry]
    ledger: Ledger
    drift: DriftState
    standing: Standing
    serving: _Version | None
    shadow: _Version | None
    retired: list[bytes]
    random: str  # the generator's state, as JSON
    details: tuple[list[str] | None, int | None, int | None]


def save(learner: Learner) -> bytes:
    buffer, succession, names = learner.buffer, learner.succession, learner.channel_names
    entries = [
        _Entry(slot, e.key, e.stream, _Array.of(e.window), json.dumps(e.label), e.arrival)
        for slot, e in buffer.entries.items()
    ]
    snapshot = _Snapshot(
        capacity=buffer.capacity,
        clock=buffer.clock,
        entries=entries,
        ledger=learner.ledger,
        drift=learner.policy.state,
        standing=succession.standing,
        serving=_save_version(succession.serving),
        shadow=_save_version(succession.shadow),
        retired=[model_file.to_bytes(model) for model in succession.retired],
        random=json.dumps(succession.random.bit_generator.state),
        details=(list(names) if names else None, learner.window, learner.hop),
    )
    body = msgspec.msgpack.encode(snapshot)
    return _HEADER.pack(_MARK, FORMAT, zlib.crc32(body)) + body


def restore(
    data: bytes,
    settings: LearningSettings,
    executor: Executor | None = None,
    clock: Callable[[], float] = time.time,
) -> Learner:
    """Raises InputError for damaged or newer data. The settings may differ from the saved ones."""
    saved = _decode(data)
    saved.ledger.metrics.overall.span = settings.rolling_labels
    learner = Learner(settings, executor, clock, saved.ledger)
    learner.policy = DriftPolicy(settings, saved.drift)
    learner.channel_names, learner.window, learner.hop = saved.details
    buffer, succession = learner.buffer, learner.succession
    same_slots = saved.capacity == buffer.capacity
    for each in saved.entries:
        label: Label = json.loads(each.label)
        entry = Entry(each.key, each.stream, each.window.array(), label, each.arrival)
        if not same_slots:
            buffer.make_room(entry.window)
        buffer.add(entry, each.slot if same_slots else None)
    buffer.clock = saved.clock
    succession.standing = saved.standing
    succession.retired = [from_bytes(model) for model in saved.retired]
    succession.serving = _restore_version(saved.serving, learner, same_slots)
    succession.shadow = _restore_version(saved.shadow, learner, same_slots)
    succession.random.bit_generator.state = json.loads(saved.random)
    return learner


def _decode(data: bytes) -> _Snapshot:
    if len(data) < _HEADER.size or not data.startswith(_MARK):
        raise InputError("this is not a learner's saved state")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > FORMAT:
        raise NewerFormatError(
            f"the learner's state has format {version}, and this release reads up to {FORMAT}; "
            "upgrade sdstream"
        )
    body = memoryview(data)[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise InputError("the learner's saved state is damaged: its checksum does not match")
    try:
        return msgspec.msgpack.decode(body, type=_Snapshot)
    except msgspec.MsgspecError as error:
        raise InputError(f"the learner's saved state is damaged: {error}") from None


def _save_version(version: Version | None) -> _Version | None:
    if version is None:
        return None
    saved = _Version(model_file.to_bytes(version.origin), version.imported, None)
    if head := version.head:
        saved.head = _Head(
            model_file.head_to_bytes(version.model),
            _fields_of(head),
            _fields_of(head.calibration),
        )
    return saved


def _restore_version(saved: _Version | None, learner: Learner, same_slots: bool) -> Version | None:
    if saved is None:
        return None
    origin = from_bytes(saved.origin)
    rest = saved.imported, learner.buffer, learner.succession.random
    if saved.head is None:
        return Version(origin, *rest)
    latest = model_file.with_head_bytes(origin, saved.head.latest)
    if not (same_slots and learner.settings.refresh):
        return Version(latest, *rest)
    version = Version(origin, *rest)
    version.resume(latest)
    assert version.head
    _put_fields(version.head, saved.head.fields)
    _put_fields(version.head.calibration, saved.head.calibration)
    return version


def _fields_of(owner: Any) -> _Fields:
    values = {name: getattr(owner, name) for name in owner.SAVED}
    return {name: _Array.of(v) if isinstance(v, np.ndarray) else v for name, v in values.items()}


def _put_fields(owner: Any, fields: _Fields) -> None:
    for name in owner.SAVED:
        value = fields[name]
        if isinstance(value, _Array):
            getattr(owner, name)[...] = value.array()
        else:
            setattr(owner, name, value)
