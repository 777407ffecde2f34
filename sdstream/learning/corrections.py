"""Each stream's correction: a small ridge regression on what the shared head got wrong for it."""

from array import array
from collections.abc import Mapping
from itertools import islice, takewhile

import msgspec
import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels import refreshing
from sdstream.learning.buffer import Entry
from sdstream.shapelets.heads.sketch import SKETCH_SIZE

MAX_BYTES = 32 * limits.MIB  # of all weights; the streams labelled longest ago go without


class CorrectionParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of a stream's ridge regression."""

    penalty: float = 0.45  # on a new window's duals
    half_life: float = 1000.0  # of a window's weight, in the stream's own labels
    replays: int = 48  # steps with each label
    recency_power: int = 2  # of the draws that pick their windows, so that recent ones are likelier
    sweeps: int = 6  # over a stream's windows, for a new version
    notable: float = 0.01  # a smaller probability of a wrong class needs no correction
    voters: int = 7  # other streams, that are asked about a doubtful label


CORRECTION = CorrectionParameters()


class Corrections:
    """Maps a window's sketch to its label less the probabilities of the shared head.

    Like the head, it has a row for each slot of the buffer, and its weights are each window times
    its dual. So a window that leaves, or whose label is corrected, is taken out exactly.
    """

    def __init__(self, capacity: int, classes: int, replaced: "Corrections | None" = None) -> None:
        self.sketches = np.zeros((capacity, SKETCH_SIZE), np.float32)
        self.targets = np.zeros((capacity, classes), np.float32)
        self.duals = np.zeros((capacity, classes), np.float32)
        self.weights: dict[str, Floats] = {}  # (classes, sketch), the least recently learnt first
        self._slots: dict[str, array[int]] = {}  # of each stream, the oldest first
        self.edits: int = replaced.edits + 1 if replaced else 0
        self._edited: dict[str, int] = {}  # each stream's last edit, the earliest first
        self._all_edited = self.edits

    def since(self, edit: int) -> dict[str, Floats | None] | None:
        """The weights that have changed after this edit, or None if that is no longer known."""
        if edit < self._all_edited:
            return None
        latest = takewhile(lambda pair: pair[1] > edit, reversed(self._edited.items()))
        return {stream: self.weights.get(stream) for stream, _ in latest}

    def hold(self, slot: int, entry: Entry, sketch: Floats, code: int, names: list[str]) -> None:
        """Take in a window, without learning from it yet."""
        self.sketches[slot] = sketch
        for name, probability in entry.mistaken.items():
            if name in names:
                self.targets[slot, names.index(name)] -= probability
                self.targets[slot, code] += probability
        self._slots.setdefault(entry.stream, array("q")).append(slot)

    def learn(self, stream: str, random: np.random.Generator) -> None:
        """A step on the stream's latest window, then on others."""
        draws = random.random(1 + CORRECTION.replays) ** CORRECTION.recency_power
        draws[0] = 0
        self._descend(stream, draws)
        while len(self.weights) * self.weights[stream].nbytes > MAX_BYTES:
            idle = next(iter(self.weights))
            del self.weights[idle]
            self.duals[self._own(idle)] = 0
            self._note(idle)

    def slots_of(self, stream: str) -> list[int]:
        return list(self._slots.get(stream, ()))

    def votes(self, slot: int, code: int, stream: str, entries: Mapping[int, Entry]) -> list[float]:
        """What other streams' corrections add to a class on the window in `slot`.

        Only the latest vote, and only those that were labelled since this stream began.
        """
        began = entries[self._slots[stream][0]].arrival
        votes = []
        for other in islice(reversed(self.weights), CORRECTION.voters + 1):
            if other != stream and entries[self._slots[other][-1]].arrival > began:
                votes.append(float(self.weights[other][code] @ self.sketches[slot]))
        return votes

    def fit_held(self, random: np.random.Generator) -> None:
        room = MAX_BYTES // (self.sketches[0].nbytes * self.duals.shape[1])
        for stream, slots in list(self._slots.items())[-room:]:
            self._descend(stream, random.random(CORRECTION.sweeps * len(slots)))

    def forget(self, slot: int, stream: str) -> None:
        own = self._slots[stream]
        own.remove(slot)
        if not own:
            del self._slots[stream]
            self.weights.pop(stream, None)
        elif stream in self.weights:
            self.weights[stream] -= self.duals[slot, :, None] * self.sketches[slot]
        self.duals[slot] = 0
        self.targets[slot] = 0
        self._note(stream)

    def rename_stream(self, old: str, new: str) -> None:
        if old in self._slots:
            self._slots[new] = self._slots.pop(old) + self._slots.get(new, array("q"))
        if old in self.weights:
            self.weights[new] = self.weights.pop(old) + self.weights.get(new, 0)
        self._note_all()

    def regroup(self, mapping: Floats) -> None:
        """Change the classes: `mapping[old, new]` is 1 where the old code becomes the new."""
        self.targets = self.targets @ mapping
        self.duals = self.duals @ mapping
        self.weights = {stream: mapping.T @ own for stream, own in self.weights.items()}
        self._note_all()

    def _note(self, stream: str) -> None:
        self.edits += 1
        self._edited.pop(stream, None)
        self._edited[stream] = self.edits
        if len(self._edited) > 2 * len(self.sketches):  # most of them have left the buffer
            self._note_all()

    def _note_all(self) -> None:
        self.edits += 1
        self._all_edited = self.edits
        self._edited = {}

    def _own(self, stream: str) -> Integers:
        return np.frombuffer(self._slots[stream], np.int64)

    def _descend(self, stream: str, draws: Doubles) -> None:
        weights = self.weights.pop(stream, None)
        if weights is None:
            weights = np.zeros((self.duals.shape[1], SKETCH_SIZE), np.float32)
        self.weights[stream] = weights
        held = self.sketches, self.targets, self.duals
        own = self._own(stream)
        refreshing.correct(own, draws, CORRECTION.penalty, CORRECTION.half_life, *held, weights)
        self._note(stream)
