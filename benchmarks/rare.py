"""Recall of a rare class and false alarms on the common one, with and without class weights.

    python -m benchmarks.rare FOLDER

FOLDER holds the streams as Parquet files.
"""

import numpy as np

import sdstream
from benchmarks.anomaly import STREAMS, load
from benchmarks.parts import run_parts
from benchmarks.tables import print_table
from sdstream.simulation import machine_windows

RARE, COMMON, MOST_TESTED = 10, 1000, 2000  # windows
CASES = {
    "MIT-BIH ventricular beat": ("mitbih_beats", "V"),
    "MIT-BIH supraventricular beat": ("mitbih_beats", "S"),
    "Daphnet freeze of gait": ("daphnet_freeze", "freeze"),
}


def flagged(rare, common, weight, seed):
    """The shares of the other rare and common windows that the model takes for rare."""
    random = np.random.default_rng(seed)
    rare, common = random.permutation(rare), random.permutation(common)
    X, y = np.concatenate([rare[:RARE], common[:COMMON]]), [1] * RARE + [0] * COMMON
    model = sdstream.fit(X, y, class_weight=weight, seed=seed)
    return [model.predict(rest[:MOST_TESTED]).mean() for rest in (rare[RARE:], common[COMMON:])]


def cases(folder):
    X, y = machine_windows(8000, seed=0)
    yield "Simulated bearing fault", X[np.array(y) == "bearing_fault"], X[np.array(y) == "normal"]
    for title, (name, label) in CASES.items():
        window, _, normal = STREAMS[name]
        windows, _, labels = load(folder, name, window)
        yield title, windows[labels == label], windows[labels == normal]


def recall_table(folder, seeds):
    rows = []
    for title, rare, common in cases(folder):
        means = (
            np.mean([flagged(rare, common, weight, seed) for seed in seeds], axis=0)
            for weight in (None, "balanced")
        )
        rows.append([title, *(f"{recall:.2f}, {false:.1%}" for recall, false in means)])
    print_table(["rare class", "default", '`"balanced"`'], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"recall": recall_table})
