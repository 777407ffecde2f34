"""Readings through Mosquitto and as line protocol: answers, faults, throughput and memory.

python -m benchmarks.readings FOLDER [answers] [faults] [throughput] [memory] [--seeds ROUNDS]
"""

import gzip
import json
import multiprocessing
import os
import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow.parquet as pq
from influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from paho.mqtt.client import CallbackAPIVersion, Client

import sdstream
from benchmarks.parts import run_parts
from benchmarks.tables import print_table
from tests.brokers import Mosquitto
from tests.daemons import Daemon, await_trainer, wait_until
from tests.dashboard.tools import fetch

WINDOW = 20
TOPIC = "plant/{stream}/{channel}"
TIMED_ROWS = 6000
LINES = 5000  # in a batch, as in services/telegraf/telegraf.conf
FAULTS = 9
FAULT_ROWS = 400  # between two faults


class Pump:
    """skab_pump, with a stream for each run, and a model of its first ten runs."""

    def __init__(self, folder):
        path = folder / "streams" / "skab_pump.parquet"
        table = pq.read_table(path)
        self.channels = [n for n in table.column_names if n not in ("source", "t", "label")]
        self.sources = [str(source) for source in table["source"].to_pylist()]
        self.times = table["t"].to_numpy().astype(float)
        self.values = np.array([table[name].to_numpy() for name in self.channels], float)
        self.labels = table["label"].to_pylist()

    def model(self):
        starts = range(0, 10_000, WINDOW)
        X = np.stack([self.values[:, at : at + WINDOW] for at in starts])
        y = [self.labels[at + WINDOW // 2] for at in starts]
        return sdstream.fit(X, y, channel_names=self.channels, rate=1)

    def rows(self, way, count=None):
        """The stream, time and values of each row. `way` keeps one delivery's streams apart."""
        streams = [f"{way}-{source.replace('/', '-')}" for source in self.sources[:count]]
        return zip(streams, self.times.tolist(), self.values.T.tolist(), strict=False)

    def messages(self, way, count=None):
        return [
            (f"plant/{stream}/{name}", json.dumps({"time": at, "value": value}))
            for stream, at, values in self.rows(way, count)
            for name, value in zip(self.channels, values, strict=True)
        ]

    def lines(self, way, count=None, fields=8):
        pairs = (
            (stream, at, [f"{n}={x!r}" for n, x in zip(self.channels, values, strict=True)])
            for stream, at, values in self.rows(way, count)
        )
        return [
            f"pump,stream={stream} {','.join(values[first : first + fields])} {int(at) * 10**9}"
            for stream, at, values in pairs
            for first in range(0, len(values), fields)
        ]

    def send_samples(self, client, count=None):
        streams = np.array([stream for stream, _, _ in self.rows("samples", count)])
        for stream in dict.fromkeys(streams.tolist()):
            rows = np.flatnonzero(streams == stream)
            client.samples(self.values[:, rows], stream=stream, times=self.times[rows])


@contextmanager
def plant(pump, **settings):
    """A broker as the docs advise, and a daemon with the pump's model and no bridge yet."""
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(scratch, program) as broker:
        pump.model().save(model := Path(scratch, "model.arrow"))
        with Daemon(scratch, model=model, window=WINDOW, rate=1, **settings) as daemon:
            supervisor = daemon.serve()
            wait_until(lambda: "the page is at" in daemon.log() and daemon.client().status().model)
            await_trainer(daemon.client())
            yield daemon, broker
            supervisor.terminate()


def start_bridge(daemon, broker):
    subscribed = daemon.log().count("with QoS 1")
    bridge = daemon.start("bridge", bridge=broker.url, bridge_topics=TOPIC)
    wait_until(lambda: daemon.log().count("with QoS 1") > subscribed)
    return bridge


def answers_by_way(client):
    """For each way, how often it gave each window with each answer."""
    found, after = {}, 0
    while records := client.read(after, limit=10_000, types=["prediction"]):
        after = records[-1].seq
        for r in records:
            way, _, source = r.stream.partition("-")
            values = str(client.window(r.id, stream=r.stream).values)
            answer = source, r.start, r.end, values, r.label, round(r.confidence, 5)
            found.setdefault(way, Counter())[*answer, r.anomaly and round(r.anomaly, 3)] += 1
    return found


def settle(client):
    """Until the windows that wait for a channel or an overtaken request have come too."""
    for _ in client.subscribe(types=["prediction"], idle_timeout=13):
        pass


def compare(found, ways):
    expected = found["samples"]
    rows = [
        (name, *(f"{c.total():,}" for c in (got, got & expected, expected - got, got - expected)))
        for way, name in ways.items()
        for got in [found.get(way, Counter())]
    ]
    print_table(["sent as", "windows", "the same", "lost", "other or doubled"], rows)


def answers(folder, _):
    pump = Pump(folder)
    with plant(pump) as (daemon, broker), InfluxDBClient(daemon.url, "", org="-") as influx:
        client = daemon.client()
        pump.send_samples(client)
        lines = pump.lines("lines")
        for at in range(0, len(lines), 1000):
            influx.write_api(SYNCHRONOUS).write("-", record=lines[at : at + 1000])
        start_bridge(daemon, broker)
        flood(broker, pump.messages("mqtt"))
        settle(client)
        ways = {"samples": "`samples`", "lines": "line protocol", "mqtt": "MQTT, a value a message"}
        compare(answers_by_way(client), ways)


def flood(broker, messages):
    """Without paho's thread, which is several times slower."""
    sensor = Client(CallbackAPIVersion.VERSION2)
    sensor.max_inflight_messages_set(0)
    sensor.connect("127.0.0.1", broker.port)
    for at in range(0, len(messages), 500):
        sent = [sensor.publish(*message, qos=1) for message in messages[at : at + 500]]
        while not sent[-1].is_published():
            assert not sensor.loop(), "the broker has gone"
    sensor.disconnect()


def faults(folder, _):
    """Each is killed at a random moment while 2,000 messages a second flow, and started again."""
    pump, rows, chance = Pump(folder), FAULTS * FAULT_ROWS, random.Random(0)
    messages = pump.messages("mqtt", rows)
    with (
        plant(pump) as (daemon, broker),
        broker.client() as sensor,
        ThreadPoolExecutor(1) as thread,
    ):

        def send(part):
            for at in range(0, len(part), 20):
                sent = [sensor.publish(*message, qos=1) for message in part[at : at + 20]]
                time.sleep(0.01)
            return sent[-1].mid

        acknowledged = set()
        sensor.on_publish = lambda _, __, number, *___: acknowledged.add(number)
        client, bridge = daemon.client(), start_bridge(daemon, broker)
        pump.send_samples(client, rows)
        for number, part in enumerate(np.array_split(np.arange(len(messages)), FAULTS)):
            sending = thread.submit(send, messages[part[0] : part[-1] + 1])
            time.sleep(chance.uniform(0.5, 1.2))
            if number % 3 == 0:
                bridge.kill()
                bridge = start_bridge(daemon, broker)
            elif number % 3 == 1:
                os.kill(daemon.pids()["gateway"], signal.SIGKILL)
            else:
                broker.kill()
                broker.start()
            last = sending.result()
            wait_until(lambda last=last: last in acknowledged and client.status().ready)
        settle(client)
        compare(answers_by_way(client), {"samples": "`samples`", "mqtt": f"MQTT, {FAULTS} kills"})


def only_parse(port, count, times):
    """A paho subscriber that parses each topic and payload, and does nothing with them."""
    seen = 0

    def on_message(client, _, message):
        nonlocal seen
        message.topic.split("/")
        json.loads(message.payload)
        if (seen := seen + 1) == count:
            client.disconnect()

    client = Client(CallbackAPIVersion.VERSION2, "parser", clean_session=False)
    client.on_message = on_message
    client.on_subscribe = lambda *_: count or client.disconnect()
    client.connect("127.0.0.1", port)
    began = time.monotonic()
    client.subscribe("plant/+/+", 1)
    client.loop_forever()
    times.put(time.monotonic() - began)


def subscriber_seconds(broker, count):
    spawn = multiprocessing.get_context("spawn")
    times = spawn.Queue()
    process = spawn.Process(target=only_parse, args=(broker.port, count, times))
    process.start()
    seconds = times.get(timeout=120)
    process.join()
    return seconds


def bridge_seconds(daemon, broker, client, last_stream):
    """From its connection until the gateway has committed a marker that follows the messages."""
    connected = daemon.log().count("connected to")
    bridge = daemon.start("bridge", bridge=broker.url, bridge_topics=TOPIC)
    while daemon.log().count("connected to") == connected:
        time.sleep(0.005)
    began = time.monotonic()
    wait_until(lambda: any(state.stream == last_stream for state in client.streams()))
    seconds = time.monotonic() - began
    bridge.terminate()
    bridge.wait()
    return seconds


def write_seconds(daemon, lines):
    """As Telegraf sends them: one batch at a time, gzipped."""
    starts = range(0, len(lines), LINES)
    bodies = [gzip.compress("\n".join(lines[at : at + LINES]).encode(), 1) for at in starts]
    began = time.monotonic()
    for body in bodies:
        answer = fetch(f"{daemon.url}/api/v2/write", "POST", body, {"Content-Encoding": "gzip"})
        assert answer.status == 204, answer.body
    return time.monotonic() - began


def throughput(folder, rounds):
    """Both subscribers drain the same messages, which the broker has kept for them."""
    pump, rates = Pump(folder), []
    with plant(pump) as (daemon, broker):
        client, bridge = daemon.client(), start_bridge(daemon, broker)
        bridge.terminate()
        bridge.wait()
        subscriber_seconds(broker, 0)
        for n in rounds:
            messages = [
                *pump.messages(f"mqtt{n}", TIMED_ROWS),
                (f"plant/end{n}/{pump.channels[0]}", "0"),
            ]
            flood(broker, messages)
            seconds = [
                subscriber_seconds(broker, len(messages)),
                bridge_seconds(daemon, broker, client, f"end{n}"),
                write_seconds(daemon, pump.lines(f"wide{n}", TIMED_ROWS)),
                write_seconds(daemon, pump.lines(f"narrow{n}", TIMED_ROWS, fields=1)),
            ]
            rates.append([len(messages) / each for each in seconds])
    names = (
        "a paho subscriber that only parses",
        "the bridge, until the commit",
        "line protocol, 8 fields a line",
        "line protocol, 1 field a line",
    )
    rows = [
        (name, f"{median(r[at] for r in rates):,.0f}", f"{median(r[at] / r[0] for r in rates):.2f}")
        for at, name in enumerate(names)
    ]
    print_table(["", "values a second", "beside paho"], rows)


def megabytes(pid):
    resident = Path(f"/proc/{pid}/statm").read_text().split()[1]
    return int(resident) * os.sysconf("SC_PAGE_SIZE") / 2**20


def memory(folder, _):
    """One stream at full speed. Its eighth channel never comes, so every step waits for it."""
    pump, batch, rows = Pump(folder), 5000, []
    fields = [
        ",".join(f"{n}={x!r}" for n, x in zip(pump.channels[:-1], values, strict=False))
        for _, _, values in pump.rows("", batch)
    ]
    with plant(pump) as (daemon, _):
        pids = daemon.pids()
        for number in range(600):
            first = int(pump.times[0]) + number * batch
            body = "\n".join(f"pump {each} {first + n}" for n, each in enumerate(fields))
            assert fetch(f"{daemon.url}/write?precision=s", "POST", body).status == 204
            if number % 120 == 119:
                sizes = (f"{megabytes(pids[part]):.0f}" for part in ("gateway", "dashboard"))
                windows = daemon.client().status().windows
                rows.append((f"{7 * batch * (number + 1):,}", f"{windows:,}", *sizes))
    print_table(["values sent", "windows answered", "gateway, MiB", "dashboard, MiB"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (answers, faults, throughput, memory)})
