"""What reading a file gives: windows, with their labels, streams and times."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain

import numpy as np

from sdstream.arrays import Doubles, Integers
from sdstream.errors import InputError
from sdstream.labels import DEFAULT_STREAM, Label, label_text

# By place, for the windows whose samples have several labels: those beside the commonest
Minorities = dict[int, list[Label]]


class NoWindowError(InputError):
    """A file is too short or too empty for a window. Among many files, it is left out."""


@dataclass(frozen=True, eq=False)
class WindowBatch:
    """Windows in the order in which their file completes them."""

    windows: Doubles | list[Doubles]  # (n, channels, length), or a list where lengths differ
    labels: list[Label | None]  # None where a window has no label
    streams: list[str]
    starts: Doubles  # the time of each window's first sample
    ends: Doubles  # and of its last
    timed: bool  # True: Unix seconds or the file's own time. False: sample numbers.
    minorities: Minorities = field(default_factory=dict, kw_only=True, repr=False)

    def __len__(self) -> int:
        return len(self.labels)

    def places_by_stream(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for at, stream in enumerate(self.streams):
            places.setdefault(stream, []).append(at)
        return places

    def take(self, chosen: Sequence[int] | Integers) -> "WindowBatch":
        """The windows at the chosen positions."""
        at = np.asarray(chosen, dtype=np.intp)
        places, windows = at.tolist(), self.windows
        mixed = np.flatnonzero(np.isin(at, [*self.minorities])).tolist()
        return WindowBatch(
            windows[at] if isinstance(windows, np.ndarray) else stacked([windows[i] for i in at]),
            [self.labels[i] for i in places],
            [self.streams[i] for i in places],
            self.starts[at],
            self.ends[at],
            self.timed,
            minorities={new: self.minorities[places[new]] for new in mixed},
        )


@dataclass(frozen=True, eq=False)
class WholeFile(WindowBatch):
    """All the windows of a file."""

    channel_names: list[str] | None
    rate: float | None  # in samples a second, where it is known


@dataclass(frozen=True, eq=False)
class Recording:
    """An open file. Iterate over it once, for its windows in batches."""

    batches: Iterator[WindowBatch]
    labelled: bool
    channels: int
    channel_names: list[str] | None = None
    window: int | None = None  # None, like the hop, where the file holds whole windows
    hop: int | None = None
    rate: float | None = None  # of the windows, in samples a second
    reading: Mapping[str, str] = field(default_factory=dict)  # for a model to remember

    def __iter__(self) -> Iterator[WindowBatch]:
        return self.batches

    @property
    def overlapping(self) -> int:
        """How many later windows of its stream share samples with a window."""
        return (self.window - 1) // self.hop if self.window and self.hop else 0


def stream_text(name: Label | None) -> str:
    return DEFAULT_STREAM if name is None else label_text(name)


def stacked(windows: list[Doubles]) -> Doubles | list[Doubles]:
    """One array where the windows have one shape, and otherwise the list."""
    return np.stack(windows) if len({window.shape for window in windows}) == 1 else windows


def gathered(batches: Iterable[WindowBatch], values: int) -> Iterator[WindowBatch]:
    """Larger batches, of at least so many values."""
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        if (size := size + len(batch) * batch.windows[0].size) >= values:
            yield joined(held)
            held, size = [], 0
    if held:
        yield joined(held)


def joined(batches: Sequence[WindowBatch]) -> WindowBatch:
    """One batch with the windows of all."""
    parts = [batch.windows for batch in batches]
    shapes = {part.shape[1:] if isinstance(part, np.ndarray) else None for part in parts}
    alike = len(shapes) == 1 and None not in shapes
    placed = zip(accumulate(map(len, batches), initial=0), batches, strict=False)
    return WindowBatch(
        np.concatenate(parts) if alike else [window for part in parts for window in part],
        [*chain.from_iterable(batch.labels for batch in batches)],
        [*chain.from_iterable(batch.streams for batch in batches)],
        np.concatenate([batch.starts for batch in batches]),
        np.concatenate([batch.ends for batch in batches]),
        all(batch.timed for batch in batches),
        minorities={first + at: own for first, b in placed for at, own in b.minorities.items()},
    )
