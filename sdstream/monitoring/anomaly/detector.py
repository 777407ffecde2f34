"""A model's anomaly score: how far a window lies from all that the model was shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Floats, Integers, evenly
from sdstream.conversion import Raw
from sdstream.errors import InputError
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.anomaly.reference import Reference
from sdstream.monitoring.anomaly.unusual import describe
from sdstream.shapelets.explanation import Unusual
from sdstream.shapelets.inputs import count_values

MOST_REFERENCES = 4
_MOST_WINDOWS = 2000  # that a reference is made from
_DEFERRED_VALUES = 1 << 22  # the most that are kept for later
_EXAMPLES, _EXAMPLE_VALUES = 8, 1 << 16  # the most windows kept to show, and their size in all


@dataclass(frozen=True, eq=False)
class Detector:
    """Scores windows by the nearest of its references. 1 is the limit of the known.

    It has one reference from `fit`, and another for each daemon that has gone on from there.
    """

    embedder: Embedder
    references: tuple[Reference, ...]
    examples: tuple[Floats, ...]  # usual windows, to show beside an unusual one

    @classmethod
    def of(cls, raw: Raw, codes: Integers, seed: int) -> "Detector":
        """Learn from checked windows in the order of time, and the class of each."""
        sample, codes = thinned(raw, codes)
        embedder = Embedder.of(sample, seed)
        embeddings = embedder.embed(sample)
        reference = Reference.of(embeddings, codes)
        return cls(embedder, (reference,), _examples(sample, codes, reference.score(embeddings)))

    def check(self, channels: int, classes: int) -> None:
        """Raise InputError for anything that cannot be scored by: a file may hold it."""
        self.embedder.check()
        for reference in self.references:
            reference.check(self.embedder.shape, max(classes, 1))
        if not (
            len(self.embedder.centre) == channels
            and 1 <= len(self.references) <= MOST_REFERENCES
            and len(self.examples) <= _EXAMPLES
            and all(each.dtype == np.float32 and each.ndim == 2 for each in self.examples)
            and all(len(each) == channels and each.shape[1] > 2 for each in self.examples)
            and not any(np.isinf(each).any() for each in self.examples)
        ):
            raise InputError("the anomaly detector does not fit the model")

    def measure(self, embeddings: Floats) -> Measures:
        """Each window's score, and the class of the known windows that gave it, or -1."""
        scores, codes = self.references[0].match(embeddings)
        for reference in self.references[1:]:
            other_scores, other_codes = reference.match(embeddings)
            codes = np.where(other_scores < scores, other_codes, codes)
            scores = np.minimum(scores, other_scores)
        return Measures(scores, nearest=codes)

    def score_windows(self, raw: Raw, first: int = 0) -> Floats:
        """Errors number the windows from `first`."""
        embeddings = self.embedder.embed(raw, first)
        return reduce(np.minimum, (each.score(embeddings) for each in self.references))

    def explain(self, window: NDArray[Any], names: Sequence[str] | None) -> Unusual:
        """Compare a window with the nearest reference, and set the nearest example beside it."""
        embeddings = self.embedder.embed([window, *self.examples])
        reference = min(self.references, key=lambda each: each.score(embeddings[:1])[0])
        offsets = (embeddings[1:] - embeddings[0]).reshape(-1, len(reference.spread))
        gaps = np.abs(offsets / reference.spread).sum(axis=1)
        usual = self.examples[gaps.argmin()] if self.examples else None
        comparison = reference.compare(embeddings[:1])
        return describe(self.embedder, comparison, reference, window, usual, names)


class DeferredDetector:
    """Makes a detector when it is first needed. That takes as long as a small fit does, and a
    model that only classifies never needs it. Until then this keeps a copy of the windows."""

    def __init__(self, raw: Raw, codes: Integers, seed: int) -> None:
        sample, codes = thinned(raw, codes)
        self._state: Detector | tuple[Raw, Integers, int]
        if count_values(sample) > _DEFERRED_VALUES:
            self._state = Detector.of(sample, codes, seed)
        else:
            copy = [w.copy() for w in sample] if isinstance(sample, list) else sample.copy()
            self._state = copy, codes, seed

    def get(self) -> Detector:
        """Threads that ask at once may each make it, and all get the same numbers."""
        if not isinstance(state := self._state, Detector):
            state = self._state = Detector.of(*state)
        return state

    def __getstate__(self) -> dict[str, Detector]:
        return {"_state": self.get()}  # so that a pickle holds no training set


def thinned(raw: Raw, codes: Integers) -> tuple[Raw, Integers]:
    """Thin the largest classes evenly in time, until few enough windows are left."""
    if len(codes) <= _MOST_WINDOWS:
        return raw, codes
    classes = sorted((np.flatnonzero(codes == code) for code in np.unique(codes)), key=len)
    kept: list[int] = []
    for done, members in enumerate(classes):
        kept += evenly(members.tolist(), (_MOST_WINDOWS - len(kept)) // (len(classes) - done))
    kept.sort()
    return [raw[at] for at in kept] if isinstance(raw, list) else raw[kept], codes[kept]


def _examples(raw: Raw, codes: Integers, scores: Floats) -> tuple[Floats, ...]:
    """A typical window from each stretch of each class, for as many as there is room.

    That is the one with the middle score: an odd window that has a centre to itself scores lowest.
    """
    stretches = np.array_split(np.argsort(codes, kind="stable"), min(_EXAMPLES, len(codes)))
    examples: list[Floats] = []
    room = _EXAMPLE_VALUES
    largest = np.finfo(np.float32).max
    for stretch in stretches:
        window = raw[stretch[scores[stretch].argsort()[(len(stretch) - 1) // 2]]]
        if (room := room - window.size) >= 0:
            examples.append(window.astype(np.float64).clip(-largest, largest).astype(np.float32))
    return tuple(examples)
