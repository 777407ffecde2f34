"""Choose the windows whose labels would teach the most."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sdstream.labels import Label

RECENT_WINDOWS = 2000  # that the choice is made among
NEIGHBOURS = 2  # windows on either side, which are near-copies
CROWDING = 0.15  # added to a confidence for each window like it that is chosen or labelled


class Candidate(NamedTuple):
    """A recent window, as it was answered."""

    stream: str
    served: Label | None
    confidence: float | None
    is_labelled: bool


def choose(windows: Sequence[Candidate], limit: int) -> list[int]:
    """The places of up to `limit` unlabelled ones of `windows`, which are in the order of time.

    The least confident come first, but each choice holds back its neighbours, and the other
    windows of its stream that have the same answer.
    """
    by_stream: defaultdict[str, list[int]] = defaultdict(list)
    ranks = []
    for at, window in enumerate(windows):
        ranks.append(len(by_stream[window.stream]))
        by_stream[window.stream].append(at)
    taken: Counter[tuple[str, Label | None]] = Counter()
    near: set[int] = set()

    def take(at: int) -> None:
        taken[windows[at].stream, windows[at].served] += 1
        own, rank = by_stream[windows[at].stream], ranks[at]
        near.update(own[max(rank - NEIGHBOURS, 0) : rank + NEIGHBOURS + 1])

    def cost(at: int) -> float:
        stream, served, confidence, _ = windows[at]
        return (confidence or 0.0) + CROWDING * taken[stream, served] + (at in near)

    for at, window in enumerate(windows):
        if window.is_labelled:
            take(at)
    waiting = [(cost(at), -at) for at, window in enumerate(windows) if not window.is_labelled]
    heapq.heapify(waiting)
    chosen: list[int] = []
    while waiting and len(chosen) < limit:
        known, at = heapq.heappop(waiting)
        if (now := cost(-at)) > known:  # costs only rise, so the others need no second look
            heapq.heappush(waiting, (now, at))
        else:
            chosen.append(-at)
            take(-at)
    return chosen
