"""Cut a stream's samples into windows. The result does not depend on how samples are batched."""

from dataclasses import dataclass
from statistics import median

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Integers, Reals
from sdstream.errors import InputError

GAP_FACTOR = 10.0
# A stream's usual step is the median of its previous block of at most this many steps.
_LONGEST_BLOCK = 64
_NONE = np.empty(0, np.int64)
# So many pauses in a row, within a factor of each other and this many seconds, are packets.
_PACKET_PAUSES, _PAUSE_FACTOR, _LONGEST_PAUSE = 4, 3.0, 10.0
_STEADY_WINDOWS = 8  # without a pause, after which a stream no longer comes in packets


@dataclass(frozen=True)
class Windowing:
    """The rule for cutting: `window` samples every `hop` samples, and never across a gap.

    A gap is a step of more than `gap_factor` usual steps, or a step backwards. Repeated times
    are no gap: loggers with a coarse clock write them. Nor are the pauses of a sensor that sends
    in packets, which recur before a window is full.
    """

    window: int
    hop: int
    gap_factor: float = GAP_FACTOR

    def __post_init__(self) -> None:
        if not limits.MIN_WINDOW_LENGTH <= self.window <= limits.MAX_WINDOW_LENGTH:
            allowed = f"{limits.MIN_WINDOW_LENGTH} to {limits.MAX_WINDOW_LENGTH} samples"
            raise InputError(f"the window must be {allowed}, not {self.window}")
        if self.hop < 1:
            raise InputError(f"the hop must be at least 1 sample, not {self.hop}")
        if not self.gap_factor > 1:
            raise InputError(f"the gap factor must be above 1, not {self.gap_factor}")


class Pauses(msgspec.Struct, frozen=True, array_like=True):
    """What a stream's long steps have shown so far. Each is known by the sample after it."""

    latest: int = 0
    undecided: list[tuple[int, float]] = []  # with their lengths: gaps, unless more like them come
    longest: float = 0.0  # that is no gap, while the stream comes in packets


class Remainder(msgspec.Struct, frozen=True, array_like=True):
    """What one stream carries from a batch of samples to the next. The journal stores it."""

    values: Reals  # (channels, n): the samples that a later window may still need
    times: Doubles  # theirs; NaN where none was given
    first: int  # the number of values[:, 0] in its stream, from 0
    next_start: int  # the number of the sample at which the next window starts
    steps: Doubles  # the steps of the unfinished block
    usual_step: float  # NaN until a step forwards has been seen
    pauses: Pauses = msgspec.field(default_factory=Pauses)
    covered: list[float] = []  # see `sampling.coverage`; only the gateway fills it

    @classmethod
    def empty(cls, channels: int) -> "Remainder":
        return cls(np.empty((channels, 0)), np.empty(0), 0, 0, np.empty(0), np.nan)

    @property
    def last_time(self) -> float:
        return float(np.fmax.reduce(self.times[-1:], initial=-np.inf))


@dataclass(frozen=True)
class Cut:
    """The windows that a batch of samples completed."""

    windows: Reals  # (n, channels, window)
    samples: Reals  # (channels, m): those that they were cut from
    offsets: Integers  # where each window starts in `samples`
    firsts: Integers  # the number of each window's first sample in its stream
    starts: Doubles  # the time of each window's first sample
    ends: Doubles  # and of its last
    gaps: int
    steps_back: int  # among the gaps
    remainder: Remainder


def cut(rule: Windowing, before: Remainder | None, values: Reals, times: Doubles | None) -> Cut:
    """Add `values` (channels, n) to a stream. Pass each cut's remainder to the next call."""
    before = before or Remainder.empty(len(values))
    times = np.full(values.shape[1], np.nan) if times is None else times
    values = np.concatenate([narrowed(before.values, values.dtype), values], axis=1)
    times = np.concatenate([before.times, times])
    block, first = min(rule.window - 1, _LONGEST_BLOCK), before.first

    # The first block is judged by its own median, so its steps wait until it is whole.
    judged = len(before.times) if first + len(before.times) > block else 1
    steps = times[judged:] - times[judged - 1 : -1] if first + len(times) > block else np.empty(0)
    long, open_steps, usual_step = _find_long_steps(rule, before, steps, block)
    found = [(first + judged + at, float(steps[at])) for at in long]
    breaks, pauses = _find_gaps(rule, before.pauses, found, first + len(times))
    unsure = [at for at, _ in pauses.undecided]

    begins, stops = [before.next_start, *breaks], [*breaks, (unsure or [first + len(times)])[0]]
    runs = [range(a, b - rule.window + 1, rule.hop) for a, b in zip(begins, stops, strict=True)]
    firsts = np.concatenate([np.arange(r.start, r.stop, r.step) for r in runs if r] or [_NONE])
    offsets = firsts - first
    # Every window there could be, as a view. It is what sliding_window_view gives, only sooner.
    shape = (max(len(times) - rule.window + 1, 0), len(values), rule.window)
    values = np.ascontiguousarray(values)
    possible = np.ndarray(shape, values.dtype, values, 0, (values.itemsize, *values.strides))

    next_start = begins[-1] + len(runs[-1]) * rule.hop
    # The last sample gives the next step, and a window may yet start at an undecided one.
    keep = max(min(next_start, stops[-1], first + len(times) - 1) - first, 0)
    left = values[:, keep:].copy(), times[keep:].copy()
    counted = {*breaks, *unsure}
    return Cut(
        np.ascontiguousarray(possible[offsets]),
        values,
        offsets,
        firsts,
        times[offsets],
        times[offsets + (rule.window - 1)],
        sum(at in counted for at, _ in found),
        sum(step < 0 for _, step in found),
        Remainder(*left, first + keep, next_start, open_steps, usual_step, pauses),
    )


def narrowed(values: Reals, dtype: np.dtype[np.floating]) -> Reals:
    """As `dtype` if that changes none of them, so that float32 samples stay float32."""
    if values.dtype == dtype:
        return values
    with np.errstate(over="ignore"):
        narrow = values.astype(dtype)
    return narrow if np.array_equal(narrow, values, equal_nan=True) else values


def _find_gaps(
    rule: Windowing, before: Pauses, long_steps: list[tuple[int, float]], end: int
) -> tuple[list[int], Pauses]:
    """Tell gaps from pauses between packets. Returns the gaps that are now certain."""
    gaps: list[int] = []
    latest, undecided, longest = before.latest, list(before.undecided), before.longest
    for at, step in long_steps:
        longest = longest if at - latest < _STEADY_WINDOWS * rule.window else 0.0
        is_soon, latest = at - latest < rule.window, at
        if is_soon and longest < step <= _LONGEST_PAUSE:
            undecided.append((at, step))
            while max(sizes := [size for _, size in undecided]) > _PAUSE_FACTOR * min(sizes):
                gaps.append(undecided.pop(0)[0])
            if len(undecided) == _PACKET_PAUSES:
                packet = (at - undecided[0][0]) / (_PACKET_PAUSES - 1)  # in samples
                longest = median(sizes) * max(_PAUSE_FACTOR, rule.gap_factor / packet)
                undecided = []
            continue
        gaps += [earlier for earlier, _ in undecided] + ([] if 0 < step <= longest else [at])
        undecided = []
    if end - latest >= rule.window:
        gaps, undecided = gaps + [earlier for earlier, _ in undecided], []
    return gaps, Pauses(latest, undecided, longest)


def _find_long_steps(
    rule: Windowing, before: Remainder, steps: Doubles, block: int
) -> tuple[list[int], Doubles, float]:
    """Which of `steps` are long or go back, the unfinished block, and the usual step after them."""
    known = np.concatenate([before.steps, steps])
    whole = len(known) // block
    if np.isnan(known).all():  # no times were given
        return [], known[whole * block :], before.usual_step
    blocks = known[: whole * block].reshape(whole, block)
    unfinished = known[whole * block :].copy()
    # No usual step is below the smallest, so steps this even hold no gap, whatever the medians.
    smallest = np.minimum(known.min(initial=np.inf), before.usual_step)
    if smallest > 0 and known.max(initial=0) <= rule.gap_factor * smallest:
        usual_step = np.sort(blocks[-1])[(block - 1) // 2] if whole else before.usual_step
        return [], unfinished, float(usual_step)

    medians = _forward_medians(blocks)
    is_first_block = before.first + len(before.times) <= block
    opening = medians[0] if is_first_block and whole else before.usual_step
    usual = np.concatenate([[opening], medians])
    # A block in which the clock stood still keeps the previous block's step.
    usual = usual[np.maximum.accumulate(np.where(np.isnan(usual), 0, np.arange(whole + 1)))]
    longest = np.repeat(rule.gap_factor * usual, block)[len(before.steps) : len(known)]
    return np.flatnonzero((steps < 0) | (steps > longest)).tolist(), unfinished, float(usual[-1])


def _forward_medians(blocks: Doubles) -> Doubles:
    """The lower median of each block's steps forwards; NaN where it has none."""
    forward = blocks > 0
    ordered = np.sort(np.where(forward, blocks, np.nan), axis=1)
    medians: Doubles = ordered[np.arange(len(blocks)), np.maximum(forward.sum(axis=1) - 1, 0) // 2]
    return medians


def unanswerable(windows: Reals) -> NDArray[np.bool_]:
    """Like `too_sparse`, but among the channels that each has, since a machine may lack some."""
    shares = np.isnan(windows).mean(axis=2)
    excess = np.where(shares < 1, shares - limits.MAX_MISSING_SHARE, 0).sum(axis=1)
    found: NDArray[np.bool_] = (excess > 0) | (shares == 1).all(axis=1)
    return found & too_sparse(windows)


def too_sparse(windows: Reals) -> NDArray[np.bool_]:
    """Which of the windows (n, channels, length) miss too many values to be classified."""
    return np.asarray(np.isnan(windows).mean(axis=(1, 2)) > limits.MAX_MISSING_SHARE)
