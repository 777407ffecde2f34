"""The multiscale method's accuracy and calibration, and what each of its parts contributes.

python -m benchmarks.multiscale FOLDER
"""

import argparse
import csv
from functools import partial
from pathlib import Path

import numpy as np

import sdstream
from benchmarks.tables import geometric_mean, print_table
from sdstream.limits import METHODS
from sdstream.shapelets.fitting import fit_with
from sdstream.shapelets.multiscale import fitting as multiscale
from sdstream.shapelets.multiscale.candidates import Recipe
from tests.archives import other_sets, score, univariate_sets

VARIANTS = {
    "the default: 1,536 shapelets and 128 intervals": (Recipe(), None),
    "no intervals": (Recipe(intervals_each=0), None),
    "no pruning": (Recipe(percentile=0), None),
    "no PAA: scale 1 only": (Recipe(largest_scale=1), None),
    "`size=4096`": (Recipe(), 4096),
    "`size=512`": (Recipe(), 512),
    "`size=128`": (Recipe(), 128),
    "128 drawn, no selection": (Recipe(count=128), None),
}


def print_ablation(sets):
    scores = {}
    for name, (recipe, size) in VARIANTS.items():
        fit = partial(fit_with, partial(multiscale.fit, size=size, recipe=recipe))
        scores[name] = np.array([score(split, fit) for split in sets.values()]).T
    print_table(
        [f"{len(sets)} sets", "accuracy", "calibration error", "fit, s", "predict, µs"],
        [
            [
                name,
                f"{accuracy.mean():.3f}",
                f"{error.mean():.3f}",
                f"{fit.sum():.2f}",
                f"{1e6 * geometric_mean(predict):.0f}",
            ]
            for name, (accuracy, error, fit, predict) in scores.items()
        ],
    )


def print_published(folder):
    """Ideas were chosen on the first, third, ... set by name, and confirmed on the others."""
    rows, peers = [], ("HC2", "MR-Hydra", "RDST", "MiniROCKET")
    halves = {"all": slice(None), "chosen on": slice(0, None, 2), "confirmed on": slice(1, None, 2)}
    for group, ending in {"ucr": "", "ucr_more": "_more"}.items():
        with (folder / "reference" / f"published_accuracy{ending}.csv").open() as file:
            published = {row.pop("dataset"): row for row in csv.DictReader(file)}
        figures = np.array(
            [
                [score(split)[0], *(float(published[name][peer]) for peer in peers)]
                for name, split in univariate_sets(folder, group).items()
            ]
        )
        for half, part in halves.items():
            means = (f"{mean:.3f}" for mean in figures[part].mean(axis=0))
            rows.append([f"`{group}`", f"{half} ({len(figures[part])})", *means])
    print_table(["folder", "sets", "sdstream", *peers], rows)


def print_both_methods(title, sets):
    accuracies = [
        [score(split, partial(sdstream.fit, method=method))[0] for method in METHODS]
        for split in sets.values()
    ]
    rows = zip([*sets, "mean"], [*accuracies, np.mean(accuracies, axis=0)], strict=True)
    print_table([title, *METHODS], [[n, *(f"{a:.3f}" for a in row)] for n, row in rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    sets = univariate_sets(folder)
    warm_up = next(iter(sets.values()))
    sdstream.fit(warm_up.X, warm_up.y).predict(warm_up.X)
    print_published(folder)
    print_ablation(sets)
    regular, rest = other_sets(folder)
    print_both_methods("several channels", regular)
    print_both_methods("unequal lengths or gaps", rest)


if __name__ == "__main__":
    main()
