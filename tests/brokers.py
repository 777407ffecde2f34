"""A real Mosquitto for tests and benchmarks, on loopback, and clients of it."""

import getpass
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.daemons import unused_port, wait_until

ADVISED = (Path(__file__).parents[1] / "services" / "mosquitto" / "sdstream.conf").read_text()


class Mosquitto:
    """Set up as the docs advise, unless given another `setup`. It runs within the `with` block."""

    def __init__(self, folder, program="mosquitto", setup=ADVISED, access="allow_anonymous true"):
        self.port = unused_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._command = [program, "-c", Path(folder, "mosquitto.conf")]
        self._command[-1].write_text(
            f"user {getpass.getuser()}\npersistence_location {folder}/\nlog_dest none\n{setup}\n"
            f"listener {self.port} 127.0.0.1\n{access}\n"
        )

    def start(self):
        self.process = subprocess.Popen(self._command)

        def listens():
            assert self.process.poll() is None, "mosquitto has ended"
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return True

        wait_until(listens, "the broker")

    def kill(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        self.process.wait()

    @contextmanager
    def client(self, prepare=lambda client: None):
        """It connects again by itself, and sends again what was not acknowledged."""
        client = Client(CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.1, 0.1)
        prepare(client)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            wait_until(client.is_connected, "the connection")
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


def publish(client, messages, **options):
    """Send each (topic, payload) with QoS 1, and wait until the broker has them all."""
    for sent in [client.publish(topic, payload, 1, **options) for topic, payload in messages]:
        sent.wait_for_publish(60)
        assert sent.is_published()
