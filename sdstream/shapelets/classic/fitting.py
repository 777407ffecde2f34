"""Fit the paper's method: tune on its grid, discover, and keep the neighbours."""

import dataclasses
import itertools
import time
from numbers import Real

import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles, Integers
from sdstream.class_weights import thinned_sizes
from sdstream.errors import InputError
from sdstream.shapelets.classic.search import Discovered, discover_shapelets
from sdstream.shapelets.classic.shapelet_set import ClassicShapelets
from sdstream.shapelets.discovery import Extractor, Fitted
from sdstream.shapelets.executors import run_tasks
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.interfaces import Training, stratified_order
from sdstream.shapelets.windows import FlatWindows

# The paper's grid, quickest first, so that a time limit cuts off the slow end.
PAA_RATIOS = (0.125, 0.25, 0.5)
PERCENTILES = (35.0, 25.0, 15.0)
# The paper's table also uses no PAA at all, on sets of windows shorter than this.
SHORT_WINDOW = 96
# A ratio that leaves fewer points than this is not tried, unless no ratio leaves more.
_FEWEST_POINTS = 5

# Beyond these numbers of windows, discovery and the head take a stratified sample.
MAX_DISCOVERY_WINDOWS = 2_000
MAX_NEIGHBOURS = 50_000
_WINDOWS_PER_TASK = 2_048


def fit(training: Training, paa_ratio: float | None, percentile: float | None) -> Fitted:
    """Whichever of `paa_ratio` and `percentile` is None is chosen on the training windows."""
    if training.classes < 2:
        raise InputError("the classic method needs labels of two classes; multiscale needs none")
    grid = _grid(training.windows, paa_ratio, percentile)
    order = stratified_order(training.codes, np.random.default_rng(training.seed), training.weights)
    if training.weights is not None:
        order = _thinned(order, training.codes, training.weights)
    sample = np.sort(order[:MAX_DISCOVERY_WINDOWS])
    others = order[MAX_DISCOVERY_WINDOWS:MAX_NEIGHBOURS]
    sample = sample[np.argsort(training.codes[sample], kind="stable")]
    found = _tune(training, sample, grid)
    settings = {"paa_ratio": found.paa_ratio, "percentile": found.percentile}
    table = dataclasses.replace(found.table, window=sample[found.table.window])
    shapelets = ClassicShapelets(table, settings)

    parts = (others[at : at + _WINDOWS_PER_TASK] for at in range(0, len(others), _WINDOWS_PER_TASK))
    tasks = ((training.windows.take(part),) for part in parts if not training.out_of_time())
    more = run_tasks(training.executor, shapelets.features, tasks)
    features = np.concatenate([found.features, *more])
    codes = training.codes[np.concatenate([sample, others])[: len(features)]]
    head = NeighboursHead.fit(features, codes, training.classes)
    return Fitted(Extractor(shapelets), head, len(features), found.refused, found.rejected)


def _thinned(order: Integers, codes: Integers, weights: Doubles) -> Integers:
    """A nearest neighbour has no weight, so the lighter classes keep fewer windows."""
    kept = np.zeros(len(order), np.bool_)
    for code, size in enumerate(thinned_sizes(np.bincount(codes), weights)):
        kept[np.flatnonzero(codes[order] == code)[:size]] = True
    return order[kept]


def _tune(training: Training, sample: Integers, grid: list[tuple[float, float]]) -> Discovered:
    """The most accurate discovery on the grid. Ties go to the highest ratio, then percentile."""
    windows, codes = training.windows.take(sample), training.codes[sample]
    deadline = time.time() + (training.deadline - time.monotonic())
    tasks = (
        (windows, codes, *cell, training.seed, deadline)
        for cell in grid
        if cell == grid[0] or not training.out_of_time()
    )
    training.progress(0, len(grid))
    results = []
    for found in run_tasks(training.executor, discover_shapelets, tasks):
        results.append(found)
        training.progress(len(results), len(grid))
    return max(results, key=lambda found: (-found.errors, found.paa_ratio, found.percentile))


def _grid(
    windows: FlatWindows, paa_ratio: float | None, percentile: float | None
) -> list[tuple[float, float]]:
    least = 1 / limits.MAX_WINDOW_LENGTH
    if paa_ratio is None:
        length = np.median(windows.lengths)
        ratios = [ratio for ratio in PAA_RATIOS if ratio * length >= _FEWEST_POINTS]
        ratios += [1.0] if length < SHORT_WINDOW else []
    elif isinstance(paa_ratio, Real) and least <= paa_ratio <= 1:
        ratios = [float(paa_ratio)]
    else:
        raise InputError(f"paa_ratio must be above 0 and at most 1 (no PAA), not {paa_ratio!r}")

    if percentile is None:
        percentiles = list(PERCENTILES)
    elif isinstance(percentile, Real) and 0 <= percentile <= 100:
        percentiles = [float(percentile)]
    else:
        raise InputError(f"percentile must be from 0 (no pruning) to 100, not {percentile!r}")
    return list(itertools.product(ratios, percentiles))
