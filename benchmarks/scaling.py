"""Three NATS servers and two daemons: lose a server and a state folder, and what a message costs.

python -m benchmarks.scaling [--seed SEED]
"""

import argparse
import asyncio
import json
import shutil
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.load import cpu_seconds
from benchmarks.tables import print_table
from tests import nats_servers
from tests.daemons import Daemon, sdstream, wait_until
from tests.nats_servers import PARTITIONS, ask

MACHINES = 40
CHANNELS = "radial", "axial"
WINDOW = 16
WINDOWS = 120  # of each machine
FAULT_WINDOWS = 14
EPOCH = 1_766_300_000
SETTINGS = {
    "channels": ",".join(CHANNELS),
    "rate": 1,
    "window": WINDOW,
    "baseline_windows": 30,
    "wait_seconds": 60,
    "bridge_topics": nats_servers.TOPICS,
}


def simulate(seed):
    """Values (machines, channels, samples). Each machine shakes once, after its baseline."""
    rng = np.random.default_rng(seed)
    samples = np.arange(WINDOWS * WINDOW)
    phases = rng.uniform(0, 2 * np.pi, (MACHINES, len(CHANNELS), 1))
    values = np.sin(2 * np.pi * samples / 8 + phases)
    values += rng.normal(0, 0.1, values.shape)
    for machine in values:
        first = rng.integers(40, WINDOWS - FAULT_WINDOWS) * WINDOW
        machine[0, first : first + FAULT_WINDOWS * WINDOW] *= 4
    return values.round(4)


def value_messages(values, start, stop):
    """For each machine, its messages of one value."""
    return [
        [
            (f"plant.pump-{number}.{name}", {"time": EPOCH + at, "value": machine[row, at]})
            for at in range(start, stop)
            for row, name in enumerate(CHANNELS)
        ]
        for number, machine in enumerate(values)
    ]


def window_messages(values):
    """For each machine, its messages of one window."""

    def samples(machine, first):
        return [
            {"time": EPOCH + at, **dict(zip(CHANNELS, machine[:, at], strict=True))}
            for at in range(first, first + WINDOW)
        ]

    firsts = range(0, values.shape[2], WINDOW)
    return [
        [(f"plant.pump-{number}", samples(machine, first)) for first in firsts]
        for number, machine in enumerate(values)
    ]


class Plant:
    """The cluster of services/nats, and two daemons that have eight partitions each."""

    def __init__(self, folder, running):
        self.folder = folder
        self._running = running
        program = shutil.which("nats-server") or "/usr/sbin/nats-server"
        self.servers = [*map(running.enter_context, nats_servers.advised_cluster(program, folder))]
        nats_servers.create_partitions(self.servers[0])
        self._shares = PARTITIONS[:8], PARTITIONS[8:]
        self.daemons = [self.new_daemon(name, share) for share, name in enumerate("ab")]

    def new_daemon(self, name, share):
        url = nats_servers.url_of(self.servers, self._shares[share])
        return self._running.enter_context(Daemon(self.folder / name, bridge=url, **SETTINGS))

    def serve(self):
        for daemon in self.daemons:
            daemon.serve()
            wait_until(lambda daemon=daemon: daemon.log().count("after message") >= 8)

    def send(self, machines):
        """Each machine waits for the receipt of one message before it sends the next."""

        async def send_own(jetstream, messages):
            for subject, content in messages:
                payload = json.dumps(content).encode()
                await nats_servers.store(jetstream, subject, payload, f"{subject} {hash(payload)}")

        async def send_all(jetstream):
            await asyncio.gather(*(send_own(jetstream, messages) for messages in machines))

        ask(self.servers[0], send_all)

    def await_commits(self, daemon, share):
        async def ends(jetstream):
            names = self._shares[share]
            return {name: (await jetstream.stream_info(name)).state.last_seq for name in names}

        wanted = {name: last for name, last in ask(self.servers[0], ends).items() if last}
        client = daemon.client()
        wait_until(lambda: {n: p.sequence for n, p in client.status().positions.items()} == wanted)

    def settle(self):
        for share, daemon in enumerate(self.daemons):
            self.await_commits(daemon, share)
            for _ in daemon.client().subscribe(types=["prediction"], idle_timeout=2):
                pass

    def outcome(self):
        """How often each window, each alarm of windows and each alarm of silence is there."""
        self.settle()
        windows = Counter()
        alarms = Counter()
        silences = Counter()
        for client in (daemon.client() for daemon in self.daemons):
            for r in client.read(limit=10_000, types=["prediction"]):
                values = str(client.window(r.id, stream=r.stream).values)
                windows[r.stream, r.start, r.end, values, r.anomaly] += 1
            for a in client.alarms(all=True):
                causes = silences if a.cause == "silent" else alarms
                causes[a.stream, a.cause, a.start, a.end, a.windows, a.anomaly, a.reason] += 1
        return windows, alarms, silences


@contextmanager
def plant():
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as running:
        made = Plant(Path(scratch), running)
        made.serve()
        yield made


def undisturbed(machines):
    """The outcome, and the processor time of each part for each message."""
    with plant() as calm:
        parts = [[d.pids()[part] for d in calm.daemons] for part in ("bridge", "gateway")]
        parts.append([server.process.pid for server in calm.servers])
        before = np.array([sum(map(cpu_seconds, pids)) for pids in parts])
        began = time.monotonic()
        calm.send(machines)
        count = sum(map(len, machines))
        rate = count / (time.monotonic() - began)
        calm.settle()
        spent = [sum(map(cpu_seconds, pids)) for pids in parts] - before
        return calm.outcome(), [f"{figure:,.0f}" for figure in (rate, *spent / count * 1e6)]


def disturbed(values):
    """Each blow falls a second into a quarter of the messages."""
    with plant() as hit, ThreadPoolExecutor(1) as thread:

        @contextmanager
        def sending(quarter):
            length = values.shape[2] // 4
            machines = value_messages(values, quarter * length, (quarter + 1) * length)
            sent = thread.submit(hit.send, machines)
            time.sleep(1)
            yield
            sent.result()

        lost = hit.daemons[1]
        backup = hit.folder / "backup"
        with sending(0):
            pass
        with sending(1):
            sdstream("backup", lost.state, backup).check_returncode()
        with sending(2):
            hit.servers[2].kill()
        with sending(3):
            before = sum(p.sequence for p in lost.client().status().positions.values())
            lost.kill_everything()
            shutil.rmtree(lost.state)
        began = time.monotonic()
        hit.daemons[1] = restored = hit.new_daemon("elsewhere", 1)
        sdstream("restore", backup, restored.state).check_returncode()
        restored.serve()
        hit.await_commits(restored, 1)
        seconds = time.monotonic() - began
        starts = dict.fromkeys(PARTITIONS[8:])
        for line in reversed(restored.log().splitlines()):
            if "after message" in line:
                starts[line.split()[-4]] = int(line.split()[-1])
        again = before - sum(starts.values())
        print(f"\nRestored, it read {again:,} messages again, and caught up in {seconds:.0f} s.")
        return hit.outcome()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    values = simulate(parser.parse_args().seed)
    expected, by_value = undisturbed(value_messages(values, 0, values.shape[2]))
    found = disturbed(values)
    rows = [
        (name, *(f"{c.total():,}" for c in (calm, hit & calm, calm - hit, hit - calm)))
        for name, calm, hit in zip(["windows", "alarms", "silences"], expected, found, strict=True)
    ]
    print_table(["", "undisturbed", "the same", "lost", "other or doubled"], rows)
    _, by_window = undisturbed(window_messages(values))
    header = ["a message holds", "sent a second", "bridge, µs", "gateway, µs", "three servers, µs"]
    print_table(header, [("one value", *by_value), ("a window of 32 values", *by_window)])
    # A silence goes by the clock: a busy host can cause one in either run.
    if found[:2] != expected[:2] or expected[0].total() != MACHINES * WINDOWS or not expected[1]:
        raise SystemExit("the disturbed run differs, or the undisturbed one is incomplete")


if __name__ == "__main__":
    main()
