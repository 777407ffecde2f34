"""Alarms on real streams with no labels, verdicts and all labels, and on a healthy fleet.

    python -m benchmarks.alarms FOLDER [PART ...]

FOLDER holds the streams as Parquet files. The parts are rare, modes and healthy; all run by
default. None needs a quiet machine.
"""

import tempfile

import numpy as np

from benchmarks import anomaly
from benchmarks.anomaly import healthy, load
from benchmarks.parts import run_parts
from benchmarks.tables import print_table
from sdstream.evaluation.run import evaluate
from sdstream.learning.settings import LearningSettings
from sdstream.simulation import Pump
from tests.daemons import Daemon

ONE_OFFICE = "occupancy, as one stream"
STREAMS = anomaly.STREAMS | {ONE_OFFICE: anomaly.STREAMS["occupancy"]}
DELAY = 50
MODES = "none", "verdicts", "all"
FLEET, FLEET_WINDOWS, WINDOW, STEP = 100, 10_000, 128, 25


def recording(folder, name):
    """The windows, streams and labels. ONE_OFFICE is occupancy with all its days as one stream."""
    file = name.partition(",")[0]
    windows, sources, labels = load(folder, file, STREAMS[file][0])
    return windows, np.full(len(labels), "office") if name == ONE_OFFICE else sources, labels


def run(folder, name, mode, seed, **changes):
    """The alarm figures of `evaluate`, and the labels."""
    (windows, sources, labels), normal = recording(folder, name), STREAMS[name][2]
    settings = LearningSettings(seed=seed, normal=(normal,), **changes)
    rows = zip(sources.tolist(), windows, labels.tolist(), strict=True)
    share, gives_verdicts = float(mode == "all"), mode == "verdicts"
    return evaluate(rows, settings, DELAY, share, gives_verdicts=gives_verdicts).alarms, labels


def span(numbers):
    low, high = min(numbers), max(numbers)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def rare_table(folder, seeds):
    """uestc_rare with the default settings. A delay of 0 is an alarm at the first faulty window."""
    rows = []
    for mode in MODES[:2]:
        figures = []
        for seed in seeds:
            found, labels = run(folder, "uestc_rare", mode, seed)
            begins = np.flatnonzero((labels[1:] != labels[:-1]) & (labels[1:] != "normal")) + 1
            raised = np.array([alarm.raised for alarm in found.latest if alarm.truth])
            longest = max(np.append(raised, np.inf)[np.searchsorted(raised, begins)] - begins)
            figures.append((found.episodes, found.caught, longest, found.named, found.false))
        rows.append([mode, *map(span, zip(*figures, strict=True))])
    header = ["faults", "caught", "longest delay", "rightly named", "false alarms"]
    print_table(["uestc_rare, labels", *header], rows)


def by_halves(folder, name, found):
    """In each half of the file: the false alarms, and the share of normal windows in an alarm."""
    (_, sources, labels), normal = recording(folder, name), STREAMS[name][2]
    places, in_alarm = np.arange(len(labels)), np.zeros(len(labels), bool)
    assert found.raised == len(found.latest)
    for alarm in found.latest:
        is_open = (places >= alarm.raised) & (places < (alarm.cleared or len(labels)))
        in_alarm |= is_open & (sources == alarm.stream)
    false = [alarm.raised for alarm in found.latest if alarm.is_false]
    halves = np.array_split(places, 2)
    counts = [np.isin(false, half).sum() for half in halves]
    return *counts, *(in_alarm[half][labels[half] == normal].mean() for half in halves)


def means_of(found):
    """Of the caught, the false and the delay, which is NaN if some seed caught nothing."""
    return np.array([(f.caught, f.false, f.median_delay) for f in found], float).mean(axis=0)


def modes_table(folder, seeds):
    """Means over the seeds. With delays of 1, every raw answer raises or clears an alarm."""
    rows, over_time = [], []
    for name in "skab_pump", "occupancy", ONE_OFFICE, "daphnet_freeze":
        baseline = {"baseline_windows": STREAMS[name][1]}
        for mode in MODES:
            ours, raw = (
                [run(folder, name, mode, seed, **baseline, **delays)[0] for seed in seeds]
                for delays in ({}, {"on_delay": 1, "off_delay": 1})
            )
            means = [f"{mean:.1f}" for own in (ours, raw) for mean in means_of(own)]
            rows.append([name, ours[0].episodes, mode, *(m.replace("nan", "") for m in means)])
            first, second, *shares = np.mean([by_halves(folder, name, f) for f in ours], axis=0)
            over_time.append(
                [name, mode, f"{first:.1f}", f"{second:.1f}", *(f"{s:.0%}" for s in shares)]
            )
    figures = ["caught", "false", "delay"]
    print_table(["stream", "episodes", "labels", *figures, *(f"raw: {f}" for f in figures)], rows)
    halves = ["false alarms, first half", "second", "normal windows in alarm, first half", "second"]
    print_table(["stream", "labels", *halves], over_time)


def healthy_table(folder, seeds):
    """Raw samples through the live daemon. Half of the streams change speed in every window."""
    pumps, flagged = [Pump(seeds[0] * FLEET + number) for number in range(FLEET // 2)], 0
    with tempfile.TemporaryDirectory() as scratch, Daemon(scratch, window=WINDOW) as daemon:
        daemon.serve(silent_seconds=3600)
        client = daemon.client()
        for step in range(FLEET_WINDOWS // STEP):
            changing = healthy(len(pumps) * STEP, seeds[0] * FLEET_WINDOWS + step)
            batches = [pump.run(STEP * WINDOW) for pump in pumps]
            batches += [np.hstack(own) for own in np.split(changing, len(pumps))]
            for number, values in enumerate(batches):
                results = client.samples(values.astype(np.float32), stream=f"pump-{number}")
                flagged += sum((result.anomaly or 0) >= 1 for result in results)
        status, alarms = client.status(), len(client.alarms(all=True))
    row = [status.streams, f"{status.windows:,}", f"{flagged:,}", alarms]
    print_table(["simulated healthy streams", "windows", "flagged", "alarms"], [row])


PARTS = {"rare": rare_table, "modes": modes_table, "healthy": healthy_table}


if __name__ == "__main__":
    run_parts(__doc__, PARTS)
