"""What a worker needs from a model."""

from collections.abc import Callable

import numpy as np

from sdstream import arrays
from sdstream.arrays import Floats
from sdstream.conversion import Raw, WindowsLike
from sdstream.monitoring.anomaly.detector import Detector
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.shapelets import batches
from sdstream.shapelets.fitting import fit
from sdstream.shapelets.heads.sketch import Sketcher
from sdstream.shapelets.inputs import as_windows
from sdstream.shapelets.model import Model

read_embedder: Callable[[bytes], Embedder] = arrays.decoder(Embedder)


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


def measure(detector: Detector | None, embedder: Embedder | None, raw: Raw) -> Measures:
    """What the engine needs of checked windows, by a model's detector and the daemon's embedder."""
    measures = Measures()
    if embedder is not None:
        measures.embeddings, measures.activity = embedder.embed(raw)
    if detector is not None:
        shared = measures.embeddings if detector.embedder is embedder else None
        embeddings = detector.embedder.embed(raw).embeddings if shared is None else shared
        measures.known, measures.nearest = detector.match(embeddings)
    return measures


def warm_up() -> None:
    """Compile or load every kernel that serving needs, by using a tiny model of each method."""
    X, y = np.sin(np.arange(8 * 32).reshape(8, 32) ** 2.0), [0, 1] * 4
    for model in fit(X, y, size=16), fit(X, y, method="classic", paa_ratio=0.5, percentile=25):
        answer(model, X, Sketcher(model.head, model.discovery.blocks))
        model.explain(X[0], top=1)
