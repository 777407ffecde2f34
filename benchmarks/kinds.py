"""Four kinds of simulated machine in one daemon, beside a daemon for each: memory and answers.

python -m benchmarks.kinds [WINDOWS]
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, wait_until

KINDS = {
    "pump": {"channels": ["radial", "axial"], "window": 128},
    "gearbox": {"channels": ["radial", "axial"], "window": 256},
    "fan": {"channels": ["radial"], "window": 96},
    "motor": {"channels": ["radial"], "window": 64},
}
BATCH = 50
LABELLED = 200  # of each kind's first windows
MOST_RATIO = 1.5


def megabytes(pids):
    """The resident memory, and the proportional one, which counts a shared page once."""
    texts = [Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids]
    return np.array(
        [
            sum(int(text.split(f"\n{field}:")[1].split()[0]) for text in texts) / 1024
            for field in ("Rss", "Pss")
        ]
    )


def serve(kinds, count, /, **settings):
    """Each kind's answers, and the memory of all the daemon's processes after them."""
    answers = {kind: [] for kind in kinds}
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, **settings) as daemon:
        supervisor = daemon.serve()
        client = daemon.client()
        for first in range(0, count, BATCH):
            for kind in kinds:
                own = KINDS[kind]
                X, y = machine_windows(BATCH, seed=first, length=own["window"])
                results = client.classify_many(
                    X[:, : len(own["channels"])],
                    stream=f"{kind}-1",
                    labels=y if first < LABELLED else None,
                    times=first + np.arange(BATCH),
                )
                answers[kind] += [(r.label, r.confidence, r.model, r.anomaly) for r in results]
                await_trainer(client, kind if "kinds" in settings else None)
        wait_until(lambda: "the page is at" in daemon.log(), "the dashboard")
        return answers, megabytes([supervisor.pid, *daemon.pids().values()])


def row(name, memory, answers, differing="-"):
    every = [answer for own in answers.values() for answer in own]
    classified = sum(label is not None for label, *_ in every)
    scored = sum(anomaly is not None for *_, anomaly in every)
    return name, *(f"{size:,.0f}" for size in memory), len(every), classified, scored, differing


def main(count=400):
    alone = {}
    memories = {}
    for kind, own in KINDS.items():
        answers, memories[kind] = serve([kind], count, **{k: json.dumps(v) for k, v in own.items()})
        alone |= answers
    tables = {kind: {"streams": [f"{kind}-*"], **own} for kind, own in KINDS.items()}
    together, memory = serve(KINDS, count, kinds=json.dumps(tables))
    differing = sum(a != b for k in KINDS for a, b in zip(alone[k], together[k], strict=True))
    print_table(
        ["daemon", "RSS, MB", "PSS, MB", "windows", "classified", "scored", "answers that differ"],
        [
            *(row(f"{kind} alone", memories[kind], {kind: alone[kind]}) for kind in KINDS),
            row("all four in one", memory, together, differing),
        ],
    )
    ratios = memory / np.min([*memories.values()], axis=0)
    print(f"\nFour kinds against the smallest one: RSS {ratios[0]:.2f}, PSS {ratios[1]:.2f} times")
    return bool(differing or ratios.max() > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
