"""What the learner tells others about itself. All of it is valid JSON: no figure is ever NaN."""

from typing import Literal

import msgspec

DEFAULT_KIND = "default"  # of machine, for the streams that fit no other
VersionState = Literal["shadow", "serving", "retired", "rejected"]


class Event(msgspec.Struct, frozen=True):
    """A decision or a finding, with its reason in words."""

    kind: str
    reason: str
    stream: str | None = None
    version: int | None = None
    figures: dict[str, float] = {}


class Scores(msgspec.Struct, frozen=True):
    """river's metrics over `count` served answers. Each is None while there is none."""

    count: int = 0
    accuracy: float | None = None
    balanced_accuracy: float | None = None
    macro_f1: float | None = None
    cohen_kappa: float | None = None
    log_loss: float | None = None
    metrics: dict[str, float | None] = {}  # those that the setting names, for a whole kind only


class Confusion(msgspec.Struct, frozen=True):
    """`counts[i][j]` windows labelled `classes[i]` were answered with `classes[j]`."""

    classes: list[str] = []
    counts: list[list[int]] = []


class LearnerReport(msgspec.Struct, frozen=True, kw_only=True):
    """The learner as a whole. The defaults describe one that has seen nothing."""

    activity: str = "waiting for the first labels"
    version: int | None = None
    revision: int | None = None
    version_created: float | None = None  # Unix seconds
    pinned: bool = False
    discovering: bool = False
    shadow_version: int | None = None  # the version that is at the gate
    labels: int = 0  # labelled windows, each counted once, answered or not
    labels_received: int = 0  # corrections too, so it never falls
    changed_streams: int = 0  # whose inputs have changed
    drifts: int = 0
    discoveries: int = 0  # finished ones
    discovery_seconds: float = 0.0  # their total
    cumulative: Scores = Scores()
    rolling: Scores = Scores()
    confusion: Confusion = msgspec.field(default_factory=Confusion)
    rolling_confusion: Confusion = msgspec.field(default_factory=Confusion)
    buffer: dict[str, int] = {}  # windows kept, by class
    class_labels: dict[str, int] = {}  # `labels`, by class


class GateFigures(msgspec.Struct, frozen=True):
    """A new version and the serving one on the same labels, each scored before it learnt."""

    labels: int
    accuracy: float
    serving_accuracy: float
    serving_version: int


class VersionReport(msgspec.Struct, frozen=True, kw_only=True):
    """One set of shapelets: why it was made, and how it did."""

    version: int
    cause: str
    created: float  # Unix seconds
    state: VersionState
    method: str
    shapelets: int
    revision: int = 0
    gate: GateFigures | None = None  # None where it skipped the gate or is still there
    live: Scores = Scores()  # of the answers that it served


class StreamReport(msgspec.Struct, frozen=True):
    """One stream's served answers, and whether its windows still look as they did."""

    stream: str
    cumulative: Scores = Scores()
    rolling: Scores = Scores()
    inputs_changed: bool = False
    labels: int = 0  # labelled windows, answered or not
