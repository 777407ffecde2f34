"""The settings of learning on a stream. The defaults are meant for any stream."""

from sdstream.class_weights import as_class_weight
from sdstream.errors import InputError
from sdstream.limits import METHODS
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.text import suggestion

DETECTORS = ("adwin", "page_hinkley", "fhddm")
_FEATURES = 1 << 24  # pairs, that a head keeps of the buffer by default: 128 MiB
METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "cohen_kappa", "log_loss")


class LearningSettings(MonitoringSettings, frozen=True, kw_only=True):
    """How streams are watched, and how the learner adapts. services/sdstream.toml explains each."""

    method: str = "multiscale"
    seed: int = 0
    shapelets: int = 512
    class_weight: str | dict[str, float] | None = None
    scheduler: str | None = None

    refresh: bool = True
    rediscover: bool = True
    buffer_size: int | None = None

    detector: str = "adwin"
    trigger_metric: str = "accuracy"
    min_drop: float = 0.15
    floor: float = 0.5
    cooldown: int = 200
    gate_labels: int = 50
    rolling_labels: int = 200

    def __post_init__(self) -> None:
        _require_choice("method", self.method, METHODS)
        _require_choice("detector", self.detector, DETECTORS)
        _require_choice("trigger_metric", self.trigger_metric, METRICS)
        as_class_weight(self.class_weight)
        _require_range("seed", self.seed, 0, 2**63 - 1)
        _require_range("shapelets", self.shapelets, 16, 8192)
        _require_range("baseline_windows", self.baseline_windows, 5, 100_000)
        _require_range("on_delay", self.on_delay, 1, 10_000)
        _require_range("off_delay", self.off_delay, 1, 1_000_000)
        _require_range("buffer_size", self.capacity, 20, 100_000)
        _require_range("min_drop", self.min_drop, 0, 1)
        _require_range("floor", self.floor, 0, 1)
        _require_range("cooldown", self.cooldown, 0, 10**9)
        _require_range("gate_labels", self.gate_labels, 0, 100_000)
        _require_range("rolling_labels", self.rolling_labels, 10, 10_000)

    @property
    def capacity(self) -> int:
        """The buffer's, in windows. The paper's head pays for each of them with every answer."""
        if self.buffer_size is not None:
            return self.buffer_size
        return 2000 if self.method == "classic" else min(30_000, _FEATURES // self.shapelets)


def _require_choice(name: str, value: str, valid: tuple[str, ...]) -> None:
    if value not in valid:
        hint = suggestion(str(value), valid)
        raise InputError(f"{name} must be one of {', '.join(valid)}, not {value!r}{hint}")


def _require_range(name: str, value: float, lowest: int, highest: int) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{name} must be between {lowest} and {highest}, not {value}")
