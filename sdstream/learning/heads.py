"""Heads that change with every label. Each keeps a row for every slot of the buffer.

Both start from the head of a model. With `inherit` that head stays as the base which labels add
to; without, only its way of reading features is kept.
"""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Floats, Integers
from sdstream.class_weights import thinned_sizes
from sdstream.kernels import refreshing
from sdstream.kernels.refreshing import ARRIVAL, CODE, DIAGONAL, INTERCEPT_GAIN
from sdstream.kernels.scoring import answer_linear
from sdstream.learning.buffer import Buffer
from sdstream.learning.calibration import Calibration
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.windows import aligned


class RefreshParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of refreshing the linear head."""

    clip: float = 3.0  # deviations; tight, because later windows stray further than a discovery's
    shapelets_share: float = 0.7  # of a step, relative to those of the other blocks of features
    summaries_share: float = 0.3
    intervals_share: float = 0.2
    weighing_windows: int = 400  # the latest, on which a feature's variance within classes is taken
    least_within: float = 0.1  # added to that share of its variance, so that no feature takes over
    penalty: float = 0.15  # on a new window's duals
    slowdown_power: float = 0.25  # of the buffer's slowdown, by which the penalty grows in a fleet
    replays: int = 16  # steps with each label, on any windows
    recent_replays: int = 10  # further steps, on the recent ones
    recent_windows: int = 100
    half_life: float = 250.0  # of a window's weight, in labels, times the buffer's slowdown
    old_weight: float = 0.1  # that an old window keeps, or rare classes would fade
    old_share: float = 0.8  # of a half-life's labels: the most that all old windows together weigh
    sweeps: int = 4  # over the whole buffer, for a head that starts afresh
    base_labels: int = 200  # until there are about this many, they barely move a base's classes
    first_sharpness: float = 2.0
    # A heavier class is held further from the boundary, by this power of its weight. Weighing its
    # loss instead would do little, since the few windows of a rare class are fitted at any weight.
    margin_power: float = 0.5
    widest_margin: float = 20.0  # times the usual one
    # Without weights a rare class still gets a little, since a large buffer is mostly common ones.
    rare_power: float = 0.15  # of how many times smaller than the largest class it is
    fewest_windows: int = 5  # that a class is taken to have


REFRESH = RefreshParameters()
_BLOCK_SHARES = {
    "shapelets": REFRESH.shapelets_share,
    "summaries": REFRESH.summaries_share,
    "intervals": REFRESH.intervals_share,
}
_TINY_VARIANCE = 1e-6  # keeps a constant feature from dividing by 0

# For any number of classes: a model's own, and as many again from the buffer.
_INFINITE = np.full(2 * limits.MAX_CLASSES, np.inf)
_EVEN = np.ones(2 * limits.MAX_CLASSES)


def regrouped_codes(codes: Integers, mapping: Floats) -> Integers:
    """The new codes, with -1 for an empty slot and for a class that is gone."""
    new = np.append(np.where(mapping.any(axis=1), mapping.argmax(axis=1), -1), -1)
    regrouped: Integers = new[codes]
    return regrouped


class RefreshedLinear:
    """A linear head, refreshed by dual coordinate descent.

    Its weights are the base plus each buffered window times its dual. So a label costs a few
    steps, no system is ever solved, and a window that leaves the buffer is taken out exactly.
    """

    SAVED = ("based", "rows", "intercept", "gains", "latest", "high")
    SAVED_BY_SLOT = ("facts", "duals")

    def __init__(
        self,
        start: LinearHead,
        blocks: Mapping[str, slice],
        buffer: Buffer,
        inherit: bool,
        names: list[str],
    ) -> None:
        capacity = buffer.capacity
        self._buffer = buffer
        classes = len(start.intercept)
        padded = start.rows.shape[1]
        self._start = start
        self._names = names
        self.based = np.full(classes, inherit)  # the classes that the base knows
        self._clip = start.clip if inherit else REFRESH.clip
        self.rows = aligned(start.rows.shape, start.rows)  # as answer_linear's
        if not inherit:
            self.rows[2:] = 0
        self.intercept = start.intercept.copy() if inherit else np.full(classes, -1, np.float32)
        self.duals = np.zeros((capacity, classes), np.float32)
        self.latest = np.zeros(REFRESH.recent_windows, np.int64)  # slots
        self.high = 0  # no slot from here on has been used
        sharpness = 1 / start.temperature if inherit else REFRESH.first_sharpness
        self.calibration = Calibration(sharpness)

        self.gains = aligned((padded,))
        self._blocks = blocks
        self._set_gains(np.ones(padded))
        self._z = aligned((capacity, padded))
        self.facts = np.full((capacity, 3), -1.0)
        self._scratch = aligned((padded,))

    def put(
        self, slots: list[int], features: Floats, codes: list[int], arrivals: list[int]
    ) -> None:
        """Hold windows, without learning from them yet."""
        scaling = self.rows, self.gains, self._clip
        refreshing.hold(features, np.array(slots), *scaling, self._z, self.facts)
        for slot, code, arrival in zip(slots, codes, arrivals, strict=True):
            self.facts[slot, CODE] = code
            self.facts[slot, ARRIVAL] = arrival
            self.latest[arrival % REFRESH.recent_windows] = slot
        self.high = max(self.high, max(slots) + 1)

    def forget(self, slot: int) -> None:
        self._descend(np.array([slot]), 0, _INFINITE)
        self.facts[slot, CODE] = -1

    def readmit(self, slots: list[int], codes: list[int]) -> None:
        """Hold windows again that were forgotten, and are still in their slots."""
        self.facts[slots, CODE] = codes

    def learn(self, slot: int, random: np.random.Generator) -> None:
        """A step on the window in `slot`, then on some others."""
        draws = random.random(REFRESH.replays + REFRESH.recent_replays)
        slots = np.empty(1 + len(draws), np.int64)
        recent = round(REFRESH.recent_replays / self._buffer.slowdown)
        refreshing.choose(draws, slot, self.high, self.latest, recent, slots)
        self._descend(slots, 1, self._penalties())

    def weigh_features(self) -> None:
        """Before any learning: give larger steps to the features that tell the classes apart."""
        held = np.flatnonzero(self.facts[:, CODE] >= 0)
        latest = held[np.argsort(self.facts[held, ARRIVAL])[-REFRESH.weighing_windows :]]
        if not len(latest):
            return
        z = self._z[latest]
        codes = self.facts[latest, CODE]
        within = sum(z[codes == c].var(axis=0) * np.mean(codes == c) for c in np.unique(codes))
        share = (within + _TINY_VARIANCE) / (z.var(axis=0) + _TINY_VARIANCE)
        self._set_gains(1 / (share + REFRESH.least_within))
        z = self._z[: self.high]
        self.facts[: self.high, DIAGONAL] = (
            np.einsum("ij,ij,j->i", z, z, self.gains) + INTERCEPT_GAIN
        )

    def fit_held(self, random: np.random.Generator) -> None:
        """Fit all the windows that are held."""
        slots = np.concatenate([random.permutation(self.high) for _ in range(REFRESH.sweeps)])
        self._descend(slots, self.high, self._penalties())

    def regroup(self, mapping: Floats, names: list[str]) -> None:
        """Add, merge or drop classes. A score is counted up from -1, so merged scores add."""
        rows = np.vstack([self.rows[:2], mapping.T @ self.rows[2:]])
        self.rows = aligned(rows.shape, rows)
        self.intercept = (self.intercept + 1) @ mapping - 1
        self.duals = self.duals @ mapping
        self.facts[:, CODE] = regrouped_codes(self.facts[:, CODE].astype(np.int64), mapping)
        self.based = self.based @ mapping > 0
        self._names = names

    def answer(self, features: Floats) -> Floats:
        """What `frozen().answer` gives, without the copy."""
        probabilities = np.empty((len(features), len(self.intercept)), np.float32)
        head = self.rows, self.intercept, self._clip, 1 / self.calibration.sharpness
        answer_linear(features, *head, self._scratch, probabilities)
        return probabilities

    def frozen(self) -> LinearHead:
        centre = self._start.centre
        weights = self.rows[2:, : len(centre)].T.copy()
        intercept = self.intercept.copy()
        temperature = 1 / self.calibration.sharpness
        return LinearHead(centre, self._start.spread, weights, intercept, self._clip, temperature)

    def without(self, slot: int, contest: list[str], lead: float) -> LinearHead:
        """`frozen`, less one window's share, or as much of it as brings back the `lead` in log
        probability that the first class of `contest` had over the last."""
        head = self.frozen()
        z = self._z[slot]
        duals = self.duals[slot]
        first, last = (self._names.index(contest[at]) for at in (0, -1))
        scores = self.rows[2:] @ z + self.intercept
        gained = scores[first] - scores[last] - lead * head.temperature
        if own := (duals[first] - duals[last]) * self.facts[slot, DIAGONAL]:
            duals = duals * float(np.clip(gained / own, 0, 1))
        weights = head.weights - np.outer(z * self.gains, duals)[: len(head.centre)]
        return replace(head, weights=weights, intercept=head.intercept - INTERCEPT_GAIN * duals)

    def _set_gains(self, worth: NDArray[np.floating]) -> None:
        whole = sum(_BLOCK_SHARES[name] for name in self._blocks)
        for name, block in self._blocks.items():
            self.gains[block] = _BLOCK_SHARES[name] / whole * worth[block] / worth[block].sum()

    def _margins(self) -> Doubles:
        if self._buffer.class_weight is None:
            sizes = [max(size, REFRESH.fewest_windows) for size in self._buffer.sizes(self._names)]
            largest = max(sizes)
            return np.array([(largest / size) ** REFRESH.rare_power for size in sizes])
        weights = self._buffer.weights(self._names)
        if weights is None:
            return _EVEN
        return np.minimum(weights**REFRESH.margin_power, REFRESH.widest_margin)

    def _penalties(self) -> Doubles:
        """The longer windows keep their weight, the less each of them should move the head."""
        penalty = REFRESH.penalty * math.pow(self._buffer.slowdown, REFRESH.slowdown_power)
        held_back = (1 + REFRESH.base_labels / max(self._buffer.clock, 1)) ** 2
        return np.where(self.based, penalty * held_back, penalty)

    def _descend(self, slots: Integers, thorough: int, penalties: NDArray[np.float64]) -> None:
        held = (self._z, self.facts, self.gains)
        fitted = (self.duals, self.rows, self.intercept)
        margins = _EVEN if penalties is _INFINITE else self._margins()
        clock = self._buffer.clock
        half_life = REFRESH.half_life * self._buffer.slowdown
        least = min(REFRESH.old_weight, REFRESH.old_share * half_life / max(len(self._buffer), 1))
        refreshing.descend(
            slots, thorough, clock, half_life, least, penalties, margins, *held, *fitted
        )


class RefreshedNeighbours:
    """The paper's 1-NN head over the buffered windows, and those of the base."""

    SAVED = ("based", "codes")
    SAVED_BY_SLOT = ()

    def __init__(
        self, start: NeighboursHead, buffer: Buffer, inherit: bool, names: list[str]
    ) -> None:
        self._buffer = buffer
        sizes = np.diff(start.bounds) * inherit
        self.based = sizes > 0
        empty = np.zeros((buffer.capacity, len(start.neighbours)), np.float32)
        self._features = np.vstack([empty, start.neighbours.T[: sizes.sum()]])
        self.codes = np.append(np.full(len(empty), -1), np.repeat(np.arange(len(sizes)), sizes))
        self.calibration = Calibration(1 / start.temperature)
        self._names = names
        self._arrivals = np.full(len(self.codes), -1)
        self._sorted: tuple[Floats, Integers] | None = None

    def put(
        self, slots: list[int], features: Floats, codes: list[int], arrivals: list[int]
    ) -> None:
        self._features[slots] = features[:, : self._features.shape[1]]
        self._arrivals[slots] = arrivals
        self.readmit(slots, codes)

    def forget(self, slot: int) -> None:
        self.codes[slot] = -1
        self._sorted = None

    def readmit(self, slots: list[int], codes: list[int]) -> None:
        self.codes[slots] = codes
        self._sorted = None

    def learn(self, slot: int, random: np.random.Generator) -> None:
        """A window counts as soon as it is held."""

    def weigh_features(self) -> None:
        """All features count alike."""

    def fit_held(self, random: np.random.Generator) -> None:
        """There is nothing to fit."""

    def regroup(self, mapping: Floats, names: list[str]) -> None:
        self.codes = regrouped_codes(self.codes, mapping)
        self.based = self.based @ mapping > 0
        self._names = names
        self._sorted = None

    def answer(self, features: Floats) -> Floats:
        return self.frozen().answer(features)

    def frozen(self) -> NeighboursHead:
        if self._sorted is None:
            # When every label has been withdrawn, one stand-in keeps the head able to answer.
            codes = self._counted() if self.codes.max() >= 0 else np.zeros(1, np.int64)
            order = np.argsort(codes.astype(np.int16), kind="stable")
            bounds = np.searchsorted(codes[order], np.arange(len(self.based) + 1))
            self._sorted = self._features[order[bounds[0] :]].T.copy(), bounds - bounds[0]
        return NeighboursHead(*self._sorted, 1 / self.calibration.sharpness)

    def without(self, slot: int, contest: list[str], lead: float) -> NeighboursHead:
        """`frozen`, less one window, which counts whole or not at all."""
        other = copy(self)
        other.codes = self.codes.copy()
        other.forget(slot)
        return other.frozen()

    def _counted(self) -> Integers:
        """The codes, with -1 for the older windows of the classes that weigh less."""
        if (weights := self._buffer.weights(self._names)) is None:
            return self.codes
        codes = self.codes.copy()
        sizes = np.bincount(codes[codes >= 0], minlength=len(weights))
        for code, surplus in enumerate(sizes - thinned_sizes(sizes, weights)):
            own = np.flatnonzero(codes == code)
            codes[own[np.argsort(self._arrivals[own], kind="stable")[:surplus]]] = -1
        return codes
