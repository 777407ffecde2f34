"""A learner as bytes, from which it goes on exactly as it would have.

It is MessagePack, inside the trainer's checkpoint, which gives it a version and a checksum.
Features are not stored but computed again. A discovery that was running starts again.
"""

import json
from concurrent.futures import Executor
from typing import Any

import msgspec
import numpy as np

from sdstream import arrays
from sdstream.arrays import Floats, Packed, Reals
from sdstream.learning.buffer import Entry
from sdstream.learning.calibration import MixingWeights
from sdstream.learning.disputes import Disputes
from sdstream.learning.drift import DriftState
from sdstream.learning.learner import Learner
from sdstream.learning.promotion import PromotionState
from sdstream.learning.settings import LearningSettings
from sdstream.learning.tracker import Tracker
from sdstream.learning.version import Version
from sdstream.shapelets import model_file
from sdstream.shapelets.model import from_bytes

_Fields = dict[str, Packed | int | float]


class _SavedHead(msgspec.Struct):
    """A head that follows the buffer, with all that its next step needs."""

    latest: bytes  # as workers get it, to go on from if the settings no longer fit the rest
    fields: _Fields
    calibration: _Fields


class _SavedVersion(msgspec.Struct):
    """The serving or the shadow version."""

    origin: bytes
    imported: bool
    head: _SavedHead | None  # None while it is frozen
    labels_left: dict[str, int] = {}
    weights: MixingWeights = msgspec.field(default_factory=MixingWeights)
    corrections: dict[str, Floats] = {}
    correction_duals: Floats | None = None
    is_stale: bool = False  # a migration has changed the buffer


class _Snapshot(msgspec.Struct, rename={"tracker": "ledger", "promotion": "standing"}):
    """A whole learner."""

    capacity: int
    clock: int
    # Each slot and its entry. The label is JSON, whose integers have no largest.
    entries: list[tuple[int, int, str, Reals, str, int]]
    tracker: Tracker
    drift: DriftState
    promotion: PromotionState
    serving: _SavedVersion | None
    shadow: _SavedVersion | None
    random: str  # the generator's state, as JSON
    details: tuple[list[str] | None, int | None, int | None]
    rate: float | None = None
    mistaken: dict[int, dict[str, float]] = {}  # by slot
    recent: list[str] = []
    drifted: dict[str, int] = {}
    last_drift: int | None = None
    disputes: Disputes = msgspec.field(default_factory=Disputes)


def save(learner: Learner) -> bytes:
    """Its retired versions are not saved."""
    buffer = learner.buffer
    promoter = learner.promoter
    entries = [
        (slot, e.key, e.stream, e.window, json.dumps(e.label), e.arrival)
        for slot, e in buffer.entries.items()
    ]
    used = max(buffer.entries, default=-1) + 1
    snapshot = _Snapshot(
        capacity=buffer.capacity,
        clock=buffer.clock,
        entries=entries,
        tracker=learner.tracker,
        drift=learner.policy.state,
        promotion=promoter.state,
        serving=_save_version(promoter.serving, used),
        shadow=_save_version(promoter.shadow, used),
        random=json.dumps(promoter.random.bit_generator.state),
        details=(list(buffer.channel_names or ()) or None, learner.window, learner.hop),
        rate=learner.rate,
        mistaken={slot: dict(e.mistaken) for slot, e in buffer.entries.items() if e.mistaken},
        recent=list(buffer.recent),
        drifted=buffer.drifted,
        last_drift=buffer.last_drift,
        disputes=buffer.disputes,
    )
    return arrays.encode(snapshot)


def restore(data: bytes, settings: LearningSettings, executor: Executor | None = None) -> Learner:
    """The learner that was saved. The settings may differ from those of that time."""
    saved: _Snapshot = arrays.decoder(_Snapshot)(data)
    saved.tracker.metrics.overall.span = settings.rolling_labels
    learner = Learner(settings, executor, saved.tracker, saved.drift)
    learner.buffer.channel_names, learner.window, learner.hop = saved.details
    learner.rate = saved.rate
    buffer = learner.buffer
    promoter = learner.promoter
    same_slots = saved.capacity == buffer.capacity
    for slot, key, stream, window, label, arrival in saved.entries:
        entry = Entry(key, stream, window, json.loads(label), arrival, saved.mistaken.get(slot, {}))
        if not same_slots:
            buffer.make_room(entry)
        buffer.add(entry, slot if same_slots else None)
    buffer.clock = saved.clock
    buffer.drifted = saved.drifted
    buffer.last_drift = saved.last_drift
    buffer.disputes = saved.disputes
    for stream in saved.recent:
        buffer.count_label(stream)
    promoter.state = saved.promotion
    may_resume = same_slots and settings.refresh
    promoter.serving = _restore_version(saved.serving, learner, may_resume)
    promoter.shadow = _restore_version(saved.shadow, learner, may_resume)
    promoter.random.bit_generator.state = json.loads(saved.random)
    return learner


def _save_version(version: Version | None, used: int) -> _SavedVersion | None:
    """Of the arrays with a row for each slot, only the first `used` rows are kept."""
    if version is None:
        return None
    saved = _SavedVersion(model_file.to_bytes(version.origin), version.imported, None)
    saved.weights = version.weights
    saved.corrections = version.corrections.weights
    if head := version.head:
        fields = _fields_of(head)
        fields |= {name: Packed.of(getattr(head, name)[:used]) for name in head.SAVED_BY_SLOT}
        latest = model_file.head_to_bytes(version.model)
        saved.head = _SavedHead(latest, fields, _fields_of(head.calibration))
        saved.labels_left = version.known.labels_left
        saved.correction_duals = version.corrections.duals[:used]
    return saved


def _restore_version(
    saved: _SavedVersion | None, learner: Learner, may_resume: bool
) -> Version | None:
    if saved is None:
        return None
    origin = from_bytes(saved.origin)
    latest = model_file.with_head_bytes(origin, saved.head.latest) if saved.head else origin
    rest = saved.imported, learner.buffer, learner.promoter.random
    if may_resume and saved.head and saved.correction_duals is not None:
        version = Version(origin, *rest)
        version.resume(latest)
        assert version.head
        _put_fields(version.head, saved.head.fields)
        _put_fields(version.head.calibration, saved.head.calibration)
        version.known.labels_left = saved.labels_left
        version.corrections.duals[: len(saved.correction_duals)] = saved.correction_duals
    else:
        version = Version(latest, *rest)
    version.weights = saved.weights
    version.corrections.weights = {name: own.copy() for name, own in saved.corrections.items()}
    if saved.is_stale and version.head:
        version.refit()
    return version


def _fields_of(owner: Any) -> _Fields:
    values = {name: getattr(owner, name) for name in owner.SAVED}
    return {name: Packed.of(v) if isinstance(v, np.ndarray) else v for name, v in values.items()}


def _put_fields(owner: Any, fields: _Fields) -> None:
    for name, value in fields.items():
        if isinstance(value, Packed):
            getattr(owner, name)[: value.shape[0]] = value.array()
        else:
            setattr(owner, name, value)
