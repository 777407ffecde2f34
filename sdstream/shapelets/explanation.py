"""Shapelets and explanations as people read them: in the user's units, and ready for JSON.

Positions count samples from the start of a window, and a span start:stop leaves out `stop`.
"""

from collections.abc import Sequence

from msgspec import Struct

from sdstream.labels import Label


class Curve(Struct, frozen=True):
    """Points to plot: values in the user's units, at positions in a window."""

    positions: list[float]
    values: list[float]


class Source(Struct, frozen=True):
    """The training window that a shapelet was cut from."""

    window: int  # its index among the training windows
    label: Label
    start: int
    stop: int
    length: int
    curve: Curve  # the shapelet's channel of it, thinned
    shape: Curve  # the shapelet, drawn over that


class Shapelet(Struct, frozen=True):
    """A short pattern that a model looks for in one channel, and where it came from."""

    index: int
    channel: int
    channel_name: str | None
    scale: float  # samples per point
    differenced: bool  # describes the channel's steps rather than its level
    normalised: bool  # matches its shape at any level and size
    values: list[float]  # its points as they are compared, in standardised units
    source: Source


class Match(Struct, frozen=True):
    """Where a shapelet fits the explained window best, and what it added to the score."""

    shapelet: Shapelet
    contribution: float
    distance: float
    start: int
    stop: int
    shape: Curve  # the shapelet, drawn over the window


class Interval(Struct, frozen=True):
    """A part of one series of a channel, and what its values added to the score."""

    channel: int
    channel_name: str | None
    series: str  # "values", "steps", "bends" or "spectrum"
    start: float  # samples, or for the spectrum a band of frequencies in cycles a sample
    stop: float
    contribution: float


class UnusualChannel(Struct, frozen=True):
    """One channel's part in a window's distance from the usual."""

    channel: int
    channel_name: str | None
    share: float  # those of all channels add up to 1


class Unusual(Struct, frozen=True):
    """How a window differs from the usual ones."""

    score: float  # 1 is the limit of the usual
    channels: list[UnusualChannel]  # the most unusual first
    start: int  # the span of the first of them that differs most
    stop: int
    usual: list[Curve]  # a usual window, by channel; empty if none is kept


class Explanation(Struct, frozen=True):
    """Why a window got its answer.

    Its `score` is the sum of the four fields that follow it, `correction` and `last_answer`.
    """

    label: Label | None  # None without a classifier
    confidence: float | None
    probabilities: dict[str, float]  # by the label's text
    score: float
    matches: list[Match]
    other_shapelets: float
    summaries: float  # of whole channels, and of all intervals
    intercept: float
    channels: list[Curve]  # the window, with its gaps filled
    channel_names: list[str] | None
    version: int
    revision: int
    anomaly: Unusual | None = None  # None where there is nothing to judge by
    correction: float = 0.0  # in a daemon, from the labels of the window's stream
    last_answer: float = 0.0  # and from the answer before it
    intervals: list[Interval] = []  # those that added most to `summaries`

    @classmethod
    def without_answer(
        cls, channels: list[Curve], names: Sequence[str] | None, anomaly: Unusual | None
    ) -> "Explanation":
        listed = list(names) if names else None
        return cls(None, None, {}, 0.0, [], 0.0, 0.0, 0.0, channels, listed, 0, 0, anomaly)
