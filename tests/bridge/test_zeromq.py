"""The bridge between senders that take no reply and a real gateway."""

import json
from contextlib import contextmanager

import zmq

from tests.bridge.sensors import EPOCH, SIGNAL, assert_arrives, await_log, readings
from tests.daemons import PATIENCE, SDSTREAM, bare_socket, unused_port, wait_until


def frame(op, **fields):
    return json.dumps({"op": op, **fields}).encode()


@contextmanager
def publisher(address):
    """Binds, and waits for a subscriber."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE * 1000
        socket.bind(address)
        socket.recv()
        yield socket


def test_pushed_requests_wait_for_the_gateway_and_only_a_producers_pass(daemon, tmp_path):
    address, client = f"ipc://{tmp_path}/in", daemon.client()
    daemon.start("bridge", bridge=f"pull+{address}")
    with bare_socket(address, zmq.PUSH) as push:
        for number, reading in enumerate(readings(0, 200)):
            push.send(frame("readings", readings=[reading]))
            if number == 100:
                push.send(frame("reset_baseline", stream="pump"))
                push.send(b"{")
                push.send(frame("label", id="never-sent", label="x"))
        push.send(frame("readings", readings=readings(0, 1, "nul\0") + readings(0, 4, "fan")))
        header = frame(
            "samples", stream="raw", shape=[2, 8], dtype="float64", times=[*range(EPOCH, EPOCH + 8)]
        )
        push.send_multipart([header, SIGNAL[:, :8].tobytes()])
        push.send(frame("classify", stream="one", id="w", values=SIGNAL[:, :4].tolist()))
        push.send(frame("label", stream="one", id="w", label="fault"))
        await_log(daemon, "reading requests")
        daemon.start("gateway")
        wait_until(lambda: client.read(types=["label"]))
    for stream, stop in ("pump", 200), ("fan", 4), ("raw", 8):
        assert_arrives(client, stop, stream)
    assert "baseline_reset" not in [event.kind for event in client.events()]
    for cause in "may not send reset_baseline", "truncated", "never-sent", "NUL":
        assert cause in daemon.log()


def test_a_publisher_may_use_a_topic_and_start_again(daemon):
    address, client = f"tcp://127.0.0.1:{unused_port()}", daemon.client()
    daemon.start("gateway")
    daemon.start("bridge", SDSTREAM, bridge=f"sub+{address}")
    for stop, topic in (8, []), (16, [b"hall-1"]):
        with publisher(address) as socket:
            socket.send_multipart([*topic, frame("readings", readings=readings(stop - 8, stop))])
            assert_arrives(client, stop)
