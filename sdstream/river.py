"""Estimators for river: a classifier of windows, an anomaly detector, and MinDist features.

river passes a window as a dict, in either of two forms:

- `{channel: samples}`, with a sequence of numbers for each channel;
- `{position: sample}`, with a number for each position of a single channel.

Keys are put in order with their digits read as numbers, so `t2` comes before `t10`. None and NaN
are missing values.
"""

from collections import deque
from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from river import base

from sdstream.arrays import Packed, Reals
from sdstream.class_weights import ClassWeightLike, as_class_weight
from sdstream.conversion import as_numbers, is_missing, warn_if_channels_last
from sdstream.daemon import migration
from sdstream.daemon.trainer import migrations
from sdstream.errors import InputError
from sdstream.labels import Label, as_label, label_text
from sdstream.learning import snapshot
from sdstream.learning.buffer import MAX_BYTES
from sdstream.learning.learner import Learner
from sdstream.learning.settings import LearningSettings, Named
from sdstream.monitoring.anomaly.baseline import Learnt
from sdstream.monitoring.anomaly.memory import Slots
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import MachineKind, Run
from sdstream.monitoring.engine import Engine
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.ledger import SavedAlarm
from sdstream.monitoring.plain_ledger import PlainLedger
from sdstream.monitoring.scores import as_score
from sdstream.monitoring.watch import Watch, WatchState
from sdstream.sampling.windowing import unanswerable
from sdstream.shapelets.fitting import fit
from sdstream.shapelets.inputs import Scaling, as_windows
from sdstream.shapelets.model import Model
from sdstream.text import natural

__all__ = ["ShapeletClassifier", "ShapeletDetector", "ShapeletTransformer"]

_DEFAULTS = LearningSettings()
_ANSWERS_KEPT = 4096  # for the labels that are still to come
_TARGET_BINS = 4
_EARLY_BASELINES = {5 * 2**doublings for doublings in range(15)}  # windows
# Each change to what a pickle holds, as a step on its plain data.
_PICKLE_STEPS: list[Callable[[dict[str, Any]], None]] = []


class _Reader:
    """Turns dicts into windows. The first window that is learnt from fixes the channels."""

    def __init__(self, allow_missing: bool = False) -> None:
        self.channels: list[str] | None = None
        self._allow_missing = allow_missing  # in any share of a window

    def read(self, x: Mapping[Any, Any], learning: bool) -> Reals:
        if not hasattr(x, "keys"):
            found = type(x).__name__
            raise InputError(f"a window is a dict of channels or of positions, not {found}")
        keys = sorted(x.keys(), key=_in_order)
        values = [x[key] for key in keys]
        flat = all(is_missing(v) or isinstance(v, str) or not hasattr(v, "__len__") for v in values)
        if others := ", ".join(repr(key) for key in keys if not _holds_samples(x[key], flat)):
            advice = f"leave out {others}, as with compose.Discard({others})"
            raise InputError(f"x takes only numbers that are samples; {advice}")
        names = ["0"] if flat else [str(key) for key in keys]
        if self.channels not in (None, names) and not len(names) == len(self.channels or ()) == 1:
            raise InputError(f"the window has the channels {names}, not {self.channels}")
        window: Reals = as_windows([[values] if flat else values])[0].astype(np.float64)
        # Standardising refuses infinity, and a window that misses too much.
        checked = np.where(np.isnan(window), 0, window) if self._allow_missing else window
        Scaling(np.zeros(len(window)), np.ones(len(window))).standardise([checked])
        if learning:
            if self.channels is None:
                warn_if_channels_last([window], stacklevel=4)
            self.channels = names
        return window


def _holds_samples(value: object, is_one: bool) -> bool:
    """Not a time or a name, nor a single number beside whole channels."""
    try:
        return is_one if isinstance(value, Real) else as_numbers(value, "").ndim > 0 or is_one
    except InputError:
        return False


def _in_order(key: Hashable) -> list[Any]:
    return ["", key] if isinstance(key, Real) else natural(str(key))


class _Estimator(base.Estimator):
    """What the estimators share. A pickle holds plain data with a format number, and no object."""

    _reader: _Reader
    _save: Callable[[], Any]
    _restore: Callable[[Any], None]

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": len(_PICKLE_STEPS) + 1,
            "parameters": self._get_params(),
            "channels": self._reader.channels,
            "learnt": self._save(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        for _, step in migration.pending(_PICKLE_STEPS, state["format"], "the pickle"):
            step(state)
        type(self).__init__(self, **state["parameters"])
        self._reader.channels = state["channels"]
        self._restore(state["learnt"])

    def _unit_test_skips(self) -> set[str]:
        """That check feeds one number at a time, and a window has at least three samples."""
        return {"check_radically_disappearing_features"}


def _plain(value: object) -> Any:
    return msgspec.to_builtins(value, builtin_types=[bytes], enc_hook=Packed.of)


def _typed(plain: object, kind: Any) -> Any:
    return msgspec.convert(plain, kind, dec_hook=lambda _, to: msgspec.convert(to, Packed).array())


@dataclass(eq=False, repr=False)
class ShapeletClassifier(_Estimator, base.Classifier):
    """The daemon's learner: it refreshes its head with each label, and rediscovers on drift.

    Until it has ten labels of two classes it answers with the share of each label so far.

    >>> from river import evaluate, metrics
    >>> from sdstream.simulation import machine_windows
    >>> X, y = machine_windows(150, seed=0)
    >>> stream = [({"x": window[0], "y": window[1]}, label) for window, label in zip(X, y)]
    >>> accuracy = evaluate.progressive_val_score(stream, ShapeletClassifier(), metrics.Accuracy())
    >>> accuracy.get() > 0.8
    True

    Args:
        method, seed, class_weight: As for `sdstream.fit`.
        shapelets: How many a multiscale discovery keeps.
        buffer_size: Labelled windows kept to learn from. None is the daemon's default.
        detector: Of drift: "adwin", "page_hinkley", "fhddm" or the name of one in `river.drift`.
        refresh, rediscover: Whether to update the head with each label, and to rediscover.
    """

    method: str = _DEFAULTS.method
    shapelets: int = _DEFAULTS.shapelets
    buffer_size: int | None = _DEFAULTS.buffer_size
    detector: Named = _DEFAULTS.detector
    refresh: bool = _DEFAULTS.refresh
    rediscover: bool = _DEFAULTS.rediscover
    seed: int = _DEFAULTS.seed
    class_weight: ClassWeightLike = None

    def __post_init__(self) -> None:
        given = self._get_params()
        given["class_weight"] = as_class_weight(self.class_weight)
        self._learner = Learner(LearningSettings(**given))
        self._reader = _Reader()
        self._labels: dict[str, Label] = {}  # each class in the form first seen
        self._served: dict[int, LabelledWindow] = {}  # by the hash of the window
        self._count = 0
        self._latest: LabelledWindow | None = None
        self._before: dict[str, float] = {}  # the probabilities of the window before that

    @property
    def model(self) -> Model | None:
        """The model as it now stands, to explain, save or serve. None before the first."""
        return self._learner.model

    def learn_one(self, x: dict[Any, Any], y: Any) -> None:
        window = self._reader.read(x, learning=True)
        label = as_label(y)
        # Drift shows in the answer that was given, which with late labels is not today's.
        answer = self._served.pop(hash(window.tobytes()), None) or self._answer(window)
        self._learner.buffer.channel_names = self._reader.channels
        self._learner.learn([replace(answer, label=label)])
        self._labels.setdefault(label_text(label), label)
        self._learner.take_events()
        self._learner.promoter.retired.clear()

    def predict_proba_one(self, x: dict[Any, Any], **kwargs: Any) -> dict[Any, float]:
        window = self._reader.read(x, learning=False)
        answer = self._served[hash(window.tobytes())] = self._answer(window)
        if len(self._served) > min(_ANSWERS_KEPT, MAX_BYTES // window.nbytes):
            del self._served[next(iter(self._served))]
        weights = answer.probabilities or self._learner.tracker.labels
        total = sum(weights.values())
        return {label: weights.get(name, 0) / total for name, label in self._labels.items()}

    def _answer(self, window: Reals) -> LabelledWindow:
        self._count += 1
        if self._latest and self._latest.window.tobytes() != window.tobytes():
            self._before = self._latest.probabilities  # so asking twice gives one answer
        self._latest = self._learner.answer(self._count, "", window, self._before)
        return self._latest

    @property
    def _multiclass(self) -> bool:
        return True

    def _save(self) -> dict[str, Any]:
        """The learner is as in the trainer's checkpoint, and has that one's format number."""
        answers = [*self._served.values()], self._latest, self._before, self._count, self._labels
        checkpoint = {"version": migrations.FORMAT_VERSION, "learner": snapshot.save(self._learner)}
        return checkpoint | {"answers": _plain(answers)}

    def _restore(self, saved: dict[str, Any]) -> None:
        migrations.upgrade(saved, "the pickle")
        self._learner = snapshot.restore(saved["learner"], self._learner.settings)
        served, latest, self._before, self._count, self._labels = saved["answers"]
        self._latest = _typed(latest, LabelledWindow | None)
        self._served = {hash(a.window.tobytes()): a for a in _typed(served, list[LabelledWindow])}


@dataclass(eq=False, repr=False)
class ShapeletDetector(_Estimator, base.AnomalyDetector):
    """The daemon's anomaly score for one stream: 1 is the limit of the usual. It needs no labels.

    Its first `baseline_windows` windows are its baseline, and until then every score is under 1.

    >>> from sdstream.simulation import machine_windows
    >>> X, y = machine_windows(400, seed=0)
    >>> healthy = [{"x": w[0], "y": w[1]} for w, label in zip(X, y) if label == "normal"]
    >>> detector = ShapeletDetector(baseline_windows=50)
    >>> for window in healthy[1:]:
    ...     detector.learn_one(window)
    >>> louder = {name: 5 * samples for name, samples in healthy[0].items()}
    >>> detector.score_one(healthy[0]) < 1 <= detector.score_one(louder)
    True

    Args:
        baseline_windows: How many windows to learn from before any can be unusual.
        overlap: How many windows each sample is in, which is window / hop.
        seed: Has no effect, since nothing in it is random.
    """

    baseline_windows: int = _DEFAULTS.baseline_windows
    overlap: float = 1.0
    seed: int = _DEFAULTS.seed

    def __post_init__(self) -> None:
        self._settings = LearningSettings(baseline_windows=self.baseline_windows, seed=self.seed)
        if not 0 < self.overlap < np.inf:
            raise InputError(f"overlap is window / hop, a number above 0, not {self.overlap}")
        self._reader = _Reader(allow_missing=True)
        self._ledger = PlainLedger()

    @property
    def failed_channels(self) -> list[str]:
        """The channels that used to vary, and were flat or missing in the latest windows learnt."""
        names = self._reader.channels or []
        return [names[at] for at in self._ledger.watches[""].condition.failed]

    def learn_one(self, x: dict[Any, Any]) -> None:
        window = self._reader.read(x, learning=True)
        watch = self._ledger.watches[""]
        count = watch.state.progress.collected + 1
        if count in _EARLY_BASELINES and not watch.condition.has_baseline:
            early = self._trial("")
            self._step(early, window, count)
            self._ledger.watches["early"] = early.watches[""]
        self._step(self._ledger, window)
        if watch.condition.has_baseline:
            self._ledger.watches.pop("early", None)

    def score_one(self, x: dict[Any, Any]) -> float:
        window = self._reader.read(x, learning=False)
        if self._ledger.watches[""].condition.has_baseline:
            return self._step(self._trial(""), window)
        if "early" not in self._ledger.watches:
            return 0.0
        # Zeros would teach a QuantileFilter that every later score is high. So the windows so far
        # stand in for the baseline, and the score bends to stay under the limit.
        score = self._step(self._trial("early"), window)
        return min(score, score / (score + 0.1))

    def _trial(self, name: str) -> PlainLedger:
        """A copy to step, so that nothing is learnt."""
        watch = self._ledger.watches[name]
        trial = PlainLedger()
        trial.watches[""] = Watch(deepcopy(watch.state), watch.learnt, deepcopy(watch.slots))
        trial.alarms = deepcopy(self._ledger.alarms)
        return trial

    def _step(self, ledger: PlainLedger, window: Reals, first: int = 0) -> float:
        """With `first`, the baseline is made once it has so many windows."""
        settings = replace(self._settings, baseline_windows=first) if first else self._settings
        kind = MachineKind(settings, self.overlap, self._reader.channels)
        answers = None if unanswerable(window[None])[0] else Answers.without_model(1)
        (judgement,) = Engine(ledger).step([Run(kind, "", window[None], [0.0], [0.0], answers)])
        return as_score(judgement.scores[0]) or 0.0

    def _save(self) -> Any:
        named = self._ledger.watches.items()
        watches = {name: (w.state, w.learnt, bytes(w.slots.data)) for name, w in named}
        return _plain([watches, self._ledger.alarms, self._ledger.last_alarm])

    def _restore(self, saved: Any) -> None:
        kinds = dict[str, tuple[WatchState, Learnt, bytes]], dict[int, SavedAlarm], int
        watches, self._ledger.alarms, self._ledger.last_alarm = map(_typed, saved, kinds)
        for name, (state, learnt, rows) in watches.items():
            self._ledger.watches[name] = Watch(state, learnt, Slots(data=rows))


@dataclass(eq=False, repr=False)
class ShapeletTransformer(_Estimator, base.Transformer):
    """A window's distances to shapelets, as features for any river model.

    The shapelets are discovered once, in the first `warm_up` labelled windows, so that a feature
    never changes its meaning under the model that follows. Until then there are no features.
    Targets that are not whole numbers are split at their quartiles, so a regressor may follow.

    >>> from river import linear_model, preprocessing
    >>> from sdstream.simulation import machine_windows
    >>> pipeline = (
    ...     ShapeletTransformer(warm_up=40)
    ...     | preprocessing.StandardScaler()
    ...     | linear_model.SoftmaxRegression()
    ... )
    >>> X, y = machine_windows(150, seed=0)
    >>> for window, label in zip(X[1:], y[1:]):
    ...     pipeline.learn_one({"x": window[0], "y": window[1]}, label)
    >>> pipeline.predict_one({"x": X[0, 0], "y": X[0, 1]}) == y[0]
    True

    Args:
        method, seed: As for `sdstream.fit`.
        shapelets: How many a multiscale discovery keeps.
        warm_up: Labelled windows to discover them in.
    """

    method: str = _DEFAULTS.method
    shapelets: int = 64
    warm_up: int = 100
    seed: int = 0

    def __post_init__(self) -> None:
        LearningSettings(method=self.method, shapelets=self.shapelets, seed=self.seed)
        if self.warm_up < 2:
            raise InputError(f"warm_up must be at least 2 windows, not {self.warm_up}")
        self._reader = _Reader()
        self._waiting: deque[tuple[Reals, Any]] = deque(maxlen=self.warm_up)
        self._model: Model | None = None

    @property
    def _supervised(self) -> bool:
        return True

    def learn_one(self, x: dict[Any, Any], y: Any) -> None:
        if self._model is not None:
            return
        target = float(y) if isinstance(y, float | np.floating) else as_label(y)
        self._waiting.append((self._reader.read(x, learning=True), target))
        if len(self._waiting) < self.warm_up:
            return
        windows = [w for w, _ in self._waiting]
        labels = _classes([t for _, t in self._waiting])
        # With one class or one shape so far, the latest windows are tried again with the next.
        if len(set(labels)) > 1 and len({window.tobytes() for window in windows}) > 1:
            size = self.shapelets if self.method == "multiscale" else None
            discover = partial(fit, method=self.method, seed=self.seed, size=size)
            self._model = discover(windows, labels, channel_names=self._reader.channels)
            self._waiting.clear()

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, float]:
        window = self._reader.read(x, learning=False)
        if self._model is None:
            return {}
        features = self._model.transform([window])[0].tolist()
        count = len(self._model.shapelets)
        return {
            f"{'distance' if index < count else 'closeness'}_{index % count}": value
            for index, value in enumerate(features)
        }

    def _save(self) -> Any:
        return self._model, _plain([*self._waiting])

    def _restore(self, saved: Any) -> None:
        self._model, waiting = saved
        self._waiting.extend(_typed(waiting, list[tuple[Reals, Any]]))


def _classes(targets: list[Any]) -> list[str]:
    """Labels as they are, and measurements by their quartile."""
    if all(not isinstance(target, float) or target.is_integer() for target in targets):
        return [label_text(as_label(target)) for target in targets]
    levels, ranks = np.unique(np.array(targets, float), return_inverse=True)
    return [str(rank * _TARGET_BINS // len(levels)) for rank in ranks]
