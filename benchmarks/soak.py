"""Memory, open files and disk over a long run with drifts: python -m benchmarks.soak [WINDOWS]"""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.load import simulated
from benchmarks.tables import print_table
from tests.daemons import Daemon, await_trainer

STREAMS = 1000
BATCH = 50
LABELLED = 5  # of each batch, so that every stream has filled its rolling metrics by half-way
WINDOWS_BETWEEN_CHANGES = 100_000
PARTS = ("gateway", "worker 1", "trainer", "dashboard")


def resident_megabytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) // 1024


def measure(daemon: Daemon, client, windows: int) -> list[object]:
    await_trainer(client)
    pids, learner = daemon.pids(), client.metrics().learner
    disk = sum(path.stat().st_size for path in daemon.state.rglob("[!.]*"))
    return [
        f"{windows:,}",
        *(resident_megabytes(pids[part]) for part in PARTS),
        sum(len(list(Path(f"/proc/{pid}/fd").iterdir())) for pid in pids.values()),
        round(disk / 1e6),
        learner.drifts,
        learner.discoveries,
    ]


def main(total: int = 2_000_000) -> None:
    rows = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        Daemon(scratch, journal_megabytes=200, models_megabytes=4) as daemon,
    ):
        daemon.serve()
        client, first_pids, began = daemon.client(), daemon.pids(), time.monotonic()
        for step in range(total // BATCH):
            sent = step * BATCH
            X, y = simulated(BATCH, step, replaced_sensor=sent // WINDOWS_BETWEEN_CHANGES % 2 == 1)
            labels = y[:LABELLED] + [None] * (BATCH - LABELLED)
            client.classify_many(X, stream=f"pump-{step % STREAMS}", labels=labels)
            if (sent + BATCH) % (total // 10) == 0:
                rows.append(measure(daemon, client, sent + BATCH))
        assert daemon.pids() == first_pids, "a part was restarted"
        seconds = time.monotonic() - began
    memory = [f"{part.removesuffix(' 1')}, MiB" for part in PARTS]
    print_table(["windows", *memory, "open files", "disk, MB", "drifts", "discoveries"], rows)
    print(f"\n{seconds:.0f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
