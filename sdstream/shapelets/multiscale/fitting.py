"""The multiscale method: draw shapelets at every scale, select among them, fit a ridge head.

Shapelets, selection and the ridge's strength come from a stratified sample. Any further windows
only add to the head, in linear time and bounded memory.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.views import SIZE
from sdstream.shapelets.discovery import Extractor, Fitted
from sdstream.shapelets.executors import run_tasks
from sdstream.shapelets.heads import iterative, ridge
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.interfaces import Training, count_features, stratified_order
from sdstream.shapelets.intervals import Intervals
from sdstream.shapelets.multiscale import candidates
from sdstream.shapelets.multiscale.candidates import Recipe
from sdstream.shapelets.multiscale.shapelet_set import MultiscaleShapelets
from sdstream.shapelets.windows import FlatWindows

LARGEST_SIZE = 8192
SAMPLE = 512  # windows; twice as many for selection, or where the head must be solved exactly
_FEWEST_HELD_OUT = 256  # windows beyond the sample, to calibrate on
# Iterating keeps a part's features in memory, and pays for each class in each step.
_PART, _ITERATED_PER_CLASS = 16_384, 64  # windows
_SHAPELETS_PER_CLASS = 32  # with fewer, an exact solution is quicker than several parts
# How much each block counts in all, and by what power of its scale a shapelet counts less.
_BLOCK_PRIORS, _SCALE_POWER = {"shapelets": 1, "summaries": 0.025, "intervals": 0.33}, 0.3
_PIECE_SAMPLES = 1 << 15  # in a task that computes features
_PRODUCTS_SAMPLES, _PRODUCTS_WINDOWS = 1 << 20, 2048  # in one that computes their products too


def fit(training: Training, size: int | None, recipe: Recipe | None = None) -> Fitted:
    """Fit a model of `size` shapelets, rounded up to whole blocks."""
    recipe = recipe or Recipe.for_channels(training.windows.channels)
    size = -(-(size or recipe.count) // WIDTH) * WIDTH
    recipe = replace(recipe, count=max(recipe.count, size) if training.classes > 1 else size)
    random = np.random.default_rng(training.seed)
    order = stratified_order(training.codes, random, training.weights)
    iterates = _iterates(training, size)
    most = SAMPLE if iterates and size == recipe.count else 2 * SAMPLE
    first = order if len(order) <= most + _FEWEST_HELD_OUT else order[:most]

    windows, codes = training.windows.take(first), training.codes[first]
    table, refused = candidates.draw(windows, codes, recipe, random)
    settings = {"percentile": float(recipe.percentile)}
    shapelets = MultiscaleShapelets(replace(table, window=first[table.window]), settings)
    count = recipe.intervals_for(size)
    extract = Extractor(shapelets, Intervals.draw(windows, count, random) if count else None)
    if training.classes == 1:  # there is nothing to select by, and nothing to tell apart
        head = LinearHead.of_one_class(count_features(extract.blocks(windows.channels)))
        training.progress(len(order), len(order))
        return Fitted(extract, head, len(order), refused, rejected=0)

    features = np.concatenate([*_features(training, extract, windows, 0)])
    fit_sample = partial(
        ridge.fit_sample,
        codes=codes[: len(features)],
        classes=training.classes,
        shares=training.shares,
    )
    with ridge.one_blas_thread():
        sample = fit_sample(features, priors=_priors(extract, windows.channels))
        temperature_per_margin = sample.head.temperature / sample.margin
        while (count := len(shapelets.table)) > size:
            goal = size if training.out_of_time() else max(size, count // (2 * WIDTH) * WIDTH)
            block = extract.blocks(windows.channels)["shapelets"]
            columns = np.arange(features.shape[1])[block].reshape(-1, count)  # of each shapelet
            kept = _select(shapelets, sample.head.usefulness()[columns].sum(axis=0), goal)
            shapelets = shapelets.take(kept)
            extract = replace(extract, shapelets=shapelets)
            dropped = np.delete(columns, kept, axis=1)
            features = np.ascontiguousarray(np.delete(features, dropped, axis=1))
            sample = fit_sample(features, priors=_priors(extract, windows.channels))

        # Selection saw the labels, so leave-one-out now flatters: stay as sure as before it.
        head = replace(sample.head, temperature=temperature_per_margin * sample.margin)
        used = len(features)
        if used < len(order) and not training.out_of_time():
            grow = _iterate if iterates else _solve
            head, used = grow(training, extract, order, features, sample)
    training.progress(len(order), len(order))
    return Fitted(extract, head, used, refused, rejected=recipe.count - size)


def _iterates(training: Training, size: int) -> bool:
    """Class weights need an exact solution: only that can hold out every window of a rare class."""
    most = math.inf if size >= _SHAPELETS_PER_CLASS * training.classes else _PART
    is_quicker = _ITERATED_PER_CLASS * training.classes <= len(training.codes) <= most
    return is_quicker and training.weights is None


def _priors(extract: Extractor, channels: int) -> Doubles:
    """How much each feature counts before the labels are seen."""
    blocks, shapelets = extract.blocks(channels), extract.shapelets
    priors = np.ones(count_features(blocks))
    by_scale = shapelets.table.scale**-_SCALE_POWER
    priors[blocks["shapelets"]] = np.tile(by_scale, shapelets.features_each)
    for name, block in blocks.items():
        priors[block] *= _BLOCK_PRIORS[name] / priors[block].sum()
    return priors


def _features(
    training: Training, extract: Extractor, windows: FlatWindows, done: int
) -> Iterator[Floats]:
    """The windows' features in pieces, until time is up and there are two windows a class."""
    step = _windows_holding(_PIECE_SAMPLES, windows)
    pieces = ((windows.part(at, at + step),) for at in range(0, len(windows), step))
    for features in run_tasks(training.executor, extract, pieces):
        yield features
        done += len(features)
        training.progress(done, len(training.windows))
        if training.out_of_time() and done >= 2 * training.classes:
            return


def _select(shapelets: MultiscaleShapelets, usefulness: Doubles, size: int) -> Integers:
    """Regroup each group's shapelets into blocks by usefulness, and keep the best blocks."""
    group = np.repeat(np.arange(len(shapelets.groups)), shapelets.groups[:, SIZE])
    blocks = np.lexsort((-usefulness, group)).reshape(-1, WIDTH)
    best = np.argsort(-usefulness[blocks].sum(axis=1), kind="stable")[: size // WIDTH]
    return np.sort(blocks[best].ravel())


def _iterate(
    training: Training, extract: Extractor, order: Integers, first: Floats, sample: ridge.Sample
) -> tuple[LinearHead, int]:
    """The mean of the heads for as many parts of the windows as there is time for, and how many
    windows those are. Each part begins with the sample, whose features are `first`."""
    heads = []
    sizes: list[int] = []
    parts = np.array_split(order[len(first) :], math.ceil(len(order) / _PART))
    for part in parts:
        more = _features(training, extract, training.windows.take(part), len(first) + sum(sizes))
        codes = training.codes[np.append(order[: len(first)], part)]
        pieces = itertools.chain([first], more)
        head, count = iterative.fit(sample, pieces, codes, len(parts), training.out_of_time)
        heads.append(head)
        sizes.append(count - len(first))
        if training.out_of_time():
            break
    return LinearHead.mean(heads, sizes), len(first) + sum(sizes)


def _solve(
    training: Training, extract: Extractor, order: Integers, first: Floats, sample: ridge.Sample
) -> tuple[LinearHead, int]:
    """The exact head for all windows that there is time for, and how many those are.

    It is calibrated on windows beyond the sample, which had no say in the choice of shapelets.
    """
    is_dual = len(order) <= first.shape[1]
    more = training.windows.take(order[len(first) : None if is_dual else 2 * len(first)])
    features = np.concatenate([first, *_features(training, extract, more, len(first))])
    used, classes, standardiser = len(features), training.classes, sample.standardiser
    codes = training.codes[order[:used]]
    held = min(max(used - len(first), _FEWEST_HELD_OUT), len(first))
    if (shares := training.shares) is not None:
        held = used  # a rare class may have no window beyond the sample
    if is_dual or (training.out_of_time() and used <= features.shape[1]):
        strength = sample.strength_for(used)
        return ridge.fit_dual(standardiser, features, codes, classes, strength, held, shares), used

    summed = ridge.products(standardiser(features), codes, classes).astype(np.float64)
    step = min(_windows_holding(_PRODUCTS_SAMPLES, training.windows), _PRODUCTS_WINDOWS)
    pieces = [order[at : at + step] for at in range(used, len(order), step)]
    tasks = (
        (extract, standardiser, training.windows.take(piece), training.codes[piece], classes)
        for piece in pieces
        if not training.out_of_time()
    )
    for piece, products in zip(
        pieces, run_tasks(training.executor, _products, tasks), strict=False
    ):
        summed += products
        used += len(piece)
        training.progress(used, len(order))
        if training.out_of_time():
            break
    calibration = features[-held:], codes[-held:], shares
    return ridge.fit_primal(standardiser, summed, sample.strength_for(used), *calibration), used


def _windows_holding(samples: int, windows: FlatWindows) -> int:
    return max(samples * len(windows) // int(windows.bounds[-1]), 1)


def _products(
    extract: Extractor,
    standardiser: ridge.Standardiser,
    windows: FlatWindows,
    codes: Integers,
    classes: int,
) -> Floats:
    return ridge.products(standardiser(extract(windows)), codes, classes)
