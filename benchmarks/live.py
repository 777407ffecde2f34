"""The live daemon beside `evaluate`, on myo_gestures: python -m benchmarks.live FOLDER"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.fleet import DELAY, in_fleet_order, load
from benchmarks.tables import print_table
from tests.daemons import SDSTREAM, Daemon


def command(*words: object) -> dict:
    arguments = [*SDSTREAM, *map(str, words), "--json"]
    return json.loads(subprocess.run(arguments, stdout=subprocess.PIPE, check=True).stdout)


def replay(*words: object) -> dict:
    with tempfile.TemporaryDirectory() as scratch, Daemon(scratch) as daemon:
        daemon.serve()
        return command("replay", *words, "--connect", daemon.address)


def write_fleet(folder: Path, path: Path) -> None:
    """As a file of whole windows, which are sent in the file's order."""
    batch = in_fleet_order(load(folder, "myo_gestures"), seed=0)
    columns = {"stream": batch.streams, "label": batch.labels, "values": batch.windows.tolist()}
    pq.write_table(pa.table(columns), path)


def main(folder: str) -> None:
    streams, runs = Path(folder, "streams"), {}
    with tempfile.TemporaryDirectory() as scratch:
        write_fleet(streams, fleet := Path(scratch, "fleet.parquet"))
        orders = {
            "one after another": (
                streams / "myo_gestures.parquet",
                "--window",
                52,
                "--label-delay",
                50,
            ),
            "fleet order": (fleet, "--label-delay", DELAY),
        }
        for order, words in orders.items():
            runs[f"`evaluate`, {order}"] = command("evaluate", *words)
            runs[f"`replay`, {order}"] = replay(*words)
    print_table(
        ["", "windows", "accuracy", "drifts", "discoveries", "windows/s"],
        [
            (
                name,
                f"{run['windows']:,}",
                f"{run['accuracy']:.3f}",
                run["drifts"],
                run["discoveries"],
                f"{run['windows_per_second']:,.0f}" if "windows_per_second" in run else "",
            )
            for name, run in runs.items()
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
