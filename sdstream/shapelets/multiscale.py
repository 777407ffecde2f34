"""The multiscale method: draw shapelets at every scale, select among them, fit a ridge head.

Shapelets, selection and the ridge's strength come from a stratified sample. Any further windows
only add to the head, in time and memory that grow linearly.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.views import SIZE
from sdstream.shapelets import candidates, ridge
from sdstream.shapelets.candidates import Recipe
from sdstream.shapelets.discovery import extract
from sdstream.shapelets.executors import run_tasks
from sdstream.shapelets.linear import LinearHead
from sdstream.shapelets.multiscale_set import MultiscaleShapelets
from sdstream.shapelets.parts import Fitted, Training, stratified_order
from sdstream.shapelets.windows import Floats, Integers, Windows

RECIPE = Recipe()
LARGEST_SIZE = 8192
SAMPLE = 1024
_PIECE_SAMPLES = 1 << 15  # in a task that computes features
_PRODUCTS_PIECE = 2048  # windows, at most, in a task that computes their products too


def fit(training: Training, size: int | None) -> Fitted:
    """Fit a model of `size` shapelets, rounded up to whole blocks."""
    size = -(-(size or RECIPE.count) // WIDTH) * WIDTH
    recipe = replace(RECIPE, count=max(RECIPE.count, size))
    random = np.random.default_rng(training.seed)
    order = stratified_order(training.codes, random)
    sample = order[:SAMPLE]

    windows, codes = training.windows.take(sample), training.codes[sample]
    table, refused = candidates.draw(windows, codes, recipe, random)
    settings = {"percentile": float(recipe.percentile)}
    shapelets = MultiscaleShapelets(replace(table, window=sample[table.window]), settings)

    features = np.concatenate([*_features(training, shapelets, windows, 0)])
    codes = codes[: len(features)]
    with ridge.one_blas_thread():
        head, strength = ridge.fit_sample(features, codes, training.classes)
        while (count := len(shapelets.table)) > size:
            goal = size if training.out_of_time() else max(size, count // (2 * WIDTH) * WIDTH)
            kept = _select(shapelets, head, goal)
            shapelets = shapelets.take(kept)
            summaries = np.arange(2 * count, features.shape[1])
            features = features.take(np.concatenate([kept, kept + count, summaries]), axis=1)
            head, strength = ridge.fit_sample(features, codes, training.classes)

        used = len(features)
        if used < len(order) and not training.out_of_time():
            grow = _grow_dual if len(order) <= features.shape[1] else _grow_primal
            head, used = grow(training, shapelets, order, features, strength)
    training.progress(len(order), len(order))
    counts = {
        "windows": used,
        "refused": refused,
        "accepted": size,
        "rejected": recipe.count - size,
    }
    return Fitted(shapelets, head, counts)


def _features(
    training: Training, shapelets: MultiscaleShapelets, windows: Windows, done: int
) -> Iterator[Floats]:
    """The windows' features in pieces, until time is up and there are two windows a class."""
    step = max(_PIECE_SAMPLES * len(windows) // int(windows.bounds[-1]), 1)
    pieces = ((shapelets, windows.part(at, at + step)) for at in range(0, len(windows), step))
    for features in run_tasks(training.executor, extract, pieces):
        yield features
        done += len(features)
        training.progress(done, len(training.windows))
        if training.out_of_time() and done >= 2 * training.classes:
            return


def _select(shapelets: MultiscaleShapelets, head: LinearHead, size: int) -> Integers:
    """Regroup each group's shapelets into blocks by squared weight, and keep the best blocks."""
    count = len(shapelets.table)
    worth = head.usefulness()[: 2 * count].reshape(2, count).sum(axis=0)
    group = np.repeat(np.arange(len(shapelets.groups)), shapelets.groups[:, SIZE])
    blocks = np.lexsort((-worth, group)).reshape(-1, WIDTH)
    best = np.argsort(-worth[blocks].sum(axis=1), kind="stable")[: size // WIDTH]
    return np.sort(blocks[best].ravel())


def _grow_dual(
    training: Training,
    shapelets: MultiscaleShapelets,
    order: Integers,
    sample: Floats,
    strength: float,
) -> tuple[LinearHead, int]:
    rest = training.windows.take(order[len(sample) :])
    features = np.concatenate([sample, *_features(training, shapelets, rest, len(sample))])
    codes = training.codes[order[: len(features)]]
    return ridge.fit_dual(features, codes, training.classes, strength, len(sample)), len(features)


def _grow_primal(
    training: Training,
    shapelets: MultiscaleShapelets,
    order: Integers,
    sample: Floats,
    strength: float,
) -> tuple[LinearHead, int]:
    windows, classes, used = training.windows, training.classes, len(sample)
    codes = training.codes[order[:used]]
    standardiser = ridge.Standardiser.of(sample, codes)
    summed = ridge.products(standardiser(sample), codes, classes).astype(np.float64)
    step = min(32 * _PIECE_SAMPLES * len(windows) // int(windows.bounds[-1]), _PRODUCTS_PIECE)
    pieces = np.split(order[used:], range(step, len(order) - used, step))
    tasks = ((shapelets, standardiser, windows.take(p), training.codes[p], classes) for p in pieces)
    for piece, products in zip(pieces, run_tasks(training.executor, _products, tasks), strict=True):
        summed += products
        used += len(piece)
        training.progress(used, len(order))
        if training.out_of_time():
            break
    return ridge.fit_primal(standardiser, summed, strength, sample, codes), used


def _products(
    shapelets: MultiscaleShapelets,
    standardiser: ridge.Standardiser,
    windows: Windows,
    codes: Integers,
    classes: int,
) -> Floats:
    return ridge.products(standardiser(extract(shapelets, windows)), codes, classes)
