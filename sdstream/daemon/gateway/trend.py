"""Answer `trend` from the points that the journal has, and the minute that a watch still holds."""

import math
from collections.abc import Sequence

import numpy as np

from sdstream.daemon.journal import trends
from sdstream.daemon.journal.journal import Journal
from sdstream.kernels.watching.trend import FIRST_CHANNEL
from sdstream.monitoring.trend import MINUTE, Points
from sdstream.text import channel_text
from sdstream.wire.replies import ChannelFigures, Trend, TrendPoint, refusal
from sdstream.wire.requests import GetTrend


def trend_of(
    journal: Journal, request: GetTrend, held: list[Points], names: Sequence[str] | None
) -> Trend:
    start = -math.inf if request.start is None else request.start
    end = math.inf if request.end is None else request.end
    if start > end:
        raise refusal("bad_request", "the start of a trend must not be after its end")
    found = {step: trends.extent(journal, request.stream, step) for step in trends.KEPT_POINTS}
    if not (extents := {step: extent for step, extent in found.items() if extent}):
        return Trend([], None, None)
    # As exactly as it is still known.
    first = next((e.first for e in extents.values() if e.is_whole), extents[max(extents)].first)
    last = extents[min(extents)].last
    since = max(start, first)
    until = min(end, last)
    # The longest step that is fine enough, among those that reach back so far.
    usable = [step for step, own in extents.items() if own.is_whole or own.first <= since]
    fine = [step for step in usable if step * request.points <= until - since]
    step = max(fine) if fine else min(usable, default=max(extents))

    lowest = math.floor(since / step)
    highest = max(math.ceil(until / step) - 1, lowest)
    parts = trends.points(journal, request.stream, step, lowest, highest)
    if since > until or not parts:
        return Trend([], first, last)
    for numbers, cells in held:
        if lowest <= numbers[0] * MINUTE // step <= highest:
            parts.append(Points(numbers * MINUTE // step, cells))
    points = Points.joined(parts)
    width = (highest - lowest) // request.points + 1
    numbers, cells = points.pooled((points.numbers - lowest) // width)
    starts = (lowest + numbers * width) * float(step)
    spans = np.clip([starts, starts + width * step], since, until).T.tolist()
    shown = range(cells.shape[1] - FIRST_CHANNEL if request.channels else 0)
    is_named = len(names or ()) == len(shown)
    channels = [channel_text(at, names[at] if names and is_named else None) for at in shown]
    pairs = zip(spans, cells.tolist(), strict=True)
    return Trend([_point(span, own, channels) for span, own in pairs], first, last)


def _point(
    span: list[float], cells: list[tuple[float, float, int]], channels: list[str]
) -> TrendPoint:
    (stopped, _, windows), (anomaly, highest, scored), (change, _, measured), *others = cells
    figures = [
        ChannelFigures(mean, float(f"{deviation:.7g}")) if count else ChannelFigures(None, None)
        for mean, deviation, count in others[: len(channels)]
    ]
    return TrendPoint(
        start=span[0],
        end=span[1],
        windows=windows,
        stopped=round(stopped * windows),
        anomaly=round(anomaly, 3) if scored else None,
        highest=round(highest, 3) if scored else None,
        change=round(change, 3) if measured else None,
        channels=dict(zip(channels, figures, strict=False)),
    )
