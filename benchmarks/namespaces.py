"""Gateway, trainer and workers on separate simulated hosts, with keys, through cut links.

Needs root and iproute2: python -m benchmarks.namespaces

Each host is a network namespace on a bridge that leads nowhere else. Each also has a mount
namespace in which only its own folder is there, so the parts share no file.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from benchmarks.tables import print_table
from sdstream.simulation import machine_windows
from sdstream.wire.keys import KeyFolder
from tests.daemons import SDSTREAM, Daemon, await_trainer, teach, wait_until

ROLES = {"gateway": None, "trainer": "trainer", "worker1": "worker", "worker2": "worker"}
HOSTS = ["gateway", "producer", "trainer", "worker1", "worker2"]
GATEWAY = "tcp://10.77.0.1:5555"


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


def build_network(prefix: str, stack: ExitStack) -> None:
    switch = f"{prefix}-switch"
    for name in ["switch", *HOSTS]:
        ip("netns", "add", f"{prefix}-{name}")
        stack.callback(ip, "netns", "delete", f"{prefix}-{name}")
    ip("-n", switch, "link", "add", "name", "br0", "up", "type", "bridge")
    for number, host in enumerate(HOSTS, 1):
        space = f"{prefix}-{host}"
        ip(
            "-n",
            switch,
            "link",
            "add",
            "name",
            host,
            "type",
            "veth",
            "peer",
            "eth0",
            "netns",
            space,
        )
        ip("-n", switch, "link", "set", "dev", host, "master", "br0", "up")
        ip("-n", space, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
        for device in "lo", "eth0":
            ip("-n", space, "link", "set", "dev", device, "up")


def start_part(daemon: Daemon, prefix: str, root: Path, host: str):
    """Within the part, `root` shows only what was in `root/host`."""
    hide_others = 'mount --bind "$1" "$2" && shift 2 && exec "$@"'
    enter = ["ip", "netns", "exec", f"{prefix}-{host}", "sh", "-c", hide_others, "sh"]
    key = {"keys": root} if host == "gateway" else {"key": root / f"{host}.key"}
    command = [*enter, str(root / host), str(root), *SDSTREAM]
    return daemon.start(ROLES[host] or "gateway", command, state=root / "state", **key)


def play(prefix: str, scratch: Path) -> None:
    """Runs on the producer's host."""
    root = scratch / "hosts"
    keys = KeyFolder(root / "gateway")
    for host in HOSTS[2:]:
        (root / host).mkdir(parents=True)
        shutil.move(keys.create(host, ROLES[host]), root / host)
    rows, answered, seeds = [], [], count(1)
    with Daemon(scratch, bind=GATEWAY) as daemon:
        parts = {host: start_part(daemon, prefix, root, host) for host in ROLES}
        client = daemon.client(key=keys.create("producer", "operator"))

        def link(host: str, state: str) -> None:
            ip("-n", f"{prefix}-switch", "link", "set", "dev", host, state)

        def stage(what: str, workers: int) -> None:
            longest = 0.0
            for _ in range(25):
                X, y = machine_windows(8, seed=next(seeds))
                began = time.monotonic()
                answered.extend(client.classify_many(X, labels=y, stream="checked"))
                longest = max(longest, time.monotonic() - began)
            wait_until(lambda: client.status().workers == workers, f"{workers} workers")
            rows.append((what, workers, answered[-1].model, f"{longest:.2f}"))

        wait_until(lambda: client.status().workers == 2)
        teach(client)
        stage("all connected", 2)
        link("worker1", "down")
        stage("a worker's link is cut", 1)
        link("worker1", "up")
        stage("and restored", 2)
        link("trainer", "down")
        stage("the trainer's link is cut", 2)
        wait_until(lambda: not client.status().trainer)
        link("trainer", "up")
        await_trainer(client)
        stage("and restored", 2)
        parts["worker2"].terminate()
        stage("a worker leaves", 1)
        start_part(daemon, prefix, root, "worker2")
        stage("a worker joins", 2)
        await_trainer(client)
        records = client.read(limit=10_000, types=["prediction"])
        kept = [(r.id, r.label) for r in records if r.stream == "checked"]
        assert kept == [(result.id, result.label) for result in answered]
        assert client.metrics().learner.labels == len(records)
    print_table(["", "workers", "model", "longest answer, s"], rows)
    print(f"\nAll {len(records):,} windows are in the journal once, and learnt once.")


def main() -> None:
    prefix = f"sdstream{os.getpid()}"
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        build_network(prefix, stack)
        itself = [sys.executable, "-m", "benchmarks.namespaces", prefix, scratch]
        ip("netns", "exec", f"{prefix}-producer", *itself)


if __name__ == "__main__":
    if sys.argv[1:]:
        play(sys.argv[1], Path(sys.argv[2]))
    else:
        main()
