"""The multiscale method: draw shapelets at every scale, select among them, fit a ridge head.

Shapelets, selection and the ridge's strength come from a stratified sample. Any further windows
only add to the head, in time and memory that grow linearly.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdstream.arrays import Doubles, Floats, Integers
from sdstream.kernels.lanes import WIDTH
from sdstream.kernels.views import SIZE
from sdstream.shapelets.discovery import extract, feature_blocks
from sdstream.shapelets.executors import run_tasks
from sdstream.shapelets.heads import ridge
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.interfaces import Fitted, Training, count_features, stratified_order
from sdstream.shapelets.multiscale import candidates
from sdstream.shapelets.multiscale.candidates import Recipe
from sdstream.shapelets.multiscale.shapelet_set import MultiscaleShapelets
from sdstream.shapelets.windows import FlatWindows

LARGEST_SIZE = 8192
SAMPLE = 1024
_FEWEST_HELD_OUT = 256  # windows beyond the sample, to calibrate on
_PIECE_SAMPLES = 1 << 15  # in a task that computes features
_PRODUCTS_SAMPLES, _PRODUCTS_WINDOWS = 1 << 20, 2048  # in one that computes their products too


def fit(training: Training, size: int | None, recipe: Recipe | None = None) -> Fitted:
    """Fit a model of `size` shapelets, rounded up to whole blocks."""
    recipe = recipe or Recipe.for_channels(training.windows.channels)
    size = -(-(size or recipe.count) // WIDTH) * WIDTH
    recipe = replace(recipe, count=max(recipe.count, size) if training.classes > 1 else size)
    random = np.random.default_rng(training.seed)
    order = stratified_order(training.codes, random, training.weights)
    sample = order if len(order) <= SAMPLE + _FEWEST_HELD_OUT else order[:SAMPLE]

    windows, codes = training.windows.take(sample), training.codes[sample]
    table, refused = candidates.draw(windows, codes, recipe, random)
    settings = {"percentile": float(recipe.percentile)}
    shapelets = MultiscaleShapelets(replace(table, window=sample[table.window]), settings)
    if training.classes == 1:  # there is nothing to select by, and nothing to tell apart
        head = LinearHead.of_one_class(count_features(feature_blocks(shapelets, windows.channels)))
        training.progress(len(order), len(order))
        return Fitted(shapelets, head, len(order), refused, rejected=0)

    features = np.concatenate([*_features(training, shapelets, windows, 0)])
    codes, shares = codes[: len(features)], training.shares
    with ridge.one_blas_thread():
        head, strength, margin = ridge.fit_sample(features, codes, training.classes, shares)
        temperature_per_margin = head.temperature / margin
        while (count := len(shapelets.table)) > size:
            goal = size if training.out_of_time() else max(size, count // (2 * WIDTH) * WIDTH)
            block = feature_blocks(shapelets, windows.channels)["shapelets"]
            columns = np.arange(features.shape[1])[block].reshape(-1, count)  # of each shapelet
            kept = _select(shapelets, head.usefulness()[columns].sum(axis=0), goal)
            shapelets = shapelets.take(kept)
            dropped = np.delete(columns, kept, axis=1)
            features = np.ascontiguousarray(np.delete(features, dropped, axis=1))
            head, strength, margin = ridge.fit_sample(features, codes, training.classes, shares)
            # Selection saw the labels, so leave-one-out now flatters: stay as sure as before it.
            head = replace(head, temperature=temperature_per_margin * margin)

        used = len(features)
        if used < len(order) and not training.out_of_time():
            head, used = _grow(training, shapelets, order, features, strength)
    training.progress(len(order), len(order))
    return Fitted(shapelets, head, used, refused, rejected=recipe.count - size)


def _features(
    training: Training, shapelets: MultiscaleShapelets, windows: FlatWindows, done: int
) -> Iterator[Floats]:
    """The windows' features in pieces, until time is up and there are two windows a class."""
    step = _windows_holding(_PIECE_SAMPLES, windows)
    pieces = ((shapelets, windows.part(at, at + step)) for at in range(0, len(windows), step))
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


def _grow(
    training: Training,
    shapelets: MultiscaleShapelets,
    order: Integers,
    sample: Floats,
    strength: float,
) -> tuple[LinearHead, int]:
    """The head for all windows that there is time for, and how many those are.

    It is calibrated on windows beyond the sample, which had no say in the choice of shapelets.
    """
    is_dual = len(order) <= sample.shape[1]
    more = training.windows.take(order[len(sample) : None if is_dual else len(sample) + SAMPLE])
    features = np.concatenate([sample, *_features(training, shapelets, more, len(sample))])
    used, classes = len(features), training.classes
    codes = training.codes[order[:used]]
    held = min(max(used - len(sample), _FEWEST_HELD_OUT), SAMPLE, used)
    if (shares := training.shares) is not None:
        held = used  # a rare class may have no window beyond the sample

    # The best strength grows with the windows, though more slowly than they do.
    def strength_for(count: int) -> float:
        return strength * math.sqrt(count / len(sample))

    if is_dual or (training.out_of_time() and used <= features.shape[1]):
        return ridge.fit_dual(features, codes, classes, strength_for(used), held, shares), used

    standardiser = ridge.Standardiser.of(features, codes)
    summed = ridge.products(standardiser(features), codes, classes).astype(np.float64)
    step = min(_windows_holding(_PRODUCTS_SAMPLES, training.windows), _PRODUCTS_WINDOWS)
    pieces = [order[at : at + step] for at in range(used, len(order), step)]
    tasks = (
        (shapelets, standardiser, training.windows.take(piece), training.codes[piece], classes)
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
    return ridge.fit_primal(standardiser, summed, strength_for(used), *calibration), used


def _windows_holding(samples: int, windows: FlatWindows) -> int:
    return max(samples * len(windows) // int(windows.bounds[-1]), 1)


def _products(
    shapelets: MultiscaleShapelets,
    standardiser: ridge.Standardiser,
    windows: FlatWindows,
    codes: Integers,
    classes: int,
) -> Floats:
    return ridge.products(standardiser(extract(shapelets, windows)), codes, classes)
