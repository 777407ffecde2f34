"""When to discover, and whether what was found may serve."""

import math

import msgspec

from sdstream.learning.buffer import Buffer
from sdstream.learning.settings import LearningSettings
from sdstream.wire.reports import GateFigures


class ScheduleParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of when to discover, and of the gate."""

    first_labels: int = 10  # for the first model
    cold_start_labels: int = 200  # until then each version is replaced without the gate
    drift_wait: int = 50  # labels, so that a discovery sees enough of the stream as it now is
    stream_wait_share: float = 0.5  # of the buffer, in labels between discoveries for one stream
    few_windows: int = 5  # a class that goes from few to enough needs its own shapelets
    enough_windows: int = 30
    class_check_every: int = 10  # labels
    grown_windows: int = 2000  # shapelets that were found among as many gain nothing from more
    lesson_growth: float = 1.3  # times its size, at which a lesson's class starts a discovery
    gate_deviations: float = 2  # by which a shadow must be behind to be rejected


SCHEDULE = ScheduleParameters()


class Schedule(msgspec.Struct):
    """Decides when a discovery is due. Its times are the buffer's clock, which counts labels."""

    started: int = 0  # the last discovery
    counts: dict[str, int] | None = {}  # the buffer then; None if the model came from elsewhere
    wanted: str | None = None  # the reason for a discovery that has yet to start
    wanted_from: int = 0

    def is_cold(self, buffer: Buffer) -> bool:
        return self.counts is not None and buffer.clock < SCHEDULE.cold_start_labels

    def want(self, reason: str, buffer: Buffer, is_urgent: bool = True) -> None:
        """Ask for a discovery, once some more labels have shown the stream as it now is. It costs
        in proportion to the buffer, so for one stream of many it may wait."""
        start = buffer.clock + SCHEDULE.drift_wait
        if not is_urgent:
            seen = buffer.clock + round(SCHEDULE.drift_wait * buffer.concurrency)
            start = max(seen, self.started + int(SCHEDULE.stream_wait_share * len(buffer)))
        if self.wanted is None or start < self.wanted_from:
            self.wanted = reason
            self.wanted_from = start

    def due(self, buffer: Buffer, settings: LearningSettings, has_model: bool) -> str | None:
        """The reason to start a discovery now, if there is one."""
        waited = buffer.clock - self.started
        if buffer.classes < 2:
            return None
        if not has_model:
            rested = waited >= min(self.started, settings.cooldown)
            ready = rested and len(buffer) >= SCHEDULE.first_labels
            return f"the first {len(buffer)} labels have come" if ready else None
        if not settings.rediscover:
            return None
        rested = waited >= settings.cooldown
        if self.wanted and rested and buffer.clock >= self.wanted_from:
            return self.wanted
        if self.counts is None or (
            self.wanted and self.wanted_from <= buffer.clock + SCHEDULE.drift_wait
        ):
            return None
        before = sum(self.counts.values())
        if len(buffer) >= 2 * before and before < SCHEDULE.grown_windows:
            return f"the buffer has doubled to {len(buffer)} windows"
        if rested and buffer.clock % SCHEDULE.class_check_every == 0:
            for name, count in sorted(buffer.counts().items()):
                had_few = self.counts.get(name, 0) < SCHEDULE.few_windows
                if had_few and count >= SCHEDULE.enough_windows:
                    return f"the class {name!r} now has {count} windows"
        return None

    def due_after_lesson(self, buffer: Buffer) -> str | None:
        """While the buffer is small, a verdict may be most of what is known of its class."""
        if self.counts is None or buffer.classes < 2 or len(buffer) >= SCHEDULE.grown_windows:
            return None
        for name, count in sorted(buffer.counts().items()):
            if count >= SCHEDULE.lesson_growth * self.counts.get(name, 0):
                return f"verdicts have brought the class {name!r} to {count} windows"
        return None

    def start(self, buffer: Buffer) -> None:
        self.started = buffer.clock
        self.counts = buffer.counts()
        self.wanted = None

    def relabel(self, old: str, new: str | None) -> None:
        if not self.counts:
            return
        count = self.counts.pop(old, 0)
        if count and new is not None:
            self.counts[new] = self.counts.get(new, 0) + count


class Gate(msgspec.Struct):
    """Compares a shadow version with the serving one, on the same labels before they learn."""

    labels: int = 0
    both: int = 0
    only_shadow: int = 0
    only_serving: int = 0

    def score(self, shadow_right: bool, serving_right: bool) -> None:
        self.labels += 1
        self.both += shadow_right and serving_right
        self.only_shadow += shadow_right and not serving_right
        self.only_serving += serving_right and not shadow_right

    @property
    def clearly_worse(self) -> bool:
        """A sign test, on the labels where just one of them was right."""
        behind = self.only_serving - self.only_shadow
        return behind > SCHEDULE.gate_deviations * math.sqrt(self.only_serving + self.only_shadow)

    def figures(self, serving_version: int) -> GateFigures:
        shadow = self.both + self.only_shadow
        serving = self.both + self.only_serving
        return GateFigures(
            self.labels, shadow / self.labels, serving / self.labels, serving_version
        )
