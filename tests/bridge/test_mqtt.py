"""The bridge between a real Mosquitto and a real gateway."""

import json
import os
import signal
import ssl
import subprocess
import time
from collections import defaultdict
from functools import partial
from types import SimpleNamespace
from unittest.mock import MagicMock
from urllib.parse import quote

import pytest

from sdstream.bridge import announcer
from sdstream.bridge.broker import Broker
from sdstream.daemon.settings import Settings
from sdstream.wire.keys import KeyFolder
from tests.bridge.sensors import TOPIC, assert_arrives, await_log, messages, readings
from tests.brokers import Mosquitto, publish
from tests.daemons import wait_until, windows_of
from tests.dashboard.tools import program


def mosquitto(folder, **options):
    return Mosquitto(folder, program("mosquitto", "/usr/sbin/mosquitto"), **options)


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as broker:
        yield broker


def start_bridge(daemon, url, **settings):
    """Returns its process once it has subscribed."""
    daemon.log_path.touch()
    subscribed = daemon.log().count("with QoS 1")
    process = daemon.start("bridge", bridge=url, bridge_topics=TOPIC, **settings)
    await_log(daemon, "with QoS 1", subscribed + 1)
    return process


def test_killing_each_part_in_turn_loses_and_doubles_nothing(daemon, broker):
    gateway, client = daemon.start("gateway"), daemon.client()
    bridge = start_bridge(daemon, broker.url)
    with broker.client() as sensor:
        publish(sensor, messages(0, 100))
        bridge.kill()
        publish(sensor, messages(100, 150))
        bridge = start_bridge(daemon, broker.url)
        gateway.kill()
        publish(sensor, messages(150, 200))
        bridge.kill()  # with messages that it has read, and that no gateway has committed
        publish(sensor, messages(200, 250))
    broker.kill(signal.SIGTERM)
    broker.start()
    bridge = start_bridge(daemon, broker.url)
    daemon.start("gateway")
    assert_arrives(client, 248)
    with broker.client() as sensor:
        publish(sensor, messages(250, 300))
        broker.kill()
    broker.start()
    with broker.client() as sensor:
        publish(sensor, messages(300, 400))
    assert_arrives(client, 400)


def test_messages_that_lie_unread_when_the_broker_dies_are_still_read(broker):
    connection, heard = Broker(broker.url, Settings(), lambda: None, keeps_session=True), []
    paho = connection.client
    paho.on_message = paho.on_subscribe = lambda _, __, what, *___: heard.append(what)

    def read_until(condition):
        wait_until(lambda: condition() or (connection.wait(0.1) and connection.read()))

    read_until(lambda: connection.is_admitted)
    paho.subscribe("plant/#", 1)
    read_until(lambda: heard)
    with broker.client() as sensor:
        publish(sensor, messages(0, 2))
    broker.kill()
    for number in range(1, 100):
        paho.ack(number, 1)
    read_until(lambda: not connection.is_admitted)
    assert [(each.topic, each.payload.decode()) for each in heard[1:]] == messages(0, 2)


def test_what_is_committed_is_acknowledged_and_a_stop_keeps_the_session(daemon, tmp_path):
    daemon.start("gateway")
    client = daemon.client()
    with mosquitto(tmp_path, setup="") as broker, broker.client() as sensor:  # 20 in flight
        bridge = start_bridge(daemon, broker.url)
        publish(sensor, messages(0, 200))
        assert_arrives(client, 200)
        bridge.terminate()
        assert bridge.wait(30) == 0
        publish(sensor, messages(200, 400))
        start_bridge(daemon, broker.url)
        assert_arrives(client, 400)
    assert client.streams()[0].dropped.late == 0


def test_bad_and_retained_messages_block_nothing(daemon, broker):
    daemon.start("gateway")
    client = daemon.client()
    with broker.client() as sensor:
        old = [
            ("plant/pump/a", "7"),
            ("plant/gone/a", "7"),
            ("plant/pump/b", '{"ts": 1e9, "value": 7}'),
        ]
        publish(sensor, old, retain=True)
        start_bridge(daemon, broker.url)
        bad = [("plant/pump/a", "7,5\x1b[2J"), ("plant//a", "1"), ("plant/pump/b", b"\xff")]
        publish(sensor, [*messages(0, 6), *bad * 30, ("plant/pump/a", ""), *messages(6, 12)])
    assert_arrives(client, 12)
    assert [state.stream for state in client.streams()] == ["pump"]
    assert daemon.log().count("skipped") == 3
    assert "skipped '7,5\\x1b[2J' on 'plant/pump/a': it is neither a number" in daemon.log()


def test_a_replayed_message_is_no_sign_of_life_and_counts_once_there_is_one(daemon, broker):
    daemon.start("gateway")
    client = daemon.client()
    with broker.client() as sensor:
        publish(sensor, messages(0, 1), retain=True)
        start_bridge(daemon, broker.url)
        publish(sensor, messages(0, 4, "fan"))
        assert_arrives(client, 4, "fan")
        assert [state.stream for state in client.streams()] == ["fan"]
        publish(sensor, [*messages(1, 4), ("plant/fan/a", '[{"value": 1}, {"value": 2}]')])
    assert_arrives(client, 4)
    await_log(daemon, "'plant/fan/a' has several values of one channel at one time")


def test_two_bridges_with_one_id_back_off_and_name_it(broker, caplog, monkeypatch):
    clock = SimpleNamespace(now=0.0, sleep=lambda _: None)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr("sdstream.bridge.broker.time", clock)
    url = f"{broker.url}?client_id=twin"
    one, other = (Broker(url, Settings(), lambda: None, keeps_session=True) for _ in range(2))

    def turn(rival):
        if rival.wait(0):
            rival.read()
        return rival.is_admitted or rival.client.socket() is None

    for _ in range(100):
        clock.now += 0.1
        for rival in one, other:
            wait_until(partial(turn, rival))
    assert 6 <= one.connections + other.connections <= 14
    assert "another bridge had the client_id 'twin'" in caplog.text


def test_a_certificate_from_a_plain_authority_is_taken_as_on_python_3_13(tmp_path, monkeypatch):
    new = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in [
        f"{new} -x509 -subj /CN=ca -keyout ca.key -out ca.crt",
        f"{new} -subj /CN=localhost -keyout key -out request",
        "x509 -req -in request -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ]:
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True)
    strict = ssl.create_default_context(cafile=tmp_path / "ca.crt")
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    monkeypatch.setattr(ssl, "create_default_context", lambda cafile: strict)
    access = f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/key\nallow_anonymous true"
    with mosquitto(tmp_path, access=access) as broker:
        connection = Broker(f"mqtts://localhost:{broker.port}", Settings(), lambda: None, False)
        assert connection.wait(60)
        wait_until(lambda: connection.is_admitted or (connection.wait(0.1) and connection.read()))


def test_messages_wait_while_the_daemon_lacks_a_setting(daemon, broker):
    unset = daemon.start("gateway", rate="null")
    start_bridge(daemon, broker.url)
    with broker.client() as sensor:
        publish(sensor, messages(0, 8))
    await_log(daemon, "readings need the setting rate")
    unset.kill()
    daemon.start("gateway")
    assert_arrives(daemon.client(), 8)


def test_bare_numbers_get_the_time_of_their_arrival(daemon, broker):
    daemon.start("gateway", rate=100, gap_factor=1000)
    start_bridge(daemon, broker.url)
    client, began = daemon.client(), time.time()
    with broker.client() as sensor:

        def full_windows():
            sensor.publish("plant/pump/a", "1.5")
            sensor.publish("plant/pump/b", "ON")
            return [each for each in windows_of(client, "pump") if None not in each[1][1]]

        start, values = wait_until(full_windows)[0]
    assert began <= start <= time.time() and values == [[1.5] * 4, [1] * 4]


def test_a_password_and_a_certificate_are_checked_and_never_logged(daemon, tmp_path):
    secret, pem, passwords = "p@ss/w:rd?#,", tmp_path / "broker.pem", tmp_path / "passwords"
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker -addext"
    names = ["subjectAltName=IP:127.0.0.1", "-keyout", tmp_path / "key", "-out", pem]
    subprocess.run([program("openssl"), *new.split(), *names], check=True, capture_output=True)
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", passwords, "plant", secret], check=True
    )
    access = f"certfile {pem}\nkeyfile {tmp_path}/key\npassword_file {passwords}"

    def log_in(client):
        client.tls_set(pem)
        client.username_pw_set("plant", secret)

    daemon.start("gateway")
    with mosquitto(tmp_path, access=access) as broker, broker.client(log_in) as sensor:
        url = f"mqtts://plant:{quote(secret, safe='')}@127.0.0.1:{broker.port}"
        daemon.start("bridge", bridge=f"{url}?client_id=1", bridge_topics=TOPIC)
        wrong = url.replace("@", "x@") + "?client_id=2"
        daemon.start("bridge", bridge=wrong, bridge_topics=TOPIC, bridge_ca=pem)
        start_bridge(daemon, url, bridge_ca=pem)
        publish(sensor, messages(0, 200))
        assert_arrives(daemon.client(), 200)
        await_log(daemon, "certificate verify failed")
        await_log(daemon, "refuses the connection: Not authorized")
    assert "w%3Ard" not in daemon.log() and secret not in daemon.log()


def test_a_supervised_bridge_publishes_alarms_and_states(daemon, broker, tmp_path):
    keys = KeyFolder(tmp_path / "keys")
    key, heard = keys.create("me", "operator"), defaultdict(list)
    bridge = {"bridge": broker.url, "bridge_topics": TOPIC, "bridge_prefix": "sd"}
    daemon.start(keys=keys.path, workers=0, silent_seconds=1, **bridge)
    client, alarms, states = (
        daemon.client(key=key),
        heard["sd/p%231/alarm"],
        heard["sd/p%231/state"],
    )
    with broker.client() as reader:
        reader.on_message = lambda _, __, message: heard[message.topic].append(message.payload)
        reader.subscribe("sd/#", 1)
        await_log(daemon, "with QoS 1")
        wait_until(lambda: heard["sd/status"][-1:] == [b"online"])
        client.readings(readings(0, 1, "p#1"))
        raised = json.loads(wait_until(lambda: alarms)[0])
        assert (raised["event"], raised["stream"], raised["cause"]) == (
            "alarm_raised",
            "p#1",
            "silent",
        )
        wait_until(lambda: states and json.loads(states[-1])["alarms"] == [raised["alarm"]])
        client.acknowledge(raised["alarm"])
        client.mute("p#1", 600)
        wait_until(lambda: json.loads(states[-1])["alarms"] == [])
        events = [json.loads(each)["event"] for each in wait_until(lambda: alarms[2:] and alarms)]
        assert events == ["alarm_raised", "alarm_acknowledged", "alarm_cleared"]
        cleared = json.loads(alarms[2])
        assert (cleared["ended_by"], cleared["recovered"]) == ("muted", False)
        assert "p#1" in cleared["reason"] and cleared["message"].startswith(cleared["reason"])

        heard["sd/status"].clear()
        os.kill(daemon.pids()["bridge"], signal.SIGKILL)
        publish(reader, messages(0, 4))
        assert_arrives(client, 4)
        wait_until(lambda: heard["sd/status"][-2:] == [b"offline", b"online"])
        assert len(alarms) == 3


def test_the_state_of_a_stream_that_is_forgotten_during_an_outage_is_withdrawn(monkeypatch):
    monkeypatch.setattr(announcer, "Broker", broker := MagicMock())
    monkeypatch.setattr(announcer, "_Watcher", watcher := MagicMock())
    announcing = announcer.Announcer("mqtt://127.0.0.1:1", Settings(), "sd")
    reconnect, sent = broker.call_args.args[2], broker.return_value.client.publish
    fan, pump = (
        announcer._PublishedState(name, None, None, None, False, [], []) for name in ("fan", "pump")
    )
    watcher.return_value.states.side_effect = [[fan, pump], [pump]]
    announcing._announce()
    sent.reset_mock()
    reconnect()
    announcing._announce()
    published = dict(call.args for call in sent.call_args_list)
    assert published.keys() == {"sd/fan/state", "sd/pump/state", "sd/status"}
    assert published["sd/fan/state"] == b""


def test_the_states_of_renamed_and_forgotten_streams_are_withdrawn(daemon, monkeypatch):
    monkeypatch.setattr(announcer, "Broker", broker := MagicMock())
    for part in "gateway", "worker":
        daemon.start(part)
    client = daemon.client()
    for stream in "fan", "pump", "room":
        client.classify([[1, 2, 3, 5], [3, 1, 2, 0]], stream=stream)

    def announce(announcing):
        announcing._announce()
        retained = dict(call.args for call in broker.return_value.client.publish.call_args_list)
        return {topic.split("/")[1] for topic, payload in retained.items() if payload} - {"status"}

    first, later = (announcer.Announcer("", Settings(connect=daemon.address), "sd") for _ in "12")
    assert announce(first) == {"fan", "pump", "room"}
    client.rename_stream("fan", "blower")
    assert announce(first) == {"blower", "pump", "room"}
    client.forget_stream("room")
    client.rename_stream("pump", "fan")
    assert announce(later) == {"blower", "fan"}
    for each in first, later:
        each._watcher.close()
