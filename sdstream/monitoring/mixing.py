"""Mix the shared model's answer with what is known of the stream.

    probabilities = softmax(a * shared scores + b * the stream's correction + c * its last answer)

The engine applies it, and the learner finds a, b and c.
"""

from collections.abc import Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from sdstream.arrays import Floats
from sdstream.kernels.watching.blending import CORRECTION, LAST_ANSWER, SHARED, blend
from sdstream.labels import LEAST_PROBABILITY

_TINY = np.finfo(np.float32).tiny


class MixedTerms(NamedTuple):
    """What went into the probabilities of a stream's next windows."""

    terms: Floats  # (windows, 3, classes)
    weights: Floats
    last: Mapping[str, float]  # the answer before the first of them


class Mixing(msgspec.Struct):
    """All that a version adds to its shared model."""

    names: list[str]  # of the classes, in the order of each term
    weights: Floats  # of the terms
    corrections: dict[str, Floats]  # by stream: (classes, the size of a sketch)

    def apply(
        self, stream: str, shared: Floats, sketches: Floats | None, last: Mapping[str, float]
    ) -> tuple[Floats, Floats]:
        """The probabilities (n, classes) and terms (n, 3, classes) of a stream's next windows.

        Args:
            shared: The shared model's probabilities.
            last: The probabilities of the window before them, by class.
        """
        terms = np.zeros((len(shared), 3, len(self.names)), np.float32)
        if sketches is not None and (correction := self.corrections.get(stream)) is not None:
            np.matvec(correction, sketches, out=terms[:, CORRECTION])
        terms[0, LAST_ANSWER] = [last.get(name, 0.0) for name in self.names]
        return blend(shared, LEAST_PROBABILITY, self.weights, terms), terms


def recover_terms(weights: Floats, served: Floats, correction: Floats, last: Floats) -> Floats:
    """One window's terms (3, classes), from its probabilities and all but the shared term."""
    terms = np.array([np.zeros_like(served), correction, last], np.float32)
    shared = (np.log(np.maximum(served, _TINY)) - weights @ terms) / weights[SHARED]
    terms[SHARED] = np.maximum(shared - np.logaddexp.reduce(shared), np.log(LEAST_PROBABILITY))
    return terms
