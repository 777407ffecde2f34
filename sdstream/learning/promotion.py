"""How one version replaces another: by discovery and the gate, or on request."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from sdstream.channel_order import places_of, take_channels
from sdstream.class_weights import as_class_weight
from sdstream.errors import SdstreamError
from sdstream.labels import Label, label_text, optional_text
from sdstream.learning.buffer import Buffer, Entry
from sdstream.learning.schedule import SCHEDULE, Gate, Schedule
from sdstream.learning.settings import LearningSettings
from sdstream.learning.tracker import Tracker
from sdstream.learning.version import Version
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.sampling.windowing import too_sparse
from sdstream.shapelets.classic import fitting as classic
from sdstream.shapelets.executors import InlineExecutor
from sdstream.shapelets.fitting import fit_with
from sdstream.shapelets.model import Model
from sdstream.shapelets.multiscale import fitting as multiscale
from sdstream.shapelets.multiscale.candidates import Recipe
from sdstream.wire.reports import VersionReport, VersionState


class DiscoveryParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of what a discovery on a stream is given."""

    candidates: int = 1024  # on streams, selecting from more costs time and gains no accuracy
    windows: int = 240
    half_life: float = 300.0  # labels, after which a window is half as likely to be among them
    windows_after_drift: int = 160
    half_life_after_drift: float = 50.0
    windows_a_stream: int = 20  # more, for each further stream
    most_fleet_windows: int = 600  # up to which they grow in that way
    windows_a_class: int = 8  # at least, however many classes there are


DISCOVERY = DiscoveryParameters()


def discover(
    entries: list[Entry], names: Sequence[str] | None, settings: LearningSettings, seed: int
) -> tuple[Model, float]:
    """The model fitted on these windows, and the seconds that it took."""
    began = time.perf_counter()
    if settings.method == "classic":
        method = partial(classic.fit, paa_ratio=None, percentile=None)
    else:
        recipe = Recipe(DISCOVERY.candidates)
        method = partial(multiscale.fit, size=settings.shapelets, recipe=recipe)
    windows = [entry.window for entry in entries]
    labels = [entry.label for entry in entries]
    weighting = as_class_weight(settings.class_weight)
    model = fit_with(
        method, windows, labels, seed, scheduler=settings.scheduler, class_weight=weighting
    )
    model = replace(model, channel_names=tuple(names) if names else None)
    return model, time.perf_counter() - began


class PromotionState(msgspec.Struct):
    """What the promoter keeps across a restart, beside its versions."""

    schedule: Schedule = msgspec.field(default_factory=Schedule)
    gate: Gate = msgspec.field(default_factory=Gate)
    pinned: bool = False
    discovering: str | None = None  # the cause of the discovery that is running
    skips_gate: bool = False  # whether its version will
    after_drift: bool = False  # or under the floor: either way, only the latest windows can help
    since: int = 0  # the buffer's clock at the discovery before
    trained_elsewhere: list[int] = []  # the versions that know labels which this learner never had


class Promoter:
    """Owns the serving version, and decides when a new one takes its place.

    At most one candidate is under way: first as a discovery, then as the shadow at the gate.
    """

    def __init__(
        self,
        settings: LearningSettings,
        buffer: Buffer,
        tracker: Tracker,
        executor: Executor | None,
    ) -> None:
        self._settings = settings
        self._buffer = buffer
        self._tracker = tracker
        self._executor = executor or InlineExecutor()
        self._future: Future[tuple[Model, float]] | None = None
        self.random = np.random.default_rng(settings.seed)
        self.state = PromotionState()
        self.serving: Version | None = None
        self.shadow: Version | None = None
        self.retired: list[Model] = []  # each with its last head, until the caller removes them

    @property
    def pinned(self) -> bool:
        return self.state.pinned

    @property
    def discovering(self) -> bool:
        return self.state.discovering is not None

    @property
    def versions(self) -> list[Version]:
        return [version for version in (self.serving, self.shadow) if version]

    def activity(self) -> str:
        state = self.state
        if state.discovering:
            return f"discovering shapelets, because {state.discovering}"
        if self.serving is None:
            return (
                f"waiting for {SCHEDULE.first_labels} labels of two classes or more; "
                f"labels so far: {len(self._buffer)}, classes: {self._buffer.classes}"
            )
        if state.pinned:
            return f"version {self.serving.number} is pinned, and does not change"
        if self.shadow:
            return (
                f"version {self.shadow.number} is at the gate, "
                f"with {state.gate.labels} of {self._settings.gate_labels} labels"
            )
        if state.schedule.wanted:
            return f"gathering labels for a discovery, because {state.schedule.wanted}"
        return "refreshing the head with every label" if self._settings.refresh else "serving"

    def is_own(self, version: int) -> bool:
        return version not in self.state.trained_elsewhere

    def set_pinned(self, pinned: bool) -> None:
        if pinned and self.serving:
            self.abandon(f"version {self.serving.number} is pinned")
            self.serving.freeze()
        self.state.pinned = pinned

    def hear_lesson(self) -> None:
        """Labels come too seldom to wait for more, so a verdict may start a discovery at once."""
        may_discover = self.serving and self._settings.rediscover and not self.pinned
        if may_discover and (cause := self.state.schedule.due_after_lesson(self._buffer)):
            self.start(cause)
            self.state.skips_gate = True

    def hear_withdrawal(self, arrival: int) -> None:
        """A verdict was taken back. Its windows, from this time on, may have given shapelets."""
        state = self.state
        buffer = self._buffer
        if self.pinned or state.schedule.counts is None or arrival >= state.schedule.started:
            return
        cause = "a verdict was taken back"
        if buffer.classes < 2 or len(buffer) < SCHEDULE.first_labels:
            self.abandon(cause)
            state.schedule = Schedule()
            if self.serving:
                reason = f"version {self.serving.number} leaves service: {cause} that it rested on"
                self._tracker.tell("withdrawn", reason, self.serving.number)
                self._retire()
        elif self._settings.rediscover or not self.serving:
            self.start(cause)
            state.skips_gate |= len(buffer) < SCHEDULE.grown_windows

    def compare(self, example: LabelledWindow) -> None:
        """Score the shadow and the serving version on a label that neither has learnt."""
        if self.shadow and self.serving and example.label is not None:
            asked = example.key, example.window, example.label
            self.state.gate.score(self.shadow.knows(*asked), self.serving.knows(*asked))

    def relabel(self, old: str, new: Label | None) -> None:
        if self.shadow and self.shadow.names == [old]:
            self.abandon("its only class has changed")
        for version in self.versions:
            version.relabel(old, new)
        self._tracker.note_for_store(old, new, [version.number for version in self.versions])
        self.state.schedule.relabel(old, optional_text(new))

    def advance(self, details: dict[str, Any]) -> None:
        """Start a discovery that is due, and collect one that has ended.

        `details` are the fields that a new model takes from its surroundings, unless None.
        """
        state = self.state
        if not (state.pinned or state.discovering or self.shadow):
            cause = state.schedule.due(self._buffer, self._settings, self.serving is not None)
            if cause:
                self.start(cause)
        if state.discovering and self._future is None:
            self._future = self._submit()
        if state.discovering and self._future and self._future.done():
            cause = state.discovering
            future = self._future
            state.discovering = None
            self._future = None
            self._collect(future, cause, {k: v for k, v in details.items() if v is not None})

    def start(self, cause: str) -> None:
        """Ask for a discovery, which `advance` sets going."""
        self.abandon("a newer discovery takes its place")
        state = self.state
        state.discovering = cause
        was_chosen = self.serving and self.serving.imported and len(self.serving.names) > 1
        is_cold = state.schedule.is_cold(self._buffer) and not was_chosen
        state.skips_gate = is_cold or not self._settings.gate_labels
        state.after_drift = state.schedule.wanted is not None
        state.since = state.schedule.started
        state.schedule.start(self._buffer)
        self._tracker.tell("discovery_started", cause, windows=len(self._buffer))

    def abandon(self, why: str) -> None:
        """Give up the candidate that is under way, if any."""
        if self.state.discovering:
            self._tracker.tell("rejected", f"the running discovery is set aside: {why}")
        if self._future:
            self._future.cancel()
        self.state.discovering = None
        self._future = None
        if self.shadow:
            self._reject(f"version {self.shadow.number} leaves the gate: {why}")

    def judge(self) -> None:
        """Promote or reject the shadow, once the gate has had its labels."""
        gate = self.state.gate
        if not (self.shadow and self.serving and gate.labels >= max(self._settings.gate_labels, 1)):
            return
        found = gate.figures(self.serving.number)
        self._tracker.amend(self.shadow.number, gate=found)
        figures = msgspec.structs.asdict(found)
        reason = (
            f"version {self.shadow.number} scored {found.accuracy:.2f} on {found.labels} labels, "
            f"where version {found.serving_version} scored {found.serving_accuracy:.2f}"
        )
        if gate.clearly_worse:
            self._reject(reason, **figures)
        else:
            self._promote(self.shadow, reason, **figures)

    def install(self, model: Model, cause: str) -> None:
        """Put a finished model into service as it is."""
        self.abandon(f"version {model.version} is put into service")
        version = Version(model, True, self._buffer, self.random)
        if model.version not in self._tracker.versions:
            self._record(version, cause, "serving")
            self.state.trained_elsewhere.append(model.version)
        for change in self._tracker.missed_by(model.version):
            change.followed.append(model.version)
        counts = self._buffer.counts() if self.is_own(model.version) else None
        if len(model.classes) == 1:  # it tells nothing apart, so it goes as soon as labels allow
            counts = {"": SCHEDULE.first_labels // 2}
        self.state.schedule = Schedule(started=self._buffer.clock, counts=counts)
        self._serve(version)

    def _submit(self) -> Future[tuple[Model, float]]:
        after_drift = self.state.after_drift
        size = DISCOVERY.windows_after_drift if after_drift else DISCOVERY.windows
        half_life = DISCOVERY.half_life_after_drift if after_drift else DISCOVERY.half_life
        size += round(DISCOVERY.windows_a_stream * (self._buffer.concurrency - 1))
        size = min(size, DISCOVERY.most_fleet_windows)
        size = max(size, DISCOVERY.windows_a_class * self._buffer.classes)
        entries = self._buffer.sample(
            size, half_life * self._buffer.slowdown, self.state.since, self.random
        )
        seed = int(self.random.integers(2**31))
        names = self._usable_channels(entries)
        places = places_of(names, self._buffer.channel_names)
        entries = [each._replace(window=take_channels(each.window, places)) for each in entries]
        entries = [each for each in entries if not too_sparse(each.window[None])[0]]
        return self._executor.submit(discover, entries, names, self._settings, seed)

    def _usable_channels(self, entries: list[Entry]) -> Sequence[str] | None:
        """An added one waits until every class has it, or its absence would tell them apart."""
        names = self._buffer.channel_names
        known = self.serving.origin.channel_names if self.serving else None
        if not names or not known or set(names) <= set(known):
            return names
        present = np.array([np.isfinite(entry.window).any(axis=1) for entry in entries])
        labels = np.array([label_text(entry.label) for entry in entries])
        is_ready = np.ones(len(names), bool)
        for own in (present[labels == label] for label in set(labels)):
            is_ready &= own.sum(axis=0) >= min(SCHEDULE.few_windows, len(own))
        return [n for n, ready in zip(names, is_ready, strict=True) if ready or n in known] or names

    def _collect(
        self, future: Future[tuple[Model, float]], cause: str, details: dict[str, Any]
    ) -> None:
        tracker = self._tracker
        number = self._tracker.last_version + 1
        try:
            model, seconds = future.result()
            model = replace(model, version=number, **details)
            version = Version(model, False, self._buffer, self.random)
            version.follow()
        except Exception as error:  # whatever went wrong, the serving version must go on
            why = error if isinstance(error, SdstreamError) else f"{type(error).__name__}: {error}"
            stays = f"; version {self.serving.number} goes on serving" if self.serving else ""
            tracker.tell("discovery_failed", f"{why}{stays}")
            if self.serving:
                self.state.schedule.want(cause, self._buffer)
            return
        if not self._settings.refresh:
            version.freeze()
        tracker.discoveries += 1
        tracker.discovery_seconds += seconds
        shapelets = len(model.shapelets)
        reason = f"version {number} has {shapelets} shapelets"
        tracker.tell("discovery_finished", reason, number, seconds=seconds, shapelets=shapelets)
        self._record(version, cause, "shadow")
        if self.serving is None or self.state.skips_gate:
            why = "no gate is set"
            if self._settings.gate_labels:
                started = self.state.schedule.started
                is_cold = self.serving is None or started < SCHEDULE.cold_start_labels
                why = "the cold start skips the gate" if is_cold else "verdicts skip the gate"
            self._promote(version, f"version {number} serves at once: {why}")
        else:
            self.shadow = version
            self.state.gate = Gate()

    def _promote(self, version: Version, reason: str, **figures: float) -> None:
        if self.serving:
            version.inherit(self.serving)
        self.shadow = None
        self._serve(version)
        self._tracker.tell("promoted", reason, version.number, **figures)

    def _reject(self, reason: str, **figures: float) -> None:
        assert self.shadow
        self._tracker.amend(self.shadow.number, state="rejected")
        self._tracker.tell("rejected", reason, self.shadow.number, **figures)
        self.shadow = None

    def _serve(self, version: Version) -> None:
        self._retire()
        self.serving = version
        self._tracker.amend(version.number, state="serving")

    def _retire(self) -> None:
        if old := self.serving:
            self.retired.append(old.model)
            self._tracker.amend(old.number, state="retired", revision=old.revision)
        self.serving = None

    def _record(self, version: Version, cause: str, state: VersionState) -> None:
        report = VersionReport(
            version=version.number,
            cause=cause,
            created=time.time(),
            state=state,
            method=version.origin.method,
            shapelets=len(version.origin.shapelets),
        )
        self._tracker.record(report)
