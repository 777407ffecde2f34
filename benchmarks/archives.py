"""The UCR and UEA train/test sets, and a model's scores on them."""

import time
from typing import NamedTuple

import numpy as np

import sdstream
from benchmarks.paper import calibration_error, read_sets

SEEDS = range(3)


class Split(NamedTuple):
    X: np.ndarray | list[np.ndarray]
    y: np.ndarray
    tests: np.ndarray | list[np.ndarray]
    labels: np.ndarray


def univariate_sets(folder):
    """FOLDER/ucr/NAME/NAME_{TRAIN,TEST}.tsv.gz, by name."""
    return {
        data.name: Split(data.train[0][:, None], data.train[1], data.test[0][:, None], data.test[1])
        for data in read_sets(folder)
    }


def other_sets(folder):
    """FOLDER/ts/NAME/NAME_{TRAIN,TEST}.ts: those of several channels and one length; the rest."""
    regular, rest = {}, {}
    for path in sorted((folder / "ts").iterdir()):
        train, test = (sdstream.read(path / f"{path.name}_{p}.ts") for p in ("TRAIN", "TEST"))
        shapes = {window.shape for part in (train, test) for window in part.windows}
        is_regular = len(shapes) == 1 and len(train.windows[0]) > 1
        split = Split(train.windows, np.array(train.labels), test.windows, np.array(test.labels))
        (regular if is_regular else rest)[path.name] = split
    return regular, rest


def score(split, fit=sdstream.fit):
    """Accuracy, calibration error, seconds to fit and seconds per window, over the seeds."""
    results = []
    for seed in SEEDS:
        started = time.perf_counter()
        model = fit(split.X, split.y, seed=seed)
        fitted = time.perf_counter()
        probabilities = model.predict_proba(split.tests)
        per_window = (time.perf_counter() - fitted) / len(split.labels)
        right = np.array(model.classes)[probabilities.argmax(axis=1)] == split.labels
        error = calibration_error(probabilities.max(axis=1), right)
        results.append([right.mean(), error, fitted - started, per_window])
    return np.mean(results, axis=0)


def geometric_mean(numbers):
    return np.exp(np.mean(np.log(numbers)))
