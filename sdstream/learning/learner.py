"""Learn from a stream's labels at two speeds: refresh the head with each, rediscover on drift."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import msgspec

from sdstream import limits
from sdstream.arrays import Reals
from sdstream.class_weights import as_class_weight
from sdstream.errors import InputError
from sdstream.labels import Label, label_text, optional_text
from sdstream.learning.buffer import BUFFER, Buffer, Entry
from sdstream.learning.disputes import DISPUTE
from sdstream.learning.drift import DRIFT, DriftPolicy, DriftState
from sdstream.learning.metrics import Scoreboard, Scoreboards, scored
from sdstream.learning.named import ScoredAnswer
from sdstream.learning.promotion import Promoter
from sdstream.learning.settings import LearningSettings
from sdstream.learning.tracker import Tracker
from sdstream.learning.version import BATCH, Version
from sdstream.monitoring.alarms.verdicts import Lesson
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.shapelets.model import Model
from sdstream.wire.reports import Event, LearnerReport, VersionReport


class Learner:
    """Keeps a model up to date with the labels of a stream.

    The trainer, `sdstream evaluate` and the river classifier all drive this one class. It opens
    no socket and no file, and it is not thread-safe.

    Args:
        executor: Runs discoveries, which `poll` collects. Without one they run inside `learn`.
        tracker, drift: The counts, the metrics and the errors to go on from.
    """

    def __init__(
        self,
        settings: LearningSettings,
        executor: Executor | None = None,
        tracker: Tracker | None = None,
        drift: DriftState | None = None,
    ) -> None:
        self.settings = settings
        self.buffer = Buffer(settings.capacity, as_class_weight(settings.class_weight))
        self.tracker = tracker or Tracker(Scoreboards(Scoreboard(settings.rolling_labels)))
        self.policy = DriftPolicy(settings, drift)
        self.tracker.metrics.overall.use(self.policy.choices.metrics)
        self.promoter = Promoter(settings, self.buffer, self.tracker, executor)
        # These go into the models that it makes.
        self.window: int | None = None
        self.hop: int | None = None
        self.rate: float | None = None

    @property
    def serving(self) -> Version | None:
        return self.promoter.serving

    @property
    def model(self) -> Model | None:
        """The serving version with its latest head."""
        return self.serving.model if self.serving else None

    @property
    def stamp(self) -> tuple[int, int] | None:
        """The version and revision of `model`, without building it."""
        return (self.serving.number, self.serving.revision) if self.serving else None

    @property
    def rests_on_verdicts(self) -> bool:
        """Whether they gave most of what the serving version knows."""
        is_own = self.serving is not None and self.promoter.is_own(self.serving.number)
        return is_own and self.buffer.assumed > BUFFER.assumed_share * len(self.buffer)

    def answer(
        self, key: int, stream: str, window: Reals, last: Mapping[str, float] = {}
    ) -> LabelledWindow:
        """Serve a window in the daemon's place, after the stream's `last` probabilities.

        Given its label, the result is for `learn`.
        """
        version = self.serving
        if version is None:
            return LabelledWindow(key, stream, window, None)
        probabilities, sketch = version.answer(key, window)
        terms = None
        if mixing := version.mixing:
            probabilities, all_terms = mixing.apply(stream, probabilities, sketch, last)
            terms = all_terms[0]
        by_name = dict(zip(version.names, probabilities[0].tolist(), strict=True))
        return LabelledWindow(
            key,
            stream,
            window,
            label=None,
            served=version.classes[probabilities.argmax()],
            probabilities=by_name,
            version=version.number,
            revision=version.revision,
            terms=terms,
            weights=mixing.weights if mixing else None,
        )

    def expect(self, examples: Sequence[LabelledWindow]) -> None:
        """Measure together the windows whose labels are about to be learnt."""
        for version in self._following():
            version.expect({each.key: each.window for each in examples if each.label is not None})

    def learn(self, examples: Sequence[LabelledWindow]) -> None:
        """Score the answers that were served, then learn from the labels, in order."""
        changed = self._buffered(example.key for example in examples)
        for at in range(0, len(examples), BATCH):
            batch = examples[at : at + BATCH]
            if len(batch) > 1:
                self.expect(batch)
            for example in batch:
                self._learn(example)
                self.poll()

        self._note_unused(self._take_back(changed))

    def learn_lesson(self, lesson: Lesson) -> None:
        """Learn a verdict as a whole, or take one back.

        Alarms are no fair sample of the answers, so they tell of no drift. A normal verdict is
        about one machine, so it is only scored. Assumed labels count in no metric: their keys are
        inverted, and give way to any label that the window is given.
        """
        slots = self.buffer.slots
        keys = [each.key for each in lesson.labelled] + [~each.key for each in lesson.assumed]
        changed = self._buffered(keys)
        for each in lesson.assumed:
            if each.label is not None and not {each.key, ~each.key} & slots.keys():
                self._store(LabelledWindow(~each.key, each.stream, each.window, each.label), None)
        for example in lesson.labelled:
            self._learn(example, is_fair=False)
        for each in lesson.assumed:
            if each.label is None and ~each.key in slots:
                self._store(each, slots[~each.key])
        if gone := self._take_back(changed):
            self.promoter.hear_withdrawal(min(entry.arrival for entry in gone))
            self._note_unused(gone)
        if len(self._buffered(keys)) > len(changed) - len(gone):
            self.promoter.hear_lesson()
        self.poll()

    def poll(self) -> None:
        """Start a discovery that is due, and collect one that has ended."""
        self.promoter.advance({"window": self.window, "hop": self.hop, "rate": self.rate})

    def take_events(self) -> list[Event]:
        events = self.tracker.events
        self.tracker.events = []
        return events

    def retrain(self) -> None:
        self._require_unpinned("retrain")
        if self.promoter.discovering:
            raise InputError("a discovery is running already")
        if self.buffer.classes < 2:
            raise InputError("a discovery needs labelled windows of two classes; send some labels")
        self.promoter.start("retraining was requested")
        self.poll()

    def rollback(self, model: Model) -> None:
        """Serve a stored version again, under its own number, and pin it."""
        if self.serving and self.serving.number == model.version:
            raise InputError(f"version {model.version} is serving already; pin it to keep it")
        self._require_fit(model)
        self.promoter.install(model, "it was restored from the store")
        self.promoter.set_pinned(True)
        reason = f"version {model.version} serves again on request, and is pinned"
        self.tracker.tell("rolled_back", reason, model.version)

    def adopt(self, model: Model, cause: str) -> int | None:
        """Serve a model that was trained elsewhere. Returns the version that it becomes.

        A model without classes does not serve.
        """
        self._require_unpinned("import a model")
        self._require_fit(model)
        if not model.classes:
            self.tracker.tell("imported", f"a model without classes was {cause}")
            return None
        number = self.tracker.last_version + 1
        self.promoter.install(replace(model, version=number, revision=0), cause)
        self.tracker.tell("imported", cause, number)
        return number

    def pin(self) -> None:
        """Keep the serving model just as it is. Labels are still scored and buffered."""
        if self.serving is None:
            raise InputError("there is no model to pin yet")
        self._set_pinned(True)

    def unpin(self) -> None:
        self._set_pinned(False)

    def classes(self) -> set[str]:
        modelled = self.serving.names if self.serving else ()
        return {*self.tracker.labels, *self.buffer.counts(), *modelled}

    def report(self) -> LearnerReport:
        tracker = self.tracker
        serving = self.serving
        promoter = self.promoter
        overall = tracker.metrics.overall
        cumulative, rolling = overall.scores()
        return LearnerReport(
            activity=promoter.activity(),
            version=serving.number if serving else None,
            revision=serving.revision if serving else None,
            version_created=tracker.versions[serving.number].created if serving else None,
            pinned=promoter.pinned,
            discovering=promoter.discovering,
            shadow_version=promoter.shadow.number if promoter.shadow else None,
            labels=sum(tracker.labels.values()),
            labels_received=tracker.labels_received,
            drifts=tracker.drifts,
            discoveries=tracker.discoveries,
            discovery_seconds=tracker.discovery_seconds,
            cumulative=cumulative,
            rolling=rolling,
            confusion=overall.total.confusion(),
            rolling_confusion=overall.rolling().confusion(),
            buffer=self.buffer.counts(),
            class_labels=dict(tracker.labels),
        )

    def version_reports(self) -> list[VersionReport]:
        if self.serving:
            self.tracker.amend(self.serving.number, revision=self.serving.revision)
        live = self.tracker.metrics.versions
        reports = sorted(self.tracker.versions.items())
        return [msgspec.structs.replace(each, live=live[n].scores()) for n, each in reports]

    def labelled_windows(self) -> list[tuple[int, str, Reals, Label]]:
        """The key, stream, window and label of all that is buffered, in order of arrival."""
        entries = sorted(self.buffer.entries.values(), key=lambda entry: entry.key)
        return [(entry.key, entry.stream, entry.window, entry.label) for entry in entries]

    def _learn(self, example: LabelledWindow, is_fair: bool = True) -> None:
        buffer = self.buffer
        slot = buffer.slots.get(example.key)
        if slot is not None:
            example = msgspec.structs.replace(example, previous=buffer.entries[slot].label)
        before = optional_text(example.previous)
        after = optional_text(example.label)
        if before == after:
            return
        if after is not None and after not in self.tracker.labels:
            self._admit_class(after)
        self.tracker.enter(example)
        if before is None:
            buffer.count_label(example.stream)
            self.promoter.compare(example)
            if is_fair and (answer := scored(example, example.label)):
                self._watch(example, answer)
        slot = buffer.slots.get(~example.key, slot)
        if not is_fair and after in self.settings.normal:
            example = msgspec.structs.replace(example, label=None)
        added = None if example.label is None and slot is None else self._store(example, slot)
        if added and is_fair and (following := self._following()):
            self._hear_others(*added, following)
        self.promoter.judge()

    def _buffered(self, keys: Iterable[int]) -> list[Entry]:
        slots = self.buffer.slots
        return [self.buffer.entries[slots[key]] for key in keys if key in slots]

    def _take_back(self, before: list[Entry]) -> list[Entry]:
        """Unlearn those of these entries that have left the buffer since, and return them."""
        if not before:
            return []
        staying = {id(entry) for entry in self._buffered(entry.key for entry in before)}
        gone = [entry for entry in before if id(entry) not in staying]
        for version in self._following() if gone else ():
            version.refit()
        return gone

    def _note_unused(self, gone: list[Entry]) -> None:
        """A class that has lost its last label is not to come back with a stored version."""
        for name in sorted({label_text(e.label) for e in gone} - self.classes()) if gone else ():
            spared = [version.number for version in self.promoter.versions]
            self.tracker.note_for_store(name, None, spared + self.promoter.state.trained_elsewhere)

    def _store(self, example: LabelledWindow, slot: int | None) -> tuple[int, Entry] | None:
        """Put a labelled window in the place of the one in `slot`, and refresh the versions."""
        buffer = self.buffer
        label = example.label
        following = self._following()
        evicted = [] if slot is None else [(slot, buffer.remove(slot))]
        added = None
        if label is not None:
            window = example.window.copy()
            mistaken = self.serving.mistakes(example.key, window, label) if self.serving else {}
            entry = Entry(example.key, example.stream, window, label, buffer.clock, mistaken)
            evicted += buffer.make_room(entry)
            added = (buffer.add(entry), entry)
        for version in following:
            version.forget(evicted)
            version.refresh(added, example)
        return added

    def _hear_others(self, slot: int, entry: Entry, following: list[Version]) -> None:
        doubt = sum(entry.mistaken.values())
        votes = following[0].votes_on(slot, entry) if doubt > DISPUTE.least_doubt else []
        if not self.buffer.disputes.update(entry.stream, votes, is_wrong=doubt > 0.5):
            return
        for version in following:
            version.follow_dispute(entry.stream)
        if entry.stream in self.buffer.disputes.excluded:
            kind = "labels_disputed"
            what = "contradict other streams', and now teach only its own"
        else:
            kind = "labels_agree"
            what = "agree with other streams' again, and teach all"
        reason = f"the labels of {entry.stream!r} {what} answers"
        self.tracker.events.append(Event(kind, reason, entry.stream))

    def _admit_class(self, name: str) -> None:
        known = self.classes()
        if name not in known and len(known) >= limits.MAX_CLASSES:
            raise InputError(
                f"the label {name!r} would be one class more than the {limits.MAX_CLASSES} that a "
                "model holds; are the labels measurements rather than classes?"
            )
        if self.serving and name not in known:
            self.tracker.tell("new_class", f"the first label of the class {name!r} has come")

    def _watch(self, example: LabelledWindow, answer: ScoredAnswer) -> None:
        """Show a window's first label to the drift policy."""
        buffer = self.buffer
        drift = self.policy.update(answer)
        if drift is None and buffer.concurrency >= DRIFT.fleet_streams:
            logits = example.shared_logits()
            shared = max(logits, key=logits.__getitem__, default=answer.served)
            is_wrong = shared != answer.label
            drift = self.policy.update_stream(example.stream, is_wrong, (example.anomaly or 0) >= 1)
        if drift:
            self.tracker.drifts += 1
            self.tracker.events.append(msgspec.structs.replace(drift, version=example.version))
            buffer.note_drift(drift.stream, int(drift.figures["labels"]))
        if not self.settings.rediscover:
            return
        schedule = self.promoter.state.schedule
        if drift:
            schedule.want(f"the stream drifted ({drift.reason})", buffer, drift.stream is None)
        elif reason := self.policy.under_floor():
            schedule.want(reason, buffer)

    def _set_pinned(self, pinned: bool) -> None:
        if self.serving and self.promoter.pinned != pinned:
            self.promoter.set_pinned(pinned)
            number = self.serving.number
            kind = "pinned" if pinned else "unpinned"
            self.tracker.tell(kind, f"version {number} is {kind} on request", number)

    def _following(self) -> list[Version]:
        """The versions that labels refresh. One that was frozen takes up the buffer first."""
        if self.promoter.pinned or not self.settings.refresh:
            return []
        versions = self.promoter.versions
        for version in versions:
            if version.head is None:
                version.follow()
        return versions

    def _require_unpinned(self, action: str) -> None:
        if self.serving and self.promoter.pinned:
            raise InputError(f"version {self.serving.number} is pinned; unpin it to {action}")

    def _require_fit(self, model: Model) -> None:
        if len({*self.tracker.labels, *map(label_text, model.classes)}) > limits.MAX_CLASSES:
            raise InputError(
                f"the model's classes and those of the labels are over {limits.MAX_CLASSES} in all"
            )
        if model.channel_names and self.buffer.channel_names:
            return  # they go by name
        channels = {len(entry.window) for entry in self.buffer.entries.values()}
        channels |= {version.origin.channels for version in self.promoter.versions}
        if others := channels - {model.channels}:
            raise InputError(
                f"the model takes {model.channels} channels, but the windows have {others.pop()}"
            )
