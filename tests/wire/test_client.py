"""The client's retries, against a scripted gateway."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import zmq

from sdstream import Client, InputError, RequestError, SdstreamError
from tests.daemons import Daemon, unused_port, wait_until

ANSWER = {"ok": True, "results": [{"id": "w", "label": "a", "confidence": 1.0, "model": 1}]}


def refusal(code, retry):
    return {"ok": False, "error": {"code": code, "message": "because", "retry": retry}}


def call_with(script, call, timeout=60):
    """Answer each request with the script's next reply, or for None by dropping the connection."""
    received, address = [], f"tcp://127.0.0.1:{unused_port()}"
    with zmq.Context() as context, ThreadPoolExecutor(1) as thread:
        context.linger = 0
        router = context.socket(zmq.ROUTER)
        router.bind(address)
        with Client(address, timeout=timeout) as client:
            result = thread.submit(call, client)
            while not result.done():
                if router.poll(20):
                    frames = router.recv_multipart()
                    received.append(frames[3:])
                    if reply := script[min(len(received), len(script)) - 1]:
                        router.send_multipart([*frames[:3], json.dumps(reply).encode()])
                    else:
                        router.close()
                        router = context.socket(zmq.ROUTER)
                        wait_until(lambda router=router: binds(router, address))
        router.close()
    return result.result(), received


def binds(router, address):
    with suppress(zmq.ZMQError):  # the closed socket lets go of the port a moment later
        return router.bind(address)


def test_a_broken_connection_and_busy_are_retried_with_the_same_id():
    result, received = call_with(
        [None, refusal("busy", True), ANSWER], lambda c: c.classify([1, 2, 3])
    )
    assert result.label == "a"
    assert len(received) >= 3
    assert all(frames == received[0] for frames in received)
    assert json.loads(received[0][0])["id"]


def test_a_request_without_an_id_is_not_repeated_when_its_outcome_is_unknown():
    with pytest.raises(RequestError) as caught:
        call_with([refusal("timeout", True), {"ok": True, "model": 1}], lambda c: c.retrain())
    assert caught.value.code == "timeout"


def test_a_slow_gateway_is_not_sent_copies():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        address = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
        with Client(address, timeout=2.5) as client, pytest.raises(RequestError, match="no answer"):
            client.classify([1, 2, 3])
        router.recv_multipart()
        assert not router.poll(0)


def test_a_refusal_of_the_request_itself_is_a_value_error_with_its_code():
    with pytest.raises(ValueError, match="because") as caught:
        call_with([refusal("bad_shape", False), ANSWER], lambda c: c.classify([1, 2, 3]))
    assert isinstance(caught.value, RequestError)
    assert (caught.value.code, caught.value.retry) == ("bad_shape", False)


@pytest.mark.parametrize("window", ["text", ["1", "2", "3"], [[1, 2, 3], [1]], 5, [1j, 2, 3]])
def test_what_is_no_array_of_numbers_is_refused_before_it_is_sent(window, tmp_path):
    with Client(f"ipc://{tmp_path}/nobody") as client, pytest.raises(InputError, match="numbers"):
        client.classify(window)


@pytest.mark.parametrize(
    "address", ["127.0.0.1:5555", "tcp://127.0.0.1", "tcp://127.0.0.1:99999", "ipc://", 5555]
)
def test_a_malformed_address_says_what_one_looks_like(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Client(address)


def test_once_a_copy_has_gone_unanswered_the_error_is_timeout():
    for script, code in ([None], "timeout"), ([], "unavailable"):
        with pytest.raises(RequestError) as caught:
            script.append(refusal("unavailable", True))
            call_with(script, lambda c: c.classify([1, 2, 3]), timeout=3)
        assert caught.value.code == code


def test_a_filtered_read_goes_on_past_pages_of_other_records():
    event = {"type": "event", "seq": 300_001, "time": 0, "kind": "drift", "reason": ""}
    event |= {"stream": None, "version": None, "figures": {}}
    pages = [
        {"ok": True, "records": records, "next": next, "last": 300_001}
        for records, next in [([], 100_000), ([], 200_000), ([event], 300_001)]
    ]
    records, received = call_with(pages, lambda c: c.read(types=["event"]))
    assert [record.seq for record in records] == [300_001]
    assert [json.loads(frames[0]).get("after", 0) for frames in received] == [0, 100_000, 200_000]


def test_a_client_works_on_both_sides_of_a_fork(tmp_path):
    code = """if True:
        import os, sys, sdstream
        client = sdstream.Client(sys.argv[1])
        client.classify([1, 2, 3], id="before")
        if child := os.fork():
            assert os.waitpid(child, 0)[1] == 0
        client.classify([1, 2, 3], id="parent" if child else "child")
    """
    with Daemon(tmp_path) as daemon:
        daemon.start("gateway")
        subprocess.run([sys.executable, "-c", code, daemon.address], check=True, timeout=60)
        assert [record.id for record in daemon.client().read()] == ["before", "child", "parent"]


@pytest.mark.parametrize(
    ("code", "said", "call"),
    [
        ("unknown_op", "there is no op 'trend'", lambda c: c.trend("a")),
        ("bad_request", "Object contains unknown field `streams`", lambda c: c.read(streams=["a"])),
    ],
)
def test_what_an_older_daemon_does_not_know_is_blamed_on_its_age(code, said, call):
    """These are the words of release 0.2.0."""
    with pytest.raises(RequestError, match=f"{said}; the daemon is older") as caught:
        call_with([{"ok": False, "error": {"code": code, "message": said, "retry": False}}], call)
    assert caught.value.code == code


def test_any_argument_may_be_a_scalar_of_numpy():
    def call(client):
        client.rollback(np.int64(3), kind=np.str_("pump"))
        client.configure(np.str_("a"), sensitivity=np.float32(0.5))

    _, received = call_with([{"ok": True, "model": 3}], call)
    assert [json.loads(frames[0]) for frames in received] == [
        {"op": "rollback", "version": 3, "kind": "pump"},
        {"op": "configure", "stream": "a", "sensitivity": 0.5},
    ]


@pytest.mark.parametrize(
    "call",
    [
        lambda c: c.label_many("w1", ["a", "b"]),
        lambda c: c.classify_many([[1, 2, 3], [4, 5, 6]], ids="w1"),
        lambda c: c.read(types="event"),
        lambda c: c.read(streams="pump"),
    ],
)
def test_one_name_is_not_taken_for_a_list_of_its_letters(call):
    with pytest.raises(InputError, match="is a list of names"):
        call_with([ANSWER], call)


@pytest.mark.parametrize("timeout", [None, -1, float("nan"), "5"])
def test_a_timeout_is_a_number_of_seconds(timeout, tmp_path):
    with pytest.raises(InputError, match="timeout is a number of seconds"):
        Client(f"ipc://{tmp_path}/nobody", timeout=timeout)


def test_a_closed_client_says_so(tmp_path):
    client = Client(f"ipc://{tmp_path}/nobody")
    client.close()
    with pytest.raises(SdstreamError, match="the client is closed"):
        client.status()
