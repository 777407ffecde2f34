"""A model: shapelets and a head."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Floats
from sdstream.conversion import WindowsLike
from sdstream.errors import InputError, ModelFileError
from sdstream.files import replacing
from sdstream.labels import label_text
from sdstream.shapelets import batches, curves, model_file
from sdstream.shapelets.discovery import extract
from sdstream.shapelets.explanation import Curve, Explanation, Shapelet
from sdstream.shapelets.inputs import as_windows
from sdstream.shapelets.interfaces import Head


@dataclass(frozen=True, eq=False, repr=False)
class Model(model_file.ModelContents):
    """A classifier of windows, from `sdstream.fit` or `sdstream.load`.

    It never changes, so threads may share it, and no answer depends on its batch. It keeps its
    `classes`, the `channel_names`, `window` and `hop` to cut recordings by, and the `version` and
    `revision` that a daemon gave it.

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

    def predict(
        self, X: WindowsLike, *, threads: int = 1, scheduler: str | None = None
    ) -> NDArray[Any]:
        """The most probable label of each window.

        Args:
            X: (n, length), (n, channels, length) or a list of windows. NaN is a missing value.
            threads, scheduler: Work on this many threads, or on the Dask cluster at this address.
                Neither changes the result.
        """
        probabilities = self._compute(X, self.head, threads, scheduler)
        labels: NDArray[Any] = self._labels[probabilities.argmax(axis=1)]
        return labels

    def predict_proba(
        self, X: WindowsLike, *, threads: int = 1, scheduler: str | None = None
    ) -> Doubles:
        """Calibrated probabilities (n, classes), ordered as `classes`. Arguments as `predict`."""
        probabilities = self._compute(X, self.head, threads, scheduler).astype(np.float64)
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        return probabilities

    def transform(
        self, X: WindowsLike, *, threads: int = 1, scheduler: str | None = None
    ) -> Floats:
        """A row per window: its distance to each shapelet, then for multiscale its closeness to
        each. Arguments as `predict`."""
        return self._compute(X, None, threads, scheduler)

    def explain(self, window: ArrayLike, top: int = 5) -> Explanation:
        """The answer for a `window`, (length,) or (channels, length), and its `top` shapelets."""
        if not isinstance(top, Integral) or top < 0:
            raise InputError(f"top must be a whole number from 0, not {top!r}")
        discovery = self.discovery
        windows = discovery.scaling.standardise(as_windows([window], self.channels))
        features = extract(discovery.shapelets, windows)
        probabilities = self.head.answer(features)[0][0]
        code = int(probabilities.argmax())
        terms, intercept = self.head.contributions(features[0], code)
        contributions = discovery.per_shapelet(terms)
        ranking = np.argsort(-contributions, kind="stable")
        samples = windows[0]
        positions = list(map(float, range(samples.shape[1])))
        return Explanation(
            label=self.classes[code],
            confidence=float(probabilities[code]),
            probabilities=dict(
                zip(map(label_text, self.classes), probabilities.tolist(), strict=True)
            ),
            score=float(terms.sum() + intercept),
            matches=[
                curves.match(discovery, self.shapelets[i], samples, float(contributions[i]))
                for i in ranking[:top].tolist()
            ],
            other_shapelets=float(contributions[ranking[top:]].sum()),
            summaries=float(terms[discovery.blocks["summaries"]].sum()),
            intercept=float(intercept),
            channels=[
                Curve(positions, discovery.scaling.restore(values, channel))
                for channel, values in enumerate(samples)
            ],
            channel_names=list(self.channel_names) if self.channel_names else None,
            version=self.version,
            revision=self.revision,
        )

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

    def _compute(
        self, X: WindowsLike, head: Head | None, threads: int, scheduler: str | None
    ) -> Floats:
        discovery = self.discovery
        raw = as_windows(X, discovery.channels)
        if head is not None and len(raw) == 1 and threads == 1 and scheduler is None:
            return head.answer(extract(discovery.shapelets, discovery.scaling.standardise(raw)))[0]
        width = discovery.shapelet_features if head is None else len(self.classes)
        out = np.empty((len(raw), width), np.float32)
        batches.compute(discovery.scaling, discovery.shapelets, head, raw, out, threads, scheduler)
        return out


def from_bytes(data: bytes) -> Model:
    return Model(**vars(model_file.read(data)))


def load(path: str | os.PathLike[str]) -> Model:
    """Read the model file at `path`. Nothing in it is run; damage raises ModelFileError."""
    try:
        with Path(path).open("rb") as file:
            return from_bytes(file.read(limits.MAX_MODEL_BYTES + 1))
    except ModelFileError as error:
        raise ModelFileError(f"{path}: {error}") from None
