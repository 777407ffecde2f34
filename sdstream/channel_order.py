"""Channels go by name. These bring values from one list of channels to another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

LACKING = -1


def places_of(wanted: Sequence[str] | None, among: Sequence[str] | None) -> list[int] | None:
    """Where each wanted channel is, or LACKING. None if nothing moves, or the names cannot tell."""
    if not wanted or not among or list(wanted) == list(among):
        return None
    places = {name: place for place, name in enumerate(among)}
    if len(places) < len(among) or len(set(wanted)) < len(wanted):
        return None
    return [places.get(name, LACKING) for name in wanted]


def take_channels(
    values: NDArray[Any], places: Sequence[int] | None, axis: int = -2, lacking: Any = np.nan
) -> NDArray[Any]:
    """The channels at these places. The default axis is that of a window, and of a batch."""
    if places is None:
        return values
    taken = values.take(places, axis)
    if LACKING in places:
        np.moveaxis(taken, axis, 0)[np.equal(places, LACKING)] = lacking
    return taken


def new_places(places: Sequence[int], channels: Sequence[int]) -> list[int]:
    """Where these channels go when `places` are taken."""
    moved = {old: new for new, old in enumerate(places) if old != LACKING}
    return [moved.get(channel, LACKING) for channel in channels]
