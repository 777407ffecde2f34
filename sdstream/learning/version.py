"""A version of the model, and the revisions of its head."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from sdstream.arrays import Floats, Reals
from sdstream.labels import Label, label_text, optional_text
from sdstream.learning.buffer import Buffer, Entry
from sdstream.learning.calibration import MixingWeights
from sdstream.learning.corrections import CORRECTION, Corrections
from sdstream.learning.heads import RefreshedLinear, RefreshedNeighbours
from sdstream.learning.known import KnownClasses
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.mixing import Mixing
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.heads.sketch import Sketcher
from sdstream.shapelets.model import Model
from sdstream.shapelets.serving import all_as_modelled

BATCH = 128  # windows whose features are computed together
_FEATURES_KEPT = 8 * BATCH


class Version:
    """One set of shapelets, whose head and corrections the learner refreshes.

    It starts frozen, and answers just as `origin` does. Once it follows the buffer, it must be
    told of every window that enters or leaves.
    """

    def __init__(
        self, origin: Model, imported: bool, buffer: Buffer, random: np.random.Generator
    ) -> None:
        self.imported = imported  # its head knows windows that the buffer never held
        self._buffer = buffer
        self._random = random
        # By key, the features and the sketch of each window that is expected soon.
        self._expected: dict[int, tuple[Floats, Floats]] = {}
        self._sketcher = Sketcher(origin.head, origin.discovery.blocks)
        self.corrections = Corrections(buffer.capacity, len(origin.classes))
        self.weights = MixingWeights()
        self._start_from(origin)

    def _start_from(self, origin: Model) -> None:
        self.origin = origin
        self._model = origin
        self.revision = origin.revision
        self.classes = list(origin.classes)
        self.names = [label_text(label) for label in self.classes]
        self.head: RefreshedLinear | RefreshedNeighbours | None = None
        self.known = KnownClasses(origin, self.imported, self._buffer, self.names)

    @property
    def number(self) -> int:
        return self.origin.version

    @property
    def model(self) -> Model:
        """The latest revision."""
        if self.head and self._model.revision != self.revision:
            self._model = self._as_model()
        return self._model

    @property
    def mixing(self) -> Mixing | None:
        """None until it has learnt from a label."""
        if self.head is None and not self.weights.labels:
            return None
        return Mixing(self.names, self.weights.served, self.corrections.weights)

    def follow(self) -> None:
        """Take up the buffer's windows: on top of an imported head, or else to fit one afresh."""
        self.head = self._open_head(self.imported)
        self._hold_buffer()
        self.corrections.fit_held(self._random)
        if not self.imported:
            self._drop_unused_classes()
            self.head.weigh_features()
            self.head.fit_held(self._random)
            self.known.renew()
            self._model = self._as_model()

    def resume(self, latest: Model) -> None:
        """Follow again as the saved revision `latest` did. The caller puts back its state."""
        self.head = self._open_head(self.imported)
        self._regroup(list(latest.classes))
        self._hold_buffer()
        self._model = latest
        self.revision = latest.revision
        self.known.detector = latest.detector

    def freeze(self) -> None:
        """Stop following, and go on answering as the latest revision does."""
        self._start_from(self.model)

    def expect(self, windows: Mapping[int, Reals]) -> None:
        """Compute together the features of windows, by key, that will be asked about soon."""
        if keys := [key for key in windows if key not in self._expected]:
            features, sketches = self._compute([windows[key] for key in keys])
            pairs = zip(features[:, None], sketches[:, None], strict=True)
            self._expected.update(zip(keys, pairs, strict=True))
        for key in list(islice(self._expected, max(len(self._expected) - _FEATURES_KEPT, 0))):
            del self._expected[key]

    def answer(self, key: int, window: Reals) -> tuple[Floats, Floats]:
        """The shared model's probabilities for one window, and its sketch, each as one row."""
        features, sketch = self._measure(key, window)
        return (self.head or self.origin.head).answer(features), sketch

    def knows(self, key: int, window: Reals, label: Label) -> bool:
        """Whether the shared model alone tells this window's class."""
        return self.names[int(self.answer(key, window)[0].argmax())] == label_text(label)

    def mistakes(self, key: int, window: Reals, label: Label) -> dict[str, float]:
        """What the shared model gives to wrong classes, just before it learns this window.

        The answer that was served is older, and holds mistakes that the head has since mended.
        """
        name = label_text(label)
        chances = self.answer(key, window)[0][0].tolist()
        pairs = zip(self.names, chances, strict=True)
        least = CORRECTION.notable
        return {other: chance for other, chance in pairs if chance > least and other != name}

    def forget(self, evicted: list[tuple[int, Entry]]) -> None:
        """Take out windows that have left the buffer, each with the slot that it had."""
        if self.head:
            for slot, entry in evicted:
                self.head.forget(slot)
                self.corrections.forget(slot, entry.stream)

    def refresh(self, added: tuple[int, Entry] | None, why: LabelledWindow) -> None:
        """Follow one example's change to the buffer, as a new revision."""
        assert self.head
        if added:
            slot, entry = added
            self._hold([added], *self._measure(entry.key, entry.window))
            del self._expected[entry.key]
            self.head.learn(slot, self._random)
            self.corrections.learn(entry.stream, self._random)
            if why.previous is None:
                self._calibrate(why, label_text(entry.label))
        if why.previous is not None:
            self._drop_unused_classes()
        self.known.count(why)
        self.revise()

    def refit(self) -> None:
        """After labels were taken back. The other windows had been fitted to outweigh those."""
        assert self.head
        self.head.fit_held(self._random)
        self.known.renew()
        self.revise()

    def votes_on(self, slot: int, entry: Entry) -> list[float]:
        """What other streams' corrections say of a held window's label. See `Disputes`."""
        if not isinstance(self.head, RefreshedLinear):
            return []
        return self.corrections.votes(
            slot, self._code(entry.label), entry.stream, self._buffer.entries
        )

    def follow_dispute(self, stream: str) -> None:
        """Take a stream's windows out of the shared head, or put them back."""
        assert self.head
        slots = self.corrections.slots_of(stream)
        if stream in self._buffer.disputes.excluded:
            for slot in slots:
                self.head.forget(slot)
        else:
            self.head.readmit(slots, [self._code(self._buffer.entries[s].label) for s in slots])
        self.revise()

    def relabel(self, old: str, new: Label | None) -> None:
        """Rename the class `old`, merge it into another, or with None drop it."""
        if new is not None:
            self.origin = _with_sources_renamed(self.origin, old, new)
        if old not in self.names:
            return
        following = self.head is not None
        self.head = self.head or self._open_head(inherit=True)
        name = optional_text(new)
        if name in self.names or new is None:
            classes = [c for c in self.classes if label_text(c) != old]
        else:
            classes = [new if label_text(c) == old else c for c in self.classes]
        self._regroup(classes, {old: name})
        if following:
            self.refit()
        else:
            self.revise()
            self.freeze()

    def name_channels(self, names: tuple[str, ...]) -> None:
        if not self.origin.channel_names:
            self.origin = self.known.origin = replace(self.origin, channel_names=names)
            self._model = replace(self._model, channel_names=names)

    def inherit(self, earlier: "Version") -> None:
        """Go on from an earlier version's findings, which were about the same streams."""
        if self.head and earlier.head and type(self.head) is type(earlier.head):
            self.head.calibration.sharpness = earlier.head.calibration.sharpness
            self.head.calibration.answers = earlier.head.calibration.answers
            self.weights = earlier.weights
            self.revise()

    def revise(self) -> None:
        """Number the head as it now stands."""
        assert self.head
        self.revision += 1
        self.head.calibration.note(self.revision)

    def _as_model(self) -> Model:
        assert self.head
        return replace(
            self.origin,
            head=self.head.frozen(),
            classes=tuple(self.classes),
            revision=self.revision,
            detector_source=self.known.detector,
        )

    def _open_head(self, inherit: bool) -> RefreshedLinear | RefreshedNeighbours:
        start = self.origin.head
        if isinstance(start, NeighboursHead):
            return RefreshedNeighbours(start, self._buffer, inherit, self.names)
        assert isinstance(start, LinearHead)
        blocks = self.origin.discovery.blocks
        return RefreshedLinear(start, blocks, self._buffer, inherit, self.names)

    def _hold_buffer(self) -> None:
        self.corrections = Corrections(self._buffer.capacity, len(self.names), self.corrections)
        waiting = iter(self._buffer.entries.items())
        while batch := list(islice(waiting, BATCH)):
            self._hold(batch, *self._compute([entry.window for _, entry in batch]))

    def _hold(self, held: list[tuple[int, Entry]], features: Floats, sketches: Floats) -> None:
        assert self.head
        slots = [slot for slot, _ in held]
        codes = [self._code(entry.label) for _, entry in held]
        self.head.put(slots, features, codes, [entry.arrival for _, entry in held])
        for (slot, entry), code, sketch in zip(held, codes, sketches, strict=True):
            self.corrections.hold(slot, entry, sketch, code, self.names)
            if entry.stream in self._buffer.disputes.excluded:
                self.head.forget(slot)

    def _compute(self, windows: list[Reals]) -> tuple[Floats, Floats]:
        modelled = all_as_modelled(self.origin, windows, self._buffer.channel_names)
        features = self.origin.discovery.features(modelled)
        return features, self._sketcher(features)

    def _measure(self, key: int, window: Reals) -> tuple[Floats, Floats]:
        if key not in self._expected:
            self.expect({key: window})
        return self._expected[key]

    def _calibrate(self, example: LabelledWindow, name: str) -> None:
        assert self.head
        if name not in example.probabilities:
            return
        code = list(example.probabilities).index(name)
        if example.terms is not None:
            self.weights.learn(example.terms, code)
        if example.version == self.number:
            logits = list(example.shared_logits().values())
            self.head.calibration.learn(logits, code, example.revision, self.revision)

    def _code(self, label: Label) -> int:
        """The label's class. One that is new enters here."""
        name = label_text(label)
        if name not in self.names:
            self._regroup([*self.classes, label])
        return self.names.index(name)

    def _drop_unused_classes(self) -> None:
        """A class goes once its last label has been corrected or withdrawn."""
        assert self.head
        buffered = self._buffer.counts()
        known = zip(self.classes, self.head.based, strict=True)
        classes = [label for label, based in known if based or label_text(label) in buffered]
        if 0 < len(classes) < len(self.classes):
            self._regroup(classes)

    def _regroup(self, classes: list[Label], moved: Mapping[str, str | None] = {}) -> None:
        assert self.head
        names = [label_text(label) for label in classes]
        moves = [[moved.get(old, old) == new for new in names] for old in self.names]
        mapping = np.array(moves, np.float32)
        self.head.regroup(mapping, names)
        self.known.regroup(mapping, names)
        self.corrections.regroup(mapping)
        self.classes = classes
        self.names = names


def _with_sources_renamed(model: Model, old: str, new: Label) -> Model:
    """Each shapelet tells the class of the window that it was cut from."""
    sources = model.discovery.sources
    labels = [new if label_text(label) == old else label for label in sources.labels]
    discovery = replace(model.discovery, sources=replace(sources, labels=labels))
    return replace(model, discovery=discovery)
