"""What the learner counts and reports."""

import json
from collections import Counter

import msgspec

from sdstream import limits
from sdstream.labels import Label, label_text
from sdstream.learning.metrics import Scoreboards, Tally
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.wire.reports import Event, VersionReport

MAX_VERSIONS = 200  # that are reported


class Relabelling(msgspec.Struct):
    """A class was renamed or dropped. Versions that were in the store then have yet to follow."""

    old: str
    new: str  # as JSON, whose integers have no largest; null drops the class
    last_version: int
    followed: list[int]  # by these versions


class Tracker(msgspec.Struct):
    """Tracks labels, metrics, versions and events, as plain data that a checkpoint can hold."""

    metrics: Scoreboards
    labels: dict[str, int] = {}  # windows, by class
    unscored: dict[str, dict[str, int]] = {}  # those that no model answered, by class and stream
    labels_received: int = 0
    relabellings: list[Relabelling] = []
    # At each change of channels: the last version, and the names that those without any stood for.
    unnamed: list[tuple[int, tuple[str, ...]]] = []
    versions: dict[int, VersionReport] = {}  # the least recently changed first
    last_version: int = 0
    drifts: int = 0
    discoveries: int = 0
    discovery_seconds: float = 0.0
    events: list[Event] = []  # that nobody has taken yet

    def tell(self, kind: str, reason: str, version: int | None = None, **figures: float) -> None:
        self.events.append(Event(kind, reason, None, version, figures))

    def enter(self, example: LabelledWindow) -> None:
        """Count a label in the place of any that it corrects."""
        self.labels_received += example.label is not None
        for label, change in (example.previous, -1), (example.label, 1):
            if label is not None:
                name = label_text(label)
                self.labels[name] = self.labels.get(name, 0) + change
                if example.served is None:
                    counts = self.unscored.setdefault(name, {})
                    counts[example.stream] = counts.get(example.stream, 0) + change
                if self.labels[name] <= 0:
                    del self.labels[name]
        self.metrics.score(example)

    def relabel(self, old: str, new: str | None) -> None:
        self.metrics.relabel(old, new)
        count = self.labels.pop(old, 0)
        unscored = Counter(self.unscored.pop(old, {}))
        if new is None:
            return
        self.unscored[new] = dict(unscored + Counter(self.unscored.get(new, {})))
        if count:
            self.labels[new] = self.labels.get(new, 0) + count

    def note_for_store(self, old: str, new: Label | None, followed: list[int]) -> None:
        change = Relabelling(old, json.dumps(new), self.last_version, followed)
        self.relabellings = [*self.relabellings, change][-limits.MAX_CLASSES :]

    def missed_by(self, version: int) -> list[Relabelling]:
        made_before = (each for each in self.relabellings if version <= each.last_version)
        return [each for each in made_before if version not in each.followed]

    def record(self, report: VersionReport) -> None:
        self.versions.pop(report.version, None)
        self.versions[report.version] = report
        self.metrics.versions.setdefault(report.version, Tally())
        self.last_version = max(self.last_version, report.version)
        idle = [n for n, each in self.versions.items() if each.state in ("retired", "rejected")]
        for number in idle[: max(len(self.versions) - MAX_VERSIONS, 0)]:
            del self.versions[number]
            del self.metrics.versions[number]

    def amend(self, version: int, **changes: object) -> None:
        self.record(msgspec.structs.replace(self.versions[version], **changes))
