"""How multiscale's time and memory grow, and how near its kernel comes to the core's peak.

    python -m benchmarks.growth

The windows are simulated: noise, with a wave in one class.
"""

import time
import timeit
import tracemalloc

import numpy as np

import sdstream
from benchmarks.tables import print_table
from sdstream.kernels import views
from sdstream.kernels.compiling import kernel
from sdstream.kernels.lanes import WIDTH, fma, splat, total

SHAPES = [(500, 1, 256), (5_000, 1, 256), (50_000, 1, 256), (500, 1, 2_560), (500, 10, 256)]
CHAINS = 7  # as many as fit in AVX2's registers
ROUNDS = 2_000_000


@kernel
def only_arithmetic(rounds: int, factor: float):
    """Independent chains of multiply-adds that never touch memory."""
    x = splat(factor)
    a, b, c, d, e, f, g = splat(1), splat(2), splat(3), splat(4), splat(5), splat(6), splat(7)
    for _ in range(rounds):
        a, b, c, d = fma(a, x, x), fma(b, x, x), fma(c, x, x), fma(d, x, x)
        e, f, g = fma(e, x, x), fma(f, x, x), fma(g, x, x)
    return total(a + b + c + d + e + f + g)


def simulate(shape):
    X, y = np.random.default_rng(0).normal(size=shape), np.arange(shape[0]) % 2
    X[1::2, 0, 100:140] += np.sin(np.arange(40) / 4)
    return X, y


def measured(function, *arguments):
    """The result, the seconds, and the most MiB of arrays held at once beside the arguments."""
    tracemalloc.start()
    result = function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = fastest(lambda: function(*arguments), 1 if len(arguments[0]) > 10_000 else 5)
    return result, f"{seconds:.2f}", f"{peak / 2**20:,.0f}"


def growth_row(shape):
    X, y = simulate(shape)
    model, *fitting = measured(sdstream.fit, X, y)
    _, *predicting = measured(model.predict, X)
    return [*(f"{size:,}" for size in shape), *fitting, *predicting]


def ratio_row(rounds=3):
    """Each round has ten small fits, so that both sizes take about as long."""
    few, many = simulate(SHAPES[1]), simulate(SHAPES[2])
    turns = [
        (fastest(lambda: sdstream.fit(*few), 1, 10) / 10, fastest(lambda: sdstream.fit(*many), 1))
        for _ in range(rounds)
    ]
    small, large = np.median(turns, axis=0)
    return [f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}×"]


def peak_row(length, peak):
    X, y = simulate((200, 1, length))
    discovery = sdstream.fit(X, y).discovery
    windows, shapelets = discovery.scaling.standardise(X), discovery.shapelets
    comparisons = len(X) * sum(
        group[views.SIZE]
        * views.count_positions.py_func(length, group[views.SCALE], group[views.DIFFERENCED])
        for group in shapelets.groups
    )
    rate = 2 * views.POINTS * comparisons / fastest(lambda: shapelets.features(windows))
    return [f"the transform, windows of {length:,}", f"{rate / 1e9:.0f}", f"{rate / peak:.0%}"]


def fastest(function, repeat=7, number=1):
    return min(timeit.repeat(function, timer=time.process_time, number=number, repeat=repeat))


def main():
    sdstream.fit(*simulate(SHAPES[0])).predict(np.zeros((1, 256)))
    print_table(
        ["windows", "channels", "length", "fit, s", "fit, MiB", "predict, s", "predict, MiB"],
        map(growth_row, SHAPES),
    )
    print_table(["fit 5,000 windows", "fit 50,000", "ratio"], [ratio_row()])
    peak = 2 * WIDTH * CHAINS * ROUNDS / fastest(lambda: only_arithmetic(ROUNDS, 0.5))
    print_table(
        ["one core, float32", "GFLOP/s", "share of the peak"],
        [
            ["multiply-adds alone", f"{peak / 1e9:.0f}", "100%"],
            *(peak_row(length, peak) for length in (256, 2_560)),
        ],
    )


if __name__ == "__main__":
    main()
