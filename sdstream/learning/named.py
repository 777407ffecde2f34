"""river's metrics and drift detectors, as the settings name them. A name is only looked up."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

from river import base, drift, metrics

from sdstream.errors import InputError
from sdstream.labels import as_label, label_text
from sdstream.learning.settings import LearningSettings, Named
from sdstream.text import suggestion


def _subclasses(bases: Any, *modules: Any) -> dict[str, Any]:
    found = (pair for module in modules for pair in inspect.getmembers(module, inspect.isclass))
    return {name: kind for name, kind in found if issubclass(kind, bases)}


METRICS = _subclasses(metrics.base.ClassificationMetric, metrics)
del METRICS["ClassificationReport"], METRICS["ConfusionMatrix"]  # they give no number
DETECTORS = {
    "adwin": partial(drift.ADWIN, clock=16),
    "page_hinkley": partial(drift.PageHinkley, threshold=15, delta=0.02, mode="up"),
    "fhddm": partial(drift.binary.FHDDM, confidence_level=1e-4),
} | _subclasses((base.DriftDetector, base.BinaryDriftDetector), drift, drift.binary)
_LARGEST = {"n_thresholds": 30, "window_size": 10_000}  # since every report pays for them
_NEGATIVE = ("false", "0")  # beside the normal labels, where no pos_val is given


class ScoredAnswer(NamedTuple):
    """A label beside the answer that was served, both as text."""

    label: str
    served: Any  # or a probability, from `RiverMetric.as_seen`
    probability: float  # that was served for `label`
    chances: Mapping[str, float] = {}  # of all classes, kept only where a metric needs them

    def renamed(self, old: str, new: str) -> "ScoredAnswer":
        label, served = (new if name == old else name for name in self[:2])
        chances = dict(self.chances)
        if old in chances:
            chances[new] = chances.pop(old) + chances.get(new, 0.0)
        return ScoredAnswer(label, served, self.probability, chances)


class RiverMetric:
    """Computes one class of `river.metrics`, with a new object each time.

    A binary one is given booleans, because river's own `pos_val` works with no other labels.
    """

    def __init__(self, named: Named, normal: Iterable[str] = ()) -> None:
        self.kind, arguments = _look_up("a metric", named, METRICS)
        shown = ", ".join(f"{key}={label_text(value)}" for key, value in sorted(arguments.items()))
        self.name = f"{self.kind.__name__}({shown})" if shown else self.kind.__name__
        self._is_binary = issubclass(self.kind, metrics.base.BinaryMetric)
        positive = arguments.pop("pos_val", None) if self._is_binary else None
        self._positive = None if positive is None else label_text(as_label(positive))
        self.negative = (*normal, *_NEGATIVE) if positive is None else ()
        self._make: Callable[..., Any] = lambda **more: self.kind(**arguments, **more)
        metric = _tried(self.name, self._make, lambda metric: metric)
        self.is_loss = not metric.bigger_is_better
        self.needs_chances = self._is_binary and not metric.requires_labels
        self.window = getattr(metric, "window_size", 0)  # the latest answers, if it covers no more
        classes = [name for table in arguments.values() if type(table) is dict for name in table]
        trial = [(self.as_seen(ScoredAnswer(name, name, 1.0)), 1) for name in classes or "ab"]
        _tried(self.name, self._make, lambda _: self.figure(trial))

    def side(self, name: str) -> str | bool:
        """The class, or to a binary metric whether it is positive."""
        if not self._is_binary:
            return name
        return name not in self.negative if self._positive is None else name == self._positive

    def as_seen(self, answer: ScoredAnswer) -> ScoredAnswer:
        """With the positive classes' probability as served. A loss needs no such cells."""
        if not self.needs_chances:
            return answer
        chance = min(sum(p for name, p in answer.chances.items() if self.side(name)), 1.0)
        served = 1.0 if self.is_loss else chance
        return ScoredAnswer(answer.label, served, chance if self.side(answer.label) else 1 - chance)

    def figure(self, counted: list[tuple[ScoredAnswer, int]]) -> float | None:
        """Over answers from `as_seen`, each with its count. None where there is no number."""
        if not (self.is_loss or self.needs_chances):
            cells = ((self.side(a.label), self.side(a.served), count) for a, count in counted)
            metric = self._make(cm=_matrix(*cells))
        else:
            metric = self._make()
            for (label, served, probability, _), count in counted:
                if self.is_loss:  # it reads only the probability that the truth was given
                    metric.update(True, {True: probability}, count)
                elif self.window:  # it takes no weights
                    for _ in range(count):
                        metric.update(self.side(label), served)
                else:
                    metric.update(self.side(label), served, count)
        try:
            value = float(metric.get())
        except KeyError:  # a class that the tables of MultiFBeta lack
            return None
        # river sums over a set of classes, whose order moves the last digits from run to run.
        return (round(value, 10) or 0.0) if counted and math.isfinite(value) else None


class RiverChoices:
    """The metrics and the detector that some settings name. It refuses any that does not fit."""

    def __init__(self, settings: LearningSettings) -> None:
        found = (RiverMetric(named, settings.normal) for named in settings.metrics or ())
        names = {metric.name: metric for metric in found}
        self.metrics = [*names.values()]
        kinds = [metric.kind for metric in self.metrics]
        alone = {m.kind.__name__: m for m in self.metrics if kinds.count(m.kind) == 1}
        self.trigger, _ = _look_up("trigger_metric", settings.trigger_metric, alone | names | FIXED)
        kind, arguments = _look_up("detector", settings.detector, DETECTORS)
        seed = {"seed": int(settings.seed)} if "seed" in inspect.signature(kind).parameters else {}
        self.new_detector = partial(kind, **seed | arguments)
        made = _tried("detector", self.new_detector, lambda d: [*map(d.update, [0, 1, 0] * 50)])
        self.watches_right_answers = isinstance(made, drift.binary.FHDDM)


@lru_cache(maxsize=1)  # several metrics read the same one in turn
def _matrix(*cells: tuple[str | bool, str | bool, int]) -> Any:
    matrix = metrics.ConfusionMatrix()
    for cell in cells:
        matrix.update(*cell)
    matrix.n_samples = int(matrix.total_weight)  # the metrics of clusterings heed no weights
    return matrix


def _look_up(what: str, named: Named, known: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    arguments = {"name": named} if isinstance(named, str) else dict(named)
    if (name := arguments.pop("name")) not in known:
        hint = suggestion(name, known)
        raise InputError(f"{what} must be one of {', '.join(known)}, not {name!r}{hint}")
    for key, largest in _LARGEST.items():
        if arguments.get(key, 2) not in range(2, largest + 1):
            raise InputError(f"{key} of {name} must be a whole number from 2 to {largest:,}")
    return known[name], arguments


def _tried(what: str, make: Callable[[], Any], use: Callable[[Any], object]) -> Any:
    """river checks few arguments, so an object is also used once."""
    try:
        use(made := make())
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # as a panic in river's Rust is
        raise InputError(f"{what} does not work with its arguments: {error}") from None
    return made


# Every report has these, as fields of `Scores`.
FIXED = {
    "accuracy": RiverMetric("Accuracy"),
    "balanced_accuracy": RiverMetric("BalancedAccuracy"),
    "macro_f1": RiverMetric("MacroF1"),
    "cohen_kappa": RiverMetric("CohenKappa"),
    "log_loss": RiverMetric("CrossEntropy"),
}
