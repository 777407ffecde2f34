"""Crashes, freezes and shutdowns, with real processes."""

import json
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import zmq

from sdstream.simulation import machine_windows
from tests.daemons import (
    SDSTREAM,
    await_trainer,
    bare_socket,
    event_kinds,
    is_alive,
    sdstream,
    teach,
    wait_until,
)

X, y = machine_windows(100, seed=3)


def test_after_kill_9_everything_goes_on_where_it_was(daemon):
    daemon.serve(window=128)
    client = daemon.client()
    teach(client)
    answers = client.classify_many(X, ids=map(str, range(100)), labels=y)
    assert client.samples(X[0, :, :100], stream="raw") == []
    await_trainer(client)
    before, versions, publish = client.metrics().learner, client.models(), client.status().publish
    daemon.kill_everything()

    daemon.start("gateway", window=128)
    daemon.start("worker")
    assert client.classify(X[0]).model == before.version  # with no trainer running
    assert client.classify_many(X, ids=map(str, range(100)), labels=y) == answers
    (joined,) = client.samples(X[0, :, 100:], stream="raw")
    assert client.window(joined.id, stream="raw").values == X[0].tolist()
    assert client.status().publish == publish

    daemon.start("trainer")
    await_trainer(client)
    after = client.metrics().learner
    assert (after.labels, after.buffer, after.confusion) == (300, before.buffer, before.confusion)
    assert [(v.version, v.cause) for v in client.models()] == [
        (v.version, v.cause) for v in versions
    ]
    promoted = [event.version for event in client.events() if event.kind == "promoted"]
    assert len(promoted) == len(set(promoted))


def test_a_trainer_killed_in_mid_discovery_finishes_it_on_its_return(daemon, model_path):
    never_ending = (
        "import time; from sdstream.learning import promotion\n"
        "promotion.discover = lambda *_: (print('discovering', flush=True), time.sleep(1000))\n"
        "from sdstream.cli.app import main; main()"
    )
    daemon.start("gateway", model=model_path)
    daemon.start("worker")
    first = daemon.start(
        "trainer", [sys.executable, "-c", never_ending], model=model_path, gate_labels=0
    )
    client = daemon.client()
    client.classify_many(X, labels=y)
    await_trainer(client)
    client.retrain()
    wait_until(lambda: "discovering" in daemon.log().splitlines(), "the discovery's thread")
    first.kill()
    assert client.classify(X[0]).model == 1
    daemon.start("trainer", gate_labels=0)
    wait_until(lambda: client.status().model == 2, "the new version")
    assert client.metrics().learner.labels == 100
    assert event_kinds(client).count("discovery_started") == 1


def test_a_frozen_workers_batch_goes_to_one_that_joins_late(daemon, model_path):
    daemon.serve(model=model_path, worker_seconds=1)
    os.kill(daemon.pids()["worker 1"], signal.SIGSTOP)
    daemon.start("worker")
    client = daemon.client()
    assert np.mean([r.label for r in client.classify_many(X)] == np.array(y)) > 0.9
    assert "worker_lost" in event_kinds(client)


def test_sigterm_finishes_what_was_accepted_and_leaves_no_process(daemon, model_path):
    supervisor = daemon.serve(prefix=SDSTREAM, model=model_path, worker_seconds=600)
    client, worker = daemon.client(), daemon.pids()["worker 1"]
    client.classify(X[0])  # so that the worker has its model before the shutdown's few seconds
    with bare_socket(daemon.address, zmq.DEALER) as dealer:
        os.kill(worker, signal.SIGSTOP)
        dealer.send(json.dumps({"op": "classify", "values": X.tolist()}).encode())
        wait_until(lambda: client.status().queued_windows)
        supervisor.terminate()
        os.kill(worker, signal.SIGCONT)
        assert len(json.loads(dealer.recv())["results"]) == len(X)
        assert supervisor.wait(30) == 0
    assert not any(map(is_alive, daemon.pids().values()))
    assert stat.S_IMODE(daemon.state.stat().st_mode) == 0o700
    assert not [path for path in daemon.state.rglob("*") if path.stat().st_mode & 0o077]


def test_no_part_outlives_a_killed_supervisor(daemon):
    supervisor = daemon.serve(prefix=SDSTREAM)
    worker = daemon.pids()["worker 1"]
    # The kernel hangs up on a frozen orphan's group, unless a process of ours is in it too.
    with subprocess.Popen(["sleep", "100"], process_group=worker) as companion:
        try:
            os.kill(worker, signal.SIGSTOP)
            supervisor.kill()
            wait_until(lambda: not any(map(is_alive, daemon.pids().values())), "the parts' end", 30)
        finally:
            companion.kill()


def test_a_second_daemon_on_the_same_folder_or_address_is_refused(daemon, tmp_path):
    socket_address = f"ipc://{tmp_path}/gateway"
    daemon.start("gateway")
    daemon.start("gateway", state=tmp_path / "other", bind=socket_address)
    wait_until(lambda: daemon.log().count("taking requests") == 2)
    for state, bind, cause in [
        (daemon.state, "tcp://127.0.0.1:0", "is in use by another daemon"),
        (tmp_path / "new", daemon.address, "is another daemon running?"),
        (tmp_path / "new", socket_address, "another daemon is using it"),
        (tmp_path / "new", f"ipc://{daemon.log_path}", "is no socket"),
    ]:
        second = sdstream("serve", "--state", state, "--bind", bind)
        assert second.returncode == 1
        assert cause in second.stderr.splitlines()[-1]
    assert daemon.client().status().workers == 0


def test_a_consumer_that_never_reads_does_not_fill_the_gateways_memory(daemon):
    gateway, client = daemon.start("gateway", SDSTREAM), daemon.client()
    client.classify_many(np.zeros((10_000, 3)))

    def kilobytes(name):
        return int(Path(f"/proc/{gateway.pid}/status").read_text().split(name)[1].split()[0])

    before = kilobytes("VmRSS:")
    with zmq.Context.instance().socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvhwm = 0, 1
        dealer.connect(daemon.address)
        for _ in range(200):  # 350 MB of replies
            dealer.send(b'{"op": "read", "limit": 10000}')
        dealer.send(b'{"op": "classify", "values": [1, 2, 3]}')
        wait_until(lambda: client.status().last > 10_000)
    assert kilobytes("VmHWM:") - before < 150_000


def test_steps_of_the_wall_clock_break_no_timeout(daemon, model_path):
    stepping = (
        "import time, itertools; real, calls = time.time, itertools.count()\n"
        "time.time = lambda: real() + (0, 1e8, -1e8)[next(calls) // 40 % 3]\n"
        "from sdstream.cli.app import main; main()"
    )
    # A slow machine does not reach these timeouts, and each step is far beyond them.
    settings = {"worker_seconds": 600, "silent_seconds": 600, "journal_days": 2000}
    daemon.start("gateway", [sys.executable, "-c", stepping], model=model_path, **settings)
    daemon.start("worker")
    daemon.start("trainer", model=model_path)
    client = daemon.client()
    assert all(client.classify(window).model for window in [*X, *X, *X])
    assert len(client.read(types=["prediction"])) == 300
    assert not {"worker_lost", "stream_silent"} & set(event_kinds(client))
