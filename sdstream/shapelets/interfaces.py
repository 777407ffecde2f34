"""The parts of a model that each method supplies: a set of shapelets and a head."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Floats, Integers, check_arrays
from sdstream.errors import InputError
from sdstream.kernels.preparing import LARGEST
from sdstream.shapelets.windows import FlatWindows

Blocks = Mapping[str, slice]  # the columns of each named block of features


def count_features(blocks: Blocks) -> int:
    return int(max(block.stop for block in blocks.values()))


@dataclass(frozen=True, eq=False)
class ShapeletTable:
    """A row per shapelet, as the model file holds them. Values are in standardised units."""

    values: Floats  # every shapelet's points, end to end
    bounds: Integers  # shapelet i is values[bounds[i] : bounds[i + 1]]
    channel: Integers
    scale: Doubles  # samples per point
    differenced: NDArray[np.bool_]  # cut from the channel's first difference
    normalised: NDArray[np.bool_]  # compared after z-normalisation
    threshold: Floats  # the squared distance under which a position counts as close, or 0
    window: Integers  # the training window that it was cut from
    start: Integers  # and the samples start:stop of that window, whose ends it may hang over
    stop: Integers

    def __len__(self) -> int:
        return len(self.channel)

    def points(self, index: int) -> Floats:
        return self.values[self.bounds[index] : self.bounds[index + 1]]

    def check(self, whose: str, channels: int) -> None:
        rows = (self.channel.size,)
        check_arrays(
            whose,
            self,
            values=(np.float32, (self.values.size,), -2 * LARGEST, 2 * LARGEST),
            bounds=(np.int64, (self.channel.size + 1,), 0, self.values.size),
            channel=(np.int64, rows, 0, channels - 1),
            scale=(np.float64, rows, 1, limits.MAX_WINDOW_LENGTH),
            differenced=(np.bool_, rows, 0, 1),
            normalised=(np.bool_, rows, 0, 1),
            threshold=(np.float32, rows, 0, 1e20),
            window=(np.int64, rows, 0, np.inf),
            start=(np.int64, rows, -limits.MAX_WINDOW_LENGTH, np.inf),
            stop=(np.int64, rows, 1, np.inf),
        )
        if (self.start >= self.stop).any() or (np.diff(self.bounds) <= 0).any():
            raise InputError(f"{whose} spans and values must not be empty")


class Location(NamedTuple):
    """The samples start:stop of a window where a shapelet fits best, and its distance there.

    The span may hang over the window's ends.
    """

    start: int
    stop: int
    distance: float


class ShapeletSet(Protocol):
    """Shapelets packed for one method's kernels. It can be pickled, for other processes."""

    method: ClassVar[str]
    features_each: ClassVar[int]
    table: ShapeletTable
    settings: Mapping[str, float]

    def __init__(self, table: ShapeletTable, settings: Mapping[str, float]) -> None:
        """Raise InputError for anything that the kernels cannot take: a file may hold it."""

    def features(self, windows: FlatWindows, out: Floats | None = None) -> Floats:
        """A finite row per window, at the start of those of `out` if it is given.

        Feature j of shapelet i is column j * len(table) + i.
        """

    def locate(self, window: Floats, index: int) -> Location:
        """Where one shapelet fits one standardised window (channels, length) best."""


class Head(Protocol):
    """Turns features into probabilities.

    A head is a frozen dataclass whose fields are floats, float32 arrays and int64 arrays; the
    model file stores it by those fields. It is given every block of features, and may ignore some.
    """

    kind: ClassVar[str]
    per_feature: ClassVar[tuple[str, ...]]  # the float32 fields whose first axis is the features

    @property
    def temperature(self) -> float:
        """What scores are divided by, before the softmax."""

    def check(self, blocks: Blocks, classes: int) -> None:
        """Raise InputError unless the fields fit these features, these classes and each other."""

    def answer(self, features: Floats) -> Floats:
        """Probabilities (n, classes). No row depends on another."""

    def contributions(self, features: Floats, code: int) -> tuple[Doubles, float]:
        """Split one window's score for a class into a term per feature and a constant."""

    def usefulness(self) -> Doubles:
        """How much each feature matters to the head: larger is more, and none is negative."""


@dataclass(frozen=True, eq=False)
class Training:
    """Checked, standardised windows with their classes, and the means to work on them."""

    windows: FlatWindows
    codes: Integers  # each window's class, from 0
    classes: int
    seed: int
    executor: Executor
    progress: Callable[[int, int], None]  # (done, total)
    deadline: float  # on time.monotonic(); infinite without a time limit
    weights: Doubles | None = None  # of a window of each class; None where all count alike

    @property
    def shares(self) -> Doubles | None:
        """The weight of all windows of each class together."""
        return None if self.weights is None else self.weights * np.bincount(self.codes)

    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline


def stratified_order(
    codes: Integers, random: np.random.Generator, weights: Doubles | None = None
) -> Integers:
    """An order that starts with a window of each class, and keeps their proportions after.

    With `weights` those are the proportions by weight, for as long as each class lasts.
    """
    shuffled = random.permutation(len(codes))
    by_class = shuffled[np.argsort(codes[shuffled], kind="stable")]
    sizes = np.bincount(codes)
    rank = np.arange(len(codes)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    shares = sizes if weights is None else sizes * weights
    return by_class[np.argsort(rank / np.repeat(shares, sizes), kind="stable")]
