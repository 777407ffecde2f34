"""Heads that change with every label. Each keeps a row for every slot of the buffer.

Both start from the head of a model. With `inherit` that head stays as the base which labels add
to; without, only its way of reading features is kept.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Floats, Integers
from sdstream.class_weights import thinned_sizes
from sdstream.kernels import refreshing
from sdstream.kernels.refreshing import ARRIVAL, CODE, DIAGONAL, INTERCEPT_GAIN
from sdstream.kernels.scoring import STRIDE, answer_linear
from sdstream.learning.buffer import Buffer
from sdstream.learning.calibration import Calibration
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.windows import aligned, aligned_zeros

CLIP = 3.0  # deviations; tight, because later windows stray further than those of a discovery
BLOCK_SHARES = {"shapelets": 0.7, "summaries": 0.3, "intervals": 0.2}  # in a step, relatively
WEIGHING_WINDOWS = 400  # the latest, on which features are judged by their variance within classes
LEAST_WITHIN = 0.1  # added to that share of a feature's variance, so that none takes over
PENALTY, PATIENCE_POWER = 0.15, 0.25  # on a new window's duals, and its growth in a fleet
REPLAYS, RECENT_REPLAYS = 16, 10  # steps with each label: on any windows, and on the latest
RECENT = 100
HALF_LIFE = 250.0  # of a window's weight, in labels, times the buffer's patience
# An old window keeps this weight, or rare classes would fade. But however many there are, all of
# them together weigh no more than this share of a half-life's labels.
OLD_WEIGHT, OLD_SHARE = 0.1, 0.8
SWEEPS = 4  # over the whole buffer, for a head that starts afresh
BASE_LABELS = 200  # until there are about this many, labels barely move the classes of a base
FIRST_SHARPNESS = 2.0
# A heavier class is held further from the boundary, by this power of its weight. Weighing its loss
# instead would do little, since the few windows of a rare class are fitted at any weight.
MARGIN_POWER, WIDEST_MARGIN = 0.5, 20.0
# Without weights a rare class still gets a little, since a long memory is mostly of common ones.
RARE_POWER, FEWEST_WINDOWS = 0.15, 5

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
        capacity, self._buffer = buffer.capacity, buffer
        width, classes = start.weights.shape
        padded = -(-width // STRIDE) * STRIDE
        self._start, self._inherit, self._names = start, inherit, names
        self.based = np.full(classes, inherit)  # the classes that the base knows
        self._clip = start.clip if inherit else CLIP
        self.rows = aligned(np.zeros((2 + classes, padded), np.float32))  # as answer_linear's
        self.rows[0, :width], self.rows[1, :width] = start.centre, 1 / start.spread
        self.rows[2:, :width] = start.weights.T if inherit else 0
        self.intercept = start.intercept.copy() if inherit else np.full(classes, -1, np.float32)
        self.duals = np.zeros((capacity, classes), np.float32)
        self.latest = np.zeros(RECENT, np.int64)  # slots
        self.high = 0  # no slot from here on has been used
        sharpness = 1 / start.temperature if inherit else FIRST_SHARPNESS
        self.calibration = Calibration(sharpness)

        self.gains = aligned(np.zeros(padded, np.float32))
        self._blocks = blocks
        self._set_gains(np.ones(padded))
        self._z = aligned_zeros(capacity, padded)
        self.facts = np.full((capacity, 3), -1.0)
        self._scratch = np.zeros(padded, np.float32)

    def put(
        self, slots: list[int], features: Floats, codes: list[int], arrivals: list[int]
    ) -> None:
        """Hold windows, without learning from them yet."""
        scaling = self.rows, self.gains, self._clip
        refreshing.hold(features, np.array(slots), *scaling, self._z, self.facts)
        for slot, code, arrival in zip(slots, codes, arrivals, strict=True):
            self.facts[slot, CODE], self.facts[slot, ARRIVAL] = code, arrival
            self.latest[arrival % RECENT] = slot
        self.high = max(self.high, max(slots) + 1)

    def forget(self, slot: int) -> None:
        self._descend(np.array([slot]), 0, _INFINITE)
        self.facts[slot, CODE] = -1

    def readmit(self, slots: list[int], codes: list[int]) -> None:
        """Hold windows again that were forgotten, and are still in their slots."""
        self.facts[slots, CODE] = codes

    def learn(self, slot: int, random: np.random.Generator) -> None:
        """A step on the window in `slot`, then on some others."""
        draws = random.random(REPLAYS + RECENT_REPLAYS)
        slots = np.empty(1 + len(draws), np.int64)
        recent = round(RECENT_REPLAYS / self._buffer.patience)
        refreshing.choose(draws, slot, self.high, self.latest, recent, slots)
        self._descend(slots, 1, self._penalties())

    def weigh_features(self) -> None:
        """Before any learning: give larger steps to the features that tell the classes apart."""
        held = np.flatnonzero(self.facts[:, CODE] >= 0)
        latest = held[np.argsort(self.facts[held, ARRIVAL])[-WEIGHING_WINDOWS:]]
        if not len(latest):
            return
        z, codes = self._z[latest], self.facts[latest, CODE]
        within = sum(z[codes == c].var(axis=0) * np.mean(codes == c) for c in np.unique(codes))
        self._set_gains(1 / ((within + 1e-6) / (z.var(axis=0) + 1e-6) + LEAST_WITHIN))
        z = self._z[: self.high]
        self.facts[: self.high, DIAGONAL] = (
            np.einsum("ij,ij,j->i", z, z, self.gains) + INTERCEPT_GAIN
        )

    def fit_held(self, random: np.random.Generator) -> None:
        """Fit all the windows that are held."""
        slots = np.concatenate([random.permutation(self.high) for _ in range(SWEEPS)])
        self._descend(slots, self.high, self._penalties())

    def regroup(self, mapping: Floats, names: list[str]) -> None:
        """Add, merge or drop classes. A score is counted up from -1, so merged scores add."""
        self.rows = aligned(np.vstack([self.rows[:2], mapping.T @ self.rows[2:]]))
        self.intercept = (self.intercept + 1) @ mapping - 1
        self.duals = self.duals @ mapping
        self.facts[:, CODE] = regrouped_codes(self.facts[:, CODE].astype(np.int64), mapping)
        self.based, self._names = self.based @ mapping > 0, names

    def answer(self, features: Floats) -> Floats:
        """What `frozen().answer` gives, without the copy."""
        probabilities = np.empty((len(features), len(self.intercept)), np.float32)
        answer_linear(
            features,
            self.rows,
            self.intercept,
            self._clip,
            1 / self.calibration.sharpness,
            self._scratch,
            probabilities,
        )
        return probabilities

    def frozen(self) -> LinearHead:
        centre, spread = self._start.centre, self._start.spread
        weights = self.rows[2:, : len(centre)].T.copy()
        intercept = self.intercept.copy()
        temperature = 1 / self.calibration.sharpness
        return LinearHead(centre, spread, weights, intercept, self._clip, temperature)

    def _set_gains(self, worth: NDArray[np.floating]) -> None:
        whole = sum(BLOCK_SHARES[name] for name in self._blocks)
        for name, block in self._blocks.items():
            self.gains[block] = BLOCK_SHARES[name] / whole * worth[block] / worth[block].sum()

    def _margins(self) -> Doubles:
        if self._buffer.class_weight is None:
            sizes = [max(size, FEWEST_WINDOWS) for size in self._buffer.sizes(self._names)]
            largest = max(sizes)
            return np.array([(largest / size) ** RARE_POWER for size in sizes])
        weights = self._buffer.weights(self._names)
        return _EVEN if weights is None else np.minimum(weights**MARGIN_POWER, WIDEST_MARGIN)

    def _penalties(self) -> Doubles:
        """The longer windows keep their weight, the less each of them should move the head."""
        penalty = PENALTY * math.pow(self._buffer.patience, PATIENCE_POWER)
        if not self._inherit:
            return np.array([penalty] * len(self.based))
        held_back = (1 + BASE_LABELS / max(self._buffer.clock, 1)) ** 2
        return np.where(self.based, penalty * held_back, penalty)

    def _descend(self, slots: Integers, thorough: int, penalties: NDArray[np.float64]) -> None:
        held, fitted = (self._z, self.facts, self.gains), (self.duals, self.rows, self.intercept)
        margins = _EVEN if penalties is _INFINITE else self._margins()
        clock, half_life = self._buffer.clock, HALF_LIFE * self._buffer.patience
        least = min(OLD_WEIGHT, OLD_SHARE * half_life / max(len(self._buffer), 1))
        refreshing.descend(
            slots, thorough, clock, half_life, least, penalties, margins, *held, *fitted
        )


class RefreshedNeighbours:
    """The paper's 1-NN head over the buffered windows, and those of the base."""

    SAVED, SAVED_BY_SLOT = ("based", "codes"), ()

    def __init__(
        self, start: NeighboursHead, buffer: Buffer, inherit: bool, names: list[str]
    ) -> None:
        capacity, self._buffer = buffer.capacity, buffer
        sizes = np.diff(start.bounds) * inherit
        self.based = sizes > 0
        empty = np.zeros((capacity, len(start.neighbours)), np.float32)
        self._features = np.vstack([empty, start.neighbours.T[: sizes.sum()]])
        self.codes = np.append(np.full(capacity, -1), np.repeat(np.arange(len(sizes)), sizes))
        self.calibration = Calibration(1 / start.temperature)
        self._names, self._arrivals = names, np.full(len(self.codes), -1)
        self._sorted: tuple[Floats, Integers] | None = None

    def put(
        self, slots: list[int], features: Floats, codes: list[int], arrivals: list[int]
    ) -> None:
        self._features[slots], self.codes[slots] = features[:, : self._features.shape[1]], codes
        self._arrivals[slots], self._sorted = arrivals, None

    def forget(self, slot: int) -> None:
        self.codes[slot], self._sorted = -1, None

    def readmit(self, slots: list[int], codes: list[int]) -> None:
        self.codes[slots], self._sorted = codes, None

    def learn(self, slot: int, random: np.random.Generator) -> None:
        """A window counts as soon as it is held."""

    def weigh_features(self) -> None:
        """All features count alike."""

    def fit_held(self, random: np.random.Generator) -> None:
        """There is nothing to fit."""

    def regroup(self, mapping: Floats, names: list[str]) -> None:
        self.codes, self.based = regrouped_codes(self.codes, mapping), self.based @ mapping > 0
        self._names, self._sorted = names, None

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
