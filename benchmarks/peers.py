"""Time the default model beside aeon's MiniRocket and RDST, on one thread.

    python -m benchmarks.peers FOLDER AEON_PYTHON [--full]

AEON_PYTHON is the interpreter of a separate environment that has aeon. Each contender runs in a
process of its own that starts with an empty numba cache. RDST is slow, so without --full it runs
one seed of the univariate sets, is timed on 20 test windows of each, and is not scored.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tables import geometric_mean, print_table
from tests.archives import SEEDS, other_sets, univariate_sets

BRIEF_WINDOWS = 20
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL", "NUMBA")}


def run(python, name, files, seeds, most_windows=None):
    """The seconds to a first answer, and each figure's mean over the seeds for each file."""
    print(f"running {name}", file=sys.stderr)
    jobs = [
        {"file": str(file), "seed": seed, "most_windows": most_windows}
        for file in files
        for seed in seeds
    ]
    with tempfile.TemporaryDirectory() as cache:
        output = subprocess.check_output(
            [python, "-Wignore", "-m", "benchmarks.contender", name, json.dumps(jobs)],
            env=os.environ | ONE_THREAD | {"NUMBA_CACHE_DIR": cache},
            cwd=Path(__file__).parent.parent,
        )
    result = json.loads(output.splitlines()[-1])
    return {"first": result["first"]} | {
        figure: np.reshape([each[figure] for each in result["runs"]], (len(files), -1)).mean(axis=1)
        for figure in result["runs"][0]
    }


def print_comparison(results, scored, univariate):
    def accuracy(title, part):
        means = {name: f"{result['accuracy'][part].mean():.3f}" for name, result in scored.items()}
        return [title, *(means.get(name, "") for name in results)]

    def speed(title, measure, unit, digits):
        ours, *theirs = (measure(result) for result in results.values())
        cells = [f"{their:,.{digits}f} {unit} ({their / ours:.1f}×)" for their in theirs]
        return [title, f"{ours:,.{digits}f} {unit}", *cells]

    def per_window(figure):
        return lambda result: 1e6 * geometric_mean(result[figure][:univariate])

    multichannel = len(results["sdstream"]["accuracy"]) - univariate
    print_table(
        ["", *results],
        [
            accuracy(f"mean accuracy, {univariate} univariate sets", slice(univariate)),
            accuracy(f"mean accuracy, {multichannel} multichannel sets", slice(univariate, None)),
            speed("fit, total", lambda result: result["fit"][:univariate].sum(), "s", 2),
            speed("predict a batch, per window", per_window("batch"), "µs", 0),
            speed("predict one window", per_window("single"), "µs", 0),
            speed("import, fit and predict, empty cache", lambda result: result["first"], "s", 1),
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("aeon_python", type=Path)
    parser.add_argument("--full", action="store_true", help="score RDST too: about an hour")
    arguments = parser.parse_args()
    aeon = arguments.aeon_python.absolute()
    univariate = univariate_sets(arguments.folder)
    sets = univariate | other_sets(arguments.folder)[0]
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"{name}.npz") for name in sets]
        for file, split in zip(files, sets.values(), strict=True):
            np.savez(file, **split._asdict())
        scored = {
            "sdstream": run(sys.executable, "sdstream", files, SEEDS),
            "MiniRocket": run(aeon, "MiniRocket", files, SEEDS),
        }
        if arguments.full:
            rdst = scored["RDST"] = run(aeon, "RDST", files, SEEDS)
        else:
            rdst = run(aeon, "RDST", files[: len(univariate)], SEEDS[:1], BRIEF_WINDOWS)
    print_comparison(scored | {"RDST": rdst}, scored, len(univariate))
    accuracies = zip(sets, *(result["accuracy"] for result in scored.values()), strict=True)
    print_table(["set", *scored], [[n, *(f"{a:.3f}" for a in row)] for n, *row in accuracies])


if __name__ == "__main__":
    main()
