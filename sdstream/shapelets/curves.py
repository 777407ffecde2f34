"""Describe shapelets, and draw them over the windows that they match."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.shapelets.discovery import Discovery
from sdstream.shapelets.explanation import Curve, Match, Shapelet, Source
from sdstream.shapelets.inputs import Scaling
from sdstream.shapelets.sources import kept_positions


@dataclass(frozen=True, eq=False, repr=False)
class ShapeletList(Sequence[Shapelet]):
    """A model's shapelets, each described when it is asked for."""

    _discovery: Discovery
    _channel_names: Sequence[str] | None

    def __len__(self) -> int:
        return len(self._discovery.shapelets.table)

    def __repr__(self) -> str:
        return f"<{len(self)} shapelets>"

    @overload
    def __getitem__(self, index: int) -> Shapelet: ...
    @overload
    def __getitem__(self, index: slice) -> list[Shapelet]: ...
    def __getitem__(self, index: int | slice) -> Shapelet | list[Shapelet]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        table = self._discovery.shapelets.table
        channel = int(table.channel[chosen])
        return Shapelet(
            index=chosen,
            channel=channel,
            channel_name=self._channel_names[channel] if self._channel_names else None,
            scale=float(table.scale[chosen]),
            differenced=bool(table.differenced[chosen]),
            normalised=bool(table.normalised[chosen]),
            values=table.points(chosen).tolist(),
            source=_source(self._discovery, chosen),
        )


def match(discovery: Discovery, shapelet: Shapelet, window: Floats, contribution: float) -> Match:
    """Find a shapelet in a standardised window (channels, length)."""
    start, stop, distance = discovery.shapelets.locate(window, shapelet.index)
    samples = window[shapelet.channel]
    shape = _draw(discovery, shapelet.index, start, np.arange(len(samples)), samples)
    span = max(int(start), 0), min(int(stop), len(samples))
    return Match(shapelet, contribution, float(distance), *span, shape)


def _source(discovery: Discovery, index: int) -> Source:
    table, sources = discovery.shapelets.table, discovery.sources
    row, start = sources.row[index], int(table.start[index])
    kept = kept_positions(sources.lengths[row : row + 1], sources.values.shape[1])[0]
    positions, first_of_each = np.unique(kept, return_index=True)
    samples = sources.values[row, first_of_each]
    return Source(
        window=int(table.window[index]),
        label=sources.labels[row],
        start=max(start, 0),
        stop=int(min(table.stop[index], sources.lengths[row])),
        length=int(sources.lengths[row]),
        curve=Curve(positions.tolist(), discovery.scaling.restore(samples, table.channel[index])),
        shape=_draw(discovery, index, start, positions, samples),
    )


def _draw(discovery: Discovery, index: int, start: int, known: Integers, samples: Floats) -> Curve:
    """A shapelet laid over a channel from `start`. The channel has `samples` at `known`.

    What the comparison ignores is taken from the channel: the level and size of a normalised
    shapelet, and the level of a differenced one. What hangs over the ends is left out.
    """
    table = discovery.shapelets.table
    points, scale = table.points(index).astype(np.float64), float(table.scale[index])
    edges = start + scale * np.arange(len(points) + 1)
    if table.differenced[index]:
        positions, under = edges, np.interp(edges, known, samples)
        slopes = _rescale(points, np.diff(under) / scale) if table.normalised[index] else points
        values = np.concatenate([[0], np.cumsum(slopes * scale)])
        values += under.mean() - values.mean()
    else:
        positions = edges[:-1] + (scale - 1) / 2
        values = points
        if table.normalised[index]:
            averaged = edges[:-1, None] + np.arange(round(scale))
            level = float(samples.mean())
            frames = np.interp(averaged, known, samples, level, level)
            values = _rescale(points, frames.mean(axis=1))
    inside = (positions > -scale) & (positions < known[-1] + scale)
    return Curve(
        np.clip(positions[inside], 0, known[-1]).tolist(),
        discovery.scaling.restore(values[inside], table.channel[index]),
    )


def _rescale(points: Doubles, other: Doubles) -> Doubles:
    """Z-normalised points, given the mean and deviation of `other`."""
    return points * float(other.std()) + float(other.mean())


def of_window(scaling: Scaling, samples: Floats) -> list[Curve]:
    """Each channel of a standardised window, in the user's units."""
    positions = list(map(float, range(samples.shape[1])))
    return [Curve(positions, scaling.restore(row, at)) for at, row in enumerate(samples)]
