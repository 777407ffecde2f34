"""Measure the rate at which each stream is sampled, and say when it is not the model's."""

import math
from dataclasses import dataclass

import numpy as np

from sdstream.arrays import Doubles
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.journal.journal import Journal
from sdstream.sampling.windowing import Cut
from sdstream.wire.reports import Event

_LEAST_STEPS = 100
_LEAST_COARSE_SECONDS = 20.0  # for a clock that repeats its times
_SAME_WITHIN = 1.15  # a factor


@dataclass(slots=True)
class RateMeter:
    """Counts a stream's steps, and the seconds that they take, leaving out gaps."""

    last: float = math.nan
    steps: int = 0
    seconds: float = 0.0
    is_coarse: bool = False

    def add(self, times: Doubles, done: Cut) -> float | None:
        """The rate, each time that there have been enough steps to tell."""
        last = self.last
        self.last = float(times[-1])
        self.is_coarse |= bool(times[0] == last or (times[1:] == times[:-1]).any())
        if done.gaps:
            self.steps += len(done.starts) * (done.windows.shape[2] - 1)
            self.seconds += float(np.nansum(done.ends - done.starts))
        else:
            self.steps += len(times) - math.isnan(last)
            self.seconds += self.last - (float(times[0]) if math.isnan(last) else last)
        if self.steps < _LEAST_STEPS or self.seconds <= self.is_coarse * _LEAST_COARSE_SECONDS:
            return None
        mean = self.steps / self.seconds
        usual = 1 / done.remainder.usual_step
        self.steps = 0
        self.seconds = 0.0
        # The usual step is not lengthened by samples that were lost, but packets shorten it.
        return float(f"{usual if _are_alike(usual, mean) else mean:.4g}")


def check_rate(journal: Journal, schema: Schema, rate: float, stream: str | None = None) -> None:
    """Inside a transaction: one event for a stream's rate that is not the model's.

    Without a `stream`, the rate is that of the settings.
    """
    expected = schema.model_rate or schema.rate
    if expected is None or _are_alike(rate, expected):
        return
    advice = f"so its answers mean little; set rate = {expected:g}"
    if stream is None:
        found = f"the setting rate is {rate:g} samples a second"
        reason = f"{found}, and the model's is {expected:g}, {advice}"
    else:
        found = f"the stream {stream!r} has {rate:g} samples a second"
        whose = "the model's" if schema.model_rate else "the daemon's first stream's"
        reason = f"{found}, and {whose} rate is {expected:g}, {advice} to have it resampled"
    event = Event("rate_mismatch", reason, stream, figures={"rate": rate, "expected": expected})
    journal.append_event(event, key=f"rate {expected} {rate if stream is None else repr(stream)}")


def _are_alike(rate: float, other: float) -> bool:
    return other / _SAME_WITHIN <= rate <= other * _SAME_WITHIN
