"""A version of the model, and the revisions of its head."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from sdstream.arrays import Doubles, Floats, Reals
from sdstream.labels import Label, label_text
from sdstream.online.buffer import Buffer, Entry
from sdstream.online.heads import RefreshedLinear, RefreshedNeighbours
from sdstream.online.labelled import LabelledWindow
from sdstream.shapelets.detector import MOST_REFERENCES
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.model import Model

BATCH = 128  # windows whose features are computed together
_FEATURES_KEPT = 4 * BATCH
_UNUSUAL_WEIGHT = 8  # labels, that one on an unusual window counts for in `labels_left`


class Version:
    """One set of shapelets, whose head the learner refreshes.

    It starts frozen, and answers just as `origin` does. Once it follows the buffer, it must be
    told of every window that enters or leaves.
    """

    def __init__(
        self, origin: Model, imported: bool, buffer: Buffer, random: np.random.Generator
    ) -> None:
        self.imported = imported  # its head knows windows that the buffer never held
        self._buffer, self._random = buffer, random
        self._features: dict[int, Floats] = {}  # by key, of the windows expected soon
        self._start_from(origin)

    def _start_from(self, origin: Model) -> None:
        self.origin = self._model = origin
        self.revision = origin.revision
        self.classes = list(origin.classes)
        self.names = [label_text(label) for label in self.classes]
        self.head: RefreshedLinear | RefreshedNeighbours | None = None
        self.detector = origin.detector
        self.labels_left: dict[str, int] = {}  # by class, until the detector is renewed

    @property
    def number(self) -> int:
        return self.origin.version

    @property
    def model(self) -> Model:
        """The latest revision."""
        if self.head and self._model.revision != self.revision:
            self._model = self._as_model()
        return self._model

    def follow(self) -> None:
        """Take up the buffer's windows: on top of an imported head, or else to fit one afresh."""
        self.head = self._open_head(self.imported)
        self._hold_buffer()
        if not self.imported:
            self._drop_unused_classes()
            self.head.weigh_features()
            self.head.fit_held(self._buffer.clock, self._random)
            self._renew_detector()
            self._model = self._as_model()

    def resume(self, latest: Model) -> None:
        """Follow again as the saved revision `latest` did. The caller puts back its state."""
        self.head = self._open_head(self.imported)
        self._regroup(list(latest.classes))
        self._hold_buffer()
        self._model, self.revision, self.detector = latest, latest.revision, latest.detector

    def freeze(self) -> None:
        """Stop following, and go on answering as the latest revision does."""
        self._start_from(self.model)

    def expect(self, windows: Mapping[int, Reals]) -> None:
        """Compute together the features of windows, by key, that will be asked about soon."""
        if keys := [key for key in windows if key not in self._features]:
            rows = self._compute([windows[key] for key in keys])
            self._features.update(zip(keys, rows, strict=True))
        for key in list(islice(self._features, max(len(self._features) - _FEATURES_KEPT, 0))):
            del self._features[key]

    def answer(self, key: int, window: Reals) -> Floats:
        """One window's probabilities."""
        head = self.head or self.origin.head
        probabilities: Floats = head.answer(self._features_of(key, window)[None])[0]
        return probabilities

    def knows(self, key: int, window: Reals, label: Label) -> bool:
        """Whether its shapelets tell this window's class, with no help from the trend."""
        features = self._features_of(key, window)[None]
        head = self.head
        answer = head.answer(features, leaning=False) if head else self.origin.head.answer(features)
        return self.names[int(answer.argmax())] == label_text(label)

    def refresh(
        self, emptied: list[int], added: tuple[int, Entry] | None, why: LabelledWindow
    ) -> None:
        """Follow one example's change to the buffer, as a new revision."""
        assert self.head
        for slot in emptied:
            self.head.forget(slot)
        if added:
            slot, entry = added
            code = self._code(entry.label)
            self.head.put(slot, self._features_of(entry.key, entry.window), code, entry.arrival)
            self.head.learn(slot, self._buffer.clock, self._random)
            del self._features[entry.key]
            if why.previous is None:
                self._calibrate(why, code)
        if why.previous is not None:
            self._drop_unused_classes()
        self._count_towards_renewal(why)
        self.revise()

    def relabel(self, old: str, new: Label | None) -> None:
        """Rename the class `old`, merge it into another, or with None drop it."""
        if old not in self.names:
            return
        following = self.head is not None
        head = self.head = self.head or self._open_head(inherit=True)
        name = None if new is None else label_text(new)
        if name in self.names or new is None:
            classes = [c for c in self.classes if label_text(c) != old]
        else:
            classes = [new if label_text(c) == old else c for c in self.classes]
        self._regroup(classes, {old: name})
        if following:
            self._renew_detector()
        self.revise()
        if following:
            head.fit_held(self._buffer.clock, self._random)
        else:
            self.freeze()

    def revise(self) -> None:
        """Number the head as it now stands."""
        assert self.head
        self.revision += 1
        self.head.calibration.note(self.revision)

    def _as_model(self) -> Model:
        assert self.head
        head, classes = self.head.frozen(), tuple(self.classes)
        return replace(
            self.origin, head=head, classes=classes, revision=self.revision, detector=self.detector
        )

    def _count_towards_renewal(self, example: LabelledWindow) -> None:
        """The detector is made again when a class has had as many labels as it had windows.

        So a new class is known at once, and a label's average cost stays small.
        """
        weight = _UNUSUAL_WEIGHT if (example.anomaly or 0) >= 1 else 1
        names = [label_text(x) for x in (example.label, example.previous) if x is not None]
        for name in names:
            self.labels_left[name] = self.labels_left.get(name, 0) - weight
        if any(self.labels_left[name] <= 0 for name in names):
            self._renew_detector()

    def _renew_detector(self) -> None:
        """Make the buffer's windows the known ones, beside any that an imported model knew."""
        self.labels_left, first = self._buffer.counts(), self.origin.detector
        if first is None:
            return
        references = first.references[: MOST_REFERENCES - 1] if self.imported else ()
        if entries := self._buffer.entries.values():
            codes = np.unique([label_text(e.label) for e in entries], return_inverse=True)[1]
            references += (first.reference_of([e.window for e in entries], codes),)
        self.detector = replace(first, references=references or first.references)

    def _open_head(self, inherit: bool) -> RefreshedLinear | RefreshedNeighbours:
        start, capacity = self.origin.head, self._buffer.capacity
        if isinstance(start, NeighboursHead):
            return RefreshedNeighbours(start, capacity, inherit, self._weights)
        assert isinstance(start, LinearHead)
        return RefreshedLinear(
            start, self.origin.discovery.blocks, capacity, inherit, self._weights
        )

    def _weights(self) -> Doubles | None:
        return self._buffer.weights(self.names)

    def _hold_buffer(self) -> None:
        assert self.head
        waiting, codes = iter(self._buffer.entries.items()), []
        while batch := list(islice(waiting, BATCH)):
            features = self._compute([entry.window for _, entry in batch])
            for (slot, entry), row in zip(batch, features, strict=True):
                codes.append(self._code(entry.label))
                self.head.put(slot, row, codes[-1], entry.arrival)
        self.head.calibration.prime(codes)

    def _compute(self, windows: list[Reals]) -> Floats:
        alike = len({window.shape for window in windows}) == 1  # then one check covers them all
        return self.origin.discovery.features(np.array(windows, np.float64) if alike else windows)

    def _features_of(self, key: int, window: Reals) -> Floats:
        if key not in self._features:
            self.expect({key: window})
        return self._features[key]

    def _calibrate(self, example: LabelledWindow, code: int) -> None:
        assert self.head
        served = example.probabilities
        if example.version == self.number and self.names[code] in served:
            in_order = [served.get(name, 0.0) for name in self.names]
            self.head.calibration.learn(in_order, code, example.revision, self.revision)
        self.head.calibration.count(code)

    def _code(self, label: Label) -> int:
        """The label's class. One that is new enters here."""
        name = label_text(label)
        if name not in self.names:
            self._regroup([*self.classes, label])
        return self.names.index(name)

    def _drop_unused_classes(self) -> None:
        """A class goes once its last label has been corrected or withdrawn."""
        assert self.head
        buffered, known = self._buffer.counts(), zip(self.classes, self.head.based, strict=True)
        classes = [label for label, based in known if based or label_text(label) in buffered]
        if 0 < len(classes) < len(self.classes):
            self._regroup(classes)

    def _regroup(self, classes: list[Label], moved: Mapping[str, str | None] = {}) -> None:
        assert self.head
        names = [label_text(label) for label in classes]
        mapping = [[moved.get(old, old) == new for new in names] for old in self.names]
        self.head.regroup(np.array(mapping, np.float32))
        self.classes, self.names = classes, names
