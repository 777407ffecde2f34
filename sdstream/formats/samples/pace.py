"""Decide at which rate a file's samples are taken, from its times, the flags and the model."""

from dataclasses import dataclass, field

import numpy as np

from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.columns.times import Clock
from sdstream.formats.context import Context
from sdstream.formats.samples.cutting import Cutter
from sdstream.formats.samples.rates import differ, rate_of, rate_text, rate_value, usual_step
from sdstream.sampling.aligning import HOLD_SECONDS, Grid
from sdstream.sampling.windowing import GAP_FACTOR
from sdstream.text import summary

_MOSTLY = 0.9
_FEW_STREAMS = 8  # more samples at one time come from a coarse clock
_MOST_FILLING = 1_000  # samples on the grid for each of the file's
_AS_SECONDS = 1e-3, 4  # samples for a step; beyond them, times without a unit are hardly seconds
_LEAST_STEPS, _LEAST_COARSE_SECONDS = 100, 20  # to measure a stream's rate by
_SAME_ON_AVERAGE = 1.3  # a wide factor, since lost samples lower an average
_HELD_STEPS = 3  # of its own, for a channel that is slower than the usual hold


@dataclass(frozen=True)
class Plan:
    """The rate of a file's windows, and how its samples come to it."""

    rate: float | None  # of the windows
    own_rate: float | None  # of the file
    step: float | None = None  # of the grid, in the file's unit; None leaves the samples alone
    unit: float = 1.0  # the seconds in that unit, which is one sample where there are no times
    to_keep: dict[str, str] = field(default_factory=dict)

    def grid(self, channels: int, steps: Doubles, slowest: float = 0.0) -> Grid:
        """Steps that are common in the file are no gap, and a slow channel is held long enough."""
        assert self.step
        forward = steps[steps > 0]
        long = float(np.quantile(forward, 0.95, method="lower")) if len(forward) else 1.0
        hold = max(HOLD_SECONDS, _HELD_STEPS * slowest * self.unit)
        rate = self.rate or 1 / (self.step * self.unit)
        return Grid(channels, rate, hold, GAP_FACTOR * max(long / self.step, 1))


def is_newest_first(steps: Doubles) -> bool:
    falls = np.count_nonzero(steps < 0)
    return bool(falls >= max(2, _MOSTLY * np.count_nonzero(steps)))


def check_repeats(steps: Doubles, clock: Clock | None, context: Context) -> None:
    """Say so if every time comes equally often, as when the streams' column was lost."""
    counts = np.diff(np.flatnonzero(steps))
    if len(counts) < 3 or not 2 <= (count := int(np.median(counts))) <= _FEW_STREAMS:
        return
    step, model = usual_step(steps), context.model
    if not (clock and step) or (counts == count).mean() < _MOSTLY:
        return
    said = (
        f"every time comes {'twice' if count == 2 else f'{count} times'}, as if {count} streams "
        "were mixed; name their column with --stream-column, or give --stream-column none if the "
        "clock is only coarse"
    )
    if not (model and model.rate and clock.unit):
        context.note(f"warning: {said}")
    elif differ(model.rate, 1 / (step * clock.unit)):
        raise InputError(said)


def plan(steps: Doubles, clock: Clock | None, context: Context) -> Plan:
    """For a table of samples, whose first rows have these steps."""
    if clock is None:
        return _plan_without_times(context)
    step = usual_step(steps)
    own = rate_of(step * clock.unit) if step and clock.unit else None
    asked = context.options.rate or (context.earlier.rate if clock.unit else None)
    if not asked and own and context.assumed.rate and differ(own, context.assumed.rate):
        asked = context.assumed.rate
    if asked:
        return _on_grid(asked, step, clock, context)
    if own or not step:
        compare(own, context)
        return Plan(own, own)
    _compare_steps(step, context)
    return Plan(None, None, to_keep={"step": f"{step:.6g}"})


def plan_for_readings(
    steps: dict[str, float | None], typical: float | None, clock: Clock, context: Context
) -> Plan:
    """For readings, whose channels have these usual steps where those are even.

    `typical` is the step from a reading to the next of any channel.
    """
    known = [step for step in steps.values() if step]
    fastest = min(known, default=typical)
    if asked := context.options.rate or context.earlier.rate or context.assumed.rate:
        return _on_grid(asked, fastest, clock, context)
    if fastest and len(known) == len(steps) and not differ(fastest, max(known)):
        if not clock.unit:
            _compare_steps(fastest, context)
            return Plan(None, None, fastest, 1 / fastest, {"step": f"{fastest:.6g}"})
        rate = rate_of(fastest * clock.unit)
        compare(rate, context)
        return Plan(rate, rate, 1 / (rate * clock.unit), clock.unit)
    if context.model and context.model.rate:
        return _on_grid(context.model.rate, fastest, clock, context)
    unit = clock.unit or 1.0
    each = [f"{n!r} {f'every {s * unit:.4g} s' if s else 'unevenly'}" for n, s in steps.items()]
    example = rate_value(rate_of(float(f"{fastest * unit:.2g}")) if fastest else 1 / 60)
    raise InputError(
        f"its channels are not sampled evenly at one rate ({summary(each, 6)}); give the samples "
        f"a second to bring them to, as in {context.rate_flag} {example}, or "
        "--stream-column if they are streams"
    )


def compare(rate: float | None, context: Context, can_resample: bool = True) -> None:
    """Warn if the windows have another rate than those of the model."""
    model = context.model
    if rate and model and model.rate and differ(rate, model.rate):
        advice = f"; {context.rate_flag} {rate_value(model.rate)} resamples it" * can_resample
        both = f"the data has {rate_text(rate)}, but {model.owner} has {rate_text(model.rate)}"
        context.note(f"warning: {both}, so its shapes are stretched{advice}")


def compare_streams(cutter: Cutter, plan: Plan, clock: Clock | None, context: Context) -> None:
    """Measure each stream's rate by its windows, since the plan has seen only the first rows."""
    model, expected, owner = context.model, plan.rate, "the first rows have"
    if model and model.rate and not (plan.rate and differ(plan.rate, model.rate)):
        expected, owner = model.rate, f"{model.owner} has"
    if plan.step or not (clock and clock.unit and expected):
        return
    odd = []
    for stream in cutter.streams.values():
        steps, seconds = stream.windows * (cutter.rule.window - 1), stream.span * clock.unit
        # A clock that ticks in whole seconds may be out by one at each end.
        is_vague = seconds.is_integer() and seconds < _LEAST_COARSE_SECONDS
        is_known = steps >= _LEAST_STEPS and seconds > 0 and not is_vague
        if is_known and differ(steps / seconds, expected, _SAME_ON_AVERAGE):
            odd.append((stream.name, float(f"{steps / seconds:.3g}")))
    if odd:
        name, rate = odd[0]
        more = f" ({len(odd):,} streams differ)" * (len(odd) > 1)
        context.note(
            f"warning: the stream {name!r} has {rate_text(rate)} on average{more}, but "
            f"{owner} {rate_text(expected)}, so its shapes are stretched; "
            f"{context.rate_flag} {rate_value(expected)} resamples it"
        )


def _compare_steps(step: float, context: Context) -> None:
    try:
        earlier = float(context.reading.get("step", "nan"))
    except ValueError:
        return
    if context.model and earlier > 0 and differ(step, earlier):
        context.note(
            f"warning: the data has a sample every {step:.4g} of its time's unit, but "
            f"{context.model.owner} has one every {earlier:.4g}, so its shapes are stretched; "
            f"{context.rate_flag} brings it to another rate"
        )


def _on_grid(rate: float, step: float | None, clock: Clock, context: Context) -> Plan:
    if not clock.unit and step and not _AS_SECONDS[0] < step * rate < _AS_SECONDS[1]:
        raise InputError(
            f"{context.rate_flag} needs the unit of the times, which go in steps of {step:.4g}; "
            f"give it as in --time-column {clock.columns[0].handle}:ms (or s, us, ns, min, h, d), "
            "or --time-column none if they only count the samples"
        )
    unit = clock.unit or 1.0
    own = rate_of(step * unit) if step else None
    _say_brought(own, rate, context, "" if clock.unit else ", taking its times as seconds")
    compare(rate, context)
    return Plan(rate, own, 1 / (rate * unit), unit)


def _plan_without_times(context: Context) -> Plan:
    """Where the file does not state its rate, the flag does."""
    asked, model = context.options.rate, context.model
    if own := context.stated_rate:
        rate = asked or context.earlier.rate or context.assumed.rate or own
    elif asked:
        own, rate = asked, model.rate if model and model.rate else asked
    else:
        return Plan(None, None)
    compare(rate, context)
    if rate == own or not (context.stated_rate or differ(rate, own)):
        return Plan(own, own)
    _say_brought(own, rate, context)
    return Plan(rate, own, own / rate, 1 / own)


def _say_brought(own: float | None, rate: float, context: Context, how: str = "") -> None:
    if own and rate > _MOST_FILLING * own:
        asked = f"{context.rate_flag} asks for over {_MOST_FILLING:,} times as many"
        raise InputError(f"it has {rate_text(own)}, and {asked}")
    origin = f" from {rate_text(own)}" if own and differ(own, rate) else ""
    context.note(f"brought{origin} to {rate_text(rate)}{how}")
