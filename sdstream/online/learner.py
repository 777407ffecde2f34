"""Learn from a stream's labels at two speeds: refresh the head with each, rediscover on drift.

The trainer, `sdstream evaluate` and the river classifier all drive this one class. It opens no
socket and no file, and it is not thread-safe.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.errors import InputError
from sdstream.labels import Label, label_text
from sdstream.online.buffer import Buffer, Entry
from sdstream.online.drift import DriftPolicy
from sdstream.online.ledger import Ledger
from sdstream.online.metrics import Metrics, Scoreboard, Verdict
from sdstream.online.outcome import Outcome, Window
from sdstream.online.reports import Event, LearnerReport, StreamReport, VersionReport
from sdstream.online.schedule import FIRST_LABELS
from sdstream.online.settings import LearningSettings
from sdstream.online.succession import Succession
from sdstream.online.version import BATCH, Version
from sdstream.shapelets.model import Model
from sdstream.text import suggestion

__all__ = ["Learner", "Outcome"]


class Learner:
    """Without an executor a discovery runs inside `learn`. With one, `poll` collects it."""

    def __init__(
        self,
        settings: LearningSettings,
        executor: Executor | None = None,
        clock: Callable[[], float] = time.time,
        ledger: Ledger | None = None,
    ) -> None:
        self.settings = settings
        self.buffer = Buffer(settings.buffer_size)
        self.ledger = ledger or Ledger(Metrics(Scoreboard(settings.rolling_labels)))
        self.policy = DriftPolicy(settings)
        self.succession = Succession(settings, self.buffer, self.ledger, executor, clock)
        # These go into the models that it makes.
        self.channel_names: Sequence[str] | None = None
        self.window: int | None = None
        self.hop: int | None = None

    @property
    def serving(self) -> Version | None:
        return self.succession.serving

    @property
    def model(self) -> Model | None:
        """The serving version with its latest head."""
        return self.serving.model if self.serving else None

    @property
    def stamp(self) -> tuple[int, int] | None:
        """The version and revision of `model`, without building it."""
        return (self.serving.number, self.serving.revision) if self.serving else None

    def answer(self, key: int, stream: str, window: Window, label: Label | None) -> Outcome:
        """Serve a window in a worker's place. The result is for `learn`, once the label is due."""
        version = self.serving
        if version is None:
            return Outcome(key, stream, window, label)
        probabilities, novelty = version.answer(key, window)
        self.observe(stream, version.number, novelty)
        served = version.classes[probabilities.argmax()]
        by_name = dict(zip(version.names, probabilities.tolist(), strict=True))
        return Outcome(
            key, stream, window, label, None, served, by_name, version.number, version.revision
        )

    def observe(self, stream: str, version: int | None, novelty: NDArray[np.floating]) -> None:
        """Take note of windows that were served, labelled or not."""
        if version is not None and (event := self.ledger.inputs.observe(stream, version, novelty)):
            self.ledger.events.append(event)

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Score the answers that were served, then learn from the labels, in order."""
        for at in range(0, len(outcomes), BATCH):
            batch = outcomes[at : at + BATCH]
            if len(batch) > 1:
                for version in self._following():
                    version.expect({o.key: o.window for o in batch if o.label is not None})
            for outcome in batch:
                self._learn(outcome)
                self.poll()

    def poll(self) -> None:
        """Start a discovery that is due, and collect one that has ended."""
        self.succession.advance(self._details)

    def take_events(self) -> list[Event]:
        events, self.ledger.events = self.ledger.events, []
        return events

    def take_retired(self) -> list[Model]:
        """The versions that have left service since the last call, each with its last head."""
        retired, self.succession.retired = self.succession.retired, []
        return retired

    def retrain(self) -> None:
        self._require_unpinned("retrain")
        if self.succession.standing.discovering:
            raise InputError("a discovery is running already")
        if self.buffer.classes < 2:
            raise InputError("a discovery needs labelled windows of two classes; send some labels")
        self.succession.start("retraining was requested")
        self.poll()

    def rollback(self, model: Model) -> None:
        """Serve a stored version again, under its own number, and pin it."""
        if self.serving and self.serving.number == model.version:
            raise InputError(f"version {model.version} is serving already; pin it to keep it")
        self._require_fit(model)
        self.succession.install(model, "it was restored from the store")
        self.succession.standing.pinned = True
        reason = f"version {model.version} serves again on request, and is pinned"
        self.ledger.tell("rolled_back", reason, model.version)

    def adopt(self, model: Model, cause: str) -> int:
        """Serve a model that was trained elsewhere. Returns the version that it becomes."""
        self._require_unpinned("import a model")
        self._require_fit(model)
        number = self.ledger.last_version + 1
        self.succession.install(replace(model, version=number, revision=0), cause)
        self.ledger.tell("imported", cause, number)
        return number

    def pin(self) -> None:
        """Keep the serving model just as it is. Labels are still scored and buffered."""
        if self.serving is None:
            raise InputError("there is no model to pin yet")
        if not self.succession.standing.pinned:
            number = self.serving.number
            self.succession.abandon(f"version {number} is pinned")
            self.succession.standing.pinned = True
            self.serving.freeze()
            self.ledger.tell("pinned", f"version {number} is pinned on request", number)

    def unpin(self) -> None:
        if self.serving and self.succession.standing.pinned:
            number = self.serving.number
            self.succession.standing.pinned = False
            self.ledger.tell("unpinned", f"version {number} is unpinned on request", number)

    def rename_class(self, old: Label, new: Label) -> None:
        """Give a class another name. If a class has that name, the two become one."""
        name = self._known_class(old)
        if name == label_text(new):
            raise InputError(f"the class is called {name!r} already")
        self.buffer.rename(name, new)
        self._relabel(name, new)
        self.ledger.tell("class_renamed", f"the class {name!r} is now {label_text(new)!r}")

    def drop_class(self, label: Label) -> None:
        """Forget a class and the windows that are labelled with it."""
        name = self._known_class(label)
        if self.serving and self.serving.names == [name]:
            raise InputError(f"{name!r} is the model's only class; rename it instead")
        slots = self.buffer.slots_of(name)
        for slot in slots:
            self.buffer.remove(slot)
            for version in self._versions():
                if version.head:
                    version.head.forget(slot)
        self._relabel(name, None)
        reason = f"the class {name!r} is dropped, with {len(slots)} buffered windows"
        self.ledger.tell("class_dropped", reason, windows=len(slots))

    def report(self) -> LearnerReport:
        ledger, serving, standing = self.ledger, self.serving, self.succession.standing
        overall, shadow = ledger.metrics.overall, self.succession.shadow
        cumulative, rolling = overall.scores()
        return LearnerReport(
            activity=self._activity(),
            version=serving.number if serving else None,
            revision=serving.revision if serving else None,
            version_created=ledger.versions[serving.number].created if serving else None,
            pinned=standing.pinned,
            discovering=standing.discovering is not None,
            shadow_version=shadow.number if shadow else None,
            labels=sum(ledger.labels.values()),
            labels_received=ledger.labels_received,
            changed_streams=len(ledger.inputs.changed),
            drifts=ledger.drifts,
            discoveries=ledger.discoveries,
            discovery_seconds=ledger.discovery_seconds,
            cumulative=cumulative,
            rolling=rolling,
            confusion=overall.total.confusion(),
            rolling_confusion=overall.rolling().confusion(),
            buffer=self.buffer.counts(),
        )

    def version_reports(self) -> list[VersionReport]:
        if self.serving:
            self.ledger.amend(self.serving.number, revision=self.serving.revision)
        return self.ledger.version_reports()

    def stream_reports(self) -> list[StreamReport]:
        return self.ledger.stream_reports()

    def labelled_windows(self) -> list[tuple[int, str, Window, Label]]:
        """The key, stream, window and label of all that is buffered, in order of arrival."""
        entries = sorted(self.buffer.entries.values(), key=lambda entry: entry.key)
        return [(entry.key, entry.stream, entry.window, entry.label) for entry in entries]

    def _learn(self, outcome: Outcome) -> None:
        buffer, label, slot = self.buffer, outcome.label, self.buffer.slots.get(outcome.key)
        if slot is not None:
            outcome = msgspec.structs.replace(outcome, previous=buffer.entries[slot].label)
        before = None if outcome.previous is None else label_text(outcome.previous)
        after = None if label is None else label_text(label)
        if before == after:
            return
        if after is not None and after not in self.ledger.labels:
            self._admit_class(after)
        verdict = self.ledger.enter(outcome)
        if before is None:
            self._watch(outcome, verdict)

        following = self._following()
        emptied, added = [] if slot is None else [slot], None
        if slot is not None:
            buffer.remove(slot)
        if label is not None:
            emptied += buffer.make_room(outcome.window)
            entry = Entry(outcome.key, outcome.stream, outcome.window.copy(), label, buffer.clock)
            added = buffer.add(entry), entry
        for version in following:
            version.refresh(emptied, added, outcome)
        self.succession.judge()

    def _admit_class(self, name: str) -> None:
        known = self._classes()
        if name not in known and len(known) >= limits.MAX_CLASSES:
            raise InputError(
                f"the label {name!r} would be one class more than the {limits.MAX_CLASSES} that a "
                "model holds; are the labels measurements rather than classes?"
            )
        if self.serving and name not in known:
            self.ledger.tell("new_class", f"the first label of the class {name!r} has come")

    def _watch(self, outcome: Outcome, verdict: Verdict | None) -> None:
        """Show a window's first label to the gate and to the drift policy."""
        succession, shadow, serving = self.succession, self.succession.shadow, self.serving
        if shadow and serving and outcome.label is not None:
            asked = outcome.key, outcome.window, outcome.label
            succession.standing.gate.score(shadow.knows(*asked), serving.knows(*asked))
        if verdict is None:
            return
        if drift := self.policy.update(verdict):
            self.ledger.drifts += 1
            self.ledger.tell("drift", drift.reason, outcome.version, **drift.figures)
        reason = f"the stream drifted ({drift.reason})" if drift else self.policy.under_floor()
        if reason and self.settings.rediscover:
            succession.standing.schedule.want(reason, self.buffer.clock)

    def _versions(self) -> list[Version]:
        return [version for version in (self.serving, self.succession.shadow) if version]

    def _following(self) -> list[Version]:
        """The versions that labels refresh. One that was frozen takes up the buffer first."""
        if self.succession.standing.pinned or not self.settings.refresh:
            return []
        versions = self._versions()
        for version in versions:
            if version.head is None:
                version.follow()
        return versions

    def _relabel(self, old: str, new: Label | None) -> None:
        name = None if new is None else label_text(new)
        if (shadow := self.succession.shadow) and shadow.names == [old]:
            self.succession.abandon("its only class has changed")
        self.ledger.relabel(old, name)
        for version in self._versions():
            version.relabel(old, new)
        self.succession.standing.schedule.relabel(old, name)

    def _classes(self) -> set[str]:
        return {*self.ledger.labels, *(self.serving.names if self.serving else ())}

    def _known_class(self, label: Label) -> str:
        name, known = label_text(label), self._classes()
        if name not in known:
            raise InputError(f"there is no class {name!r}{suggestion(name, sorted(known))}")
        return name

    def _require_unpinned(self, action: str) -> None:
        if self.serving and self.succession.standing.pinned:
            raise InputError(f"version {self.serving.number} is pinned; unpin it to {action}")

    def _require_fit(self, model: Model) -> None:
        if len({*self.ledger.labels, *map(label_text, model.classes)}) > limits.MAX_CLASSES:
            raise InputError(
                f"the model's classes and those of the labels are over {limits.MAX_CLASSES} in all"
            )
        channels = {len(entry.window) for entry in self.buffer.entries.values()}
        channels |= {version.origin.channels for version in self._versions()}
        if others := channels - {model.channels}:
            raise InputError(
                f"the model takes {model.channels} channels, but the windows have {others.pop()}"
            )

    def _details(self) -> dict[str, Any]:
        names = tuple(self.channel_names) if self.channel_names else None
        details = {"channel_names": names, "window": self.window, "hop": self.hop}
        return {name: value for name, value in details.items() if value is not None}

    def _activity(self) -> str:
        standing, shadow = self.succession.standing, self.succession.shadow
        if standing.discovering:
            return f"discovering shapelets, because {standing.discovering}"
        if self.serving is None:
            return (
                f"waiting for {FIRST_LABELS} labels of two classes or more; "
                f"labels so far: {len(self.buffer)}, classes: {self.buffer.classes}"
            )
        if standing.pinned:
            return f"version {self.serving.number} is pinned, and does not change"
        if shadow:
            return (
                f"version {shadow.number} is at the gate, "
                f"with {standing.gate.labels} of {self.settings.gate_labels} labels"
            )
        if standing.schedule.wanted:
            return f"gathering labels for a discovery, because {standing.schedule.wanted}"
        return "refreshing the head with every label" if self.settings.refresh else "serving"
