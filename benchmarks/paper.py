"""Repeat the paper's table and ablation, and time the classic method against the paper's loops.

    python -m benchmarks.paper FOLDER

FOLDER holds ucr/NAME/NAME_{TRAIN,TEST}.tsv.gz and reference/paper_table.csv (docs/benchmarks.md).
"""

import argparse
import time
from pathlib import Path

import numpy as np

from benchmarks import scalar
from benchmarks.tables import print_table
from tests.archives import read_sets, run_classic

SEEDS = range(5)
# Without PAA and pruning a fit costs about 0.6 N² M³ squared differences.
AFFORDABLE = 3e10


def run_scalar(data, seed, **settings):
    started = time.perf_counter()
    predict = scalar.fit(*data.train, seed=seed, **settings)
    seconds = time.perf_counter() - started
    return {"seconds": seconds, "accuracy": np.mean(predict(data.test[0]) == data.test[1])}


def over_seeds(run, data, **settings):
    results = [run(data, seed, **settings) for seed in SEEDS]
    return {name: np.mean([result[name] for result in results]) for name in results[0]}


def mean(results, name):
    return np.mean([result[name] for result in results])


def seconds(results):
    return sum(result["seconds"] for result in results)


def print_papers_table(sets, ours):
    figures = [
        [
            *(own["accepted"], data.paper["accepted"]),
            *(own["refused"], data.paper["refused_percent"]),
            *(own["accuracy"], data.paper["sd_accuracy"]),
        ]
        for data, own in zip(sets, ours, strict=True)
    ]
    names = [[data.name, *(f"{v:g}" for v in data.settings.values())] for data in sets]
    formats = [".1f", ".1f", ".1f", ".1f", ".3f", ".3f"]
    print_table(
        [
            "set",
            "ratio",
            "percentile",
            "accepted",
            "paper",
            "refused %",
            "paper",
            "accuracy",
            "paper",
        ],
        [
            [*name, *map(format, row, formats)]
            for name, row in zip(
                [*names, ["mean", "", ""]], [*figures, np.mean(figures, axis=0)], strict=True
            )
        ],
    )


def print_speed(sets, ours, loops):
    tuned = [over_seeds(run_classic, data) for data in sets]
    rows = [
        [
            name,
            f"{mean(results, 'accuracy'):.3f}",
            f"{mean(results, 'calibration'):.3f}" if "calibration" in results[0] else "",
            f"{seconds(results):.3f}",
            f"{seconds(loops) / seconds(results):.1f}×",
        ]
        for name, results in {
            "the paper's loops, scalar float64": loops,
            "classic, the paper's settings": ours,
            "classic, tuned on the whole grid": tuned,
        }.items()
    ]
    print_table([f"{len(sets)} sets", "accuracy", "calibration error", "fit, s", "speed"], rows)


def print_ablation(sets):
    affordable = [data for data in sets if data.exhaustive_cost <= AFFORDABLE]
    rows = []
    for chosen, name, switched_off in [
        (sets, "PAA and pruning", {}),
        (sets, "no PAA", {"paa_ratio": 1}),
        (affordable, "PAA and pruning", {}),
        (affordable, "no PAA", {"paa_ratio": 1}),
        (affordable, "no pruning", {"percentile": 0}),
        (affordable, "neither", {"paa_ratio": 1, "percentile": 0}),
    ]:
        results = [over_seeds(run_classic, data, **data.settings | switched_off) for data in chosen]
        figures = mean(results, "accuracy"), mean(results, "accepted"), seconds(results)
        rows.append([len(chosen), name, *map(format, figures, [".3f", ".1f", ".3f"])])
    print_table(["sets", "variant", "accuracy", "accepted", "fit, s"], rows)
    names = ", ".join(data.name for data in affordable)
    print(
        f"\nThe variants without pruning run only on the {len(affordable)} cheapest sets: {names}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    sets = read_sets(parser.parse_args().folder)
    for warm_up in run_classic, run_scalar:
        warm_up(sets[0], 0, **sets[0].settings)
    ours, loops = [], []
    for data in sets:
        ours.append(over_seeds(run_classic, data, **data.settings))
        loops.append(over_seeds(run_scalar, data, **data.settings))
    print_papers_table(sets, ours)
    print_speed(sets, ours, loops)
    print_ablation(sets)


if __name__ == "__main__":
    main()
