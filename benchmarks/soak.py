"""Memory, open files and disk over a long run with drifts, alarms, verdicts and notifications.

python -m benchmarks.soak [WINDOWS]
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.load import simulated
from benchmarks.tables import print_table
from sdstream.daemon.journal.database import snapshot
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.simulation import CLASSES
from tests.daemons import Daemon, await_trainer
from tests.targets import Webhook

STREAMS = 1000
BATCH = 50
LABELLED = 2  # of each batch
FAULT_SHARE = 0.05  # of the batches
BATCHES_BETWEEN_VERDICTS = 200
WINDOWS_BETWEEN_CHANGES = 500_000
PARTS = ("gateway", "worker 1", "trainer", "dashboard", "notify")
KINDS = {"fan": {"streams": ["fan-*"], "window": 64}}  # every fourth stream
BEGAN = 1_700_000_000
WINDOW_SECONDS = 3600  # on a stream's clock, so that its trend covers more than a year


def resident_megabytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) // 1024


def measure(daemon: Daemon, client, windows: int) -> list[object]:
    learners = []
    for kind in "default", *KINDS:
        await_trainer(client, kind)
        learners.append(client.metrics(kind=kind).learner)
    pids = daemon.pids()
    disk = sum(path.stat().st_size for path in daemon.state.rglob("[!.]*"))
    return [
        f"{windows:,}",
        *(resident_megabytes(pids[part]) for part in PARTS),
        sum(len(list(Path(f"/proc/{pid}/fd").iterdir())) for pid in pids.values()),
        round(disk / 1e6),
        sum(learner.drifts for learner in learners),
        sum(learner.discoveries for learner in learners),
        f"{max((a.alarm for a in client.alarms(all=True, limit=10_000)), default=0):,}",
    ]


def soak(total: int) -> Iterator[list[object]]:
    """Yields a row of the table after each tenth of the windows."""
    rng, pools = np.random.default_rng(0), {}
    for is_replaced in False, True:
        X, y = simulated(40_000, 0, replaced_sensor=is_replaced)
        pools |= {(is_replaced, name): X[np.array(y) == name] for name in CLASSES}
    limits = {"journal_megabytes": 200, "models_megabytes": 4, "kinds": json.dumps(KINDS)}
    with (
        tempfile.TemporaryDirectory() as scratch,
        Webhook() as hook,
        Daemon(scratch, **limits, notify=hook.url) as daemon,
    ):
        daemon.serve()
        client, first_pids = daemon.client(), daemon.pids()
        for step in range(total // BATCH):
            sent, is_fan = step * BATCH, step % 4 == 0
            stream = f"{'fan' if is_fan else 'pump'}-{step % STREAMS}"
            has_baseline = sent >= STREAMS * MonitoringSettings().baseline_windows
            is_faulty = has_baseline and rng.random() < FAULT_SHARE
            truth = str(rng.choice(CLASSES[1:])) if is_faulty else "normal"
            windows = rng.choice(pools[sent // WINDOWS_BETWEEN_CHANGES % 2 == 1, truth], BATCH)
            labels = [truth] * LABELLED + [None] * (BATCH - LABELLED)
            times = BEGAN + WINDOW_SECONDS * (step // STREAMS * BATCH + np.arange(BATCH))
            windows = windows[..., :64] if is_fan else windows
            client.classify_many(windows, stream=stream, labels=labels, times=times)
            if step % BATCHES_BETWEEN_VERDICTS == 0:
                for alarm in client.alarms(stream=stream, limit=1):
                    client.acknowledge(alarm.alarm, truth if alarm.end is None else None)
            if (sent + BATCH) % (total // 10) == 0:
                yield measure(daemon, client, sent + BATCH)
        assert daemon.pids() == first_pids, "a part was restarted"
        for state in client.streams():
            assert state.has_baseline and state.change is not None, state
            assert sum(point.windows for point in client.trend(state.stream)) == total // STREAMS
        sizes = "SELECT max(size) FROM (SELECT total(length(body)) AS size FROM {} GROUP BY stream)"
        with snapshot(daemon.state / "journal.sqlite") as journal:
            for table in "watches", "trends":
                (size,) = journal.execute(sizes.format(table)).fetchone()
                print(f"the largest of a stream's {table}: {size / 1e3:.0f} KB", file=sys.stderr)
                assert size < 1e6


def main(total: int = 10_000_000) -> None:
    began = time.monotonic()
    memory = [f"{part.removesuffix(' 1')}, MiB" for part in PARTS]
    counts = ["open files", "disk, MB", "drifts", "discoveries", "alarms"]
    print_table(["windows", *memory, *counts], soak(total))
    print(f"\n{time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
