"""Features that tell where in a window, or in its spectrum, the values are high or low."""

from dataclasses import dataclass, replace

import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles, Floats, Integers, check_arrays
from sdstream.kernels import intervals as kernels
from sdstream.kernels.lanes import WIDTH
from sdstream.shapelets.windows import FlatWindows

SERIES = ("values", "steps", "bends", "spectrum")  # by the kernels' numbers

_OCTAVES = 5  # between the whole series and the shortest interval
_SHARING = 8  # intervals take their levels from the same windows, which saves spectra
_RAMP_WINDOWS = 64
_NARROWEST = 1e-3  # of a ramp
_TIES = 1e-5  # keeps rounding from deciding a tie with a level


@dataclass(frozen=True, eq=False)
class Intervals:
    """Parts of the channels' series, each with 16 levels, and a feature for every level.

    A feature is the share of the interval's points that lie above the level, on a ramp that is 0
    up to `low` and 1 from `low + width`. So it asks softly whether a quantile exceeds the level.
    """

    channel: Integers
    series: Integers
    spans: Doubles  # (intervals, 2): start and stop, as shares of the series' length
    levels: Floats  # (intervals, 16), in standardised units
    lows: Floats
    widths: Floats

    def __len__(self) -> int:
        return len(self.channel)

    @classmethod
    def draw(cls, windows: FlatWindows, count: int, random: np.random.Generator) -> "Intervals":
        """Spread `count` intervals evenly over series and channels. The first windows set the
        ramps, so they should be of all classes."""
        series = np.arange(count) % len(SERIES)
        channel = random.permutation(windows.channels)[
            (np.arange(count) + np.arange(count) // np.lcm(len(SERIES), windows.channels))
            % windows.channels
        ]
        order = np.lexsort((series, channel))  # neighbours then share their series
        lengths = 2 ** -random.uniform(0, _OCTAVES, count)
        starts = np.clip(random.random(count) - lengths / 2, 0, 1 - lengths)
        spans = np.column_stack([starts, np.minimum(starts + lengths, 1)])
        where = channel[order], series[order], spans

        levels = np.empty((count, WIDTH), np.float32)
        sources = random.integers(len(windows), size=levels.shape)
        origins = sources[np.arange(count) // _SHARING], random.random(levels.shape)
        turns, waves, points = kernels.workspace(int(windows.lengths.max()))
        kernels.cut(windows.values, windows.bounds, *where, *origins, turns, waves, points, levels)
        levels += _TIES * (1 + np.abs(levels))

        plain = cls(*where, levels, np.zeros_like(levels), np.ones_like(levels))
        shares = plain.features(windows.part(0, _RAMP_WINDOWS))
        middles = shares[random.integers(len(shares), size=levels.size), np.arange(levels.size)]
        widths = np.maximum(shares.std(axis=0), _NARROWEST).reshape(levels.shape)
        return replace(plain, lows=middles.reshape(levels.shape) - widths / 2, widths=widths)

    def check(self, channels: int) -> None:
        count = max(self.channel.size, 1)
        check_arrays(
            "the intervals'",
            self,
            channel=(np.int64, (count,), 0, channels - 1),
            series=(np.int64, (count,), 0, len(SERIES) - 1),
            spans=(np.float64, (count, 2), 0, 1),
            levels=(np.float32, (count, WIDTH), -1e20, 1e20),
            lows=(np.float32, (count, WIDTH), -1, 1),
            widths=(np.float32, (count, WIDTH), _NARROWEST / 2, 1),
        )

    def features(self, windows: FlatWindows, out: Floats | None = None) -> Floats:
        """A row per window, which ends that of `out`. Level j of interval i is at 16 i + j."""
        if out is None:
            out = np.empty((len(windows), self.levels.size), np.float32)
        room = kernels.workspace(min(windows.bounds.item(-1), limits.MAX_WINDOW_LENGTH))
        where = self.channel, self.series, self.spans
        ramps = self.levels, self.lows, self.widths
        kernels.transform(windows.values, windows.bounds, *where, *ramps, *room, out)
        return out

    def extent(self, index: int, length: int) -> tuple[float, float]:
        """The samples start:stop that an interval reads of a window, or its band of frequencies in
        cycles a sample."""
        (start, stop), series = self.spans[index].tolist(), int(self.series[index])
        if series == kernels.SPECTRUM:
            return start / 2, stop / 2
        first, last = kernels.points_of(start, stop, length - series)
        return first, last + series
