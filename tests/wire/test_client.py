"""The client's retries, against a scripted gateway."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from sdstream import Client, InputError, RequestError

ANSWER = {"ok": True, "results": [{"id": "w", "label": "a", "confidence": 1.0, "model": 1}]}


def refusal(code, retry):
    return {"ok": False, "error": {"code": code, "message": "because", "retry": retry}}


def call_with(script, call):
    """Answer each request with the script's next reply, or with silence for None."""
    received = []
    with (
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as router,
        ThreadPoolExecutor(1) as thread,
    ):
        router.linger, router.rcvtimeo = 0, 60_000
        with Client(f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}") as client:
            result = thread.submit(call, client)
            while not result.done():
                if router.poll(20):
                    frames = router.recv_multipart()
                    received.append(frames[3:])
                    if reply := script[min(len(received), len(script)) - 1]:
                        router.send_multipart([*frames[:3], json.dumps(reply).encode()])
            return result.result(), received


def test_silence_and_busy_are_retried_with_the_same_id():
    result, received = call_with(
        [None, refusal("busy", True), ANSWER], lambda c: c.classify([1, 2, 3])
    )
    assert result.label == "a"
    assert len(received) >= 3
    assert all(frames == received[0] for frames in received)
    assert json.loads(received[0][0])["id"]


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
    "address", ["127.0.0.1:5555", "tcp://127.0.0.1", "tcp://127.0.0.1:99999", "ipc://"]
)
def test_a_malformed_address_says_what_one_looks_like(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Client(address)
