"""A model: shapelets, a head and an anomaly detector."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Floats
from sdstream.conversion import Raw, WindowsLike
from sdstream.errors import InputError, blaming
from sdstream.files import replacing
from sdstream.shapelets import batches, curves, explaining, model_file
from sdstream.shapelets.explanation import Explanation, Shapelet
from sdstream.shapelets.inputs import as_windows, without_padding


@dataclass(frozen=True, eq=False, repr=False)
class Model(model_file.ModelContents):
    """Classifies windows and tells how unusual they are. From `sdstream.fit` or `sdstream.load`.

    It never changes, so threads may share it, and no answer depends on its batch. It keeps its
    `classes`, the `channel_names`, `window` and `hop` to cut recordings by, and the `version` and
    `revision` that a daemon gave it. One that was fitted without labels has no classes.

    >>> import sdstream
    >>> sdstream.fit([[0, 0, 5, 0], [0, 4, 0, 0], [0, 1, 2, 3]], ["a", "a", "b"]).save("m.arrow")
    >>> model = sdstream.load("m.arrow")
    >>> model.predict([[0, 0, 6, 0]]).tolist(), model.explain([0, 1, 2, 3]).label
    (['a'], 'b')
    """

    @property
    def method(self) -> str:
        return self.discovery.shapelets.method

    @property
    def channels(self) -> int:
        return self.discovery.channels

    @property
    def settings(self) -> dict[str, float]:
        """The method's settings, as they were given or tuned."""
        return dict(self.discovery.shapelets.settings)

    @property
    def counts(self) -> dict[str, int]:
        """How many windows it learnt from, and candidates were refused, accepted and rejected."""
        return dict(self.discovery.counts)

    @property
    def shapelets(self) -> Sequence[Shapelet]:
        return curves.ShapeletList(self.discovery, self.channel_names)

    def __repr__(self) -> str:
        return (
            f"Model(method={self.method!r}, shapelets={len(self.shapelets)}, "
            f"channels={self.channels}, classes={self.classes!r})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the model's file, so it opens in every later release."""
        return load, (model_file.to_bytes(self),)

    def predict(
        self, X: WindowsLike, *, threads: int = 1, scheduler: str | None = None
    ) -> NDArray[Any]:
        """The most probable label of each window.

        Args:
            X: (n, length), (n, channels, length) or a list of windows. NaN is a missing value.
            threads, scheduler: Work on this many threads, or on the Dask cluster at this address.
                Neither changes the result.
        """
        probabilities = self._probabilities(X, threads, scheduler)
        labels: NDArray[Any] = self._labels[probabilities.argmax(axis=1)]
        return labels

    def predict_proba(
        self, X: WindowsLike, *, threads: int = 1, scheduler: str | None = None
    ) -> Doubles:
        """Calibrated probabilities (n, classes), ordered as `classes`. Arguments as `predict`."""
        probabilities = self._probabilities(X, threads, scheduler).astype(np.float64)
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        return probabilities

    def transform(
        self, X: WindowsLike, *, threads: int = 1, scheduler: str | None = None
    ) -> Floats:
        """A row per window: its distance to each shapelet, then for multiscale its closeness to
        each. Arguments as `predict`."""
        discovery = self.discovery
        work = partial(batches.transform, discovery.scaling, discovery.shapelets)
        raw = self._windows(X)
        return batches.compute(work, raw, (discovery.shapelet_features,), threads, scheduler)

    def anomaly(self, X: WindowsLike, *, threads: int = 1, scheduler: str | None = None) -> Doubles:
        """How unlike all training windows each window is. From 1 on it is unusual, whatever its
        label and confidence. Arguments as `predict`."""
        if self.detector is None:
            raise InputError("this model is from release 0.1.0, and has no anomaly score; refit it")
        raw = self._windows(X)
        scores = batches.compute(self.detector.score_windows, raw, (), threads, scheduler)
        return scores.astype(np.float64)

    def explain(self, window: ArrayLike, top: int = 5) -> Explanation:
        """The answer for a `window`, (length,) or (channels, length), its `top` shapelets and
        intervals, and how it differs from the training windows."""
        if not isinstance(top, Integral) or top < 0:
            raise InputError(f"top must be a whole number from 0, not {top!r}")
        return explaining.explain(self, self._windows([window])[0], top)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to `path` as one Arrow file. If that fails, an old file stays whole."""
        data = model_file.to_bytes(self)
        with replacing(Path(path)) as file:
            file.write(data)

    @cached_property
    def _labels(self) -> NDArray[Any]:
        """The classes as an array, of objects where numpy would change any of them."""
        plain = np.array(self.classes)
        kept = [(type(c), c) for c in plain.tolist()] == [(type(c), c) for c in self.classes]
        return plain if kept else np.array(self.classes, dtype=object)

    def _windows(self, X: WindowsLike) -> Raw:
        """To a model of windows whose lengths differ, missing values at the end are padding."""
        raw = as_windows(X, self.channels)
        return raw if self.window else without_padding(raw)

    def _probabilities(self, X: WindowsLike, threads: int, scheduler: str | None) -> Floats:
        if not self.classes:
            raise InputError("this model was fitted without labels, so it has only anomaly scores")
        discovery = self.discovery
        work = partial(batches.answer, discovery.scaling, discovery.extract, self.head.answer)
        raw = self._windows(X)
        return batches.compute(work, raw, (len(self.classes),), threads, scheduler)


def from_bytes(data: bytes) -> Model:
    return Model(**vars(model_file.read(data)))


def load(path: str | os.PathLike[str] | bytes) -> Model:
    """Read the model file at `path`, or its bytes. Nothing is run; damage raises ModelFileError."""
    if isinstance(path, bytes):
        return from_bytes(path)
    with blaming(path), Path(path).open("rb") as file:
        return from_bytes(file.read(limits.MAX_MODEL_BYTES + 1))


load.__module__ = "sdstream"  # the name that pickles know it by
