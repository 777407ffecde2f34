"""How fast a clean CSV file is read, and that memory does not grow with its length.

    python -m benchmarks.reading

The files are simulated and temporary. They take about 1 GB of disk.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.tables import print_table
from sdstream.formats.reader import ReadOptions, open_recording
from tests.daemons import SDSTREAM, Daemon

WINDOW = 1_000
REPEATS = 5
# A process inherits its parent's peak, so a small process of its own starts each command.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# The channels, whether times are ISO 8601, the streams, and whether those take turns.
SHAPES = {
    "2 channels, epoch times, 10 streams one after another": (2, False, 10, False),
    "2 channels, ISO times": (2, True, 1, False),
    "8 channels, epoch times": (8, False, 1, False),
    "8 channels, ISO times, 10 streams interleaved": (8, True, 10, True),
    "2 channels, epoch times, 10 streams interleaved": (2, False, 10, True),
    "2 channels, epoch times, 1,000 streams interleaved": (2, False, 1_000, True),
}


def write(path: Path, rows: int, channels: int, iso: bool, streams: int, mixed: bool) -> Path:
    """Noise with a slow or a fast wave in it, sampled at 100 Hz."""
    rng = np.random.default_rng(0)
    names = pa.array([f"pump-{number}" for number in range(streams)])
    with path.open("wb") as file:
        for first in range(0, rows, 100_000):
            row = np.arange(first, min(first + 100_000, rows))
            stream, sample = (
                (row % streams, row // streams) if mixed else (row * streams // rows, row)
            )
            fast = sample // (5 * WINDOW) % 2
            wave = np.sin(sample * (0.05 + 0.1 * fast))
            times = pa.array(1_700_000_000_000 + 10 * sample, pa.timestamp("ms") if iso else None)
            columns = {"time": times} | ({"stream": names.take(stream)} if streams > 1 else {})
            for channel in range(channels):
                columns[f"x{channel}"] = (wave + rng.normal(size=len(row))).round(4)
            columns["label"] = pa.array(["slow", "fast"]).take(fast)
            options = pyarrow.csv.WriteOptions(include_header=not first, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)
    return path


def read_windows(path: Path, **options: object) -> None:
    with open_recording(path, ReadOptions(window=100, **options), lambda _: None) as recording:
        for _ in recording:
            pass


def best_times(*jobs: Callable[[], object]) -> np.ndarray:
    """Each job's least seconds on the clock and of CPU, with the jobs taking turns."""
    times = np.empty((REPEATS, len(jobs), 2))
    for repeat in range(REPEATS):
        for at, job in enumerate(jobs):
            clock, cpu = time.perf_counter(), time.process_time()
            job()
            times[repeat, at] = time.perf_counter() - clock, time.process_time() - cpu
    return times.min(axis=0)


def speed(folder: Path, rows: int) -> None:
    table = []
    for name, shape in SHAPES.items():
        path = write(folder / "speed.csv", rows, *shape)
        arrow, ours = best_times(partial(pyarrow.csv.read_csv, path), partial(read_windows, path))
        ratios = [f"{ratio:.2f}×" for ratio in ours / arrow]
        table.append([name, f"{arrow[0]:.2f} s", f"{ours[0]:.2f} s", *ratios])
    print_table([f"{rows:,} rows", "pyarrow.csv", "sdstream", "ratio", "ratio of CPU time"], table)


def forms(folder: Path, rows: int) -> None:
    """The same samples, in the other forms that data comes in."""
    plain = write(folder / "plain.csv", rows, 2, False, 1, False)
    table = pyarrow.csv.read_csv(plain)
    unquoted = pyarrow.csv.WriteOptions(quoting_style="none")
    long, many, log = folder / "long.csv", folder / "many", folder / "log.csv"
    readings = [
        pa.table({"time": table["time"], "tag": pa.repeat(name, rows), "value": table[name]})
        for name in ("x0", "x1")
    ]
    pyarrow.csv.write_csv(pa.concat_tables(readings), long, unquoted)
    many.mkdir()
    for number in range(100):
        part = table.slice(number * rows // 100, rows // 100)
        pyarrow.csv.write_csv(part, many / f"{number}.csv", unquoted)
    intervals = (f"{first},{first + 999},{first % 3}\n" for first in range(0, rows, 1_000))
    log.write_text("start,end,label\n" + "".join(intervals))
    jobs = {
        "one file": partial(read_windows, plain),
        "with a label file": partial(read_windows, plain, label_file=log),
        "brought to half the rate": partial(read_windows, plain, rate=50),
        "in long form": partial(read_windows, long),
        "in 100 files": partial(read_windows, many),
    }
    seconds = (f"{cpu:.2f} s" for _, cpu in best_times(*jobs.values()))
    print_table([f"{rows:,} samples of 2 channels", "CPU time"], [*zip(jobs, seconds, strict=True)])


def peak_memory(*arguments: object) -> str:
    command = [sys.executable, "-c", MEASURE, *SDSTREAM, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return f"{int(done.stdout) / 1024:.0f} MiB"


def memory(folder: Path, sizes: list[int]) -> None:
    paths = [write(folder / f"{rows}.csv", rows, 2, False, 10, True) for rows in sizes]
    model = folder / "model.arrow"
    peak_memory("fit", paths[0], "--window", WINDOW, "--size", 128, "-o", model)
    peak_memory("evaluate", paths[0], "--window", WINDOW)  # so that no measured run compiles
    table = [
        ["predict", *(peak_memory("predict", model, path) for path in paths)],
        ["evaluate", *(peak_memory("evaluate", path, "--window", WINDOW) for path in paths)],
    ]
    with Daemon(folder / "daemon", workers=1) as daemon:
        daemon.serve()
        flags = ["--window", WINDOW, "--connect", daemon.address]
        table.append(["replay", *(peak_memory("replay", path, *flags) for path in paths)])
    print_table(["peak memory", *(f"{rows:,} rows" for rows in sizes)], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "forms", "memory"])
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as folder:
        if only in (None, "memory"):
            memory(Path(folder), [1_000_000, 3_000_000, 10_000_000])
        if only in (None, "speed"):
            speed(Path(folder), 3_000_000)
        if only in (None, "forms"):
            forms(Path(folder), 1_000_000)


if __name__ == "__main__":
    main()
