"""The live daemon beside `evaluate`, on myo_gestures: python -m benchmarks.live FOLDER [RATE]"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import print_table
from tests.daemons import SDSTREAM, Daemon


def command(*words: object) -> dict:
    arguments = [*SDSTREAM, *map(str, words), "--window", "52", "--label-delay", "50", "--json"]
    return json.loads(subprocess.run(arguments, stdout=subprocess.PIPE, check=True).stdout)


def replay(file: Path, *flags: str) -> dict:
    with tempfile.TemporaryDirectory() as scratch, Daemon(scratch) as daemon:
        daemon.serve()
        return command("replay", file, "--connect", daemon.address, *flags)


def main(folder: str, rate: str = "100") -> None:
    file = Path(folder, "streams", "myo_gestures.parquet")
    runs = {
        "`evaluate`": command("evaluate", file),
        f"`replay --rate {rate}`": replay(file, "--rate", rate),
        "`replay`": replay(file),
    }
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
