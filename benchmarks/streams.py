"""Learning on five real drifting streams, beside simpler ways to adapt and beside river.

    python -m benchmarks.streams FOLDER [PART ...]

FOLDER holds the streams as Parquet files. The parts are accuracy, few-labels, sensor and memory;
all run by default.
"""

import functools
import statistics
import tracemalloc
from collections import deque

import numpy as np
from river import forest, linear_model, preprocessing

import sdstream
from benchmarks.parts import run_parts
from benchmarks.tables import print_table
from sdstream.evaluation.run import evaluate
from sdstream.learning.settings import LearningSettings

WINDOWS = {
    "myo_gestures": 52,
    "mitbih_beats": 252,
    "watch_shoulder": 100,
    "occupancy": 10,
    "skab_pump": 20,
}
DELAY = 50
WAYS = {
    "frozen": {"refresh": False, "rediscover": False},
    "rediscovery alone": {"refresh": False},
    "refresh alone": {"rediscover": False},
    "sdstream": {},
}
RIVER_MODELS = {
    "river forest": lambda seed: forest.ARFClassifier(seed=seed),
    "river softmax": lambda _: preprocessing.StandardScaler() | linear_model.SoftmaxRegression(),
}


@functools.lru_cache(maxsize=1)
def load(folder, name):
    return sdstream.read(
        folder / f"{name}.parquet",
        window=WINDOWS[name],
        stream_column="source",
        time_column="t",
        label_column="label",
    )


def rows_of(batch):
    return zip(batch.streams, batch.windows, batch.labels, strict=True)


def summaries(windows):
    """Each channel's mean, deviation, minimum, maximum and mean absolute step."""
    steps = np.abs(np.diff(windows)).mean(axis=2)
    columns = [f(windows, axis=2) for f in (np.mean, np.std, np.min, np.max)]
    return np.hstack([*columns, steps])


def river_features(windows):
    return [dict(enumerate(row)) for row in summaries(windows).tolist()]


def run_river(model, features, labels, seed, share):
    """Accuracy and balanced accuracy by the protocol of `evaluate`, on the same labels."""
    random, waiting, right = np.random.default_rng([seed, 1]), deque(), []
    for index, (x, y) in enumerate(zip(features, labels, strict=True)):
        right.append(model.predict_one(x) == y)
        if random.random() < share:
            waiting.append(index)
        if waiting and waiting[0] + DELAY <= index:
            due = waiting.popleft()
            model.learn_one(features[due], labels[due])
    right, labels = np.array(right), np.array(labels)
    return right.mean(), np.mean([right[labels == label].mean() for label in set(labels)])


def accuracy_table(folder, seeds, share, ways):
    rows = []
    for name in WINDOWS:
        batch, cells = load(folder, name), []
        for way in ways:
            settings = [LearningSettings(seed=seed, **WAYS[way]) for seed in seeds]
            runs = [evaluate(rows_of(batch), each, DELAY, share) for each in settings]
            cells.append([(run.accuracy, run.balanced_accuracy) for run in runs])
        discoveries = statistics.mean(run.discoveries for run in runs)
        features = river_features(batch.windows)
        for make in RIVER_MODELS.values():
            cells.append([run_river(make(s), features, batch.labels, s, share) for s in seeds])
        shown = ["{:.3f} ({:.3f})".format(*np.mean(cell, axis=0)) for cell in cells]
        rows.append([name, f"{len(batch):,}", *shown, f"{discoveries:.0f}"])
    print(f"\nAccuracy (balanced accuracy) with {share:.0%} of the labels")
    print_table(["stream", "windows", *ways, *RIVER_MODELS, "sdstream's discoveries"], rows)


def sensor_table(folder, seeds):
    """The first 12,000 windows of myo_gestures, whose second half is read by another sensor."""
    batch = load(folder, "myo_gestures").take(range(12_000))
    half, rows = len(batch) // 2, []
    for gain, offset in (1, 0), (8, 200), (0.1, -30):
        changed = batch.take(range(len(batch)))
        changed.windows[half:] = changed.windows[half:] * gain + offset
        row = ["unchanged" if gain == 1 else f"× {gain:g} {offset:+}"]
        for way in "sdstream", "refresh alone":
            settings = [LearningSettings(seed=seed, **WAYS[way]) for seed in seeds]
            runs = [evaluate(rows_of(changed), each, DELAY) for each in settings]
            for start in 0, half + 500:
                row.append(f"{statistics.mean(accuracy_from(run, start) for run in runs):.3f}")
        rows.append(row)
    later = "from 500 windows after the change"
    print_table(["sensor", "sdstream", later, "refresh alone", later], rows)


def accuracy_from(evaluation, start):
    stretches = [stretch for stretch in evaluation.timeline if stretch.end > start]
    return sum(s.right for s in stretches) / sum(s.labelled for s in stretches)


def memory_table(folder, seeds):
    """What the learner holds, arrays included, as it goes twice through myo_gestures."""
    batch, held = load(folder, "myo_gestures"), {}
    evaluate(rows_of(batch.take(range(300))), LearningSettings(), DELAY)

    def watched():
        for index, row in enumerate([*rows_of(batch)] * 2, 1):
            if index % 1000 == 0:
                held.setdefault(index // 9000, []).append(tracemalloc.get_traced_memory()[0])
            yield row

    tracemalloc.start()
    evaluate(watched(), LearningSettings(seed=seeds[0]), DELAY)
    tracemalloc.stop()
    # A median, because a second version is held for as long as it is at the gate.
    rows = [
        [f"{9000 * part:,} to {9000 * (part + 1):,}", f"{statistics.median(sizes) / 2**20:.1f}"]
        for part, sizes in held.items()
        if len(sizes) > 1
    ]
    print_table(["windows", "MiB held"], rows)


PARTS = {
    "accuracy": functools.partial(accuracy_table, share=1.0, ways=["sdstream"]),
    "few-labels": functools.partial(accuracy_table, share=0.1, ways=list(WAYS)),
    "sensor": sensor_table,
    "memory": memory_table,
}


if __name__ == "__main__":
    run_parts(__doc__, PARTS)
