"""When to discover, and whether what was found may serve."""

import math

import msgspec

from sdstream.learning.buffer import Buffer
from sdstream.learning.settings import LearningSettings
from sdstream.wire.reports import GateFigures

FIRST_LABELS = 10
COLD_START_LABELS = 200  # until then each version is young, and is replaced without the gate
DRIFT_WAIT = 50  # labels, so that a discovery sees enough of the stream as it now is
FEW_WINDOWS, ENOUGH_WINDOWS = 5, 30  # a class that goes from few to enough needs its own shapelets
GROWN = 2000  # windows; shapelets that were found among as many gain nothing from more
LESSON_GROWTH = 1.3  # of a class, after which a verdict starts a discovery
CLASS_CHECK = 10  # labels between looks at that


class Schedule(msgspec.Struct):
    """Decides when a discovery is due. Its times are the buffer's clock, which counts labels."""

    started: int = 0  # the last discovery
    counts: dict[str, int] | None = {}  # the buffer then; None if the model came from elsewhere
    wanted: str | None = None  # the reason for a discovery that has yet to start
    wanted_from: int = 0

    def is_cold(self, buffer: Buffer) -> bool:
        return self.counts is not None and buffer.clock < COLD_START_LABELS

    def want(self, reason: str, buffer: Buffer, is_urgent: bool) -> None:
        """A discovery costs in proportion to the buffer, so for one stream of many it may wait."""
        start = buffer.clock + DRIFT_WAIT
        if not is_urgent:
            seen = buffer.clock + round(DRIFT_WAIT * buffer.concurrency)
            start = max(seen, self.started + len(buffer) // 2)
        if self.wanted is None or start < self.wanted_from:
            self.wanted, self.wanted_from = reason, start

    def due(self, buffer: Buffer, settings: LearningSettings, has_model: bool) -> str | None:
        """The reason to start a discovery now, if there is one."""
        waited = buffer.clock - self.started
        if buffer.classes < 2:
            return None
        if not has_model:
            ready = len(buffer) >= FIRST_LABELS and waited >= min(self.started, settings.cooldown)
            return f"the first {len(buffer)} labels have come" if ready else None
        if not settings.rediscover:
            return None
        rested = waited >= settings.cooldown
        if self.wanted and rested and buffer.clock >= self.wanted_from:
            return self.wanted
        if self.counts is None or (self.wanted and self.wanted_from <= buffer.clock + DRIFT_WAIT):
            return None
        if len(buffer) >= 2 * (before := sum(self.counts.values())) and before < GROWN:
            return f"the buffer has doubled to {len(buffer)} windows"
        if rested and buffer.clock % CLASS_CHECK == 0:
            for name, count in sorted(buffer.counts().items()):
                if count >= ENOUGH_WINDOWS and self.counts.get(name, 0) < FEW_WINDOWS:
                    return f"the class {name!r} now has {count} windows"
        return None

    def due_after_lesson(self, buffer: Buffer) -> str | None:
        """While the buffer is small, a verdict may be most of what is known of its class."""
        if self.counts is None or buffer.classes < 2 or len(buffer) >= GROWN:
            return None
        for name, count in sorted(buffer.counts().items()):
            if count >= LESSON_GROWTH * self.counts.get(name, 0):
                return f"verdicts have brought the class {name!r} to {count} windows"
        return None

    def start(self, buffer: Buffer) -> None:
        self.started, self.counts, self.wanted = buffer.clock, buffer.counts(), None

    def relabel(self, old: str, new: str | None) -> None:
        if self.counts and (count := self.counts.pop(old, 0)) and new is not None:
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
        """A sign test at two deviations, on the labels where just one of them was right."""
        behind = self.only_serving - self.only_shadow
        return behind > 2 * math.sqrt(self.only_serving + self.only_shadow)

    def figures(self, serving_version: int) -> GateFigures:
        shadow, serving = self.both + self.only_shadow, self.both + self.only_serving
        return GateFigures(
            self.labels, shadow / self.labels, serving / self.labels, serving_version
        )
