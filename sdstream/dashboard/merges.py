"""Notice devices that the line protocol puts into one stream, since only other tags differ."""

from collections.abc import Callable, Container
from functools import lru_cache

from sdstream.limits import MAX_NAME_LENGTH
from sdstream.text import printable
from sdstream.wire.requests import Merged, Reading

_CHANNELS_KEPT = 1 << 16  # of all streams together
_SERIES_KEPT = 500  # characters

# By stream and channel: the series (a measurement and its tags) that feeds it, and its newest time.
Feeders = dict[tuple[str, str], tuple[str, float]]
GridOf = Callable[[str], tuple[Container[str], float | None]]  # a stream's channels and rate


class Merges:
    """Counts one write's readings for steps that another series has filled.

    All writes share the `feeders`, since each device may send its own. A series that takes over
    from another, as after an update of its firmware, is not counted.
    """

    def __init__(self, feeders: Feeders, grid_of: GridOf) -> None:
        self._feeders = feeders
        self._grid_of = grid_of
        self._found: dict[str, Merged] = {}

    def note(self, series: str, readings: list[Reading]) -> None:
        series = series[:_SERIES_KEPT]
        if len(self._feeders) > _CHANNELS_KEPT:
            self._feeders.clear()
        for reading in readings:
            channels, rate = self._grid_of(reading.stream)
            if reading.channel not in channels:
                continue
            key = reading.stream, reading.channel
            feeder, newest = self._feeders.get(key) or (series, reading.time)
            if feeder == series or reading.time > newest + (0.5 / rate if rate else 0.0):
                self._feeders[key] = series, reading.time
            elif tag := _differing(feeder, series):
                self._found.setdefault(reading.stream, Merged(tag, 0)).readings += 1

    def take(self) -> dict[str, Merged]:
        """What was found since the last call, by stream."""
        found = self._found
        self._found = {}
        return found


@lru_cache(1024)
def _differing(one: str, other: str) -> str:
    """The tags' names, as text that JSON can hold. Tags may come in any order."""
    items = set(f"_measurement={one}".split(",")) ^ set(f"_measurement={other}".split(","))
    names = ", ".join(sorted({item.partition("=")[0] for item in items}))
    return printable(names)[:MAX_NAME_LENGTH]
