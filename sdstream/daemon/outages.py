"""What keeps the daemon from watching, once it has lasted long enough to be told."""

import logging
from collections.abc import Callable
from typing import NamedTuple


class Outage(NamedTuple):
    """What is said when it has lasted for `patience` seconds, and when it is over."""

    begun: str
    over: str
    patience: float = 30.0  # a part that is replaced is back sooner


OUTAGES = {
    "gateway": Outage("the gateway does not answer, so nothing is watched", "the gateway is back"),
    "disk": Outage("the disk is full, so data is refused", "the disk has room again", 0.0),
    "worker": Outage("there is no worker, so no window is judged", "a worker is back"),
    "trainer": Outage("the trainer is away, so nothing is learnt", "the trainer is back"),
}
# An outage is over after this long without a sign, so a part that keeps crashing is one outage.
_STEADY_SECONDS = 10.0

log = logging.getLogger(__name__)


class Outages:
    """Logs each outage's start and end. One thread calls `note`, and any may read."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._spans: dict[str, tuple[float, float]] = {}  # when each was first and last seen
        self.lasting: frozenset[str] = frozenset()

    def note(self, **seen: bool) -> None:
        """Say often which of OUTAGES show now."""
        now = self._clock()
        spans = {name: s for name, s in self._spans.items() if now - s[1] < _STEADY_SECONDS}
        for name in filter(seen.get, seen):
            spans[name] = spans.get(name, (now,))[0], now
        lasting = {name for name, s in spans.items() if s[1] - s[0] >= OUTAGES[name].patience}
        for name in sorted(lasting - self.lasting):
            log.error("%s", OUTAGES[name].begun)
        for name in sorted(self.lasting - lasting):
            log.info("%s", OUTAGES[name].over)
        self._spans = spans
        self.lasting = frozenset(lasting)

    def is_ruled_out(self, name: str) -> bool:
        """While the gateway is away, nothing is known of the others."""
        return not self._spans.keys() & {name, "gateway"}
