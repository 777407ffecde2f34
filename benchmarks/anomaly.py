"""The anomaly score on real streams and simulated faults, beside two other detectors.

    python -m benchmarks.anomaly FOLDER [PART ...]

FOLDER holds the streams as Parquet files. The parts are streams, skab, left-out, bearing and
cost; all run by default. Only the last needs a quiet machine.
"""

import functools
import timeit

import numpy as np
import pyarrow.parquet as pq
from river import anomaly, preprocessing
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

import sdstream
from benchmarks.parts import run_parts
from benchmarks.streams import summaries
from benchmarks.tables import print_table
from sdstream import arrays
from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.reference import Reference
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import MachineKind, Run
from sdstream.monitoring.engine import Engine
from sdstream.monitoring.plain_ledger import PlainLedger
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.simulation import machine_windows

# The window, the baseline's length and the normal class.
STREAMS = {
    "skab_pump": (20, 20, "normal"),
    "mitbih_beats": (252, 300, "N"),
    "occupancy": (10, 30, "empty"),
    "uestc_rare": (1024, 100, "normal"),
    "daphnet_freeze": (64, 100, "no_freeze"),
}
LEFT_OUT = {"watch_shoulder": 100, "myo_gestures": 52, "mitbih_beats": 252}
SKAB_WINDOW, SKAB_BASELINE_SAMPLES = 20, 400
BUFFER = 2000  # labelled windows, as in the trainer


def run_of(kind, stream, windows):
    times = [0.0] * len(windows)
    return Run(kind, stream, windows, times, times, Answers.without_model(len(windows)))


def watch(streams, baseline_windows, overlap=1):
    """Each stream's scores, as a daemon gives them: NaN in its baseline or with a failed sensor."""
    kind = MachineKind(MonitoringSettings(baseline_windows=baseline_windows), overlap)
    runs = [run_of(kind, str(n), windows) for n, windows in enumerate(streams)]
    for judgement in Engine(PlainLedger()).step(runs):
        scores = np.array(judgement.scores, float) / 1000
        scores[[*judgement.failed]] = np.nan
        yield scores


def half_space_trees(usual, windows, seed):
    """Scores, with the 99th percentile of the usual windows' as 1. It learns only from those."""
    trees = anomaly.HalfSpaceTrees(window_size=min(len(usual), 250), seed=seed)
    scaler = preprocessing.MinMaxScaler()
    usual, rows = (
        [dict(enumerate(row)) for row in summaries(w).tolist()] for w in (usual, windows)
    )
    for row in usual:
        scaler.learn_one(row)
    for row in usual:
        trees.learn_one(scaler.transform_one(row))
    scores = np.array([trees.score_one(scaler.transform_one(row)) for row in usual + rows])
    return 1 + scores[len(usual) :] - np.quantile(scores[: len(usual)], 0.99)


def isolation_forest(usual, windows, seed):
    """Scores, with the 99th percentile of the usual windows' as 1."""
    forest = IsolationForest(random_state=seed, contamination=0.01).fit(summaries(usual))
    return 1 - forest.decision_function(summaries(windows))


PEERS = {"HalfSpaceTrees": half_space_trees, "isolation forest": isolation_forest}


def detectors(streams, count, overlap=1):
    """For each detector, a function from a seed to every stream's scores after its baseline."""

    def ours(seed):
        return [scores[count:] for scores in watch(streams, count, overlap)]

    def theirs(peer, seed):
        return [peer(windows[:count], windows[count:], seed) for windows in streams]

    peers = {name: functools.partial(theirs, peer) for name, peer in PEERS.items()}
    return {"sdstream": ours, **peers}


@functools.cache
def load(folder, name, window):
    batch = sdstream.read(
        folder / f"{name}.parquet",
        window=window,
        stream_column="source",
        time_column="t",
        label_column="label",
    )
    return batch.windows, np.array(batch.streams), np.array(batch.labels)


def as_streams(folder, name, count):
    """Each source is a stream that starts with `count` normal windows. Which later are faulty?"""
    window, _, normal = STREAMS[name]
    windows, sources, labels = load(folder, name, window)
    streams, truths = [], []
    for source in dict.fromkeys(sources):
        own = np.flatnonzero(sources == source)
        first = own[labels[own] == normal][:count]
        if len(later := own[own > first[-1]]):
            streams.append(windows[np.concatenate([first, later])])
            truths.append(labels[later] != normal)
    return streams, truths


def streams_table(folder, seeds):
    rows = []
    for name, (_, count, _) in STREAMS.items():
        streams, truths = as_streams(folder, name, count)
        for detector, run in detectors(streams, count).items():
            figures = np.mean([stream_figures(run(seed), truths) for seed in seeds], axis=0)
            rows.append([name, detector, f"{figures[0]:.3f}", *(f"{f:.1%}" for f in figures[1:])])
    shares = ["faults flagged", "normal flagged", "sensor reported"]
    print_table(["stream", "detector", "area under the ROC curve", *shares], rows)


def stream_figures(scores, truths):
    # A window with a failed sensor raises no alarm about the machine, so it counts as usual.
    areas = [
        roc_auc_score(truth, np.nan_to_num(own))
        for own, truth in zip(scores, truths, strict=True)
        if 0 < truth.sum() < len(truth)
    ]
    scores, truth = np.concatenate(scores), np.concatenate(truths)
    flagged = scores >= 1
    return np.mean(areas), flagged[truth].mean(), flagged[~truth].mean(), np.isnan(scores).mean()


def skab_table(folder, seeds):
    """SKAB's protocol: each sample after a run's first 400 is scored by the window ending there."""
    table = pq.read_table(folder / "skab_pump.parquet")
    sources, labels = (np.array(table[name].to_pylist()) for name in ("source", "label"))
    samples = np.array(table.drop_columns(["source", "t", "label"]).columns)
    runs = [sources == source for source in dict.fromkeys(sources)]
    slide = np.lib.stride_tricks.sliding_window_view
    streams = [slide(samples[:, run], SKAB_WINDOW, axis=1).swapaxes(0, 1) for run in runs]
    truth = np.concatenate([labels[run][SKAB_BASELINE_SAMPLES:] != "normal" for run in runs])
    count, rows = SKAB_BASELINE_SAMPLES - SKAB_WINDOW + 1, []
    for detector, run in detectors(streams, count, SKAB_WINDOW).items():
        flagged = np.array([np.concatenate(run(seed)) >= 1 for seed in seeds])
        f1 = 2 * flagged[:, truth].sum(axis=1) / (flagged.sum(axis=1) + truth.sum())
        false, missed = flagged[:, ~truth].mean(), 1 - flagged[:, truth].mean()
        rows.append([detector, f"{f1.mean():.3f}", f"{false:.1%}", f"{missed:.1%}"])
    print_table(["SKAB's protocol", "F1", "false alarms", "missed"], rows)


def known_class_scores(known, labels, windows, seed):
    """Scores against a full buffer of labelled windows, by each detector."""
    kept = np.sort(np.random.default_rng(seed).permutation(len(known))[:BUFFER])
    codes = np.unique(labels[kept], return_inverse=True)[1]
    embedder = Embedder.of(known[kept], seed)
    reference = Reference.of(embedder.embed(known[kept]), codes)
    scores = {"sdstream": reference.score(embedder.embed(windows))}
    return scores | {name: peer(known[kept], windows, seed) for name, peer in PEERS.items()}


def left_out_table(folder, seeds):
    """Train on the first half of each class in each source, less one class. Test on the rest."""
    rows, means = [], []
    for name, window in LEFT_OUT.items():
        windows, sources, labels = load(folder, name, window)
        early = np.zeros(len(labels), bool)
        for source in set(sources):
            for label in set(labels):
                own = np.flatnonzero((sources == source) & (labels == label))
                early[own[: len(own) // 2]] = True
        areas, flagged, later = [], [], windows[~early]
        for seed in seeds:
            for label in sorted(set(labels)):
                known, new = early & (labels != label), labels[~early] == label
                scores = known_class_scores(windows[known], labels[known], later, seed)
                areas.append([roc_auc_score(new, each) for each in scores.values()])
                flagged.append([np.mean(scores["sdstream"][which] >= 1) for which in (new, ~new)])
        means.append(np.mean(areas, axis=0))
        shares = (f"{share:.1%}" for share in np.mean(flagged, axis=0))
        rows.append([name, *(f"{area:.3f}" for area in means[-1]), *shares])
    rows.append(["mean", *(f"{area:.3f}" for area in np.mean(means, axis=0)), "", ""])
    print_table(["one class left out", *scores, "left out flagged", "known flagged"], rows)


def bearing_table(folder, seeds):
    """The simulated bearing fault, with only the other classes labelled."""
    figures = []
    for seed in seeds:
        windows, labels = map(np.asarray, machine_windows(13_000, seed=seed))
        early, fault = np.arange(len(labels)) < 3000, labels == "bearing_fault"
        known = early & ~fault
        scores = known_class_scores(windows[known], labels[known], windows[~early], seed)
        groups = fault[~early], ~fault[~early]
        figures.append([[np.mean(s[group] >= 1) for group in groups] for s in scores.values()])
    rows = [
        [name, *(f"{share:.2%}" for share in shares)]
        for name, shares in zip(scores, np.mean(figures, axis=0), strict=True)
    ]
    print_table(["simulated bearing fault", "faults flagged", "known flagged"], rows)


def healthy(count, seed):
    windows, labels = machine_windows(5 * count, seed=seed)
    return windows[np.array(labels) == "normal"][:count]


def cost_table(folder, seeds):
    """Median microseconds a window, for simulated windows of 2 channels and 128 samples."""
    windows, usual = machine_windows(BUFFER, seed=0)[0], healthy(4096, 0)
    embedder, ledger = Embedder.of(usual, 0), PlainLedger()
    engine, kind = Engine(ledger), MachineKind(MonitoringSettings())
    reference = Reference.of(embedder.embed(windows))
    engine.step([run_of(kind, "pump", usual)])

    def cost(step, prepare, size):
        batches = [prepare(usual[at : at + size]) for at in range(0, len(usual), size)]
        seconds = [timeit.timeit(functools.partial(step, each), number=1) for each in batches * 5]
        return f"{np.median(seconds) / size * 1e6:.2f}"

    steps = {
        "embedding": (embedder.embed, lambda part: part),
        "the engine's step": (engine.step, lambda part: [run_of(kind, "pump", part)]),
        "known classes": (reference.score, embedder.embed),
    }
    rows = [[name, *(cost(*step, size) for size in (256, 32, 1))] for name, step in steps.items()]
    print_table(["µs a window", "in batches of 256", "of 32", "alone"], rows)
    print(f"\nA baseline takes {len(arrays.encode(ledger.watches['pump'].learnt)):,} bytes.")


PARTS = {
    "streams": streams_table,
    "skab": skab_table,
    "left-out": left_out_table,
    "bearing": bearing_table,
    "cost": cost_table,
}


if __name__ == "__main__":
    run_parts(__doc__, PARTS)
