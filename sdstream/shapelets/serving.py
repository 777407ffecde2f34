"""What a worker needs from a model."""

import numpy as np

from sdstream.arrays import Floats
from sdstream.conversion import WindowsLike
from sdstream.shapelets import batches
from sdstream.shapelets.fitting import fit
from sdstream.shapelets.inputs import as_windows
from sdstream.shapelets.model import Model


def answer(model: Model, X: WindowsLike) -> tuple[Floats, Floats]:
    """Probabilities (n, classes), and each window's novelty: about 1 for an ordinary one."""
    discovery = model.discovery
    raw = as_windows(X, discovery.channels)
    if not len(raw):
        return np.empty((0, len(model.classes)), np.float32), np.empty(0, np.float32)
    return batches.answer(discovery.scaling, discovery.shapelets, model.head, raw)


def warm_up() -> None:
    """Compile or load every kernel that serving needs, by using a tiny model of each method."""
    X, y = np.sin(np.arange(8 * 32).reshape(8, 32) ** 2.0), [0, 1] * 4
    for model in fit(X, y, size=16), fit(X, y, method="classic", paa_ratio=0.5, percentile=25):
        answer(model, X)
        model.explain(X[0], top=1)
