"""The settings of learning on a stream. The defaults are meant for any stream."""

import msgspec

from sdstream.errors import InputError
from sdstream.limits import METHODS
from sdstream.text import suggestion

DETECTORS = ("adwin", "page_hinkley", "fhddm")
METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "cohen_kappa", "log_loss")


class LearningSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How the learner adapts. Every length of time is counted in labels."""

    # How shapelets are discovered: "multiscale", or "classic" for the paper's method.
    method: str = "multiscale"
    # The same seed and the same labels give the same models.
    seed: int = 0
    # The number of shapelets that a multiscale discovery keeps. Fewer serve and learn faster.
    shapelets: int = 512
    # The address of a Dask scheduler that does the work of discoveries. Unset: this machine.
    scheduler: str | None = None

    # Update the head with every label.
    refresh: bool = True
    # Discover new shapelets without being asked: on drift, under the floor, as the buffer doubles.
    rediscover: bool = True
    # The most labelled windows that are kept to learn from. Very large windows lower the number.
    buffer_size: int = 2000

    # river's drift detector that watches the served answers: "adwin", "page_hinkley" or "fhddm".
    detector: str = "adwin"
    # The metric whose fall is a drift: "accuracy", "balanced_accuracy", "macro_f1", "cohen_kappa"
    # or "log_loss". Log loss is judged as exp(-loss), so that all five are 1 at best.
    trigger_metric: str = "accuracy"
    # The trigger metric must fall by at least this much for an alarm to count as a drift.
    min_drop: float = 0.15
    # A rolling trigger metric under this starts a discovery, drift or no drift. 0 switches it off.
    floor: float = 0.5
    # The labels to wait after a discovery before the next one starts unasked.
    cooldown: int = 200
    # The labels on which a new version is compared with the serving one. 0 promotes it at once.
    gate_labels: int = 50
    # The latest labels that rolling metrics cover.
    rolling_labels: int = 200

    def __post_init__(self) -> None:
        _require_choice("method", self.method, METHODS)
        _require_choice("detector", self.detector, DETECTORS)
        _require_choice("trigger_metric", self.trigger_metric, METRICS)
        _require_range("seed", self.seed, 0, 2**63 - 1)
        _require_range("shapelets", self.shapelets, 16, 8192)
        _require_range("buffer_size", self.buffer_size, 20, 100_000)
        _require_range("min_drop", self.min_drop, 0, 1)
        _require_range("floor", self.floor, 0, 1)
        _require_range("cooldown", self.cooldown, 0, 10**9)
        _require_range("gate_labels", self.gate_labels, 0, 100_000)
        _require_range("rolling_labels", self.rolling_labels, 10, 10_000)


def _require_choice(name: str, value: str, valid: tuple[str, ...]) -> None:
    if value not in valid:
        hint = suggestion(str(value), valid)
        raise InputError(f"{name} must be one of {', '.join(valid)}, not {value!r}{hint}")


def _require_range(name: str, value: float, lowest: int, highest: int) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{name} must be between {lowest} and {highest}, not {value}")
