"""Which kind of machine each stream is, and which channels its stored windows have."""

import functools
from fnmatch import fnmatchcase

import msgspec

from sdstream import limits
from sdstream.channel_order import places_of
from sdstream.wire.reports import DEFAULT_KIND, Event


class KindLayout(msgspec.Struct, frozen=True):
    """A kind of machine, as the settings had it at some start. None is what they left open."""

    kind: str = DEFAULT_KIND
    slot: int = 0  # numbers what is learnt for it, and outlasts a change of its name or channels
    streams: tuple[str, ...] = ("*",)
    channels: tuple[str, ...] | None = None
    window: int | None = None
    rate: float | None = None

    def told(self, event: Event) -> Event:
        """An event about its models or classes, with its name."""
        if self.kind == DEFAULT_KIND:
            return event
        return msgspec.structs.replace(event, reason=f"{self.kind}: {event.reason}")


class Layouts(msgspec.Struct, dict=True):
    """Each row of the journal has the number of its layout, so none is ever removed."""

    all: list[KindLayout] = msgspec.field(default_factory=lambda: [KindLayout()])
    current: list[int] = msgspec.field(default_factory=lambda: [0])  # as they claim streams

    def __post_init__(self) -> None:
        self.number_of = functools.lru_cache(limits.MAX_STREAMS)(self._number_of)

    def of(self, stream: str) -> KindLayout:
        return self.all[self.number_of(stream)]

    def places(self, stored: int, wanted: int) -> list[int] | None:
        """From the channels of one layout to those of another."""
        return places_of(self.all[wanted].channels, self.all[stored].channels)

    def _number_of(self, stream: str) -> int:
        for number in self.current:
            if any(fnmatchcase(stream, pattern) for pattern in self.all[number].streams):
                return number
        raise AssertionError("the default kind takes any stream")
