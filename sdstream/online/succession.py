"""How one version follows another: discovery, the shadow, the gate, and a person's say."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from sdstream.errors import SdstreamError
from sdstream.online.buffer import Buffer, Entry
from sdstream.online.ledger import Ledger
from sdstream.online.reports import VersionReport, VersionState
from sdstream.online.schedule import Gate, Schedule
from sdstream.online.settings import LearningSettings
from sdstream.online.version import Version
from sdstream.shapelets.classic import fitting as classic
from sdstream.shapelets.fitting import fit_with
from sdstream.shapelets.model import Model
from sdstream.shapelets.multiscale import fitting as multiscale
from sdstream.shapelets.multiscale.candidates import Recipe

DRAWS = 1024  # candidates; on streams, selecting from more costs time and gains no accuracy
# A discovery's windows, and the labels after which a window is half as likely to be among them.
USUAL_SAMPLE = 240, 300.0
SAMPLE_AFTER_DRIFT = 160, 50.0
WINDOWS_A_CLASS = 8  # with many classes the sample grows to this


def discover(entries: list[Entry], settings: LearningSettings, seed: int) -> tuple[Model, float]:
    """The model fitted on these windows, and the seconds that it took."""
    began = time.perf_counter()
    if settings.method == "classic":
        method = partial(classic.fit, paa_ratio=None, percentile=None)
    else:
        recipe = Recipe(DRAWS)
        method = partial(multiscale.fit, size=settings.shapelets, recipe=recipe)
    windows, labels = [entry.window for entry in entries], [entry.label for entry in entries]
    model = fit_with(method, windows, labels, seed, scheduler=settings.scheduler)
    return model, time.perf_counter() - began


class Standing(msgspec.Struct):
    """The part of the succession that is plain data."""

    schedule: Schedule = msgspec.field(default_factory=Schedule)
    gate: Gate = msgspec.field(default_factory=Gate)
    pinned: bool = False
    discovering: str | None = None  # the cause of the discovery that is running
    skips_gate: bool = False  # whether its version will
    after_drift: bool = False  # or under the floor: either way, only the latest windows can help


class Succession:
    """At most one successor is under way, first as a discovery and then as the shadow."""

    def __init__(
        self,
        settings: LearningSettings,
        buffer: Buffer,
        ledger: Ledger,
        executor: Executor | None,
        clock: Callable[[], float],
    ) -> None:
        self._settings, self._buffer, self._ledger = settings, buffer, ledger
        self._executor, self._clock = executor, clock
        self._future: Future[tuple[Model, float]] | None = None
        self.random = np.random.default_rng(settings.seed)
        self.standing = Standing()
        self.serving: Version | None = None
        self.shadow: Version | None = None
        self.retired: list[Model] = []

    def advance(self, details: Callable[[], dict[str, Any]]) -> None:
        """Start a discovery that is due, and collect one that has ended.

        `details` gives the fields that a new model takes from its surroundings.
        """
        standing = self.standing
        if not (standing.pinned or standing.discovering or self.shadow):
            cause = standing.schedule.due(self._buffer, self._settings, self.serving is not None)
            if cause:
                self.start(cause)
        if standing.discovering and self._future is None:
            self._future = self._submit()
        if standing.discovering and self._future and self._future.done():
            cause, future = standing.discovering, self._future
            standing.discovering = self._future = None
            self._collect(future, cause, details())

    def start(self, cause: str) -> None:
        """Ask for a discovery, which `advance` sets going."""
        self.abandon("a newer discovery takes its place")
        standing = self.standing
        standing.discovering = cause
        standing.skips_gate = (
            standing.schedule.is_cold(self._buffer) or not self._settings.gate_labels
        )
        standing.after_drift = standing.schedule.wanted is not None
        standing.schedule.start(self._buffer)
        self._ledger.tell("discovery_started", cause, windows=len(self._buffer))

    def abandon(self, why: str) -> None:
        """Give up the successor that is under way, if any."""
        if self.standing.discovering:
            self._ledger.tell("rejected", f"the running discovery is set aside: {why}")
        if self._future:
            self._future.cancel()
        self.standing.discovering = self._future = None
        if self.shadow:
            self._reject(f"version {self.shadow.number} leaves the gate: {why}")

    def judge(self) -> None:
        """Promote or reject the shadow, once the gate has had its labels."""
        gate = self.standing.gate
        if not (self.shadow and self.serving and gate.labels >= max(self._settings.gate_labels, 1)):
            return
        found = gate.figures(self.serving.number)
        self._ledger.amend(self.shadow.number, gate=found)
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
        self.standing.schedule = Schedule(started=self._buffer.clock, counts=None)
        version = Version(model, True, self._buffer, self.random)
        if model.version not in self._ledger.versions:
            self._record(version, cause, "serving")
        self._serve(version)

    def _submit(self) -> Future[tuple[Model, float]]:
        size, half_life = SAMPLE_AFTER_DRIFT if self.standing.after_drift else USUAL_SAMPLE
        size = max(size, WINDOWS_A_CLASS * self._buffer.classes)
        entries = self._buffer.sample(size, half_life, self.random)
        task = (entries, self._settings, int(self.random.integers(2**31)))
        future: Future[tuple[Model, float]] = Future()
        try:
            if self._executor:
                return self._executor.submit(discover, *task)
            future.set_result(discover(*task))
        except Exception as error:
            future.set_exception(error)
        return future

    def _collect(
        self, future: Future[tuple[Model, float]], cause: str, details: dict[str, Any]
    ) -> None:
        ledger, number = self._ledger, self._ledger.last_version + 1
        try:
            model, seconds = future.result()
            model = replace(model, version=number, **details)
            version = Version(model, False, self._buffer, self.random)
            version.follow()
        except Exception as error:  # whatever went wrong, the serving version must go on
            why = error if isinstance(error, SdstreamError) else f"{type(error).__name__}: {error}"
            stays = f"; version {self.serving.number} goes on serving" if self.serving else ""
            ledger.tell("discovery_failed", f"{why}{stays}")
            if self.serving:
                self.standing.schedule.want(cause, self._buffer.clock)
            return
        if not self._settings.refresh:
            version.freeze()
        ledger.discoveries += 1
        ledger.discovery_seconds += seconds
        shapelets = len(model.shapelets)
        reason = f"version {number} has {shapelets} shapelets"
        ledger.tell("discovery_finished", reason, number, seconds=seconds, shapelets=shapelets)
        self._record(version, cause, "shadow")
        if self.serving is None or self.standing.skips_gate:
            why = (
                "the cold start skips the gate" if self._settings.gate_labels else "no gate is set"
            )
            self._promote(version, f"version {number} serves at once: {why}")
        else:
            self.shadow, self.standing.gate = version, Gate()

    def _promote(self, version: Version, reason: str, **figures: float) -> None:
        if version.head and self.serving and self.serving.head:
            version.head.calibration.inherit(self.serving.head.calibration)
            version.revise()
        self.shadow = None
        self._serve(version)
        self._ledger.tell("promoted", reason, version.number, **figures)

    def _reject(self, reason: str, **figures: float) -> None:
        assert self.shadow
        self._ledger.amend(self.shadow.number, state="rejected")
        self._ledger.tell("rejected", reason, self.shadow.number, **figures)
        self.shadow = None

    def _serve(self, version: Version) -> None:
        if old := self.serving:
            self.retired.append(old.model)
            self._ledger.amend(old.number, state="retired", revision=old.revision)
        self.serving = version
        self._ledger.amend(version.number, state="serving")

    def _record(self, version: Version, cause: str, state: VersionState) -> None:
        report = VersionReport(
            version=version.number,
            cause=cause,
            created=self._clock(),
            state=state,
            method=version.origin.method,
            shapelets=len(version.origin.shapelets),
        )
        self._ledger.record(report)
