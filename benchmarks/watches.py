"""What anomaly scores cost the live daemon, and what it flags: python -m benchmarks.watches"""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import zmq

import sdstream
from benchmarks.load import default_model, pipelined_seconds, request, simulated
from benchmarks.serving import side_by_side
from benchmarks.tables import print_table
from sdstream.daemon.journal.database import snapshot
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, bare_socket, wait_until

BASELINE_WINDOWS = MonitoringSettings().baseline_windows
STREAMS = 100
X, y = simulated(2048, seed=1)


def requests(count: int, size: int) -> list[list[bytes]]:
    starts = (n * size % (len(X) - size) for n in range(count))
    return [request(X[at : at + size], f"pump-{n % STREAMS}") for n, at in enumerate(starts)]


def rate(dealer, size: int, count: int, in_flight: int) -> float:
    return count * size / pipelined_seconds(dealer, requests(count, size), in_flight)


def without_trainer(stack: ExitStack, folder: Path, model: Path):
    """A gateway and a worker that serve `model`, once each stream has sent a batch."""
    daemon = stack.enter_context(Daemon(folder, model=model))
    *_, trainer = (daemon.start(part) for part in ("gateway", "worker", "trainer"))
    wait_until(lambda: daemon.client(timeout=1).status().ready)
    trainer.terminate()
    trainer.wait()
    dealer = stack.enter_context(bare_socket(daemon.address, zmq.DEALER))
    pipelined_seconds(dealer, requests(STREAMS, 256), 4)
    return dealer, daemon.client().classify(X[0], stream="pump-0").anomaly


def compare_rates(folder: Path) -> None:
    """Without a trainer, a model that has no detector leaves the daemon with no embedder."""
    model, plain = default_model(folder), folder / "plain.arrow"
    replace(sdstream.load(model), detector_source=None).save(plain)
    with ExitStack() as stack:
        ours, score = without_trainer(stack, folder / "with", model)
        other, no_score = without_trainer(stack, folder / "without", plain)
        assert score is not None and no_score is None
        rows = []
        for size, count, in_flight in (256, 160, 4), (32, 800, 16), (1, 4000, 64), (1, 1000, 1):
            watched, bare = side_by_side(
                *(partial(rate, dealer, size, count, in_flight) for dealer in (ours, other))
            )
            rows.append(
                (size, in_flight, f"{watched:,.0f}", f"{bare:,.0f}", f"{watched / bare:.2f}")
            )
    print_table(["windows a request", "in flight", "windows/s", "without scores", "ratio"], rows)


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
        compare_rates(Path(scratch))
        unknown_fault(Path(scratch, "fault"))
        many_streams(Path(scratch, "many"))
