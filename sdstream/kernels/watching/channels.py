"""Sum up each channel of a stream's windows, and tell what kind of thing it is doing.

A channel may be an angle or a running total, and its sensor may be still for a while or dead.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Doubles
from sdstream.kernels.compiling import Dim3, Out, Record, helper, kernel
from sdstream.kernels.watching.findings import DEVIATION, HIGHEST, LOWEST, MEAN, STEP, Found, Seen

# What a channel is in one window. From IGNORED on it says nothing of the machine.
SOUND, TOTAL, IGNORED, STUCK, GONE = range(5)
LARGEST = 1e18  # values are clipped here, so that they fit float32 and their squares float64


class ChannelParameters(NamedTuple):
    """When a channel is a total, and when its sensor has failed."""

    rises_per_fall: float = 10.0  # windows, of a total; its falls are resets
    spell_margin: float = 3.0  # times its longest healthy spell, for which a channel may be still
    known_dropouts: float = 2.0  # after which being flat is the sensor's way, and not the machine's
    least_present: float = 0.5  # of its usual share of samples, or it counts as missing
    usual_windows: float = 256.0  # over which that share, and an angle's direction, are averaged


PARAMETERS = ChannelParameters()

# This is stored. Spells are counted in windows.
CHANNEL = np.dtype(
    [
        ("varied", "<f8"),
        ("flat", "<f8"),  # since it last varied
        ("missing", "<f8"),  # in a row
        ("rest", "<f8"),  # the value of its longest healthy flat spell
        ("longest_rest", "<f8"),
        ("longest_flat", "<f8"),  # at any other value
        ("longest_missing", "<f8"),
        ("reported", "<f8"),  # the length of the last flat spell that was reported
        ("varied_before", "<f8"),  # that spell
        ("dropouts", "<f8"),  # flat spells that were reported
        ("excused", "<f8"),  # the longest spell that a person has called normal
        ("seen", "<f8"),
        ("last", "<f8"),  # sample
        ("rises", "<f8"),  # windows in which it rose and never fell
        ("falls", "<f8"),
        ("bearing", "<f8"),  # in degrees, unwrapped
        ("present", "<f8"),  # the share of a usual window's samples
    ]
)
Channels = Annotated[NDArray[Any], CHANNEL]


@helper
def _gather(raw: Doubles, is_angle: bool, samples: Doubles) -> int:
    """Copy the values that are not missing, an angle's without its jumps. Returns their count."""
    count = 0
    for value in raw:
        if not math.isnan(value):
            samples[count] = min(max(value, -LARGEST), LARGEST)
            if is_angle and count:
                samples[count] -= 360 * np.rint((samples[count] - samples[count - 1]) / 360)
            count += 1
    return count


@helper
def _sum_up(samples: Doubles, out: Doubles) -> bool:
    """Returns whether they ever fall."""
    first = previous = lowest = highest = samples[0]
    total = squares = steps = 0.0
    falls = False
    for value in samples:
        total += value - first
        squares += (value - first) ** 2
        steps += abs(value - previous)
        falls |= value < previous
        lowest = min(lowest, value)
        highest = max(highest, value)
        previous = value
    mean = total / len(samples)
    out[MEAN] = first + mean
    out[LOWEST] = lowest
    out[HIGHEST] = highest
    out[DEVIATION] = math.sqrt(max(squares / len(samples) - mean * mean, 0.0))
    out[STEP] = steps / max(len(samples) - 1, 1)
    return falls


@helper
def _turn(own: Record, out: Doubles) -> None:
    """Move an angle by whole turns, to lie near its usual direction."""
    turns = 360 * np.rint((out[MEAN] - own.bearing) / 360) if own.seen else 0.0
    for column in (MEAN, LOWEST, HIGHEST):
        out[column] -= turns
    own.bearing += (out[MEAN] - own.bearing) / min(own.seen + 1, PARAMETERS.usual_windows)


@helper
def _has_failed(own: Record, proven: int, excused: float = 0.0) -> bool:
    """What is learnt goes without `excused`, so that a verdict can be taken back exactly."""
    healthy_flat = own.longest_rest if own.last == own.rest else own.longest_flat
    is_stuck = own.flat > PARAMETERS.spell_margin * max(healthy_flat, excused)
    is_gone = own.missing > PARAMETERS.spell_margin * max(own.longest_missing, excused)
    return bool(own.varied >= proven and (is_stuck or is_gone))


@helper
def _end_flat_spell(own: Record, proven: int) -> None:
    """A spell that ends without a report was healthy. So are two reported ones with little time
    between them, such as the nights of a light sensor that started by day."""
    healthy = own.flat
    if _has_failed(own, proven):
        healthy = min(own.flat, own.reported)
        if own.varied - own.varied_before > PARAMETERS.spell_margin * healthy:
            healthy = 0
        own.reported = own.flat
        own.varied_before = own.varied
        own.dropouts += 1
    if own.last != own.rest:
        own.longest_flat = max(own.longest_flat, min(healthy, own.longest_rest))
    if healthy > own.longest_rest:
        own.rest = own.last
        own.longest_rest = healthy
    own.flat = 0


@helper
def _take(own: Record, samples: Doubles, is_angle: bool, proven: int, out: Doubles) -> int:
    falls = _sum_up(samples, out) or (own.seen and samples[0] < own.last)
    if is_angle:
        _turn(own, out)
    is_flat = out[LOWEST] == out[HIGHEST]
    # A sensor that was connected late has not shown that it may go missing.
    if own.missing and own.varied and not _has_failed(own, proven):
        own.longest_missing = max(own.longest_missing, own.missing)
    own.missing = 0
    if not own.seen:
        own.last = samples[0]
    if own.flat and not (is_flat and samples[0] == own.last):
        _end_flat_spell(own, proven)
    own.flat += is_flat
    own.varied += not is_flat

    is_total = not is_angle and own.rises > PARAMETERS.rises_per_fall * (own.falls + 1)
    own.falls += bool(falls)
    own.rises += not falls and samples[-1] > own.last
    own.last = samples[-1]
    own.seen += 1
    if _has_failed(own, proven, own.excused):
        return STUCK
    if is_flat and (own.excused or own.dropouts >= PARAMETERS.known_dropouts):
        return IGNORED
    if is_total:
        return IGNORED if falls else TOTAL
    return SOUND


@kernel
def survey(
    windows: Dim3[Doubles],
    fewest: int,
    proven: int,
    channels: Out[Channels],
    found: Out[Found],
    seen: Out[Seen],
) -> None:
    """Sum up each channel of each window, and give it a role.

    A channel is missing with fewer than `fewest` values, or far fewer than usual. Only one that
    has varied in `proven` windows can fail.
    """
    samples = np.empty(windows.shape[2])
    for at, window in enumerate(found):
        for channel, own in enumerate(channels):
            out = seen[at, channel]
            count = 0 if window.is_stopped else _gather(windows[at, channel], out.is_angle, samples)
            share = count / len(samples)
            if count:
                own.present += (share - own.present) / min(own.seen + 1, PARAMETERS.usual_windows)
            if count >= max(fewest, 1) and share >= PARAMETERS.least_present * own.present:
                out.role = _take(own, samples[:count], out.is_angle, proven, out.summary)
            else:
                own.missing += not window.is_stopped
                out.summary[:] = math.nan
                is_gone = not window.is_stopped and _has_failed(own, proven, own.excused)
                out.role = GONE if is_gone else IGNORED
            # An angle's level has no usual range, so only the memory judges it.
            out.is_ignored = out.role >= IGNORED or out.is_angle
            window.has_failed |= out.role >= STUCK
