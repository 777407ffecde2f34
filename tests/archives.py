"""The UCR and UEA train/test sets, and a model's scores on them, for tests and benchmarks."""

import csv
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import sdstream

SEEDS = range(3)


@dataclass(frozen=True)
class DataSet:
    name: str
    paper: dict[str, float]
    train: tuple[np.ndarray, np.ndarray]
    test: tuple[np.ndarray, np.ndarray]

    @property
    def settings(self):
        return {name: self.paper[name] for name in ("paa_ratio", "percentile")}

    @property
    def exhaustive_cost(self):
        count, length = self.train[0].shape
        return 0.6 * count**2 * length**3


def read_split(folder, part):
    rows = np.loadtxt(folder / f"{folder.name}_{part}.tsv.gz")
    return rows[:, 1:].copy(), rows[:, 0].astype(np.int64)


def read_sets(folder):
    def split(name, part):
        return read_split(folder / "ucr" / name, part)

    with (folder / "reference" / "paper_table.csv").open() as file:
        rows = {row.pop("dataset"): row for row in csv.DictReader(file)}
    return [
        DataSet(
            name, {k: float(v) for k, v in row.items()}, split(name, "TRAIN"), split(name, "TEST")
        )
        for name, row in sorted(rows.items())
        if (folder / "ucr" / name).is_dir()
    ]


def calibration_error(confidence, right):
    """The gap between confidence and accuracy, averaged over ten bins of confidence."""
    bins = np.minimum((confidence * 10).astype(int), 9)
    return np.abs(np.bincount(bins, confidence - right)).sum() / len(right)


def run_classic(data, seed, **settings):
    started = time.perf_counter()
    model = sdstream.fit(*data.train, method="classic", seed=seed, **settings)
    seconds = time.perf_counter() - started
    probabilities = model.predict_proba(data.test[0])
    right = np.array(model.classes)[probabilities.argmax(axis=1)] == data.test[1]
    counts = model.counts
    candidates = counts["refused"] + counts["accepted"] + counts["rejected"]
    return {
        "seconds": seconds,
        "accuracy": right.mean(),
        "calibration": calibration_error(probabilities.max(axis=1), right),
        "accepted": counts["accepted"],
        "refused": 100 * counts["refused"] / candidates,
    }


class Split(NamedTuple):
    X: np.ndarray | list[np.ndarray]
    y: np.ndarray
    tests: np.ndarray | list[np.ndarray]
    labels: np.ndarray


def univariate_sets(folder, group="ucr"):
    """FOLDER/GROUP/NAME/NAME_{TRAIN,TEST}.tsv.gz, by name."""
    sets = {}
    for path in sorted((folder / group).iterdir()):
        (X, y), (tests, labels) = read_split(path, "TRAIN"), read_split(path, "TEST")
        sets[path.name] = Split(X[:, None], y, tests[:, None], labels)
    return sets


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


def score(split, fit=sdstream.fit, seeds=SEEDS):
    """Accuracy, calibration error, seconds to fit and seconds per window, over the seeds."""
    results = []
    for seed in seeds:
        started = time.perf_counter()
        model = fit(split.X, split.y, seed=seed)
        fitted = time.perf_counter()
        probabilities = model.predict_proba(split.tests)
        per_window = (time.perf_counter() - fitted) / len(split.labels)
        right = np.array(model.classes)[probabilities.argmax(axis=1)] == split.labels
        error = calibration_error(probabilities.max(axis=1), right)
        results.append([right.mean(), error, fitted - started, per_window])
    return np.mean(results, axis=0)
