"""Only listed keys get in, and each only as far as its role."""

import asyncio
import os
import stat
from contextlib import closing

import msgspec
import pytest
import zmq

from sdstream import AsyncClient, InputError, RequestError
from sdstream.daemon import messages
from sdstream.daemon.backup import restore
from sdstream.daemon.gateway.network.authenticator import REQUESTS, Authenticator
from sdstream.daemon.gateway.network.transport import _check_exposure
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.settings import Settings
from sdstream.simulation import machine_windows
from sdstream.wire.keys import ROLES, KeyFolder, read_key
from sdstream.wire.sockets import Line
from tests.daemons import Daemon, sdstream, wait_until

X, _ = machine_windows(1, seed=0)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = KeyFolder(tmp_path_factory.mktemp("security") / "keys")
    for role in ROLES:
        folder.create(role, role)
    return folder


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, keys, model_path):
    with Daemon(tmp_path_factory.mktemp("daemon"), keys=keys.path, model=model_path) as daemon:
        daemon.serve(key=keys.key_path("operator"))
        yield daemon


def assert_forbidden(call, *arguments):
    with pytest.raises(RequestError) as caught:
        call(*arguments)
    assert caught.value.code == "forbidden"


def test_a_listed_producer_is_served_and_a_consumer_sees_it(guarded, keys):
    records = guarded.client(key=keys.key_path("consumer")).subscribe(types=["prediction"])
    result = guarded.client(key=keys.key_path("producer")).classify(X[0])
    assert result.model == 1
    assert next(records).id == result.id


def test_no_key_gets_no_answer(guarded):
    with pytest.raises(RequestError, match="does it need a key"):
        guarded.client(timeout=1).status()


def test_an_unlisted_key_is_told_so(guarded, keys, tmp_path):
    public, secret = map(bytes.decode, zmq.curve_keypair())
    key = msgspec.structs.replace(keys.gateway_key(), public=public, secret=secret)
    (tmp_path / "stranger.key").write_bytes(msgspec.json.encode(key))
    assert_forbidden(guarded.client(key=tmp_path / "stranger.key").status)


def test_the_asyncio_client_uses_its_key(guarded, keys):
    async def first_record(role):
        async with AsyncClient(guarded.address, key=keys.key_path(role)) as client:
            result = await client.classify(X[0], stream="keyed")
            return (await anext(client.subscribe(0, streams=["keyed"]))).id == result.id

    assert asyncio.run(first_record("operator"))
    assert_forbidden(asyncio.run, first_record("consumer"))


def test_each_role_keeps_to_its_requests(guarded, keys):
    client = {role: guarded.client(key=keys.key_path(role)) for role in ROLES}
    assert_forbidden(client["producer"].rollback, 1)
    assert_forbidden(client["producer"].read)
    assert_forbidden(client["consumer"].classify, X[0])
    assert_forbidden(client["consumer"].export_windows)
    assert_forbidden(client["worker"].status)
    assert_forbidden(client["trainer"].retrain)
    assert client["operator"].models()


@pytest.mark.parametrize(
    ("role", "message"),
    [
        ("producer", messages.Alive()),
        ("operator", messages.Alive()),
        ("trainer", messages.Alive()),
        ("worker", messages.Fetch(messages.Cursor(), messages.Cursor())),
    ],
)
def test_nobody_poses_as_another_part(guarded, keys, role, message):
    with closing(Line(guarded.address, read_key(keys.key_path(role)))) as line:
        line.send(messages.encode(message))
        assert_forbidden(messages.decode, line.receive(60)[0])


def test_a_producer_cannot_subscribe(guarded, keys):
    address = guarded.client(key=keys.key_path("producer")).status().publish
    with closing(Line(address, read_key(keys.key_path("producer")), [""])) as live:
        assert_forbidden(wait_until, lambda: live.receive(0.1))


def test_a_withdrawn_key_loses_its_open_connections(guarded, keys):
    made = sdstream("keys", "new", "visitor", "--role", "operator", "--keys", keys.path)
    visitor = guarded.client(key=made.stdout.strip())
    producer = guarded.client(key=keys.key_path("producer"))
    address = visitor.status().publish

    def hears(line):
        producer.classify(X[0])
        return line.receive(0.05)

    with (
        closing(Line(address, read_key(made.stdout.strip()), [""])) as withdrawn,
        closing(Line(address, read_key(keys.key_path("consumer")), [""])) as kept,
    ):
        wait_until(lambda: hears(withdrawn))
        assert sdstream("keys", "withdraw", "visitor", "--keys", keys.path).returncode == 0
        assert_forbidden(wait_until, lambda: not visitor.status())
        while withdrawn.socket.poll(0):
            withdrawn.socket.recv()
        assert_forbidden(wait_until, lambda: withdrawn.receive(0.1))
        while kept.receive(0):
            pass
        wait_until(lambda: hears(kept))
        assert not withdrawn.socket.poll(0)
    assert "visitor" not in sdstream("keys", "list", "--keys", keys.path).stdout


def test_with_the_authenticator_dead_even_a_listed_key_stays_out(keys):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        authenticator = Authenticator(context, keys, keys)
        authenticator.guard(router, REQUESTS)
        address = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
        key = read_key(keys.key_path("operator"))
        with closing(Line(address, key)) as line:
            line.send(b"while it lives")
            wait_until(lambda: authenticator.answer() or router.poll(0))
            router.recv_multipart()
        authenticator.socket.unbind("inproc://zeromq.zap.01")
        authenticator.socket.close()
        with closing(Line(address, key)) as line:
            line.send(b"once it is dead")
            assert not router.poll(1000)


def test_keys_are_private_and_a_newer_key_file_is_refused(keys, tmp_path):
    assert stat.S_IMODE(keys.path.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in keys.path.iterdir()} == {0o600}
    (tmp_path / "new.key").write_text('{"version": 2}')
    with pytest.raises(InputError, match="newer format 2"):
        read_key(tmp_path / "new.key")
    with pytest.raises(InputError, match="cannot name a key"):
        keys.create("../outside", "producer")


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0"])
def test_beyond_loopback_needs_keys_or_insecure(host):
    address = f"tcp://{host}:5555"
    with pytest.raises(InputError, match="--keys"):
        _check_exposure(address, Settings())
    _check_exposure(address, Settings(keys="folder"))
    _check_exposure(address, Settings(insecure=True))


def test_serve_writes_nothing_into_the_key_folder(guarded, keys):
    assert not [key.name for key in keys.admitted() if key.name not in {*ROLES, "visitor"}]
    assert {path.stem for path in keys.path.iterdir()} <= {*ROLES, "gateway", "admitted", "visitor"}


@pytest.mark.skipif(os.geteuid() != 0, reason="only root makes files for another user")
def test_what_root_makes_in_a_users_folder_is_that_users(tmp_path):
    os.chown(tmp_path, 12345, 12346)
    folder = KeyFolder(tmp_path / "keys")
    for name in "a", "b":
        folder.create(name, "producer")
    folder.withdraw("a")
    (tmp_path / "backup").mkdir()
    Journal(tmp_path / "backup" / "journal.sqlite").close()
    for _ in range(2):
        restore(tmp_path / "backup", tmp_path / "state")
    made = [path for path in tmp_path.rglob("*") if "backup" not in path.parts]
    assert {(path.stat().st_uid, path.stat().st_gid) for path in made} == {(12345, 12346)}


def test_a_list_that_cannot_be_read_is_not_called_a_withdrawal(daemon, tmp_path):
    folder = KeyFolder(tmp_path / "keys")
    client = daemon.client(key=folder.create("operator", "operator"))
    daemon.start("gateway", keys=folder.path)
    client.status()
    folder.list_path.write_text("damaged")
    with pytest.raises(RequestError, match="cannot read its list of keys"):
        wait_until(lambda: not client.status())
