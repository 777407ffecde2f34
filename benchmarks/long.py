"""Alarms without labels on recordings of weeks to months, beside two rules and HalfSpaceTrees.

    python -m benchmarks.long FOLDER [PART ...]

FOLDER holds the long recordings as Parquet files. The parts are alarms, peers, sensitivity,
verdicts, wear, nab and state; all run by default. None needs a quiet machine.
"""

import functools
import logging
from itertools import groupby

import numpy as np
import pyarrow.parquet as pq
from river import anomaly, preprocessing

import sdstream
from benchmarks.parts import run_parts
from benchmarks.streams import summaries
from benchmarks.tables import print_table
from sdstream import arrays
from sdstream.evaluation.episodes import AlarmCount, Truth
from sdstream.evaluation.run import evaluate
from sdstream.evaluation.serving import RecordingRow, rows_of
from sdstream.learning.settings import LearningSettings
from sdstream.monitoring.batch import MachineKind, Run
from sdstream.monitoring.engine import Engine
from sdstream.monitoring.plain_ledger import PlainLedger
from sdstream.simulation import Pump

WINDOWS = {"nab": 6, "asd": 6, "smd": 10, "smap": 12, "wsd": 10, "tep": 3, "wells": 30}
WITH_FAULTS = [*WINDOWS][:-1]
WEARING = {"ims": 2048, "femto": 512}
CALM = 6  # windows, after which a peer's alarm clears
VERDICT_DELAY = 0


@functools.cache
def load(folder, name):
    logging.getLogger("sdstream").setLevel(logging.ERROR)
    window = (WINDOWS | WEARING)[name]
    batch = sdstream.read(folder / f"{name}.parquet", window=window, stream_column="source")
    return [*rows_of(batch, batch.rate)]


@functools.cache
def run(folder, name, gives_verdicts=False):
    rows = load(folder, name)
    return evaluate(rows, LearningSettings(), VERDICT_DELAY, 0, gives_verdicts=gives_verdicts)


def shown(found):
    f1 = "" if found.f1 is None else f"{found.f1:.2f}"
    monthly = f"{found.false_per_month:.1f}"
    caught = f"{found.caught} of {found.episodes}"
    return [caught, found.false, monthly, f"{found.normal_in_alarm:.1%}", f1]


FIGURES = ["caught", "false", "false a month", "healthy time in alarm", "F1"]


def alarms_table(folder, seeds):
    found = {name: run(folder, name).alarms for name in WINDOWS}
    mean = np.mean([found[name].f1 for name in WITH_FAULTS])
    rows = [[f"{name} ({WINDOWS[name]})", *shown(each)] for name, each in found.items()]
    print_table(["collection (window)", *FIGURES], [*rows, ["mean", *[""] * 4, f"{mean:.3f}"]])


def range_rule(windows):
    """A window passes a channel's past range by 5% of it. It speaks from the window 32 on."""
    low, high = windows.min(axis=2), windows.max(axis=2)
    lowest, highest = np.minimum.accumulate(low)[:-1], np.maximum.accumulate(high)[:-1]
    margin = 0.05 * (highest - lowest)
    fires = ((high[1:] > highest + margin) | (low[1:] < lowest - margin)).any(axis=1)
    return np.append(np.zeros(32, bool), fires[31:])[: len(windows)]


def z_score_rule(windows):
    """A window's mean lies 6 deviations from those of the last 256. It speaks from 200 on."""
    means, fires = windows.mean(axis=2), np.zeros(len(windows), bool)
    for at in range(200, len(windows)):
        past = means[max(at - 256, 0) : at]
        fires[at] = (np.abs(means[at] - past.mean(axis=0)) > 6 * past.std(axis=0) + 1e-9).any()
    return fires


def half_space_trees(windows):
    """river's defaults on five summaries of each channel, over the 99.9th percentile so far."""
    scaler, trees = preprocessing.MinMaxScaler(), anomaly.HalfSpaceTrees(seed=0)
    judge, fires = anomaly.QuantileFilter(trees, 0.999, protect_anomaly_detector=False), []
    for at, row in enumerate(summaries(windows).tolist()):
        row = dict(enumerate(row))
        scaler.learn_one(row)
        row = scaler.transform_one(row)
        fires.append(at >= 2 * trees.window_size and judge.classify(judge.score_one(row)))
        judge.learn_one(row)
    return np.array(fires)


PEERS = {"range rule": range_rule, "z-score rule": z_score_rule, "HalfSpaceTrees": half_space_trees}


def by_stream(rows):
    return [[*own] for _, own in groupby(sorted(rows, key=lambda r: r.stream), lambda r: r.stream)]


def run_peer(rows, peer):
    """It raises at once, and clears after some calm windows."""
    truth = Truth(["normal"])
    count = AlarmCount(truth)
    for own in by_stream(rows):
        calm = CALM
        for row, fires in zip(own, peer(np.array([row.window for row in own])), strict=True):
            truth.add(row.stream, [row.label, *row.minorities], row.seconds)
            if fires and calm >= CALM:
                count.note_raised(row.stream, None)
            calm = 0 if fires else calm + 1
            if calm == CALM:
                count.note_cleared(row.stream)
    return count.figures([])


def peers_table(folder, seeds):
    found = {n: [run_peer(load(folder, n), peer) for peer in PEERS.values()] for n in WINDOWS}
    rows = [
        [name, *(", ".join(filter(None, shown(each)[:1:-1])) for each in own)]
        for name, own in found.items()
    ]
    means = np.mean([[each.f1 for each in found[name]] for name in WITH_FAULTS], axis=0)
    header = ["F1, healthy time in alarm, false a month", *PEERS]
    print_table(header, [*rows, ["mean F1", *(f"{mean:.2f}" for mean in means)]])


def sensitivity_table(folder, seeds):
    rows = []
    for own in zip(*(run(folder, name).sensitivities for name in WITH_FAULTS), strict=True):
        counts = sum(each.caught for each in own), sum(each.false for each in own)
        longest = max(each.normal_in_alarm for each in own)
        f1 = np.mean([each.f1 for each in own])
        rows.append([own[0].sensitivity, *counts, f"{longest:.1%}", f"{f1:.2f}"])
    print_table(["sensitivity", "caught", "false", "most healthy time in alarm", "mean F1"], rows)


def verdicts_table(folder, seeds):
    rows = []
    for name in WINDOWS:
        plain, taught = (run(folder, name, *given).alarms for given in ([], [True]))
        rows.append([name, plain.caught, taught.caught, plain.false, taught.false])
    rows.append(["all", *np.sum([row[1:] for row in rows], axis=0)])
    print_table(
        ["collection", "caught: no labels", "verdicts", "false: no labels", "verdicts"], rows
    )


def ramps():
    """Simulated pumps whose fault grows from nothing over 5,000 windows."""
    share = np.clip((np.arange(5500) - 200) / 5000, 0, 1)
    for seed, fault in enumerate(["bearing_fault", "imbalance", "looseness"]):
        healthy, faulty = Pump(seed), Pump(seed)  # the same noise and load
        for each in share:
            window = (1 - each) * healthy.run(128) + each * faulty.run(128, fault)
            yield RecordingRow(f"ramp to {fault}", window, None)


def wear_table(folder, seeds):
    rows = []
    for recording in *(load(folder, name) for name in WEARING), ramps():
        for own in by_stream(recording):
            spans = evaluate(own, LearningSettings(), 0, 0).alarms.latest
            is_open = any(span.cleared is None for span in spans)
            raised = ", ".join(f"{span.raised:,}" for span in spans)
            rows.append([own[0].stream, f"{len(own):,}", raised, "yes" if is_open else "no"])
    print_table(["run", "windows", "alarms raised at", "open at the end"], rows)


def nab_score(labels, detections):
    """One file's raw score under NAB's standard profile, and the number of its scoring windows."""
    edges = np.flatnonzero(np.diff(labels == "anomaly", prepend=False, append=False))
    probation = min(int(0.15 * len(labels)), 750)
    windows = [(start, stop) for start, stop in edges.reshape(-1, 2) if stop > probation]
    detections = detections[detections >= probation]

    def weight(position):
        return -1 if position > 3 else 2 / (1 + np.exp(5 * position)) - 1

    score = 0.0
    for start, stop in windows:
        inside = detections[(detections >= start) & (detections < stop)]
        score += weight((inside[0] - stop) / (stop - start)) / weight(-1) if len(inside) else -1
    for at in detections[labels[detections] != "anomaly"]:
        earlier = [
            (at - stop + 1) / max(stop - start - 1, 1) for start, stop in windows if stop <= at
        ]
        score += 0.11 * weight(earlier[-1] if earlier else np.inf)
    return score, len(windows)


def nab_table(folder, seeds):
    """A detection is the last sample of the window that raises an alarm."""
    table = pq.read_table(folder / "nab.parquet")
    sources, labels = (np.array(table[name].to_pylist()) for name in ("source", "label"))
    scores = {"sdstream": [], "range rule": []}
    for own in by_stream(load(folder, "nab")):
        fired = np.flatnonzero(range_rule(np.array([row.window for row in own])))
        raised = [span.raised for span in evaluate(own, LearningSettings(), 0, 0).alarms.latest]
        for name, places in zip(
            scores, [raised, fired[np.diff(fired, prepend=-99) > CALM]], strict=True
        ):
            detections = (np.array(places, int) + 1) * WINDOWS["nab"] - 1
            scores[name].append(nab_score(labels[sources == own[0].stream], detections))
    totals = {name: np.sum(each, axis=0) for name, each in scores.items()}
    rows = [[name, f"{50 * (raw + count) / count:.1f}"] for name, (raw, count) in totals.items()]
    print_table(["detector", "NAB's standard score"], rows)


def state_table(folder, seeds):
    """The most that is stored of one stream, in its first 600 windows of noise."""
    rows = []
    for channels in 2, 8, 50:
        ledger, sizes = PlainLedger(), []
        for window in np.random.default_rng(0).normal(size=(600, 1, channels, 128)):
            Engine(ledger).step([Run(MachineKind(LearningSettings()), "", window, [0], [0])])
            watch = ledger.watches[""]
            sizes.append(len(arrays.encode([watch.state, watch.learnt])) + watch.slots.rows.nbytes)
        rows.append([channels, f"{max(sizes) / 1000:.0f}", f"{sizes[-1] / 1000:.0f}"])
    print_table(["channels", "KB while it collects its baseline", "KB after that"], rows)


PARTS = {
    "alarms": alarms_table,
    "peers": peers_table,
    "sensitivity": sensitivity_table,
    "verdicts": verdicts_table,
    "wear": wear_table,
    "nab": nab_table,
    "state": state_table,
}


if __name__ == "__main__":
    run_parts(__doc__, PARTS)
