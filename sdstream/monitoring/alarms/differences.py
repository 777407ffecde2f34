"""Say in words how the window that raises an alarm differs from the usual."""

import math
from typing import NamedTuple

import numpy as np

from sdstream.arrays import Doubles, Reals
from sdstream.channel_order import LACKING
from sdstream.kernels.watching import memory, showing
from sdstream.kernels.watching.channels import TOTAL
from sdstream.kernels.watching.findings import MEAN, Seen
from sdstream.monitoring.anomaly import layout
from sdstream.monitoring.anomaly.group import ChannelGroup


class DifferenceParameters(NamedTuple):
    """Which channels an alarm names."""

    most_channels: int = 5
    notable_ratio: float = 1.15  # of a size; under it the window's shape is named instead


PARAMETERS = DifferenceParameters()


class Difference(NamedTuple):
    """The channels that differ, the most first, and what the first of them does."""

    channels: list[int]
    phrase: str  # follows the channel's name


def from_memory(seen: Seen) -> Difference:
    """Beside the nearest slots. `seen` is of one window."""
    channels = _foremost(seen["surprise"], showing.PARAMETERS.least_surprise)
    role, feature, value, usual = seen[["role", "feature", "value", "usual"]][channels[0]].item()
    if feature >= memory.SIZE:
        ratio = value / usual if usual else math.inf
        return Difference(channels, _size(ratio, feature == memory.ROUGHNESS, role))
    verb = {memory.LEVEL: "is", memory.TROUGH: "dips to", memory.PEAK: "peaks at"}[feature]
    return Difference(channels, _level(verb, value, usual))


def from_baseline(groups: tuple[ChannelGroup, ...], window: Reals, seen: Seen) -> Difference:
    """Beside the nearest centre of each group. What has crept or settled is not blamed."""
    found: dict[int, tuple[Doubles, Doubles]] = {}  # by channel: its offsets in spreads, and plain
    for group in groups:
        shape = group.scales.embedder.shape
        comparison = group.compare(group.embed(window[None]), seen["is_ignored"][None])
        for at, channel in enumerate(group.channels):
            row = at % shape[0]
            excess = comparison.excess.reshape(shape)[row].astype(np.float64)
            offsets = comparison.offsets.reshape(shape)[row].astype(np.float64)
            moved = excess[layout.LEVEL] - seen["settled_level"][channel]
            if abs(moved) < abs(excess[layout.LEVEL]):
                excess[layout.LEVEL] = offsets[layout.LEVEL] = moved
            offsets *= group.reference.spread.reshape(shape)[row]
            offsets[layout.LEVEL] *= group.scales.spread[at]
            found[channel] = np.abs(excess), offsets
    found.pop(LACKING, None)
    strengths = np.zeros(len(window))
    strengths[[*found]] = [spreads.max() for spreads, _ in found.values()]
    channels = _foremost(strengths, showing.PARAMETERS.least_spreads)
    spreads, plain = found.get(channels[0]) or next(iter(found.values()))
    if spreads.argmax() == layout.LEVEL:
        mean = seen["summary"][channels[0], MEAN]
        return Difference(channels, _level("is", mean, mean - plain[layout.LEVEL]))
    notable = math.log(PARAMETERS.notable_ratio)
    is_rough = abs(plain[layout.STEP]) > abs(plain[layout.DEVIATION]) + notable
    change = plain[layout.STEP if is_rough else layout.DEVIATION]
    return Difference(channels, _size(math.exp(change), is_rough, seen["role"][channels[0]]))


def _foremost(strengths: Doubles, least: float) -> list[int]:
    order = np.argsort(-strengths, kind="stable")[: PARAMETERS.most_channels].tolist()
    return [at for at in order if at == order[0] or strengths[at] >= least]


def _size(ratio: float, is_rough: bool, role: int) -> str:
    verb, how = ("is", "rough") if is_rough else ("varies", "much")
    if role == TOTAL:
        verb, how = "rises", "fast"
    if 1 / PARAMETERS.notable_ratio < ratio < PARAMETERS.notable_ratio:
        return "has another shape than usual"
    if ratio > 1000:
        return f"{'rises' if role == TOTAL else 'varies'}, and is usually still"
    if ratio < 0.001:
        return "has stopped " + ("rising" if role == TOTAL else "varying")
    times = f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}"
    return f"{verb} {'only ' if ratio < 1 else ''}{times} times as {how} as usual"


def _level(verb: str, value: float, usual: float) -> str:
    """With as many digits as it takes to show the difference."""
    gap = abs(value - usual) or 1.0
    largest = max(abs(value), abs(usual), gap)
    digits = min(math.floor(math.log10(largest)) - math.floor(math.log10(gap)) + 2, 12)
    shown = [f"{float(f'{each:.{digits}g}'):.12g}" for each in (value, usual)]
    return f"{verb} {shown[0]}, {'above' if value > usual else 'below'} the usual {shown[1]}"
