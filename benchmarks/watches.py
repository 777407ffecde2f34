"""What the live daemon flags, and what its watches take: python -m benchmarks.watches"""

import tempfile
from pathlib import Path

import numpy as np
import zmq

from benchmarks.load import pipelined_seconds, request
from benchmarks.tables import print_table
from sdstream.daemon.journal.database import snapshot
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, bare_socket

BASELINE_WINDOWS = MonitoringSettings().baseline_windows


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 1e6


def many_streams(folder: Path, streams: int = 10_000) -> None:
    """Each stream sends all but one of its first windows, which is when a watch is largest."""
    windows = machine_windows(BASELINE_WINDOWS, seed=2)[0].astype(np.float32)
    rows = []
    with Daemon(folder, journal_megabytes=50) as daemon:
        daemon.serve()
        with bare_socket(daemon.address, zmq.DEALER) as dealer:
            before = resident_megabytes(daemon.pids()["gateway"])
            for stage, part in ("collecting", windows[:-1]), ("with a baseline", windows[-2:]):
                for first in range(0, streams, 100):
                    batch = [request(part, f"pump-{n}") for n in range(first, first + 100)]
                    pipelined_seconds(dealer, batch, 4)
                grown = resident_megabytes(daemon.pids()["gateway"]) - before
                with snapshot(daemon.state / "journal.sqlite") as journal:
                    (stored,) = journal.execute(
                        "SELECT total(length(body)) FROM watches"
                    ).fetchone()
                rows.append((stage, f"{grown:.0f}", f"{stored / 1e6:.0f}"))
    print_table([f"{streams:,} streams", "the gateway's growth, MB", "on disk, MB"], rows)


def unknown_fault(folder: Path) -> None:
    """Ten pumps send the other three classes with their labels, and then a bearing fault."""
    shares = []
    for seed in range(3):
        windows, labels = map(np.asarray, machine_windows(10_000, seed=seed))
        known, faults = (
            np.flatnonzero(labels != "bearing_fault"),
            windows[labels == "bearing_fault"],
        )
        with Daemon(folder / str(seed), seed=seed) as daemon:
            daemon.serve()
            client = daemon.client()
            for n, part in enumerate(np.array_split(known[:4000], 100)):
                client.classify_many(windows[part], labels=labels[part], stream=f"pump-{n % 10}")
                await_trainer(client)
            scores = [
                [
                    result.anomaly
                    for n, part in enumerate(np.array_split(group, 10))
                    for result in client.classify_many(part, stream=f"pump-{n}")
                ]
                for group in (windows[known[4000:]], faults)
            ]
        shares.append([np.mean(np.array(each) >= 1) for each in scores])
    print_table(["known flagged", "faults flagged"], [[f"{s:.1%}" for s in np.mean(shares, 0)]])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        unknown_fault(Path(scratch, "fault"))
        many_streams(Path(scratch, "many"))
