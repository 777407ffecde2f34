"""Real NATS servers for tests and benchmarks, on loopback, and a client of them."""

import asyncio
import os
import re
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import nats

from tests.daemons import unused_port, wait_until

ADVISED = Path(__file__).parents[1] / "services" / "nats"
PARTITIONS = [f"plant-{number}" for number in range(16)]
TOPICS = "partition/+/{stream}/{channel},partition/+/{stream}"


class NatsServer:
    """It runs within the `with` block."""

    def __init__(self, program, config, port):
        self.port = port
        self.url = f"nats://127.0.0.1:{port}"
        self._command = [program, "-c", config, "-l", config.with_suffix(".log")]

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=self._command[2].parent)

        def listens():
            assert self.process.poll() is None, "nats-server has ended"
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return True

        wait_until(listens, "the server")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


def single_server(program, folder, access=""):
    port = unused_port()
    config = Path(folder, f"nats-{port}.conf")
    config.write_text(f'listen: "127.0.0.1:{port}"\njetstream {{ store_dir: "{port}" }}\n{access}')
    return NatsServer(program, config, port)


def advised_cluster(program, folder):
    """The three servers of services/nats, with nothing changed but their ports."""
    ports = {f":{first + n}": unused_port() for first in (4222, 6222) for n in range(3)}
    for config in ADVISED.glob("*.conf"):
        text = re.sub(r":[46]22\d", lambda usual: f":{ports[usual[0]]}", config.read_text())
        Path(folder, config.name).write_text(text)
    return [
        NatsServer(program, Path(folder, f"server-{n + 1}.conf"), ports[f":{4222 + n}"])
        for n in range(3)
    ]


def create_partitions(server):
    command = [sys.executable, ADVISED / "create_partitions.py"]
    environment = os.environ | {"NATS_URL": server.url}
    wait_until(lambda: not subprocess.run(command, env=environment).returncode, "the partitions")


def url_of(servers, partitions):
    hosts = ",".join(f"127.0.0.1:{server.port}" for server in servers)
    return f"nats://{hosts}/{','.join(partitions)}"


def ask(server, request, **options):
    """The result of `request`, a coroutine function of a JetStream context."""

    async def run():
        async with await nats.connect(server.url, allow_reconnect=False, **options) as client:
            return await request(client.jetstream())

    return asyncio.run(run())


async def store(jetstream, subject, payload, id):
    """Send until a partition has it. The id keeps a second copy out."""
    for _ in range(300):
        with suppress(nats.errors.Error):
            return await jetstream.publish(subject, payload, 1, headers={"Nats-Msg-Id": id})
        await asyncio.sleep(0.1)
    raise TimeoutError(f"no partition takes {subject}")


def publish(server, messages, **options):
    """Store each (MQTT topic, payload) in turn. Returns the receipts."""

    async def send(jetstream):
        return [
            await store(jetstream, topic.replace("/", "."), payload.encode(), os.urandom(8).hex())
            for topic, payload in messages
        ]

    return ask(server, send, **options)
