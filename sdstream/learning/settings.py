"""The settings of learning on a stream. The defaults are meant for any stream."""

import json
from typing import Any

from sdstream.limits import METHODS
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.setting import SWITCH, TEXT, Check, list_of, number, one_of, setting, whole_number

Named = str | dict[str, Any]  # a class of river's, alone or with its arguments
# Only the trainer and `evaluate` look the name up, so that no other part imports river.
_NAMED = Check(
    "a name, or a table of its name and arguments",
    lambda value: isinstance(value.get("name") if isinstance(value, dict) else value, str),
    lambda text: json.loads(text) if text.startswith("{") else text,
)
# The buffer's windows by default. The paper's head pays for each of them with every answer.
_CAPACITY = 30_000
_CLASSIC_CAPACITY = 2000
_FEATURES = 1 << 24  # pairs, that a head keeps of the buffer by default: 128 MiB


def _is_class_weight(value: object) -> bool:
    from sdstream.class_weights import as_class_weight

    return as_class_weight(value) is not None


def _parse_class_weight(text: str) -> object:
    from sdstream.class_weights import parse_class_weight

    return parse_class_weight(text)


class LearningSettings(MonitoringSettings, frozen=True, kw_only=True):
    """How streams are watched, and how the learner adapts."""

    method: str = setting(
        "multiscale", one_of(METHODS), "How shapelets are discovered. The paper's is `classic`."
    )
    seed: int = setting(0, whole_number(0, 2**63 - 1), "The same seed repeats a run.")
    shapelets: int = setting(
        512,
        whole_number(16, 8192),
        "The shapelets that a multiscale discovery keeps, like `size` in `fit`. Fewer serve and "
        "learn faster.",
    )
    class_weight: str | dict[str, float] | None = setting(
        None,
        Check("balanced, or a weight for each label", _is_class_weight, _parse_class_weight),
        "`balanced` makes every class count alike, however rare. Or weights: `{ fault = 10 }`.",
        unset="every window counts alike",
        example="balanced",
    )
    scheduler: str | None = setting(
        None,
        TEXT,
        "A Dask scheduler that does the work of discoveries.",
        unset="the trainer's own machine",
        example="tcp://127.0.0.1:8786",
    )

    refresh: bool = setting(True, SWITCH, "Update the head with every label.")
    rediscover: bool = setting(
        True, SWITCH, "Discover unasked: on drift, under the floor, and as the buffer doubles."
    )
    buffer_size: int | None = setting(
        None,
        whole_number(20, 100_000),
        "The most labelled windows that are kept to learn from.",
        unset=f"{_CAPACITY:,}, fewer with more than {_FEATURES // _CAPACITY} shapelets, "
        f"and {_CLASSIC_CAPACITY:,} for the classic method",
        example=_CAPACITY,
    )

    metrics: list[Named] | None = setting(
        None,
        list_of(_NAMED),
        "Classes of `river.metrics` to report beside the fixed ones.",
        example=["MCC", {"name": "Recall", "pos_val": "leak"}],
    )
    detector: Named = setting(
        "adwin",
        _NAMED,
        "Watches the errors for drift: adwin, page_hinkley, fhddm or a class of `river.drift`.",
    )
    trigger_metric: str = setting(
        "accuracy",
        TEXT,
        "The metric that must also have fallen in a drift: accuracy, balanced_accuracy, macro_f1, "
        "cohen_kappa, log_loss or one of `metrics`.",
    )
    min_drop: float = setting(
        0.15, number(0, 1), "The least fall of `trigger_metric` that counts as a drift."
    )
    floor: float = setting(
        0.5,
        number(0, 1),
        "A rolling trigger metric under this starts a discovery, drift or no drift. 0 is off.",
    )
    cooldown: int = setting(
        200, whole_number(0, 10**9), "The labels after a discovery before another starts unasked."
    )
    gate_labels: int = setting(
        50,
        whole_number(0, 100_000),
        "The labels on which a new version is compared with the serving one. With 0 it serves at "
        "once.",
    )
    rolling_labels: int = setting(200, whole_number(10, 10_000), "The span of the rolling metrics.")

    @property
    def capacity(self) -> int:
        """The buffer's, in windows."""
        if self.buffer_size is not None:
            return self.buffer_size
        if self.method == "classic":
            return _CLASSIC_CAPACITY
        return min(_CAPACITY, _FEATURES // self.shapelets)
