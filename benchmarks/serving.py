"""The daemon's speed, each figure beside its baseline: python -m benchmarks.serving [PART]

The parts are baselines, samples, sizes and restarts.
"""

import multiprocessing
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path
from statistics import median

import numpy as np
import zmq

import sdstream
from benchmarks.load import cpu_seconds, default_model, pipelined_seconds, request, simulated
from benchmarks.tables import print_table
from sdstream.wire.sockets import free_port
from tests.daemons import SDSTREAM, Daemon, await_trainer, bare_socket

ROUNDS = 5
BATCH = 256
X, y = simulated(2048, seed=1)  # four classes in turn, so a stream of them is always in alarm
HEALTHY = X[np.array(y) == "normal"]
FIRST = 200  # windows, of a baseline


def relay(front_address: str, back_address: str) -> None:
    context = zmq.Context()
    front, back = context.socket(zmq.ROUTER), context.socket(zmq.ROUTER)
    front.bind(front_address)
    back.bind(back_address)
    echo_identity, _ = back.recv_multipart()
    poller = zmq.Poller()
    poller.register(front, zmq.POLLIN)
    poller.register(back, zmq.POLLIN)
    while ready := dict(poller.poll(600_000)):
        if front in ready:
            back.send_multipart([echo_identity, *front.recv_multipart()])
        if back in ready:
            front.send_multipart(back.recv_multipart()[1:])


def echo(address: str) -> None:
    with bare_socket(address, zmq.DEALER) as socket:
        socket.rcvtimeo = 600_000
        socket.send(b"here")
        while True:
            socket.send_multipart([socket.recv_multipart()[0], b'{"ok":true}'])


@contextmanager
def bare_relay():
    front, back = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    spawn = multiprocessing.get_context("spawn")
    processes = [
        spawn.Process(target=relay, args=(front, back)),
        spawn.Process(target=echo, args=(back,)),
    ]
    for process in processes:
        process.start()
    try:
        with bare_socket(front, zmq.DEALER) as dealer:
            yield dealer
    finally:
        for process in processes:
            process.kill()


def singles(count: int) -> list[list[bytes]]:
    return [request(X[n % len(X)][None], "pump-0") for n in range(count)]


def healthy(count: int, streams: int, windows: int = 1) -> list[list[bytes]]:
    """The streams take turns."""
    starts = np.random.randint(len(HEALTHY) - windows, size=count)
    return [request(HEALTHY[at:][:windows], f"fan-{n % streams}") for n, at in enumerate(starts)]


def batches(count: int) -> list[list[bytes]]:
    return [request(X[:BATCH], "pump-0") for _ in range(count)]


def round_trips(dealer, count: int) -> list[float]:
    return [1e6 * pipelined_seconds(dealer, [single], 1) for single in singles(count)]


def in_process_rate(model) -> float:
    began = time.perf_counter()
    for _ in range(10):
        model.predict(X)
    return 10 * len(X) / (time.perf_counter() - began)


def side_by_side(*measures) -> list[float]:
    """The median of each measure over rounds in which they take turns."""
    return [
        median(column)
        for column in zip(*([m() for m in measures] for _ in range(ROUNDS)), strict=True)
    ]


def during_discoveries(daemon: Daemon, dealer) -> list[float]:
    """Round trips from a request to retrain until the trainer says that it has finished."""
    client, trips = daemon.client(), []
    client.classify_many(X, labels=y)
    for _ in range(20):
        await_trainer(client)
        client.retrain()
        while client.status().learner.discovering:
            trips += round_trips(dealer, 20)
    return trips


def compare_with_baselines(folder: Path, model_path: Path) -> None:
    model = sdstream.load(model_path)
    with (
        Daemon(folder, model=model_path) as daemon,
        bare_relay() as bare,
        bare_socket(daemon.address, zmq.DEALER) as ours,
    ):
        daemon.serve()
        for dealer in ours, bare:
            pipelined_seconds(dealer, singles(1000) + healthy(200, 100, FIRST), 32)
        batched, waiting, alone = side_by_side(
            lambda: 160 * BATCH / pipelined_seconds(ours, batches(160), 4),
            lambda: 80 * BATCH / pipelined_seconds(ours, batches(80), 1),
            lambda: in_process_rate(model),
        )
        rate, fleet_rate, bare_rate = side_by_side(
            lambda: 8000 / pipelined_seconds(ours, singles(8000), 64),
            lambda: 8000 / pipelined_seconds(ours, healthy(8000, 100), 64),
            lambda: 8000 / pipelined_seconds(bare, singles(8000), 64),
        )
        trips, bare_trips = [], []
        for _ in range(ROUNDS):
            trips += round_trips(ours, 1500)
            bare_trips += round_trips(bare, 1500)
        costs = [
            cost_by_part(daemon, lambda: pipelined_seconds(ours, batches(400), 4), 400 * BATCH),
            cost_by_part(daemon, lambda: pipelined_seconds(ours, singles(20_000), 64), 20_000),
            cost_by_part(daemon, lambda: pipelined_seconds(ours, healthy(20_000, 100), 64), 20_000),
            cost_by_part(daemon, lambda: round_trips(ours, 5000), 5000),
            cost_by_part(daemon, lambda: send_labelled(daemon), 4 * len(X)),
        ]
        busy_trips = during_discoveries(daemon, ours)

    def p99(values):
        return np.percentile(values, 99)

    rows = [
        (f"batches of {BATCH}, 4 in flight, windows/s", batched, alone, "`model.predict`"),
        (f"batches of {BATCH}, one at a time, windows/s", waiting, alone, "`model.predict`"),
        ("single windows of one stream, 64 in flight, windows/s", rate, bare_rate, "relay"),
        ("single windows of 100 streams, 64 in flight, windows/s", fleet_rate, bare_rate, "relay"),
        ("one window, median round trip, µs", median(trips), median(bare_trips), "relay"),
        ("one window, p99, µs", p99(trips), p99(bare_trips), "relay"),
        ("one window, p99 during a discovery, µs", p99(busy_trips), p99(bare_trips), "relay"),
    ]
    print_table(
        ["", "sdstream", "baseline", "ratio"],
        [(what, f"{a:,.0f}", f"{b:,.0f} ({base})", f"{a / b:.2f}") for what, a, b, base in rows],
    )
    kinds = ["in batches", "single, one stream", "single, 100 streams", "single, one at a time"]
    kinds.append("in batches, labelled")
    print_table(
        ["processor µs for each window", "gateway", "worker", "trainer"],
        [
            (kind, *(f"{part:.1f}" for part in cost))
            for kind, cost in zip(kinds, costs, strict=True)
        ],
    )


def compare_samples(folder: Path, model_path: Path) -> None:
    """Through `Client`, from 100 streams. Each request of samples completes one window."""
    with Daemon(folder / "whole", model=model_path, window=128) as daemon:
        daemon.serve()
        client, ticks = daemon.client(), count()

        def trip(send) -> float:
            seconds = []
            for n in range(1000):
                times = 1.7e9 + (128 * (next(ticks) // 100) + np.arange(128)) / 100
                began = time.perf_counter()
                send(X[n], f"pump-{n % 100}", times)
                seconds.append(time.perf_counter() - began)
            return 1e6 * median(seconds)

        whole, *raw = side_by_side(
            lambda: trip(lambda x, s, _: client.classify(x, stream=s)),
            lambda: trip(lambda x, s, _: client.samples(x, stream=f"{s}-untimed")[0]),
            lambda: trip(lambda x, s, t: client.samples(x, stream=f"{s}-timed", times=t)[0]),
        )
    print_table(
        ["one window, median round trip", "`samples`, µs", "`classify`, µs", "ratio"],
        [
            (kind, f"{cost:.0f}", f"{whole:.0f}", f"{cost / whole:.2f}")
            for kind, cost in zip(["without times", "with times"], raw, strict=True)
        ],
    )
    rows = []
    for window in 128, 1024:
        with Daemon(
            folder / str(window), model=model_path, window=window, hop=window // 8
        ) as daemon:
            daemon.serve()
            client, signal = daemon.client(), X.reshape(-1, 1, 16 * window)
            for n in range(20):  # until each stream has its baseline
                client.samples(signal[n % 10], stream=f"pump-{n % 10}")
                client.mute(f"pump-{n % 10}", 3600)  # an alarm would keep copies of its windows
            before = client.status().journal_bytes
            for n, batch in enumerate([*signal] * 4):
                client.samples(batch, stream=f"pump-{n % 10}")
            rows.append((window, f"{(client.status().journal_bytes - before) / X.nbytes / 4:.2f}"))
    print_table(["window, at a hop of an eighth", "bytes stored for each byte sent"], rows)


def send_labelled(daemon: Daemon) -> None:
    for _ in range(4):
        daemon.client().classify_many(X, labels=y)


def cost_by_part(daemon: Daemon, send, windows: int) -> list[float]:
    pids = [daemon.pids()[name] for name in ("gateway", "worker 1", "trainer")]
    before = [cpu_seconds(pid) for pid in pids]
    send()
    await_trainer(daemon.client())
    return [
        1e6 * (cpu_seconds(pid) - then) / windows for pid, then in zip(pids, before, strict=True)
    ]


def age_fleet(daemon: Daemon, streams: int) -> None:
    """100 streams see 2,000 windows each, and the others get copies of what those have learnt."""
    supervisor = daemon.serve()
    with bare_socket(daemon.address, zmq.DEALER) as dealer:
        pipelined_seconds(dealer, healthy(1000, 100, FIRST), 4)
    supervisor.terminate()
    supervisor.wait()
    copy = "INSERT INTO watches SELECT ?, part, body, crc FROM watches WHERE stream = ?"
    with closing(sqlite3.connect(daemon.state / "journal.sqlite")) as journal, journal:
        journal.executemany(copy, [(f"fan-{n}", f"fan-{n % 100}") for n in range(100, streams)])


def compare_sizes(folder: Path, model_path: Path) -> None:
    """Each journal is full, so that it also prunes as fast as it is written."""
    sizes = [100, 1000, 10_000]
    with ExitStack() as stack:
        measures = []
        for streams in sizes:
            settings = {"model": model_path, "journal_megabytes": 100, "silent_seconds": 3600}
            daemon = stack.enter_context(Daemon(folder / str(streams), **settings))
            age_fleet(daemon, streams)
            daemon.serve()
            dealer = stack.enter_context(bare_socket(daemon.address, zmq.DEALER))
            pipelined_seconds(dealer, healthy(20_000, streams, 10), 16)
            assert daemon.client().read(0, limit=1)[0].type == "gap"
            measures.append(
                lambda d=dealer, s=streams: pipelined_seconds(d, healthy(60_000, s), 64) / 60e-3
            )
        costs = side_by_side(*measures)
    print_table(
        ["streams in turn", "µs for each single window, pipelined", "ratio"],
        [
            (f"{streams:,}", f"{cost:.0f}", f"{cost / costs[0]:.2f}")
            for streams, cost in zip(sizes, costs, strict=True)
        ],
    )


def compare_restarts(folder: Path, model_path: Path) -> None:
    """From killing a gateway that is not supervised to the first reply of the next."""

    def restart(daemon: Daemon) -> float:
        began = time.perf_counter()
        gateway = subprocess.Popen(
            [*SDSTREAM, "gateway", "--state", daemon.state, "--bind", daemon.address],
            stderr=subprocess.DEVNULL,
        )
        with sdstream.Client(daemon.address, timeout=120) as client:
            client.status()
        gateway.kill()
        gateway.wait()
        return time.perf_counter() - began

    with Daemon(folder / "full", model=model_path) as full, Daemon(folder / "empty") as empty:
        supervisor = full.serve()
        with bare_socket(full.address, zmq.DEALER) as dealer:
            while (size := full.client().status().journal_bytes) < 1e9:
                pipelined_seconds(dealer, healthy(200, 100, BATCH), 4)
        supervisor.terminate()
        supervisor.wait()
        slow, fast = side_by_side(lambda: restart(full), lambda: restart(empty))
    print_table(
        ["a gateway's start, s", "with an empty journal", "ratio"],
        [(f"{slow:.2f} ({size / 1e9:.1f} GB)", f"{fast:.2f}", f"{slow / fast:.2f}")],
    )


if __name__ == "__main__":
    parts = compare_with_baselines, compare_samples, compare_sizes, compare_restarts
    for part in parts:
        if not sys.argv[1:] or part.__name__.rpartition("_")[2] in sys.argv:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch, "daemon"), default_model(Path(scratch)))
