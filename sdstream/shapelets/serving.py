"""What a worker needs from a model."""

from collections.abc import Iterable, Sequence

import numpy as np

from sdstream import limits
from sdstream.arrays import Floats, Reals, runs_of
from sdstream.channel_order import places_of, take_channels
from sdstream.conversion import Raw, WindowsLike
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.shapelets import batches
from sdstream.shapelets.fitting import fit
from sdstream.shapelets.heads.sketch import Sketcher
from sdstream.shapelets.inputs import as_windows
from sdstream.shapelets.model import Model


def as_modelled(model: Model, windows: Reals, names: Sequence[str] | None) -> Reals:
    """A window or a batch with these channels, as the model takes it.

    A model fills in what is missing, but refuses a window that misses most of its values.
    """
    windows = take_channels(windows, places_of(model.channel_names, names))
    if not (missing := np.isnan(windows)).any():
        return windows
    missing &= missing.mean(axis=(-2, -1), keepdims=True) > limits.MAX_MISSING_SHARE
    return np.where(missing, model.discovery.scaling.centre[:, None], windows)


def all_as_modelled(model: Model, windows: Iterable[Reals], names: Sequence[str] | None) -> Raw:
    """As one array if they have one shape, so that one check covers them."""
    runs = [as_modelled(model, run, names) for run in runs_of(windows)]
    return [window for run in runs for window in run] if runs[1:] else runs[0]


def answer(model: Model, X: WindowsLike, sketcher: Sketcher | None = None) -> Floats:
    """Probabilities (n, classes). With a `sketcher`, each row goes on with the window's sketch."""

    def from_features(features: Floats) -> Floats:
        probabilities = model.head.answer(features)
        return np.hstack([probabilities, sketcher(features)]) if sketcher else probabilities

    discovery = model.discovery
    raw = as_windows(X, discovery.channels)
    if not len(raw):
        return np.empty((0, len(model.classes)), np.float32)
    return batches.answer(discovery.scaling, discovery.extract, from_features, raw)


def measure(model: Model, raw: Raw) -> Measures:
    """How checked windows lie to a model's known classes."""
    detector = model.detector
    return detector.measure(detector.embedder.embed(raw)) if detector else Measures()


def warm_up() -> None:
    """Compile or load every kernel that serving needs, by using a tiny model of each method."""
    X, y = np.sin(np.arange(8 * 32).reshape(8, 32) ** 2.0), [0, 1] * 4
    for model in fit(X, y, size=16), fit(X, y, method="classic", paa_ratio=0.5, percentile=25):
        answer(model, X, Sketcher(model.head, model.discovery.blocks))
        model.explain(X[0], top=1)
