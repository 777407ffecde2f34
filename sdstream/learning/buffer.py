"""The labelled windows that are kept to learn from."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import msgspec
import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles, Reals
from sdstream.channel_order import take_channels
from sdstream.class_weights import ClassWeight, weights_of
from sdstream.labels import Label, label_text
from sdstream.learning.disputes import Disputes

MAX_BYTES = 128 * limits.MIB


class BufferParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of keeping windows, and of choosing those for a discovery."""

    fewest_windows: int = 20  # kept however large they are
    latest_labels: int = 2000  # say most about the next window: older ones of their class go first
    concurrency_labels: int = 200  # the latest, in which the streams that send at once are counted
    settling_labels: int = 500  # after a fleet's drift, in which `slowdown` may grow by 1
    displaced_windows: int = 4  # of its stream's earlier ones, that a label displaces after a drift
    displaced_share: float = 0.05  # of those, if that is more
    drifted_share: float = 0.3  # of a discovery's windows, for the streams that have drifted
    old_windows: int = 5  # recent windows, that all old ones together count for in a discovery
    old_weight: float = 0.02  # the most that one old window counts for there, where a new one is 1
    assumed_share: float = 0.25  # from which verdicts gave most labels: each brings as many
    assured_parts: int = 4  # one in so many of a discovery's windows is among its class's latest


BUFFER = BufferParameters()


class Entry(NamedTuple):
    """One window in the buffer, with its label."""

    key: int  # negative for an assumed label
    stream: str
    window: Reals
    label: Label
    arrival: int  # the buffer's clock when its label came
    mistaken: Mapping[str, float] = {}  # what the shared model gave to other classes, if much

    @property
    def is_assumed(self) -> bool:
        return self.key < 0


class _ClassSlots:
    """One class's slots by stream, so that the stream with the most is found in one step."""

    def __init__(self) -> None:
        self.slots: dict[int, None] = {}  # the oldest first, as in each of these
        self.by_stream: dict[str, dict[int, None]] = {}
        self._by_size: defaultdict[int, dict[str, None]] = defaultdict(dict)
        self._largest = 0

    def add(self, slot: int, stream: str) -> None:
        own = self.by_stream.setdefault(stream, {})
        self.slots[slot] = None
        own[slot] = None
        self._move(stream, len(own) - 1, len(own))

    def remove(self, slot: int, stream: str) -> None:
        own = self.by_stream[stream]
        del self.slots[slot]
        del own[slot]
        self._move(stream, len(own) + 1, len(own))
        if not own:
            del self.by_stream[stream]

    def oldest_of_largest(self) -> int:
        return next(iter(self.by_stream[next(iter(self._by_size[self._largest]))]))

    def _move(self, stream: str, before: int, after: int) -> None:
        if before:
            del self._by_size[before][stream]
            if not self._by_size[before]:
                del self._by_size[before]
        if after:
            self._by_size[after][stream] = None
        if after > self._largest or self._largest not in self._by_size:
            self._largest = after


class Buffer:
    """Keeps the labelled windows that heads are refreshed on and shapelets are found in.

    It is bounded in windows and in bytes. Room is made in the largest class, by the stream that
    has the most windows of it, so neither a rare class nor a quiet stream is crowded out.
    Only where that window is among the latest does the oldest of its class go instead.
    A window keeps its slot, a number below `capacity`, for as long as it stays. Heads keep what
    they know about it in that row of their own arrays.
    """

    def __init__(self, capacity: int, class_weight: ClassWeight = None) -> None:
        self.class_weight = class_weight
        self.capacity = capacity
        self.channel_names: Sequence[str] | None = None  # of its windows
        self.assumed = 0  # of its entries
        self.clock = 0  # the windows ever added
        self.entries: dict[int, Entry] = {}  # by slot, the oldest first
        self.slots: dict[int, int] = {}  # by key
        self._by_class: defaultdict[str, _ClassSlots] = defaultdict(_ClassSlots)
        self._used = bytearray(capacity)
        self._first_free = 0  # no slot before it is free
        self._bytes = 0
        self.recent: deque[str] = deque()  # the streams of the latest labels
        self._recent_squares = 0  # of each stream's count among them, summed
        self.drifted: dict[str, int] = {}  # by stream, the clock at its last drift
        self.last_drift: int | None = None  # of the whole fleet
        self.disputes = Disputes()

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def classes(self) -> int:
        return len(self._by_class)

    @property
    def concurrency(self) -> float:
        """How many streams are being labelled at once, counted by their shares of the labels."""
        return len(self.recent) ** 2 / self._recent_squares if self.recent else 1.0

    @property
    def slowdown(self) -> float:
        """How many times more slowly windows age than one stream's would.

        The more streams send at once, the less the latest labels say about the next window. But
        after a drift of the whole fleet they say everything, for a while.
        """
        if self.last_drift is None:
            return self.concurrency
        settled = (self.clock - self.last_drift) / BUFFER.settling_labels
        return min(self.concurrency, max(settled, 1))

    def count_label(self, stream: str) -> None:
        recent = self.recent
        self._recent_squares += 2 * recent.count(stream) + 1
        recent.append(stream)
        if len(recent) > BUFFER.concurrency_labels:
            self._recent_squares -= 2 * recent.count(recent.popleft()) + 1

    def note_drift(self, stream: str | None, labels: int) -> None:
        """One stream, or with None the fleet, changed about so many of its labels ago.

        What it sent before is outdated, and gives way to what it sends.
        """
        clock = self.clock - round(labels * (1 if stream is None else self.concurrency))
        if stream is None:
            self.last_drift = clock
        for name in self.recent if stream is None else [stream]:
            self.drifted.pop(name, None)
            self.drifted[name] = clock
        while len(self.drifted) > self.capacity:
            del self.drifted[next(iter(self.drifted))]

    def counts(self) -> dict[str, int]:
        return {name: len(own.slots) for name, own in self._by_class.items()}

    def sizes(self, names: list[str]) -> list[int]:
        return [len(own.slots) if (own := self._by_class.get(name)) else 0 for name in names]

    def weights(self, names: list[str]) -> Doubles | None:
        """The weight of a window of each of these classes, or None where all count alike."""
        return weights_of(self.class_weight, names, np.array(self.sizes(names)))

    def slots_of(self, name: str) -> list[int]:
        return list(self._by_class[name].slots) if name in self._by_class else []

    def make_room(self, entry: Entry) -> list[tuple[int, Entry]]:
        """Evict what `entry` outdates, and more until it fits. Returns each with its slot."""
        evicted = [(slot, self.remove(slot)) for slot in self._outdated_by(entry)]
        while len(self.entries) == self.capacity or (
            self._bytes + entry.window.nbytes > MAX_BYTES and len(self) >= BUFFER.fewest_windows
        ):
            _, largest = max((count, name) for name, count in self.counts().items())
            slot = self._by_class[largest].oldest_of_largest()
            age = self.clock - self.entries[slot].arrival
            if age < min(self.capacity // 2, BUFFER.latest_labels):
                slot = next(iter(self._by_class[largest].slots))
            evicted.append((slot, self.remove(slot)))
        return evicted

    def add(self, entry: Entry, slot: int | None = None) -> int:
        """Keep an entry for which there is room, by default in the lowest free slot."""
        if slot is None:
            slot = self._used.index(0, self._first_free)
            self._first_free = slot
        self._used[slot] = 1
        self.clock = entry.arrival + 1
        self.entries[slot] = entry
        self.slots[entry.key] = slot
        self._list(slot, entry)
        self.assumed += entry.is_assumed
        self._bytes += entry.window.nbytes
        return slot

    def remove(self, slot: int) -> Entry:
        entry = self.entries.pop(slot)
        name = label_text(entry.label)
        del self.slots[entry.key]
        self._by_class[name].remove(slot, entry.stream)
        if not self._by_class[name].slots:
            del self._by_class[name]
        self._used[slot] = 0
        self._first_free = min(self._first_free, slot)
        self.assumed -= entry.is_assumed
        self._bytes -= entry.window.nbytes
        return entry

    def rename(self, old: str, new: Label) -> None:
        self._by_class.clear()
        name = label_text(new)
        for slot, entry in self.entries.items():
            if label_text(entry.label) == old:
                entry = entry._replace(label=new)
            if old in entry.mistaken:
                mistaken = dict(entry.mistaken)
                mistaken[name] = mistaken.pop(old) + mistaken.get(name, 0.0)
                entry = entry._replace(mistaken=mistaken)
            self.entries[slot] = entry
            self._list(slot, entry)

    def rearrange(self, places: list[int]) -> None:
        """Take these channels of every window. Past its bytes, it shrinks with the next label."""
        for slot, entry in self.entries.items():
            self.entries[slot] = entry._replace(window=take_channels(entry.window, places))
        self._bytes = sum(entry.window.nbytes for entry in self.entries.values())

    def rename_stream(self, old: str, new: str) -> None:
        self._by_class.clear()
        for slot, entry in self.entries.items():
            if entry.stream == old:
                self.entries[slot] = entry._replace(stream=new)
            self._list(slot, self.entries[slot])
        if old in self.disputes.excluded:
            self.disputes.excluded ^= {old, new}

    def sample(
        self, size: int, half_life: float, since: int, rng: np.random.Generator
    ) -> list[Entry]:
        """Up to `size` entries in order. Recent ones are likelier, and no class is left out.

        So are the new windows of streams that have drifted after the clock was `since`.
        """
        entries = list(self.entries.values())
        ages = self.clock - np.array([entry.arrival for entry in entries])
        least = min(BUFFER.old_weight, BUFFER.old_windows * self.slowdown / len(entries))
        priority = np.log(0.5 ** (ages / half_life) + least) + rng.gumbel(size=len(entries))
        changed = np.array([self._is_new(entry, since) for entry in entries])
        if changed.any():  # a stream among many would hardly be in the sample
            priority[changed] += max(np.log(BUFFER.drifted_share * len(entries) / changed.sum()), 0)
        priority[[entry.stream in self.disputes.excluded for entry in entries]] = -np.inf
        position = {slot: index for index, slot in enumerate(self.entries)}
        assured = max(size // (BUFFER.assured_parts * len(self._by_class) or 1), 1)
        for own in self._by_class.values():
            places = [position[slot] for slot in own.slots]
            eligible = [at for at in places if priority[at] > -np.inf] or places
            priority[eligible[-assured:]] = np.inf
        chosen = np.sort(np.argsort(-priority, kind="stable")[:size])
        return [entries[index] for index in chosen[priority[chosen] > -np.inf]]

    def _is_new(self, entry: Entry, since: int) -> bool:
        return since <= self.drifted.get(entry.stream, -1) <= entry.arrival

    def _list(self, slot: int, entry: Entry) -> None:
        self._by_class[label_text(entry.label)].add(slot, entry.stream)

    def _outdated_by(self, entry: Entry) -> list[int]:
        """Only windows of its own class, so that a rare one stays until it is seen again."""
        since = self.drifted.get(entry.stream)
        own_class = self._by_class.get(label_text(entry.label))
        if since is None or own_class is None:
            return []
        own = own_class.by_stream.get(entry.stream, {})
        oldest = islice(own, max(BUFFER.displaced_windows, int(BUFFER.displaced_share * len(own))))
        return list(takewhile(lambda slot: self.entries[slot].arrival < since, oldest))
