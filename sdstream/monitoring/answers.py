"""What a classifier says of some windows."""

import msgspec
import numpy as np

from sdstream.arrays import Floats
from sdstream.labels import Label


class Answers(msgspec.Struct, array_like=True, gc=False):
    """A model's answers for some windows. Rows of release 0.1.0 have a further field, unused."""

    version: int | None
    revision: int | None
    classes: list[Label]
    labels: list[Label | None]
    confidences: list[float | None]
    probabilities: bytes  # float32 (windows, classes)

    @classmethod
    def of(
        cls, version: int | None, revision: int | None, classes: list[Label], probabilities: Floats
    ) -> "Answers":
        labels: list[Label | None] = [classes[c] for c in probabilities.argmax(axis=1).tolist()]
        confidences = probabilities.max(axis=1).astype(float).round(6).tolist()
        return cls(version, revision, classes, labels, confidences, probabilities.tobytes())

    def array(self) -> Floats:
        return np.frombuffer(self.probabilities, np.float32).reshape(-1, len(self.classes))

    def with_probabilities(self, probabilities: Floats) -> "Answers":
        return Answers.of(self.version, self.revision, self.classes, probabilities)

    @classmethod
    def without_model(cls, count: int) -> "Answers":
        return cls(None, None, [], [None] * count, [None] * count, b"")

    @classmethod
    def joined(cls, parts: "list[Answers]") -> "Answers":
        """The answers of one revision for several batches, as one."""
        first = parts[0]
        if len(parts) == 1:
            return first
        labels = [label for part in parts for label in part.labels]
        confidences = [confidence for part in parts for confidence in part.confidences]
        probabilities = b"".join(part.probabilities for part in parts)
        return cls(first.version, first.revision, first.classes, labels, confidences, probabilities)

    def part(self, start: int, stop: int) -> "Answers":
        width = 4 * len(self.classes)
        chosen = self.labels[start:stop], self.confidences[start:stop]
        probabilities = self.probabilities[start * width : stop * width]
        return Answers(self.version, self.revision, self.classes, *chosen, probabilities)
