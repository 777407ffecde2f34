"""Time one classifier on saved data sets, in whichever environment has it. See peers.py.

    python -m benchmarks.contender NAME

It prints the seconds to a first answer. Then each line of input is a job {"file", "seed",
"most_windows"}, and each line of output its figures, both in JSON.
"""

import json
import sys
import time

import numpy as np

SINGLE_WINDOWS = 15
SINGLE_SECONDS = 0.2


def fitter(name):
    if name == "sdstream":
        import sdstream

        return lambda X, y, seed: sdstream.fit(X, y, seed=seed)
    if name == "MiniRocket":
        from aeon.classification.convolution_based import MiniRocketClassifier as Classifier
    else:
        from aeon.classification.shapelet_based import RDSTClassifier as Classifier
    return lambda X, y, seed: Classifier(random_state=seed, n_jobs=1).fit(X, y)


def timed(function, *arguments):
    started = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - started


def run(fit, file, seed, most_windows):
    with np.load(file) as data:
        X, y = data["X"], data["y"]
        tests, labels = data["tests"][:most_windows], data["labels"][:most_windows]
    model, fit_seconds = timed(fit, X, y, seed)
    predicted, batch_seconds = timed(model.predict, tests)
    singles = []
    while len(singles) < min(SINGLE_WINDOWS, len(tests)) and sum(singles) < SINGLE_SECONDS:
        singles.append(timed(model.predict, tests[len(singles)][None])[1])
    return {
        "accuracy": float(np.mean(predicted == labels)),
        "fit": fit_seconds,
        "batch": batch_seconds / len(tests),
        "single": float(np.median(singles)),
    }


def main():
    name = sys.argv[1]
    X, y = np.random.default_rng(0).normal(size=(20, 1, 100)), np.arange(20) % 2
    _, first_seconds = timed(lambda: fitter(name)(X, y, 0).predict(X))
    fit = fitter(name)
    fit(np.tile(X, (50, 1, 1)), np.tile(y, 50), 0)  # many windows take kernels of their own
    print(first_seconds, flush=True)
    for line in sys.stdin:
        print(json.dumps(run(fit, **json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
