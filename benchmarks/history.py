"""Months at a glance: which machine is next, and what loading a past and reading a trend cost.

python -m benchmarks.history wear FOLDER      # of the long recordings, for ims
python -m benchmarks.history load [MACHINES] [DAYS] [WINDOW]
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from scipy.stats import spearmanr

from benchmarks.tables import print_table
from tests.daemons import SDSTREAM, Daemon, await_trainer

BEGAN = 1_735_689_600  # the start of 2025
DAY = 86_400
CHANNELS = ["speed", "flow", "pressure", "current", "heat", "oil", "radial", "axial"]
MOST_RATIO = 2.0


def pump(seed, days, worn_from=None):
    """A simulated pump, once a minute. Its load follows the day; wear brings 7 times the noise."""
    random = np.random.default_rng(seed)
    minutes = np.arange(days * 1440)
    load = np.sin(2 * np.pi * minutes / 1440 + seed)
    noise = random.normal(size=(len(CHANNELS), len(minutes)))
    if worn_from is not None:
        noise[-2:] *= 1 + 6 * np.maximum(minutes / 1440 - worn_from, 0) / (days - worn_from)
    levels = random.uniform(10, 100, (len(CHANNELS), 1))
    values = levels + random.uniform(0, 2, levels.shape) * load + noise
    times = pa.array(BEGAN + 60 * minutes, pa.timestamp("s", "UTC"))
    return pa.table({"time": times, **dict(zip(CHANNELS, values.astype(np.float32), strict=True))})


def load_history(daemon, pattern):
    command = [*SDSTREAM, "load-history", str(pattern), "--connect", daemon.address]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def wear_rows(name, tables, worn, window, wear_share):
    """Load all but the end, name the worn machine's fault, and load the rest."""
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, window=window) as daemon:
        daemon.serve()
        client = daemon.client()
        for stage, share in ("before its fault is named", 0.9), ("after", 1.0):
            for stream, table in tables.items():
                rows = int(share * len(table)) // window * window
                pq.write_table(table[:rows], Path(folder, f"{stream}.parquet"))
            assert load_history(daemon, Path(folder, "{stream}.parquet")).wait() == 0
            states = {state.stream: state for state in client.streams()}
            points = client.trend(worn, points=100)
            wearing = [point.change for point in points[int(len(points) * wear_share / share) :]]
            row = [name, stage, f"{wearing[0]:.2f} to {wearing[-1]:.2f}"]
            row.append(f"{spearmanr(range(len(wearing)), wearing).statistic:.2f}")
            for field in "change", "anomaly":
                own = getattr(states[worn], field)
                others = [getattr(s, field) for s in states.values() if s.stream != worn]
                row.append(f"{1 + sum(o >= own for o in others)} ({own:.2f}, {max(others):.2f})")
            yield row
            client.acknowledge(client.alarms(all=True, stream=worn)[-1].alarm, "wear")
            await_trainer(client)


def wear(folder):
    ims = pq.read_table(Path(folder, "ims.parquet"))
    names = [name for name in ims.column_names if name not in ("t", "source", "label")]
    times = pc.add(ims["t"], BEGAN)
    bearings = {name: pa.table({"time": times, "vibration": ims[name]}) for name in names}
    fleet = {f"pump-{n}": pump(n, 120, 60 if n == 3 else None) for n in range(20)}
    rows = [
        *wear_rows("ims, each bearing a stream", bearings, names[0], 2048, 0.53),
        *wear_rows("20 simulated pumps", fleet, "pump-3", 10, 0.5),
    ]
    ranks = [f"rank by {field} (its own, the others' highest)" for field in ("change", "anomaly")]
    print_table(["data", "stage", "change over its wear", "correlation with time", *ranks], rows)
    return not all(row[4].startswith("1 ") for row in rows)


def seconds_of(pids):
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split() for pid in pids]
    return sum(int(own[11]) + int(own[12]) for own in fields) / os.sysconf("SC_CLK_TCK")


def megabytes_of(pids):
    pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids)
    return pages * resource.getpagesize() / 1e6


def ended_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def load(machines=100, days=365, window=10):
    with tempfile.TemporaryDirectory() as folder:
        for number in range(machines):
            pq.write_table(pump(number, days), Path(folder, f"pump-{number}.parquet"))
        pattern = Path(folder, "{stream}.parquet")
        flags = ["--window", str(window), "--labels", "none"]
        subprocess.run([*SDSTREAM, "evaluate", pattern, *flags], check=True, capture_output=True)
        evaluating = ended_seconds()

        with Daemon(folder, window=window, channels=json.dumps(CHANNELS)) as daemon:
            pids = [daemon.serve().pid]
            client = daemon.client()
            live = np.random.default_rng(0).normal(size=(len(CHANNELS), window))
            client.classify(live, stream="live")
            pids += daemon.pids().values()
            before = seconds_of(pids) + ended_seconds()
            loader = load_history(daemon, pattern)
            waits = []
            memory = []
            while loader.poll() is None:
                waits.append(timed(lambda: client.classify(live, stream="live")))
                memory.append(megabytes_of([*pids, loader.pid]))
                time.sleep(0.1)
            assert loader.returncode == 0
            loading = seconds_of(pids) + ended_seconds() - before
            end = BEGAN + days * DAY
            windows = sum(point.windows for point in client.trend("pump-0"))
            assert windows == days * 1440 // window
            costs = [
                [
                    timed(lambda s=start: client.trend("pump-0", start=s))
                    for start in (BEGAN, end - DAY)
                ]
                for _ in range(100)
            ]
    year, day = 1000 * np.median(costs, axis=0)
    quarters = ", ".join(f"{own.max():,.0f}" for own in np.array_split(np.array(memory), 4))
    median, p99, longest = 1000 * np.quantile(waits, [0.5, 0.99, 1])
    print_table(
        [f"{machines} machines, {days} days, {machines * windows:,} windows", ""],
        [
            ("processor time of `evaluate --labels none`", f"{evaluating:,.0f} s"),
            ("of `load-history` and the daemon", f"{loading:,.0f} s, {loading / evaluating:.2f}×"),
            ("their memory at most, in each quarter of the load", f"{quarters} MB"),
            (
                "a live window meanwhile: median, p99, longest",
                f"{median:.0f}, {p99:.0f}, {longest:.0f} ms",
            ),
            (
                "the trend of all, and of the last day",
                f"{year:.1f} and {day:.1f} ms, {year / day:.2f}×",
            ),
        ],
    )
    return bool(max(loading / evaluating, year / day) > MOST_RATIO)


if __name__ == "__main__":
    part, *arguments = sys.argv[1:]
    sys.exit(wear(*arguments) if part == "wear" else load(*map(int, arguments)))
