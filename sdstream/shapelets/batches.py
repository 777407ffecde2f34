"""Work through a batch of any size in pieces, so that memory stays flat and threads can share."""

import operator
from collections.abc import Callable, Iterator

import numpy as np

from sdstream.arrays import Floats
from sdstream.conversion import Raw
from sdstream.shapelets.discovery import Extractor
from sdstream.shapelets.executors import open_executor, run_tasks
from sdstream.shapelets.inputs import Scaling, count_values
from sdstream.shapelets.interfaces import ShapeletSet

_TASK_VALUES = 1 << 19  # enough work to be worth sending to another machine
_TASKS_PER_THREAD = 4
_CACHED_FEATURES = 1 << 16  # computed at a time, so that the head finds them in the cache


def answer(
    scaling: Scaling, extract: Extractor, head: Callable[[Floats], Floats], raw: Raw, first: int = 0
) -> Floats:
    """What `head` makes of the features of checked windows. Errors number them from `first`."""
    shapelets = extract.shapelets
    step = max(_CACHED_FEATURES // (len(shapelets.table) * shapelets.features_each), 1)
    if len(raw) <= step:
        return head(extract(scaling.standardise(raw, first)))
    pieces = [answer(scaling, extract, head, part, first + at) for part, at in _cut(raw, step)]
    return np.concatenate(pieces)


def transform(scaling: Scaling, shapelets: ShapeletSet, raw: Raw, first: int) -> Floats:
    return shapelets.features(scaling.standardise(raw, first))


def compute(
    work: Callable[[Raw, int], Floats],
    raw: Raw,
    row: tuple[int, ...],
    threads: int,
    scheduler: str | None,
) -> Floats:
    """A `row` for each window, from `work` on each piece and the place of its first window."""
    if len(raw) == 1 and threads == 1 and scheduler is None:
        return work(raw, 0)
    out, done = np.empty((len(raw), *row), np.float32), 0
    with open_executor(threads, scheduler) as executor:
        tasks = max(count_values(raw) // _TASK_VALUES + 1, _TASKS_PER_THREAD * (threads - 1))
        pieces = _cut(raw, max(-(-len(raw) // tasks), 1))
        for rows in run_tasks(executor, operator.call, ((work, *piece) for piece in pieces)):
            out[done : done + len(rows)] = rows
            done += len(rows)
    return out


def _cut(raw: Raw, step: int) -> Iterator[tuple[Raw, int]]:
    return ((raw[first : first + step], first) for first in range(0, len(raw), step))
