"""Time the default model beside aeon's MiniRocket and RDST, on one thread.

    python -m benchmarks.peers FOLDER AEON_PYTHON [--rdst]

AEON_PYTHON is the interpreter of a separate environment that has aeon. Each contender runs in a
process of its own that starts with an empty numba cache, and they take turns set by set. RDST is
slow, so it runs one seed, is timed on 20 test windows of each set, and is not scored.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.tables import geometric_mean, print_table
from tests.archives import SEEDS, other_sets, univariate_sets

BRIEF_WINDOWS = 20
LARGE = 1000  # training windows. Only PhalangesOutlinesCorrect has more
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL", "NUMBA")}


def run(pythons, files, seeds, most_windows=None):
    """By contender, the seconds to a first answer, and each figure's mean over the seeds for each
    file. `pythons` has each contender's interpreter."""
    processes, firsts, runs = {}, {}, {name: [] for name in pythons}
    with ExitStack() as stack:
        for name, python in pythons.items():
            cache = stack.enter_context(tempfile.TemporaryDirectory())
            process = subprocess.Popen(
                [python, "-Wignore", "-m", "benchmarks.contender", name],
                env=os.environ | ONE_THREAD | {"NUMBA_CACHE_DIR": cache},
                cwd=Path(__file__).parent.parent,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            processes[name] = stack.enter_context(process)
            firsts[name] = float(process.stdout.readline())
        for file, seed, name in itertools.product(files, seeds, pythons):
            job = {"file": str(file), "seed": seed, "most_windows": most_windows}
            print(json.dumps(job), file=processes[name].stdin, flush=True)
            runs[name].append(json.loads(processes[name].stdout.readline()))
    return {name: {"first": firsts[name]} | by_file(runs[name], len(files)) for name in pythons}


def by_file(runs, files):
    return {
        figure: np.reshape([each[figure] for each in runs], (files, -1)).mean(axis=1)
        for figure in runs[0]
    }


def print_comparison(results, scored, groups, sizes):
    """`groups` has the group of each set, and `sizes` its training windows."""

    def accuracy(title, group):
        part = groups == group
        means = {name: f"{result['accuracy'][part].mean():.3f}" for name, result in scored.items()}
        return [f"mean accuracy, {part.sum()} {title}", *(means.get(n, "") for n in results)]

    def speed(title, measure, unit, digits):
        ours, *theirs = (measure(result) for result in results.values())
        cells = [f"{their:,.{digits}f} {unit} ({their / ours:.1f}×)" for their in theirs]
        return [title, f"{ours:,.{digits}f} {unit}", *cells]

    def per_window(figure):
        return lambda result: 1e6 * geometric_mean(result[figure][univariate])

    def fit(title, part):
        return speed(title, lambda result: result["fit"][univariate][part].sum(), "s", 2)

    univariate = np.flatnonzero(groups != "ts")
    is_small = sizes[univariate] < LARGE
    print_table(
        ["", *results],
        [
            accuracy("sets in `ucr`", "ucr"),
            accuracy("sets in `ucr_more`", "ucr_more"),
            accuracy("multichannel sets", "ts"),
            fit(f"fit the {is_small.sum()} UCR sets of under {LARGE:,} windows", is_small),
            fit(f"fit {sizes[univariate][~is_small].sum():,} windows", ~is_small),
            speed("predict a batch, per window", per_window("batch"), "µs", 0),
            speed("predict one window", per_window("single"), "µs", 0),
            speed("import, fit and predict, empty cache", lambda result: result["first"], "s", 1),
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("aeon_python", type=Path)
    parser.add_argument("--rdst", action="store_true", help="also time RDST: some ten minutes")
    arguments = parser.parse_args()
    aeon, folder = arguments.aeon_python.absolute(), arguments.folder
    by_group = {group: univariate_sets(folder, group) for group in ("ucr", "ucr_more")}
    by_group["ts"] = other_sets(folder)[0]
    sets = {name: split for own in by_group.values() for name, split in own.items()}
    groups = np.array([group for group, own in by_group.items() for _ in own])
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"{name}.npz") for name in sets]
        for file, split in zip(files, sets.values(), strict=True):
            np.savez(file, **split._asdict())
        scored = run({"sdstream": sys.executable, "MiniRocket": aeon}, files, SEEDS)
        results = dict(scored)
        if arguments.rdst:
            results |= run({"RDST": aeon}, files, SEEDS[:1], BRIEF_WINDOWS)
    print_comparison(results, scored, groups, np.array([len(split.y) for split in sets.values()]))
    accuracies = zip(sets, *(result["accuracy"] for result in scored.values()), strict=True)
    print_table(["set", *scored], [[n, *(f"{a:.3f}" for a in row)] for n, *row in accuracies])


if __name__ == "__main__":
    main()
