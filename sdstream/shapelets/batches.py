"""Work through a batch of any size in pieces, so that memory stays flat and threads can share."""

from collections.abc import Iterator

import numpy as np

from sdstream.arrays import Floats
from sdstream.conversion import Raw
from sdstream.shapelets.discovery import extract
from sdstream.shapelets.executors import open_executor, run_tasks
from sdstream.shapelets.inputs import Scaling
from sdstream.shapelets.interfaces import Head, ShapeletSet

_TASK_VALUES = 1 << 19  # enough work to be worth sending to another machine
_TASKS_PER_THREAD = 4
_CACHED_FEATURES = 1 << 16  # computed at a time, so that the head finds them in the cache


def answer(
    scaling: Scaling, shapelets: ShapeletSet, head: Head, raw: Raw, first: int = 0
) -> tuple[Floats, Floats]:
    """Probabilities and novelty for one or more checked windows."""
    step = max(_CACHED_FEATURES // (len(shapelets.table) * shapelets.features_each), 1)
    if len(raw) <= step:
        return head.answer(extract(shapelets, scaling.standardise(raw, first)))
    pieces = [answer(scaling, shapelets, head, part, first + at) for part, at in _cut(raw, step)]
    probabilities, novelty = zip(*pieces, strict=True)
    return np.concatenate(probabilities), np.concatenate(novelty)


def compute(
    scaling: Scaling,
    shapelets: ShapeletSet,
    head: Head | None,
    raw: Raw,
    out: Floats,
    threads: int,
    scheduler: str | None,
) -> None:
    """Fill `out` with the probabilities, or without a head with the shapelets' features."""
    with open_executor(threads, scheduler) as executor:
        size = sum(window.size for window in raw) if isinstance(raw, list) else raw.size
        tasks = max(size // _TASK_VALUES + 1, _TASKS_PER_THREAD * (threads - 1))
        pieces = _cut(raw, max(-(-len(raw) // tasks), 1))
        done = 0
        for rows in run_tasks(executor, _task, ((scaling, shapelets, head, *p) for p in pieces)):
            out[done : done + len(rows)] = rows
            done += len(rows)


def _task(
    scaling: Scaling, shapelets: ShapeletSet, head: Head | None, raw: Raw, first: int
) -> Floats:
    if head is None:
        return shapelets.features(scaling.standardise(raw, first))
    return answer(scaling, shapelets, head, raw, first)[0]


def _cut(raw: Raw, step: int) -> Iterator[tuple[Raw, int]]:
    return ((raw[first : first + step], first) for first in range(0, len(raw), step))
