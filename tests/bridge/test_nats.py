"""The bridge between real NATS servers and a real gateway."""

import json
import shutil
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from sdstream import limits
from sdstream.bridge.forwarder import Forwarder
from sdstream.daemon.backup import back_up, restore
from sdstream.daemon.settings import Settings
from sdstream.errors import RequestError
from sdstream.wire.requests import Position, Reading
from tests import nats_servers
from tests.bridge.sensors import EPOCH, TOPIC, assert_arrives, await_log, messages
from tests.daemons import Daemon, wait_until, windows_of
from tests.dashboard.tools import program
from tests.nats_servers import ask, publish, url_of


def nats_program():
    return program("nats-server", "/usr/sbin/nats-server")


def add_partition(server, retention="limits", **options):
    settings = {"name": "all", "subjects": ["plant.>"], "retention": retention}
    ask(server, lambda js: js.add_stream(**settings), **options)


@pytest.fixture
def server(tmp_path):
    with nats_servers.single_server(nats_program(), tmp_path) as server:
        add_partition(server)
        yield server


def start_bridge(daemon, server, **settings):
    url = f"{server.url}/all?client_id=ours"
    return daemon.start("bridge", **{"bridge": url, "bridge_topics": TOPIC, **settings})


def consumer(server):
    return ask(server, lambda js: js.consumer_info("all", "ours"))


def test_a_message_is_acknowledged_only_after_its_commit_and_kills_lose_nothing(daemon, server):
    unset = daemon.start("gateway", rate="null")
    bridge = start_bridge(daemon, server)
    publish(server, messages(0, 20))
    await_log(daemon, "readings need the setting rate")
    assert consumer(server).ack_floor.stream_seq == 0
    bridge.kill()
    unset.kill()
    daemon.start("gateway")
    bridge = start_bridge(daemon, server)
    client = daemon.client()
    assert_arrives(client, 20)
    wait_until(lambda: consumer(server).ack_floor.stream_seq == 40)
    server.kill()
    server.start()
    publish(server, messages(20, 40))
    assert_arrives(client, 40)
    assert client.streams()[0].dropped.late == 0
    bridge.terminate()
    assert bridge.wait(30) == 0


def test_a_backup_reads_on_from_its_end_on_another_machine(daemon, server, tmp_path):
    daemon.start("gateway")
    start_bridge(daemon, server)
    sent = messages(0, 40)
    publish(server, sent[:21])  # which ends between two channels
    wait_until(
        lambda: "all" in (p := daemon.client().status().positions) and p["all"].sequence > 20
    )
    back_up(daemon.state, tmp_path / "backup")
    publish(server, sent[21:60])
    assert_arrives(daemon.client(), 28)
    daemon.kill_everything()
    shutil.rmtree(daemon.state)
    publish(server, sent[60:])
    with Daemon(tmp_path / "other", channels="a,b", rate=1, window=4, wait_seconds=600) as other:
        restore(tmp_path / "backup", other.state)
        other.start("gateway")
        start_bridge(other, server, bridge=f"{server.url}/all")
        assert_arrives(other.client(), 40)
        assert "reading all after message 21" in other.log()
        assert other.client().streams()[0].dropped.late == 0


@pytest.mark.parametrize("stop", [24, 40], ids=["in silence", "while more comes"])
def test_a_running_bridge_goes_back_when_its_gateway_is_restored(daemon, server, tmp_path, stop):
    gateway = daemon.start("gateway")
    client = daemon.client()
    start_bridge(daemon, server)
    publish(server, messages(0, 8))
    assert_arrives(client, 8)
    back_up(daemon.state, tmp_path / "backup")
    publish(server, messages(8, 24))
    wait_until(lambda: consumer(server).ack_floor.stream_seq == 48)
    gateway.kill()
    publish(server, messages(24, stop))
    restore(tmp_path / "backup", daemon.state)
    daemon.start("gateway")
    assert_arrives(client, stop)


def test_expired_messages_are_named_and_a_partition_that_is_made_anew_is_read_whole(daemon, server):
    daemon.start("gateway")
    client = daemon.client()

    def read_until(stop, stream):
        bridge = start_bridge(daemon, server)
        assert_arrives(client, stop, stream)
        bridge.kill()

    publish(server, messages(0, 4))
    read_until(4, "pump")
    publish(server, messages(4, 8))
    ask(server, lambda js: js.purge_stream("all"))
    publish(server, messages(0, 4, "fan"))
    read_until(4, "fan")
    assert "the messages 9 to 16 of all are no longer kept" in daemon.log()
    ask(server, lambda js: js.delete_stream("all"))
    add_partition(server)
    publish(server, messages(4, 40, "fan"))  # past the old position
    read_until(40, "fan")


def test_bad_messages_block_nothing_and_a_bare_value_has_the_time_of_its_storing(daemon, server):
    bad = [("plant/pump/a", "7,5"), ("plant/pump", "1"), ("plant/pump/a", "")]
    large = [("plant/pump/a", " " * (limits.MAX_MESSAGE_BYTES + 1))] * 40  # past flow control
    began = time.time()
    publish(server, [("plant/fan/a", "1"), ("plant/fan/b", "ON")])
    stored = time.time()
    later = [json.dumps({"time": stored + n, "value": 1}) for n in range(1, 7)]
    publish(server, [(f"plant/fan/{channel}", each) for each in later for channel in "ab"])
    with socket.create_connection(("127.0.0.1", server.port)) as line:
        line.sendall(b"CONNECT {}\r\nPUB plant.t\xfcr.a 1\r\nx\r\nPING\r\n")  # in Latin-1
        with line.makefile("rb") as answers:
            assert b"PONG\r\n" in answers
    publish(server, [*messages(0, 2), *bad, *large, *messages(2, 8)])
    daemon.start("gateway")
    start_bridge(daemon, server)
    assert_arrives(daemon.client(), 8)
    assert began <= wait_until(lambda: windows_of(daemon.client(), "fan"))[0][0] <= stored
    assert "skipped '7,5' on 'plant.pump.a': it is neither a number" in daemon.log()
    assert "skipped 'plant.pump', which fits none of the topics" in daemon.log()
    assert r"skipped 'x' on 'plant.t\\xfcr.a'" in daemon.log()
    assert "trouble" not in daemon.log()


def test_a_partition_that_is_missing_or_would_drop_messages_is_named(daemon, server):
    ask(server, lambda js: js.delete_stream("all"))
    daemon.start("gateway")
    start_bridge(daemon, server)
    await_log(daemon, "stream not found")
    add_partition(server, retention="interest")
    await_log(daemon, "give it the retention 'limits'")


def test_credentials_and_certificates_are_checked_and_never_logged(daemon, tmp_path):
    secret = "p@ss/w:rd?#,"
    pem = tmp_path / "server.pem"
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=nats -addext"
    names = ["subjectAltName=IP:127.0.0.1", "-keyout", tmp_path / "key", "-out", pem]
    subprocess.run([program("openssl"), *new.split(), *names], check=True, capture_output=True)
    access = f"""tls {{ cert_file: "{pem}", key_file: key }}
        authorization {{ user: plant, password: "{secret}" }}"""
    token = f'authorization {{ token: "{secret}" }}'
    login = {"user": "plant", "password": secret, "tls": ssl.create_default_context(cafile=pem)}
    with (
        nats_servers.single_server(nats_program(), tmp_path, access) as safe,
        nats_servers.single_server(nats_program(), tmp_path, token) as plain,
    ):
        add_partition(safe, **login)
        add_partition(plain, token=secret)
        publish(safe, messages(0, 8), **login)
        publish(plain, messages(8, 16), token=secret)
        daemon.start("gateway")
        quoted = quote(secret, safe="")
        url = f"tls://plant:{quoted}@127.0.0.1:{safe.port}/all"
        plain_url = f"nats://{quoted}@127.0.0.1:{plain.port}/all"
        start_bridge(daemon, safe, bridge=url)
        start_bridge(daemon, safe, bridge=url.replace("@", "x@"), bridge_ca=pem)
        start_bridge(daemon, plain, bridge=plain_url.replace("nats", "tls", 1))
        for cause in "certificate verify failed", "Authorization Violation", "secure connection":
            await_log(daemon, cause)
        assert daemon.client().streams() == []
        bridge = start_bridge(daemon, safe, bridge=url, bridge_ca=pem)
        assert_arrives(daemon.client(), 8)
        bridge.kill()
        start_bridge(daemon, plain, bridge=plain_url)
        assert_arrives(daemon.client(), 16)
    assert "w%3Ard" not in daemon.log() and secret not in daemon.log()


def test_a_position_moves_with_the_last_piece_and_only_from_the_stored_one(daemon, monkeypatch):
    monkeypatch.setattr(limits, "FORWARDED_READINGS", 2)
    daemon.start("gateway")
    sound = [Reading("a", EPOCH + n, 0) for n in range(4)]
    with Forwarder(Settings(connect=daemon.address)) as forwarder:
        assert not forwarder.forward_readings([*sound, Reading("a", 1e20, 0)], Position("log", 5))
        assert forwarder.position("log").sequence == 0
        for _ in "first", "repeated":
            assert forwarder.forward_readings(sound[:2], Position("log", 7, 1.5))
        with pytest.raises(RequestError, match="has 'log' up to 7"):
            forwarder.forward_readings([Reading("a", EPOCH, 0, "fan")], Position("log", 12, 2, 9))
        assert forwarder.position("log") == Position("log", 7, 1.5)
    assert [state.stream for state in daemon.client().streams()] == ["default"]


def test_the_advised_cluster_keeps_a_machine_in_one_partition_through_a_kill(daemon, tmp_path):
    with ExitStack() as running:
        servers = [
            *map(running.enter_context, nats_servers.advised_cluster(nats_program(), tmp_path))
        ]
        daemon.start("gateway")
        nats_servers.create_partitions(servers[0])
        receipts = publish(servers[0], [*messages(0, 8), ("plant/pump", "{}")])
        (partition,) = {receipt.stream for receipt in receipts}
        others = publish(servers[1], [(f"plant/fan-{n}", "{}") for n in range(200)])
        assert {receipt.stream for receipt in others} == {*nats_servers.PARTITIONS}
        url = url_of(servers, [partition]) + "?client_id=ours"
        daemon.start("bridge", bridge=url, bridge_topics=nats_servers.TOPICS)
        assert_arrives(daemon.client(), 8)
        leader = ask(servers[0], lambda js: js.consumer_info(partition, "ours")).cluster.leader
        servers.pop(int(leader[-1]) - 1).kill()
        publish(servers[0], messages(8, 16))
        assert_arrives(daemon.client(), 16)
