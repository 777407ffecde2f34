"""The inner loop of the paper's Algorithm 2: refuse, reject or accept each random candidate."""

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels import lanes
from sdstream.kernels.classic import min_dist, pick
from sdstream.kernels.compiling import Dim2, Dim3, Dim4, Out, borrowing, helper, kernel
from sdstream.kernels.lanes import WIDTH, fma, load, minimum, splat, splat_at, store

# The counters that a discovery carries from call to call.
DRAWN, REFUSED, REJECTED, ERRORS = range(4)
# Squared differences after which a call returns, so that a time limit or Ctrl-C is noticed.
_WORK_PER_CALL = 500_000_000


@helper
def _is_misclassified(matrix: Floats, distances: Floats, codes: Floats, window: int) -> bool:
    """Whether 1-NN errs on `window` with `distances` in the matrix. The lower code wins ties."""
    own = splat_at(distances, window)
    best = code = splat(np.inf)
    for other in range(0, len(codes), WIDTH):
        step = own - load(distances, other)
        squares = fma(step, step, load(matrix, window * len(codes) + other))
        code = lanes.where_less(squares, best, load(codes, other), code)
        best = minimum(best, squares)
    nearest = lanes.smallest(
        lanes.where_less(splat(lanes.smallest(best)), best, splat(np.inf), code)
    )
    return bool(nearest != codes[window])


@helper
def _count_errors(
    matrix: Floats, distances: Floats, codes: Floats, order: Integers, enough: int
) -> int:
    """Leave-one-out errors with a candidate's `distances`, counted until there are `enough`.

    Misclassified windows move to the front of `order`, so the next count meets them early.
    """
    errors = 0
    for place in range(len(order)):
        if errors == enough:
            break
        if _is_misclassified(matrix, distances, codes, order[place]):
            order[errors], order[place] = order[place], order[errors]
            errors += 1
    return errors


@helper
def _add_to_matrix(matrix: Floats, distances: Floats) -> None:
    for window in range(len(matrix)):
        own = splat_at(distances, window)
        for other in range(0, len(distances), WIDTH):
            step, at = own - load(distances, other), window * len(distances) + other
            store(matrix, at, fma(step, step, load(matrix, at)))


@kernel
@borrowing
def next_accepted(
    draws: Doubles,
    lengths: Integers,
    thresholds: Doubles,
    points: Dim2[Floats],
    edges: Integers,
    interleaved: Dim3[Floats],
    blocks: Integers,
    codes: Floats,
    nearest: Out[Dim4[Floats]],
    matrix: Out[Dim2[Floats]],
    order: Out[Integers],
    distances: Out[Floats],
    counters: Out[Integers],
) -> tuple[int, int, int, int]:
    """Try the candidates from `draws[counters[DRAWN]]` on, until one is accepted.

    Returns its channel, window, start and length, and leaves its MinDist in `distances`. The
    length is 0 if the draws or this call's share of work ran out first.

    LookUp is a single load. MinDist compares a considered candidate with every segment of its
    channel and length, so `nearest[channel, length]` already holds each future candidate's
    distance to the closest one considered.
    """
    work = 0
    while counters[DRAWN] < len(draws) and work < _WORK_PER_CALL:
        channel, draw = pick(draws[counters[DRAWN]], len(points))
        kind, draw = pick(draw, len(lengths))
        window, draw = pick(draw, len(order))
        counters[DRAWN] += 1
        length = lengths[kind]
        starts = edges[window + 1] - edges[window] - length + 1
        if starts < 1:
            continue
        start = int(draw * starts)

        looked_up = nearest[channel, kind, blocks[window // WIDTH] + start, window % WIDTH]
        if looked_up < thresholds[channel] * length:
            counters[REFUSED] += 1
            continue

        candidate = points[channel, edges[window] + start : edges[window] + start + length]
        min_dist(candidate, interleaved[channel], blocks, nearest[channel, kind], distances)
        distances[len(order) :] = 0  # lanes without a window; the matrix keeps them infinitely far
        errors = _count_errors(matrix, distances, codes, order, counters[ERRORS])
        if errors < counters[ERRORS]:
            counters[ERRORS] = errors
            _add_to_matrix(matrix, distances)
            return channel, window, start, length
        counters[REJECTED] += 1
        work += edges[-1] * length + matrix.size
    return 0, 0, 0, 0
