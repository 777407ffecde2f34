"""Learning when all sources of a real stream send at once, beside river's forest.

    python -m benchmarks.fleet FOLDER [PART ...]

FOLDER holds the streams as Parquet files. The parts are accuracy, choice and speed; all run by
default. Only the last depends on the machine being quiet.
"""

import functools
import statistics
import time
from collections import defaultdict
from unittest import mock

import numpy as np
from msgspec.structs import replace
from river import forest

import sdstream
from benchmarks.parts import run_parts
from benchmarks.streams import river_features, rows_of
from benchmarks.tables import print_table
from sdstream.evaluation.run import evaluate
from sdstream.learning.choosing import RECENT_WINDOWS, Candidate, choose
from sdstream.learning.learner import Learner
from sdstream.learning.settings import LearningSettings

WINDOWS = {"myo_gestures": 52, "mitbih_beats": 252, "wisdm_watch": 200}
DELAY = 500
ROUND = 500  # windows between two rounds of labelling


@functools.lru_cache(maxsize=1)
def load(folder, name):
    columns = {"stream_column": "source", "time_column": "t", "label_column": "label"}
    return sdstream.read(folder / f"{name}.parquet", window=WINDOWS[name], **columns)


def in_fleet_order(batch, seed):
    """Window i of a source's n comes at u + i / n, with u drawn for each source under 0.5."""
    random, streams = np.random.default_rng(seed), np.array(batch.streams)
    times = np.empty(len(batch))
    for stream in dict.fromkeys(batch.streams):
        own = streams == stream
        times[own] = random.uniform(0, 0.5) + np.arange(own.sum()) / own.sum()
    return batch.take(np.argsort(times, kind="stable").tolist())


def accuracies(answers, labels):
    """Plain and balanced."""
    right = np.array([answer == label for answer, label in zip(answers, labels, strict=True)])
    return right.mean(), np.mean([right[np.array(labels) == c].mean() for c in set(labels)])


def shown(runs):
    return "{:.3f} ({:.3f})".format(*np.mean(runs, axis=0))


def run_ours(batch, seed, share):
    """Both accuracies, and the expected calibration error in ten bins."""
    served, answer = [], Learner.answer

    def recorded(*arguments):
        served.append(answer(*arguments))
        return served[-1]

    with mock.patch.object(Learner, "answer", recorded):
        result = evaluate(rows_of(batch), LearningSettings(seed=seed), DELAY, share)
    gaps = defaultdict(float)
    for each, label in zip(served, batch.labels, strict=True):
        if each.served is not None:
            confidence = max(each.probabilities.values())
            gaps[min(int(10 * confidence), 9)] += confidence - (each.served == label)
    error = sum(map(abs, gaps.values())) / result.answered.count
    return (result.accuracy, result.balanced_accuracy), error


def run_forest(batch, features, seed, share, for_each_stream):
    """By the protocol of `evaluate`, on the same labels."""
    forests = defaultdict(lambda: forest.ARFClassifier(seed=seed))
    owners = batch.streams if for_each_stream else [None] * len(batch)
    is_given, answers = np.random.default_rng([seed, 1]).random(len(batch)) < share, []
    for at, x in enumerate(features):
        answers.append(forests[owners[at]].predict_one(x))
        if (due := at - DELAY) >= 0 and is_given[due]:
            forests[owners[due]].learn_one(features[due], batch.labels[due])
    return accuracies(answers, batch.labels)


def accuracy_table(folder, seeds):
    rows = []
    for name in WINDOWS:
        for share in 1.0, 0.1:
            ours, errors, shared, own = [], [], [], []
            for seed in seeds:
                batch = in_fleet_order(load(folder, name), seed)
                figures, error = run_ours(batch, seed, share)
                ours.append(figures)
                errors.append(error)
                features = river_features(batch.windows)
                shared.append(run_forest(batch, features, seed, share, False))
                own.append(run_forest(batch, features, seed, share, True))
            cells = *map(shown, (ours, shared, own)), f"{statistics.mean(errors):.3f}"
            rows.append([name, f"{share:.0%}", *cells])
    forests = "one forest", "a forest for each stream"
    print_table(["stream", "labels", "sdstream", *forests, "our calibration error"], rows)


def run_rounds(batch, seed, count, is_chosen):
    """After each round, `count` windows are labelled: by `worth_labelling`, or at random."""
    learner, random = Learner(LearningSettings(seed=seed)), np.random.default_rng(seed)
    served, last, labelled = [], {}, set()
    for first in range(0, len(batch), ROUND):
        keys = range(first, min(first + ROUND, len(batch)))
        if learner.serving:
            learner.serving.expect({key: batch.windows[key] for key in keys})
        for key in keys:
            stream = batch.streams[key]
            served.append(learner.answer(key, stream, batch.windows[key], last.get(stream, {})))
            last[stream] = served[-1].probabilities
        recent = served[-RECENT_WINDOWS:]
        candidates = [
            Candidate(e.stream, max(e.probabilities.values(), default=None), e.key in labelled)
            for e in recent
        ]
        chosen = [recent[at].key for at in choose(candidates, count)]
        chosen = chosen if is_chosen else random.permutation(keys)[:count].tolist()
        labelled.update(chosen)
        learner.learn([replace(served[key], label=batch.labels[key]) for key in chosen])
    return accuracies([each.served for each in served], batch.labels)


def choice_table(folder, seeds):
    ways = {"1% chosen": (5, True), "1% at random": (5, False), "2% at random": (10, False)}
    rows = []
    for name in WINDOWS:
        batches = [in_fleet_order(load(folder, name), seed) for seed in seeds]
        runs = ([run_rounds(batches[seed], seed, *way) for seed in seeds] for way in ways.values())
        rows.append([name, *map(shown, runs)])
    print_table(["stream", *ways], rows)


def speed_table(folder, seeds):
    """Processor time on myo_gestures. The forest is not charged for computing its summaries."""
    batch = in_fleet_order(load(folder, "myo_gestures"), seeds[0])
    features, rows = river_features(batch.windows), []
    evaluate(rows_of(batch.take(range(300))), LearningSettings(), 10)
    for share in 1.0, 0.1:
        began = time.process_time()
        evaluate(rows_of(batch), LearningSettings(), DELAY, share)
        between = time.process_time()
        run_forest(batch, features, 0, share, False)
        ours, theirs = len(batch) / (between - began), len(batch) / (time.process_time() - between)
        rows.append([f"{share:.0%}", f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}"])
    print_table(["labels", "sdstream, windows a second", "river forest", "ratio"], rows)


PARTS = {"accuracy": accuracy_table, "choice": choice_table, "speed": speed_table}


if __name__ == "__main__":
    run_parts(__doc__, PARTS)
