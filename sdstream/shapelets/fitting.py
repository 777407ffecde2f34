"""Learn a model from windows, with or without labels."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real

import numpy as np

from sdstream import limits
from sdstream.class_weights import ClassWeight, ClassWeightLike, as_class_weight, weights_of
from sdstream.conversion import WindowsLike, warn_if_channels_last
from sdstream.errors import InputError
from sdstream.labels import label_text
from sdstream.monitoring.anomaly.detector import DeferredDetector, Detector
from sdstream.shapelets.classic import fitting as classic
from sdstream.shapelets.discovery import Discovery, Fitted
from sdstream.shapelets.executors import open_executor
from sdstream.shapelets.inputs import (
    Scaling,
    as_windows,
    encode_labels,
    required_labels,
    without_padding,
)
from sdstream.shapelets.interfaces import Training
from sdstream.shapelets.model import Model
from sdstream.shapelets.multiscale import fitting as multiscale
from sdstream.shapelets.sources import Sources
from sdstream.shapelets.windows import FlatWindows
from sdstream.text import suggestion


def fit(
    X: WindowsLike,
    y: Iterable[object] | None = None,
    *,
    method: str = "multiscale",
    seed: int = 0,
    class_weight: ClassWeightLike = None,
    size: int | None = None,
    paa_ratio: float | None = None,
    percentile: float | None = None,
    time_limit: float | None = None,
    threads: int = 1,
    scheduler: str | None = None,
    channel_names: Sequence[str] | None = None,
    window: int | None = None,
    hop: int | None = None,
    rate: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Model:
    """Discover shapelets in the windows `X`, and fit a head that tells their labels `y`.

    The model also tells how unlike all these windows another one is. For that alone, leave out `y`.

    >>> model = fit([[0, 0, 5, 0], [0, 4, 0, 0], [0, 1, 2, 3], [1, 2, 3, 4]], "a a b b".split())
    >>> model.predict([[0, 0, 6, 0]]).tolist()
    ['a']

    Args:
        X: (n, length), (n, channels, length) or a list of windows. NaN is a missing value.
        y: A string, integer or boolean for each window.
        method: "multiscale" for accuracy, or "classic" for a few shapelets to look at.
        seed: The same seed gives the same model, on any number of threads.
        class_weight: "balanced" makes every class count alike, however rare it is. Or a mapping
            from labels to the weight of their windows, which is 1 for a label that is left out.
        size: How many shapelets a multiscale model keeps. Fewer answer faster.
        paa_ratio, percentile: The classic method's settings. Those left out are tuned.
        time_limit: Seconds after which to finish with the best model so far.
        threads, scheduler: Work on this many threads, or on the Dask cluster at this address.
        channel_names, window, hop: Kept in the model, to cut and match recordings by.
            `window` defaults to the windows' length, if they have one length.
        rate: The windows' samples a second. Data at another rate then gets a warning.
        progress: Called now and then with (done, total).
    """
    deadline = time.monotonic() + _seconds(time_limit)
    _check_method(method, size, paa_ratio, percentile)
    weighting = as_class_weight(class_weight)
    seed = _whole("seed", seed, 0, math.inf)
    if size is not None:
        size = _whole("size", size, 1, multiscale.LARGEST_SIZE)
    if window is not None:
        window = _whole("window", window, limits.MIN_WINDOW_LENGTH, limits.MAX_WINDOW_LENGTH)
    if hop is not None:
        hop = _whole("hop", hop, 1, 2**53)
    if rate is not None and not (isinstance(rate, Real) and 0 < float(rate) < math.inf):
        raise InputError(f"rate must be a positive number of samples a second, not {rate!r}")

    raw = without_padding(as_windows(X), only_if_needed=True)
    names = _names(channel_names, len(raw[0])) if len(raw) else None
    if names is None:
        warn_if_channels_last(raw if isinstance(raw, list) else raw[:1])
    if y is None and weighting is not None:
        raise InputError("class_weight needs labels")
    if y is not None and isinstance(weighting, dict) and len(raw):
        y = required_labels(y, len(raw))
        _check_weighted(weighting, sorted({label_text(label) for label in y}))
    learn = (
        partial(classic.fit, paa_ratio=paa_ratio, percentile=percentile)
        if method == "classic"
        else partial(multiscale.fit, size=size)
    )
    model = fit_with(
        learn, raw, y, seed, deadline, threads, scheduler, progress, weighting, defer=y is not None
    )
    window, rate = window or model.window, None if rate is None else float(rate)
    return replace(model, channel_names=names, window=window, hop=hop, rate=rate)


def fit_with(
    learn: Callable[[Training], Fitted],
    X: WindowsLike,
    y: Iterable[object] | None,
    seed: int,
    deadline: float = math.inf,
    threads: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    class_weight: ClassWeight = None,
    defer: bool = False,
) -> Model:
    """Check and standardise windows, and make a model of what one method's `learn` returns.

    With `defer` its detector is made when first needed.
    """
    raw = as_windows(X)
    if not len(raw):
        raise InputError("there are no windows to learn from")
    # Windows without labels are one class, which the model does not name.
    classes, codes = encode_labels([""] * len(raw) if y is None else y, len(raw))
    weights = weights_of(class_weight, [*map(label_text, classes)], np.bincount(codes))
    scaling = Scaling.of(raw)
    windows = scaling.standardise(raw)
    if _all_identical(windows):
        raise InputError("all windows are identical, so there is nothing to learn")

    with open_executor(threads, scheduler) as executor:
        report = progress or (lambda done, total: None)
        training = Training(windows, codes, len(classes), seed, executor, report, deadline, weights)
        extract, head, used, refused, rejected = learn(training)
    accepted = len(extract.shapelets.table)
    counts = {"windows": used, "refused": refused, "accepted": accepted, "rejected": rejected}
    sources = Sources.of(extract.shapelets.table, windows, codes, classes)
    lengths = windows.lengths
    window = int(lengths[0]) if (lengths == lengths[0]).all() else None
    discovery = Discovery(scaling, extract, sources, counts)
    detector = DeferredDetector(raw, codes, seed) if defer else Detector.of(raw, codes, seed)
    return Model(
        discovery, head, () if y is None else classes, window=window, detector_source=detector
    )


def _check_weighted(weights: dict[str, float], names: list[str]) -> None:
    # As in scikit-learn, a spare weight is no typo if every class has one: a fold may lack a class.
    if (spare := weights.keys() - names) and names - weights.keys():
        name = min(spare)
        raise InputError(
            f"class_weight names {name!r}, but no window has that label{suggestion(name, names)}"
        )


def _check_method(
    method: str, size: int | None, paa_ratio: float | None, percentile: float | None
) -> None:
    if method not in limits.METHODS:
        hint = suggestion(str(method), limits.METHODS) or f"; use {' or '.join(limits.METHODS)}"
        raise InputError(f"there is no method {method!r}{hint}")
    if method == "classic" and size is not None:
        raise InputError("size is for the multiscale method: classic finds its own size")
    if method != "classic" and (paa_ratio is not None or percentile is not None):
        raise InputError("a PAA ratio and a percentile are for the classic method only")


def _whole(name: str, value: object, least: int, most: float) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        upper = f" to {most}" if most < math.inf else ""
        raise InputError(f"{name} must be a whole number from {least}{upper}, not {value!r}")
    return int(value)


def _seconds(time_limit: object) -> float:
    if time_limit is None:
        return math.inf
    if not isinstance(time_limit, Real) or not float(time_limit) > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit!r}")
    return float(time_limit)


def _names(given: Sequence[str] | None, channels: int) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != channels:
        raise InputError(f"there are {channels} channels but {len(names)} channel names")
    return names


def _all_identical(windows: FlatWindows) -> bool:
    first = windows[0]
    return all(np.array_equal(first, windows[index]) for index in range(1, len(windows)))
