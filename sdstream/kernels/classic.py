"""The paper's distances: PAA (Algorithm 3), random pairs (Algorithm 1) and MinDist.

MinDist reads *interleaved* windows: an array (channels, rows, 16) in which each lane is one
window. Block b holds 16 windows, in the rows `blocks[b] : blocks[b + 1]`.
"""

import math

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels import lanes
from sdstream.kernels.compiling import Dim2, Dim3, Out, borrowing, helper, kernel
from sdstream.kernels.lanes import WIDTH, Lanes, fma, load, minimum, splat, splat_at, store

# Positions compared in one pass: as many as AVX2's registers hold.
_PASS = 6
# Each block ends in this many rows of infinity, which its last pass may read.
SPARE_ROWS = _PASS - 1
# Keeps a frame's edge in place when `point * scale` is whole but for rounding.
EDGE_TOLERANCE = 1e-6

_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


@kernel
def paa(
    values: Floats, bounds: Integers, scale: float, edges: Integers, out: Out[Dim2[Floats]]
) -> None:
    """Average window i over frames of `scale` samples, into `out[:, edges[i] : edges[i + 1]]`."""
    channels = len(out)
    for window in range(len(bounds) - 1):
        length = bounds[window + 1] - bounds[window]
        for channel in range(channels):
            samples = values[channels * bounds[window] + channel * length :]
            points = out[channel, edges[window] : edges[window + 1]]
            start = 0
            for point in range(len(points)):
                stop = min(math.ceil((point + 1) * scale - EDGE_TOLERANCE), length)
                frame = 0.0
                for sample in range(start, stop):
                    frame += samples[np.uint64(sample)]
                points[point] = frame / (stop - start)
                start = stop


@kernel
def interleave(
    points: Dim2[Floats], edges: Integers, least: int, blocks: Integers, out: Out[Dim3[Floats]]
) -> None:
    """Give each window its lane of `out`, holding its last value if it has under `least` points."""
    for channel in range(len(out)):
        for window in range(len(edges) - 1):
            own = points[channel, edges[window] : edges[window + 1]]
            rows = out[channel, blocks[window // WIDTH] :]
            for point in range(max(len(own), least)):
                rows[point, window % WIDTH] = own[np.uint64(min(point, len(own) - 1))]


@helper
def pick(draw: float, choices: int) -> tuple[int, float]:
    """One of `choices` from a uniform number in [0, 1), and a uniform number for the next pick."""
    choice = int(draw * choices)
    return choice, draw * choices - choice


@kernel
def pair_distances(
    points: Floats,
    starts: Integers,
    counts: Integers,
    length: int,
    draws: Dim2[Doubles],
    out: Out[Floats],
) -> None:
    """The mean squared difference of two random segments, for each row of two `draws`.

    Window i offers `counts[i]` segments from `starts[i]` on. `points` ends in 16 spare numbers.
    """
    zero, lane_numbers = splat(0), load(_LANE_NUMBERS, 0)
    for pair in range(len(out)):
        window, rest = pick(draws[pair, 0], len(starts))
        one = starts[window] + int(rest * counts[window])
        window, rest = pick(draws[pair, 1], len(starts))
        other = starts[window] + int(rest * counts[window])
        squares = zero
        for point in range(0, length, WIDTH):
            step = load(points, one + point) - load(points, other + point)
            step = lanes.where_less(lane_numbers, splat(length - point), step, zero)
            squares = fma(step, step, squares)
        out[pair] = lanes.total(squares) / length


@helper
def _add_square(squares: Lanes, rows: Floats, at: int, point: Lanes) -> Lanes:
    lanes.keep_order()
    step = point - load(rows, at)  # in this order, x86 loads and subtracts in one instruction
    return fma(step, step, squares)


@helper
def min_dist(
    shapelet: Floats, rows: Floats, blocks: Integers, nearest: Floats, out: Floats
) -> None:
    """MinDist: the squared distance from `shapelet` to the closest segment of every window.

    `rows` is one channel of interleaved windows. On the way every segment is compared with the
    shapelet, and `nearest`, shaped like `rows`, keeps the least distance that each has had.
    """
    for block in range(len(blocks) - 1):
        best = splat(np.inf)
        for row in range(blocks[block], blocks[block + 1] - SPARE_ROWS - len(shapelet) + 1, _PASS):
            a = b = c = d = e = f = splat(0)
            for offset in range(len(shapelet)):
                point, at = splat_at(shapelet, offset), (row + offset) * WIDTH
                a = _add_square(a, rows, at, point)
                b = _add_square(b, rows, at + WIDTH, point)
                c = _add_square(c, rows, at + 2 * WIDTH, point)
                d = _add_square(d, rows, at + 3 * WIDTH, point)
                e = _add_square(e, rows, at + 4 * WIDTH, point)
                f = _add_square(f, rows, at + 5 * WIDTH, point)
            at = row * WIDTH
            for distance in (a, b, c, d, e, f):
                best = minimum(best, distance)
                store(nearest, at, minimum(load(nearest, at), distance))
                at += WIDTH
        store(out, block * WIDTH, best)


@kernel
@borrowing
def transform(
    values: Floats,
    bounds: Integers,
    channel: Integers,
    interleaved: Dim3[Floats],
    blocks: Integers,
    scratch: Out[Dim2[Floats]],
    out: Out[Dim2[Floats]],
) -> None:
    """Fill row i of `out` with MinDist of the shapelet `values[bounds[i] : bounds[i + 1]]`."""
    for index in range(len(channel)):
        shapelet = values[bounds[index] : bounds[index + 1]]
        min_dist(shapelet, interleaved[channel[index]], blocks, scratch, out[index])
