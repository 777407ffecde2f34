"""Cut a stream's samples into windows. The result does not depend on how samples are batched."""

from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Integers, Reals
from sdstream.errors import InputError

GAP_FACTOR = 10.0
# A stream's usual step is the median of its previous block of at most this many steps.
_LONGEST_BLOCK = 64


@dataclass(frozen=True)
class Windowing:
    """The rule for cutting: `window` samples every `hop` samples, and never across a gap.

    A gap is a step of more than `gap_factor` usual steps, or a step backwards. Repeated times
    are no gap: loggers with a coarse clock write them.
    """

    window: int
    hop: int
    gap_factor: float = GAP_FACTOR

    def __post_init__(self) -> None:
        if not limits.MIN_WINDOW_LENGTH <= self.window <= limits.MAX_WINDOW_LENGTH:
            raise InputError(
                f"the window must be {limits.MIN_WINDOW_LENGTH} to {limits.MAX_WINDOW_LENGTH} "
                f"samples, not {self.window}"
            )
        if self.hop < 1:
            raise InputError(f"the hop must be at least 1 sample, not {self.hop}")
        if not self.gap_factor > 1:
            raise InputError(f"the gap factor must be above 1, not {self.gap_factor}")


class Remainder(msgspec.Struct, frozen=True, array_like=True):
    """What one stream carries from a batch of samples to the next. The journal stores it."""

    values: Doubles  # (channels, n): the samples that a later window may still need
    times: Doubles  # theirs; NaN where none was given
    first: int  # the number of values[:, 0] in its stream, from 0
    next_start: int  # the number of the sample at which the next window starts
    steps: Doubles  # the steps of the unfinished block
    usual_step: float  # NaN until a step forwards has been seen

    @classmethod
    def empty(cls, channels: int) -> "Remainder":
        return cls(np.empty((channels, 0)), np.empty(0), 0, 0, np.empty(0), np.nan)


@dataclass(frozen=True)
class Cut:
    """The windows that a batch of samples completed."""

    windows: Doubles  # (n, channels, window)
    firsts: Integers  # the number of each window's first sample in its stream
    starts: Doubles  # the time of each window's first sample
    ends: Doubles  # and of its last
    gaps: int
    remainder: Remainder


def cut(rule: Windowing, before: Remainder | None, values: Doubles, times: Doubles | None) -> Cut:
    """Add `values` (channels, n) to a stream. Pass each cut's remainder to the next call."""
    before = before or Remainder.empty(len(values))
    times = np.full(values.shape[1], np.nan) if times is None else times
    values = np.concatenate([before.values, values], axis=1)
    times = np.concatenate([before.times, times])
    block = min(rule.window - 1, _LONGEST_BLOCK)

    # The first block is judged by its own median, so its steps wait until it is whole.
    judged = len(before.times) if before.first + len(before.times) > block else 1
    steps = np.diff(times[judged - 1 :]) if before.first + len(times) > block else np.empty(0)
    gaps, open_steps, usual_step = _find_gaps(rule, before, steps, block)
    breaks = judged + gaps

    begins = np.concatenate([[before.next_start - before.first], breaks])
    stops = np.concatenate([breaks, [len(times)]])
    counts = np.maximum((stops - begins - rule.window) // rule.hop + 1, 0)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets = np.repeat(begins, counts) + within * rule.hop
    if len(offsets):
        windows = sliding_window_view(values, rule.window, axis=1).transpose(1, 0, 2)[offsets]
    else:
        windows = np.empty((0, len(values), rule.window))

    next_start = int(begins[-1] + counts[-1] * rule.hop)
    keep = max(min(next_start, len(times) - 1), 0)  # the last sample gives the next step
    remainder = Remainder(
        values[:, keep:].copy(),
        times[keep:].copy(),
        before.first + keep,
        before.first + next_start,
        open_steps,
        usual_step,
    )
    return Cut(
        np.ascontiguousarray(windows),
        before.first + offsets,
        times[offsets],
        times[offsets + rule.window - 1],
        len(breaks),
        remainder,
    )


def _find_gaps(
    rule: Windowing, before: Remainder, steps: Doubles, block: int
) -> tuple[NDArray[np.intp], Doubles, float]:
    """Which of `steps` are gaps, the unfinished block, and the usual step after them."""
    known = np.concatenate([before.steps, steps])
    whole = len(known) // block
    blocks = known[: whole * block].reshape(whole, block)
    unfinished = known[whole * block :].copy()
    # No usual step is below the smallest, so steps this even hold no gap, whatever the medians.
    smallest = np.minimum(known.min(initial=np.inf), before.usual_step)
    if smallest > 0 and known.max(initial=0) <= rule.gap_factor * smallest:
        usual_step = _forward_medians(blocks[-1:])[0] if whole else before.usual_step
        return np.empty(0, np.intp), unfinished, float(usual_step)

    medians = _forward_medians(blocks)
    is_first_block = before.first + len(before.times) <= block
    opening = medians[0] if is_first_block and whole else before.usual_step
    usual = np.concatenate([[opening], medians])
    # A block in which the clock stood still keeps the previous block's step.
    usual = usual[np.maximum.accumulate(np.where(np.isnan(usual), 0, np.arange(whole + 1)))]
    longest = np.repeat(rule.gap_factor * usual, block)[len(before.steps) : len(known)]
    return np.flatnonzero((steps < 0) | (steps > longest)), unfinished, float(usual[-1])


def _forward_medians(blocks: Doubles) -> Doubles:
    """The lower median of each block's steps forwards; NaN where it has none."""
    forward = blocks > 0
    ordered = np.sort(np.where(forward, blocks, np.nan), axis=1)
    medians: Doubles = ordered[np.arange(len(blocks)), np.maximum(forward.sum(axis=1) - 1, 0) // 2]
    return medians


def too_sparse(windows: Reals) -> NDArray[np.bool_]:
    """Which of the windows (n, channels, length) miss too many values to be classified."""
    sparse: NDArray[np.bool_] = np.isnan(windows).mean(axis=(1, 2)) > limits.MAX_MISSING_SHARE
    return sparse
