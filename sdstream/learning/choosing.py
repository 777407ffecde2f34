"""Choose the windows whose labels would teach the most."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

RECENT_WINDOWS = 2000  # that the choice is made among


class ChoiceParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of a window's cost, in which nearness and age each weigh 1."""

    nearby_windows: float = 40.0  # of a stream, over which a label says something of its neighbours
    confidence_weight: float = 2.0
    chance_weight: float = 0.7
    sureness_power: int = 3  # of the mean confidence, which shares the cost between those two


CHOICE = ChoiceParameters()


class Candidate(NamedTuple):
    """A recent window, as it was answered."""

    stream: str
    confidence: float | None
    is_labelled: bool


def choose(windows: Sequence[Candidate], limit: int) -> list[int]:
    """The places of up to `limit` unlabelled ones of `windows`, which are in the order of time.

    It prefers a window that was answered with doubt, is recent, and lies far from those of its
    stream that are labelled or already chosen. Doubt counts for little while the model is unsure
    of everything, since it then needs a fair sample most. The least confident come first.
    """
    if not windows:
        return []
    streams = np.unique([window.stream for window in windows], return_inverse=True)[1]
    members = [np.flatnonzero(streams == stream) for stream in range(streams.max() + 1)]
    confidences = np.array([window.confidence or 0.0 for window in windows])
    sureness = confidences.mean() ** CHOICE.sureness_power
    ages = np.arange(len(windows))[::-1] / RECENT_WINDOWS
    chances = np.random.default_rng(0).random(len(windows))
    costs = CHOICE.confidence_weight * sureness * confidences
    costs += (1 - sureness) * CHOICE.chance_weight * chances
    costs += ages
    nearness = np.zeros(len(windows))

    def take(at: int) -> None:
        own = members[streams[at]]
        gaps = np.abs(np.arange(len(own)) - np.searchsorted(own, at))
        nearness[own] = np.maximum(nearness[own], np.exp(-gaps / CHOICE.nearby_windows))
        costs[at] = np.inf

    labelled = [at for at, window in enumerate(windows) if window.is_labelled]
    for at in labelled:
        take(at)
    chosen = []
    for _ in range(min(limit, len(windows) - len(labelled))):
        chosen.append(int((costs + nearness).argmin()))
        take(chosen[-1])
    return sorted(chosen, key=confidences.__getitem__)
