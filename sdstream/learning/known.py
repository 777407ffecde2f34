"""Keep a version's anomaly detector up to date with the classes in the buffer."""

from dataclasses import replace

import msgspec
import numpy as np

from sdstream.arrays import Floats
from sdstream.labels import label_text
from sdstream.learning.buffer import Buffer
from sdstream.learning.heads import regrouped_codes
from sdstream.monitoring.anomaly.detector import MOST_REFERENCES, thinned
from sdstream.monitoring.anomaly.reference import Reference
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.shapelets.model import Model
from sdstream.shapelets.serving import all_as_modelled


class RenewalParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of how often the detector is renewed."""

    most_labels: int = 8000  # of a class, between two renewals
    unusual_weight: int = 8  # labels, that one on an unusual window counts for


RENEWAL = RenewalParameters()


class KnownClasses:
    """Renews the detector when a class has had as many labels as it had windows.

    So a new class is known at once, and a label's average cost stays small.

    Args:
        origin: The version's first model. With `inherit`, what its detector knows stays known.
        names: The version's classes, whose places the detector's codes give.
    """

    def __init__(self, origin: Model, inherit: bool, buffer: Buffer, names: list[str]) -> None:
        self.origin = origin
        self.detector = first = origin.detector
        self._buffer = buffer
        self._names = names
        self._inherited = (
            min(len(first.references), MOST_REFERENCES - 1) if first and inherit else 0
        )
        self.labels_left: dict[str, int] = {}  # by class

    def count(self, example: LabelledWindow) -> None:
        weight = RENEWAL.unusual_weight if (example.anomaly or 0) >= 1 else 1
        names = [label_text(x) for x in (example.label, example.previous) if x is not None]
        for name in names:
            self.labels_left[name] = self.labels_left.get(name, 0) - weight
        if any(self.labels_left[name] <= 0 for name in names):
            self.renew()

    def renew(self) -> None:
        counts = self._buffer.counts()
        self.labels_left = {name: min(count, RENEWAL.most_labels) for name, count in counts.items()}
        if self.detector is None:
            return
        references = self.detector.references[: self._inherited]
        if entries := self._buffer.entries.values():
            # Windows that are only assumed to be normal get no class, so they vouch for no stream.
            own = [(label_text(entry.label), entry.is_assumed) for entry in entries]
            numbers = {group: code for code, group in enumerate(sorted(set(own)))}
            codes = np.array([numbers[group] for group in own])
            windows, codes = thinned([entry.window for entry in entries], codes)
            modelled = all_as_modelled(self.origin, windows, self._buffer.channel_names)
            reference = Reference.of(self.detector.embedder.embed(modelled), codes)
            classes = [(name, False) for name in self._names]
            mapping = np.array([[group == each for each in classes] for group in numbers], "f4")
            references += (_regrouped(reference, mapping),)
        self.detector = replace(self.detector, references=references or self.detector.references)

    def regroup(self, mapping: Floats, names: list[str]) -> None:
        """Follow the version as it adds, merges or drops classes."""
        self._names = names
        if self.detector is not None:
            references = tuple(_regrouped(each, mapping) for each in self.detector.references)
            self.detector = replace(self.detector, references=references)


def _regrouped(reference: Reference, mapping: Floats) -> Reference:
    if reference.codes is None:
        return reference
    return msgspec.structs.replace(reference, codes=regrouped_codes(reference.codes, mapping))
