"""Who gets in, how many, and what becomes of a failed handshake."""

import json
import resource
import socket
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np
import zmq

import sdstream
from sdstream import limits
from sdstream.simulation import machine_windows
from sdstream.wire.keys import KeyFolder
from tests.daemons import await_trainer, wait_until

X, y = machine_windows(20, seed=3)


def with_open_files(soft, hard):
    code = f"import resource; resource.setrlimit(resource.RLIMIT_NOFILE, ({soft}, {hard}))\n"
    return [sys.executable, "-c", code + "from sdstream.cli.app import main; main()"]


def sensors(stack, address, count):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, count + 1)
    stack.callback(context.destroy, 0)
    opened = [context.socket(zmq.DEALER) for _ in range(count)]
    for each in opened:
        each.rcvtimeo = 60_000
        each.connect(address)
    return opened


def test_the_body_of_an_http_post_is_not_carried_out(daemon):
    daemon.start("gateway")
    client = daemon.client()
    client.classify(X[0], id="w", label="right")
    request = json.dumps({"op": "label", "id": "w", "label": "wrong"}).encode()
    # To the oldest protocol, "P" is the length of an identity, and frames follow.
    post = b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n".ljust(1 + ord("P"))
    host, port = daemon.address.removeprefix("tcp://").split(":")
    with socket.create_connection((host, port), timeout=10) as connection:
        connection.sendall(post + bytes([len(request) + 1, 0]) + request)
        with suppress(ConnectionResetError):
            while connection.recv(4096):
                pass
    assert client.window("w").true_label == "right"


def test_4000_sensors_connect_under_the_usual_soft_limit(daemon):
    daemon.start("gateway", with_open_files(1024, 8192))
    client = daemon.client()
    client.status()
    with ExitStack() as stack:
        connected = sensors(stack, daemon.address, 4000)
        for n, each in enumerate(connected):
            each.send_json({"op": "classify", "stream": f"s{n}", "values": [1, 2, 3]})
        assert all(each.recv_json()["ok"] for each in connected)
    assert client.status().streams == 4000


def test_at_the_hard_limit_refusals_are_logged_and_a_worker_still_joins(daemon):
    daemon.start("gateway", with_open_files(256, 256))
    client = daemon.client()
    client.status()
    with ExitStack() as stack:
        connected = sensors(stack, daemon.address, 270)
        wait_until(lambda: "may open only 256 files" in daemon.log(), "the warning")
        daemon.start("worker")
        joined = wait_until(lambda: (now := client.status()).workers and now.uptime)
        wait_until(lambda: client.status().uptime > joined + 3)
        assert client.status().workers == 1
        assert "worker_lost" not in daemon.log()
        connected[0].send_json({"op": "status"})
        assert connected[0].recv_json()["ok"]


def test_parts_say_why_a_handshake_fails_and_join_once_it_works(daemon, tmp_path):
    keys = KeyFolder(tmp_path / "keys")
    without_keys = daemon.start("gateway")
    for part in "worker", "trainer":
        daemon.start(part, key=keys.create(part, part))
    wait_until(lambda: daemon.log().count("it does not use these keys") == 2, "both complaints")
    without_keys.terminate()
    without_keys.wait()
    daemon.start("gateway", keys=keys.path)
    client = daemon.client(key=keys.create("operator", "operator"))
    wait_until(lambda: (now := client.status()).ready and now.trainer, "the parts")


def test_a_model_near_the_limit_serves_and_is_refreshed(daemon, tmp_path):
    model = sdstream.fit(X, y, method="classic", paa_ratio=0.5, percentile=25)
    copies = 60 * limits.MIB // model.head.neighbours.nbytes
    neighbours = np.repeat(model.head.neighbours, copies, axis=1)
    head = replace(model.head, neighbours=neighbours, bounds=model.head.bounds * copies)
    replace(model, head=head).save(tmp_path / "large.arrow")
    assert (tmp_path / "large.arrow").stat().st_size > 59 * limits.MIB
    daemon.serve(model=tmp_path / "large.arrow", worker_seconds=30)
    client = daemon.client()
    assert client.classify(X[0], label=y[0]).label == y[0]
    await_trainer(client)
    assert (client.classify(X[1]).model, client.status().revision) == (1, 1)
