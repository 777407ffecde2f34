"""What AsyncClient adds to Client, against a gateway that the test plays."""

import asyncio
import inspect
import json
from contextlib import asynccontextmanager, suppress

import pytest
import zmq.asyncio

from sdstream import AsyncClient, Client, RequestError, SdstreamError
from tests.daemons import unused_port

WINDOW = [1, 2, 3]


class PlayedGateway:
    def __init__(self):
        self.address = f"tcp://127.0.0.1:{unused_port()}"
        self.context = zmq.asyncio.Context()
        self.context.linger = 0
        self.router = None

    async def start(self):
        """Any earlier connection breaks."""
        if self.router:
            self.router.close()
        self.router = self.context.socket(zmq.ROUTER)
        while True:
            with suppress(zmq.ZMQError):  # the closed socket lets go of the port a moment later
                return self.router.bind(self.address)
            await asyncio.sleep(0.01)

    async def take(self):
        frames = await self.router.recv_multipart()
        return {"route": frames[:3], **json.loads(frames[3])}

    async def answer(self, request, code=None):
        result = {"id": request.get("id"), "label": None, "confidence": None, "model": None}
        results = {} if request["op"] == "readings" else [result]
        reply = {"results": results, "dropped": {}, "events": [], "windows": 1, "changed": 1}
        if code:
            reply = {"error": {"code": code, "message": "because", "retry": code == "busy"}}
        await self.router.send_multipart([*request["route"], json.dumps(reply).encode()])

    async def everything(self, client):
        """What the client has sent by now. A query of its own marks the end."""
        marker, taken = asyncio.create_task(client.events()), []
        while (request := await self.take())["op"] != "events":
            taken.append(request)
        await self.answer(request)
        await marker
        return taken


@asynccontextmanager
async def played(timeout=60, is_up=True):
    gateway = PlayedGateway()
    try:
        async with asyncio.timeout(60), AsyncClient(gateway.address, timeout=timeout) as client:
            if is_up:
                await gateway.start()
            yield gateway, client
    finally:
        gateway.context.destroy()


def in_a_loop(test):
    def run():
        asyncio.run(test())

    return run


def start(client, stream, id):
    return asyncio.create_task(client.classify(WINDOW, stream=stream, id=id))


def ids(requests):
    return [request["id"] for request in requests]


def test_both_clients_have_the_same_methods():
    def methods(client):
        found = inspect.getmembers(client, inspect.isfunction)
        return {name: each for name, each in found if name == "__init__" or name[0] != "_"}

    plain, awaited = methods(Client), methods(AsyncClient)
    assert plain.keys() == awaited.keys()
    for name in plain:
        assert inspect.signature(plain[name]).parameters == (
            inspect.signature(awaited[name]).parameters
        )
        assert plain[name].__doc__ == awaited[name].__doc__
        assert not inspect.iscoroutinefunction(plain[name])
        assert inspect.iscoroutinefunction(awaited[name]) == (name not in ("__init__", "subscribe"))


@in_a_loop
async def test_calls_share_a_socket_and_each_gets_its_own_reply():
    async with played() as (gateway, client):
        calls = [start(client, f"pump-{n}", str(n)) for n in range(10)]
        requests = await gateway.everything(client)
        assert len(requests) == 10
        assert len({request["route"][0] for request in requests}) == 1
        for request in reversed(requests):
            await gateway.answer(request)
        assert [result.id for result in await asyncio.gather(*calls)] == [*map(str, range(10))]


@in_a_loop
async def test_no_request_overtakes_one_of_its_stream_that_is_refused_or_lost():
    async with played() as (gateway, client):
        calls = [start(client, "a", "first"), start(client, "a", "second")]
        (request,) = await gateway.everything(client)
        await gateway.answer(request, "busy")
        assert (await gateway.take())["id"] == "first"
        await gateway.start()
        request = await gateway.take()
        assert request["id"] == "first"
        assert await gateway.everything(client) == []
        await gateway.answer(request, "bad_shape")
        await gateway.answer(await gateway.take())
        first, second = await asyncio.gather(*calls, return_exceptions=True)
        assert (first.code, second.id) == ("bad_shape", "second")


@in_a_loop
async def test_readings_keep_their_place_in_each_of_their_streams():
    async with played() as (gateway, client):
        readings = [(stream, "flow", 1.7e9, 1) for stream in "ab"]
        calls = [start(client, "a", "a1"), asyncio.create_task(client.readings(readings, id="ab"))]
        calls += [start(client, "b", "b1"), start(client, "c", "c1")]
        for expected in ["a1", "c1"], ["ab"], ["b1"]:
            requests = await gateway.everything(client)
            assert ids(requests) == expected
            for request in requests:
                await gateway.answer(request)
            await calls.pop(0)


@in_a_loop
async def test_a_cancelled_call_harms_no_other():
    async with played() as (gateway, client):
        sent, waiting, last = (start(client, "a", id) for id in ("sent", "waiting", "last"))
        (first,) = await gateway.everything(client)
        waiting.cancel()
        assert await gateway.everything(client) == []
        sent.cancel()
        second = await gateway.take()
        await gateway.answer(first)
        await gateway.answer(second)
        assert (await last).id == "last"
        assert not (client._queues or client._replies)


@in_a_loop
async def test_thousands_of_calls_go_out_a_few_at_a_time_and_hold_up_no_query():
    async with played() as (gateway, client):
        calls = [start(client, str(n), str(n)) for n in range(2000)]
        requests = await gateway.everything(client)
        assert len(requests) == 64
        for _ in calls:
            await gateway.answer(requests.pop() if requests else await gateway.take())
        assert len({result.id for result in await asyncio.gather(*calls)}) == 2000


@in_a_loop
async def test_without_a_daemon_waiting_calls_time_out_together_and_are_never_sent():
    async with played(timeout=1, is_up=False) as (gateway, client):
        calls = [start(client, "a", str(n)) for n in range(200)]  # one by one would take 200 s
        errors = await asyncio.gather(*calls, return_exceptions=True)
        assert {error.code for error in errors} == {"timeout"}
        client._timeout = 60
        await gateway.start()
        assert await gateway.everything(client) == []


@in_a_loop
async def test_a_request_without_an_id_is_not_repeated_after_a_break():
    async with played() as (gateway, client):
        call = asyncio.create_task(client.retrain())
        await gateway.take()
        await gateway.start()
        with pytest.raises(RequestError, match="connection broke"):
            await call


@in_a_loop
async def test_closing_ends_the_calls_that_wait():
    async with played() as (gateway, client):
        calls = [start(client, "a", "sent"), start(client, "a", "waiting")]
        await gateway.take()
        await client.close()
        for call in calls:
            with pytest.raises(SdstreamError, match="closed"):
                await call


def test_a_warning_points_at_the_caller(tmp_path):
    async def send():
        async with AsyncClient(f"ipc://{tmp_path}/nobody", timeout=0) as client:
            await client.classify([[1, 2]] * 300)

    with Client(f"ipc://{tmp_path}/nobody", timeout=0) as client:
        for call in lambda: client.classify([[1, 2]] * 300), lambda: asyncio.run(send()):
            with pytest.warns(UserWarning) as caught, pytest.raises(RequestError):
                call()
            assert [each.filename for each in caught] == [__file__]
