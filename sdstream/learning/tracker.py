"""What the learner counts and reports."""

from collections.abc import Collection, Sequence

import msgspec

from sdstream import limits
from sdstream.labels import Label, label_text
from sdstream.learning.metrics import Scoreboards, ScoredAnswer, Tally
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.wire.reports import Event, EventKind, StreamReport, VersionReport

MAX_VERSIONS = 200  # that are reported


class TrustParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of trusting answers of normal. A verdict that bears one out adds 1."""

    needed: int = 2
    highest: int = 4
    lowest: int = -3
    missed_fault: int = 3  # what a verdict takes away if it names a fault instead


TRUST = TrustParameters()


class Tracker(msgspec.Struct):
    """Tracks labels, metrics, versions and events, as plain data that a checkpoint can hold."""

    metrics: Scoreboards
    labels: dict[str, int] = {}  # windows, by class
    labels_received: int = 0
    verdict_labels: int = 0  # those of them that verdicts gave
    trust: int = 0  # that verdicts have given to the model's answers of normal
    aliases: dict[str, str] = {}  # answers still to be labelled may carry a class's earlier name
    versions: dict[int, VersionReport] = {}  # the least recently changed first
    last_version: int = 0
    drifts: int = 0
    discoveries: int = 0
    discovery_seconds: float = 0.0
    events: list[Event] = []  # that nobody has taken yet

    @property
    def doubts_normal(self) -> bool:
        """Verdicts give few windows of a few machines, so a model that rests on them is a blunter
        judge than a stream's own baseline. It may overrule one once verdicts have borne it out."""
        return 2 * self.verdict_labels > self.labels_received and self.trust < TRUST.needed

    def weigh_verdict(self, windows: Sequence[LabelledWindow], normal: Collection[str]) -> None:
        """Where the model took an alarm's windows for normal, note whether it was right."""
        new = [(w.served, w.label) for w in windows if w.previous is None and w.label is not None]
        truths = [label for said, label in new if said is not None and label_text(said) in normal]
        if 2 * len(truths) > len(new):
            change = 1 if label_text(truths[0]) in normal else -TRUST.missed_fault
            self.trust = min(max(self.trust + change, TRUST.lowest), TRUST.highest)

    def tell(
        self, kind: EventKind, reason: str, version: int | None = None, **figures: float
    ) -> None:
        self.events.append(Event(kind, reason, None, version, figures))

    def enter(self, example: LabelledWindow) -> ScoredAnswer | None:
        """Count a label in the place of any that it corrects, and return its scored answer."""
        self.labels_received += example.label is not None
        for label, change in (example.previous, -1), (example.label, 1):
            if label is not None:
                name = label_text(label)
                self.labels[name] = self.labels.get(name, 0) + change
                self.aliases.pop(name, None)
                if self.labels[name] <= 0:
                    del self.labels[name]
        if example.served is None or example.version is None:
            return None
        wrong = self._scored(example, example.previous)
        right = self._scored(example, example.label)
        self.metrics.score(example.key, example.stream, example.version, wrong, right)
        return right

    def relabel(self, old: str, new: str | None) -> None:
        self.metrics.relabel(old, new)
        count = self.labels.pop(old, 0)
        if new is None:
            return
        if count:
            self.labels[new] = self.labels.get(new, 0) + count
        aliases = {name: new if now == old else now for name, now in self.aliases.items()}
        aliases.pop(new, None)
        self.aliases = dict([*aliases.items(), (old, new)][-limits.MAX_CLASSES :])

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

    def version_reports(self) -> list[VersionReport]:
        return [
            msgspec.structs.replace(report, live=self.metrics.versions[number].scores())
            for number, report in sorted(self.versions.items())
        ]

    def stream_reports(self) -> list[StreamReport]:
        scores = {stream: board.scores() for stream, board in sorted(self.metrics.streams.items())}
        return [StreamReport(stream=s, cumulative=a, rolling=b) for s, (a, b) in scores.items()]

    def _scored(self, example: LabelledWindow, label: Label | None) -> ScoredAnswer | None:
        if label is None or example.served is None:
            return None
        name = label_text(label)
        served = label_text(example.served)
        probability = example.probabilities.get(name, 0.0)
        for old, now in self.aliases.items():
            if now == name:
                probability += example.probabilities.get(old, 0.0)
        return ScoredAnswer(name, self.aliases.get(served, served), probability)
