"""The labelled windows that are kept to learn from."""

from typing import NamedTuple

import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles, Reals
from sdstream.class_weights import ClassWeight, weights_of
from sdstream.labels import Label, label_text

MAX_BYTES = 128 * limits.MIB
FEWEST_WINDOWS = 20  # kept however large they are


class Entry(NamedTuple):
    """One window in the buffer, with its label."""

    key: int
    stream: str
    window: Reals
    label: Label
    arrival: int  # the buffer's clock when its label came


class Buffer:
    """Keeps the labelled windows that heads are refreshed on and shapelets are found in.

    It is bounded in windows and in bytes, and the oldest window of the largest class makes room.
    A window keeps its slot, a number below `capacity`, for as long as it stays. Heads keep what
    they know about it in that row of their own arrays.
    """

    def __init__(self, capacity: int, class_weight: ClassWeight = None) -> None:
        self._class_weight = class_weight
        self.capacity = capacity
        self.clock = 0  # the windows ever added
        self.entries: dict[int, Entry] = {}  # by slot, the oldest first
        self.slots: dict[int, int] = {}  # by key
        self._by_class: dict[str, dict[int, None]] = {}  # slots, the oldest first
        self._used = bytearray(capacity)
        self._bytes = 0

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def classes(self) -> int:
        return len(self._by_class)

    def counts(self) -> dict[str, int]:
        return {name: len(slots) for name, slots in self._by_class.items()}

    def weights(self, names: list[str]) -> Doubles | None:
        """The weight of a window of each of these classes, or None where all count alike."""
        if self._class_weight is None:
            return None
        sizes = np.array([len(self._by_class.get(name, ())) for name in names])
        return weights_of(self._class_weight, names, sizes)

    def slots_of(self, name: str) -> list[int]:
        return list(self._by_class.get(name, ()))

    def make_room(self, window: Reals) -> list[int]:
        """Evict until `window` fits, and return the slots that were emptied."""
        emptied = []
        while len(self.entries) == self.capacity or (
            self._bytes + window.nbytes > MAX_BYTES and len(self) >= FEWEST_WINDOWS
        ):
            _, largest = max(zip(map(len, self._by_class.values()), self._by_class, strict=True))
            emptied.append(next(iter(self._by_class[largest])))
            self.remove(emptied[-1])
        return emptied

    def add(self, entry: Entry, slot: int | None = None) -> int:
        """Keep an entry for which there is room, by default in the lowest free slot."""
        slot = self._used.index(0) if slot is None else slot
        self._used[slot] = 1
        self.clock = entry.arrival + 1
        self.entries[slot], self.slots[entry.key] = entry, slot
        self._by_class.setdefault(label_text(entry.label), {})[slot] = None
        self._bytes += entry.window.nbytes
        return slot

    def remove(self, slot: int) -> None:
        entry = self.entries.pop(slot)
        name = label_text(entry.label)
        del self.slots[entry.key], self._by_class[name][slot]
        if not self._by_class[name]:
            del self._by_class[name]
        self._used[slot] = 0
        self._bytes -= entry.window.nbytes

    def rename(self, old: str, new: Label) -> None:
        for slot in self._by_class.pop(old, ()):
            self.entries[slot] = self.entries[slot]._replace(label=new)
        name = label_text(new)
        if slots := [s for s, entry in self.entries.items() if label_text(entry.label) == name]:
            self._by_class[name] = dict.fromkeys(slots)

    def sample(self, size: int, half_life: float, rng: np.random.Generator) -> list[Entry]:
        """Up to `size` entries in order. Recent ones are likelier, and no class is left out."""
        entries = list(self.entries.values())
        ages = self.clock - np.array([entry.arrival for entry in entries])
        priority = np.log(0.5 ** (ages / half_life) + 0.02) + rng.gumbel(size=len(entries))
        position = {slot: index for index, slot in enumerate(self.entries)}
        assured = max(size // (4 * len(self._by_class) or 1), 1)
        for slots in self._by_class.values():
            priority[[position[slot] for slot in list(slots)[-assured:]]] = np.inf
        return [entries[index] for index in np.sort(np.argsort(-priority, kind="stable")[:size])]
