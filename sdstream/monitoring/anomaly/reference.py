"""Score windows by their distance from a fixed set of usual ones."""

import math
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from sdstream.arrays import Booleans, Doubles, Floats, Integers, check_arrays
from sdstream.errors import InputError
from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.watching import comparing
from sdstream.monitoring.anomaly import clustering
from sdstream.monitoring.anomaly.layout import DEVIATION, LEVEL, PARTS, parts


class ReferenceParameters(NamedTuple):
    """Chosen on the streams of "The anomaly score" in docs/benchmarks.md."""

    most_centres: int = 128  # and one more for each small class
    windows_per_centre: int = 24
    # Labelled windows come from many machines and states, so they need finer centres than a stream.
    labelled_per_centre: int = 12
    taught_per_centre: int = 3  # the fewest windows, of a verdict
    directions: int = 12
    damped_variance: float = 0.1  # that each of those directions is shrunk to, in squared spreads
    box: float = 4.0  # spreads around the centres, beyond which a number pulls no harder
    blocks: int = 12  # of time; the even ones and the odd ones are held out in turn

    # For each part, a limit lies `tail` times as far above the median as the 90th percentile does.
    tail: float = 2.5
    lowest_limits: tuple[float, ...] = (1, 1, 1, 4, 12)  # in spreads
    caution: float = 3.7  # widens the limits, over the root of the number of windows
    headroom: float = 1.2  # above the windows of a small class or a verdict
    widest: float = 3.0  # times the common limit, for a class that varies more than the others

    typical_score: float = 0.5  # of each part's median distance, so that the parts' scores compare

    smallest_spread: float = 0.03  # of a logarithm, so 3% of what it measures
    smallest_extreme_spread: float = 0.06
    smallest_level_spread: float = 0.1  # as a share of the channel's deviation within a window


PARAMETERS = ReferenceParameters()
_NONE_HIDDEN = np.empty((0, 0), bool)


class Comparison(NamedTuple):
    """Says how windows lie beside a reference. Each array has a row for each window."""

    nearest: Integers  # centre
    offsets: Floats  # from that centre, in spreads
    excess: Floats  # the offsets beyond the slack
    distances: Floats  # for each part
    parts: Doubles  # their scores. Doubles, as powers of them would overflow in float32
    scores: Floats


class Reference(msgspec.Struct, frozen=True, eq=False, array_like=True, dict=True):
    """Tells how unusual windows are beside those that it was made from. 1 is the limit.

    A window is compared with the nearest of some centres, in units of the usual spread around
    them. Each part of the embedding has its own limit, and any part can make a window unusual.
    """

    origin: Floats  # (size,), where size is that of a flattened embedding
    spread: Floats  # (size,)
    centres: Floats  # (centres, size), from the origin and in spreads
    directions: Floats  # (directions, size), each the longer the more it is damped
    limits: Floats  # (centres, parts)
    slopes: Floats  # (parts,): how much a score grows with a distance, in limits
    slack: Floats | None = None  # (2, size): the lowest and highest offsets that count as none
    codes: Integers | None = None  # (centres,): the class of each, or -1 for one that is gone

    @classmethod
    def of(
        cls, embeddings: Floats, codes: Integers | None = None, independent: float = math.inf
    ) -> "Reference":
        """Learn from one or more embeddings, in the order of time.

        Args:
            codes: Each window's class, if known. Every class gets a centre, however small it is.
            independent: How many windows these are worth, if they overlap.
        """
        count = len(embeddings)
        independent = min(independent, count)
        if codes is None:
            per_centre = PARAMETERS.windows_per_centre
            classes = [np.arange(count)]
        else:
            per_centre = PARAMETERS.labelled_per_centre
            classes = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        floor = smallest_spread(embeddings)
        points = embeddings.reshape(count, -1)
        scaled = points / np.maximum(points.std(axis=0), floor)

        wanted = min(independent / per_centre, PARAMETERS.most_centres)
        blocks = int(min(max(independent / 2, 2), PARAMETERS.blocks))
        clusters = np.empty(count, np.int64)
        is_odd = np.empty(count, bool)
        sizes: list[int] = []
        for members in classes:
            own = clustering.cluster(scaled[members], int(wanted * len(members) / count))
            clusters[members] = own + sum(sizes)
            sizes.append(own.max() + 1)
            size = len(members)
            is_odd[members] = np.arange(size) * min(blocks, size) // size % 2

        # Neighbours in time vouch for each other, so windows are held out in blocks.
        distances = np.zeros((count, PARTS), np.float32)
        for held in (is_odd, ~is_odd) if is_odd.any() else ():
            rest = cls._without_limits(embeddings[~held], clusters[~held], floor)
            distances[held] = rest.compare(embeddings[held]).distances
        median, high = _median_and_high(distances)
        lowest = np.array(PARAMETERS.lowest_limits, np.float32)
        common = np.maximum(median + PARAMETERS.tail * (high - median), lowest)
        common *= 1 + PARAMETERS.caution / math.sqrt(independent)
        own_limits = [_headroom(len(own)) * _median_and_high(distances[own])[1] for own in classes]
        return replace(
            cls._without_limits(embeddings, clusters, floor),
            limits=np.clip(own_limits, common, PARAMETERS.widest * common).repeat(sizes, axis=0),
            slopes=(1 - PARAMETERS.typical_score) / (1 - median / common),
            codes=None if codes is None else np.unique(codes).astype(np.int64).repeat(sizes),
        )

    @classmethod
    def _without_limits(cls, embeddings: Floats, clusters: Integers, floor: Floats) -> "Reference":
        origin = embeddings.mean(axis=0).ravel()
        clusters = clustering.renumber(clusters)
        points = embeddings.reshape(len(embeddings), -1) - origin
        centres = clustering.means(points, clusters)
        offsets = points - centres[clusters]
        variance = np.square(offsets).sum(axis=0) / max(len(points) - len(centres), 1)
        spread = np.maximum(np.sqrt(variance), floor)
        offsets /= spread
        offsets[:, LEVEL :: embeddings.shape[2]] = 0  # so that creep stays in the levels' part
        directions, variances = clustering.principal_directions(offsets, PARAMETERS.directions)
        damped = PARAMETERS.damped_variance
        kept = np.sqrt(damped / np.maximum(variances, damped))
        directions = np.ascontiguousarray(directions * np.sqrt(1 - kept)[:, None])
        limits = np.ones((len(centres), PARTS), np.float32)
        return cls(origin, spread, centres / spread, directions, limits, limits[0])

    def check(self, embedding_shape: tuple[int, int], classes: int = 1) -> None:
        """Raise InputError unless every score will be a finite number: a file may hold anything."""
        size = math.prod(embedding_shape)
        centres = max(self.centres.size // size, 1)
        directions = min(self.directions.size // size, PARAMETERS.directions)
        check_arrays(
            "the reference's",
            self,
            origin=(np.float32, (size,), -1e7, 1e7),
            spread=(np.float32, (size,), 1e-7, 1e7),
            centres=(np.float32, (centres, size), -1e14, 1e14),
            directions=(np.float32, (directions, size), -1.001, 1.001),
            limits=(np.float32, (centres, PARTS), 0.1, 1e18),
            slopes=(np.float32, (PARTS,), 0.1, 1e4),
            slack=(np.float32, (2, size), -1e4, 1e4),
            codes=(np.int64, (centres,), -1, classes - 1),
        )
        if (np.vecdot(self.directions, self.directions) > 1.01).any():
            raise InputError("the reference's directions must be no longer than 1")

    def score(self, embeddings: Floats) -> Floats:
        """A finite score of at least 0 for each window. None depends on another."""
        return self.compare(embeddings).scores

    def match(self, embeddings: Floats) -> tuple[Floats, Integers]:
        """Each window's score, and the class of its nearest centre, or -1 if that has none."""
        comparison = self.compare(embeddings)
        codes = np.full(len(self.centres), -1) if self.codes is None else self.codes
        return comparison.scores, codes.take(comparison.nearest)

    def compare(self, embeddings: Floats, hidden: Booleans = _NONE_HIDDEN) -> Comparison:
        """`hidden` marks the rows of each embedding that are not to be judged."""
        count, rows, columns = embeddings.shape
        flat = count, rows * columns
        sized = np.empty(flat, np.float32), np.empty(flat, np.float32)
        scored = np.empty((count, PARTS)), np.empty(count, np.float32)
        found = np.empty(count, np.int64), *sized, np.empty((count, PARTS), np.float32), *scored
        points = np.ascontiguousarray(embeddings).reshape(-1, len(self.origin))
        table, lines = self._tables
        averages = parts(rows, columns).averages
        comparing.compare(points, hidden, columns, averages, table, lines, *found)
        return Comparison(*found)

    def extended(self, embeddings: Floats, most: int) -> "Reference":
        """This reference, and as few centres after its own as take in these other windows."""
        points = (embeddings.reshape(-1, len(self.origin)) - self.origin) / self.spread
        common = self.limits.min(axis=0)
        options = []
        for count in range(1, min(most, math.ceil(len(points) / PARAMETERS.taught_per_centre)) + 1):
            centres = clustering.means(points, clustering.cluster(points, count))
            ones = np.ones((len(centres), PARTS), np.float32)
            trial = replace(self, centres=centres, limits=ones, slack=None)
            reach = trial.compare(embeddings).distances.max(axis=0) * _headroom(len(points) / count)
            # A mean of few windows lies nearer to those than it will to the next ones.
            limits = np.maximum(reach, common) * math.sqrt(1 + count / len(points))
            # More centres always fit better, so each must narrow the limits by enough.
            options.append(((limits / common).max() * math.sqrt(count), centres, limits))
        _, centres, limits = min(options, key=lambda option: option[0])
        limits = np.concatenate([self.limits, np.tile(limits, (len(centres), 1))])
        return replace(self, centres=np.concatenate([self.centres, centres]), limits=limits)

    def take(self, centres: Integers) -> "Reference":
        return replace(self, centres=self.centres[centres], limits=self.limits[centres])

    def tables(self) -> tuple[Floats, Doubles]:
        """The table and the lines of the kernel `compare`."""
        size = len(self.origin)
        slack = np.zeros((2, size), np.float32) if self.slack is None else self.slack
        # A baseline's level may settle far out, and must not then choose the centre alone.
        reach = PARAMETERS.box if self.codes is None else math.inf
        box = self.centres.min(axis=0) - reach, self.centres.max(axis=0) + reach
        rows = np.vstack([self.origin, self.spread, slack, *box, self.directions, self.centres])
        table = np.zeros((len(rows), size + -size % WIDTH), np.float32)
        table[:, :size] = rows
        slopes = self.slopes.astype(np.float64)
        return table, np.vstack([slopes / self.limits, 1 - slopes])

    _tables = cached_property(tables)


def smallest_spread(embeddings: Floats) -> Floats:
    """The least that each number is taken to vary, so that a steady one cannot raise an alarm
    with a change too small to matter."""
    _, rows, columns = embeddings.shape
    floor = np.full(rows * columns, PARAMETERS.smallest_spread, np.float32)
    floor[parts(rows, columns).extremes] = PARAMETERS.smallest_extreme_spread
    deviations = np.exp(embeddings[..., DEVIATION].mean(axis=0))
    floor[LEVEL::columns] = PARAMETERS.smallest_level_spread * deviations
    return floor


def _headroom(windows: float) -> float:
    """The fewer the windows, the less they show of how far the next ones may lie."""
    return PARAMETERS.headroom * (1 + 1 / math.sqrt(windows))


def _median_and_high(distances: Floats) -> tuple[Floats, Floats]:
    """Limits rest on the bulk, since the few largest distances are uncertain and may be faults."""
    ordered = np.sort(distances, axis=0)
    return ordered[len(ordered) // 2], ordered[round(0.9 * (len(ordered) - 1))]
