"""Alarms on real streams with no labels, verdicts and all labels, and on a healthy fleet.

    python -m benchmarks.alarms FOLDER [PART ...]

FOLDER holds the streams as Parquet files. The parts are rare, modes and healthy; all run by
default. None needs a quiet machine.
"""

import tempfile

import numpy as np

from benchmarks.anomaly import STREAMS, healthy, load
from benchmarks.parts import run_parts
from benchmarks.tables import print_table
from sdstream.online.evaluation import evaluate
from sdstream.online.settings import LearningSettings
from sdstream.simulation import Pump
from tests.daemons import Daemon

DELAY = 50
MODES = "none", "verdicts", "all"
FLEET, FLEET_WINDOWS, WINDOW, STEP = 100, 10_000, 128, 25


def run(folder, name, mode, seed, **changes):
    """The alarm figures of `evaluate`, and the labels."""
    window, _, normal = STREAMS[name]
    windows, sources, labels = load(folder, name, window)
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


def modes_table(folder, seeds):
    """Means over the seeds. With delays of 1, every raw answer raises or clears an alarm."""
    rows = []
    for name in "skab_pump", "occupancy", "daphnet_freeze":
        baseline = {"baseline_windows": STREAMS[name][1]}
        for mode in MODES:
            cells = []
            for delays in {}, {"on_delay": 1, "off_delay": 1}:
                runs = [run(folder, name, mode, seed, **baseline, **delays) for seed in seeds]
                half = len(runs[0][1]) / 2
                figures = [
                    (
                        f.caught,
                        f.false,
                        f.median_delay,
                        sum(a.is_false for a in f.latest if a.raised >= half),
                    )
                    for f, _ in runs
                ]
                caught, false, delay, later = np.mean(figures, axis=0)
                halves = f" ({false - later:.1f}, {later:.1f})" * (not delays)
                cells += [f"{caught:.1f}", f"{false:.1f}{halves}", f"{delay:.1f}"]
            rows.append([f"{name}, {runs[0][0].episodes}", mode, *cells])
    ours = ["caught", "false (first half, second)", "delay"]
    print_table(["stream, episodes", "labels", *ours, "raw: caught", "false", "delay"], rows)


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
