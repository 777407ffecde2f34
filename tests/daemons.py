"""Real daemons for tests and benchmarks, on loopback.

Under pytest they are forked, as `tests/forking.py` explains. `prefix=SDSTREAM` starts a fresh
interpreter, which is what benchmarks always get.
"""

import json
import os
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import zmq

from sdstream import Client, RequestError
from sdstream.simulation import machine_windows
from sdstream.wire.sockets import free_port
from tests import forking

SDSTREAM = [sys.executable, "-m", "sdstream"]
PATIENCE = 120
_USUAL_PREFIX = None if "PYTEST_VERSION" in os.environ else SDSTREAM


def wait_until(condition, what="the condition", seconds=PATIENCE):
    """The first true result of `condition`. A daemon that does not answer yet counts as false."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if result := condition():
                return result
        except RequestError as error:
            if not error.retry:
                raise
        time.sleep(0.05)
    raise TimeoutError(f"waited {seconds} s for {what}")


def sdstream(*arguments, prefix=_USUAL_PREFIX, **options):
    """Run a command to its end. The options are those of `subprocess.run`."""
    if prefix is None and options.keys() <= {"env", "cwd"}:
        return forking.run(arguments, PATIENCE, **options)
    command = [*(prefix or SDSTREAM), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


_given_ports = set()


def unused_port():
    """Below the range of outgoing connections, so that none takes it during a restart.

    A port may be bound much later, so none is given twice, and pytest's workers share none.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    while True:
        port = random.SystemRandom().randrange(10_000 + worker, 30_000, workers)
        if port not in _given_ports and free_port(wanted=port) == port:
            _given_ports.add(port)
            return port


class Daemon:
    """A state folder and addresses, and the processes that were started on them.

    Keyword arguments are settings. Leaving the `with` block ends every process.
    """

    def __init__(self, folder, **settings):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.state = folder / "state"
        self.log_path = folder / "daemon.log"
        self.settings = {
            "state": self.state,
            "bind": f"tcp://127.0.0.1:{unused_port()}",
            "http": f"127.0.0.1:{unused_port()}",
            **settings,
        }
        self.address = self.settings["bind"]
        self.url = f"http://{self.settings['http']}"
        self._processes = []
        self._clients = []

    def start(self, command="serve", prefix=_USUAL_PREFIX, config=None, flags=(), **settings):
        """Start `sdstream serve`, or one part, without waiting for it."""
        merged = (self.settings | settings).items()
        flags = [*flags, *(word for name, value in merged for word in ("--set", f"{name}={value}"))]
        flags += ["--config", config] if config else []
        with self.log_path.open("ab") as log:
            if prefix is None:
                process = forking.Forked([command, *flags], self.log_path, self.log_path)
            else:
                process = subprocess.Popen([*prefix, command, *flags], stdout=log, stderr=log)
        self._processes.append(process)
        return process

    def serve(self, key=None, **settings):
        """Start `sdstream serve`, and return its process once it is ready."""
        earlier = len(self.log()) if self.log_path.exists() else 0
        process = self.start(**settings)

        def is_ready():
            assert process.poll() is None, self.log()
            status = client.status()
            return status.ready and status.trainer and "the page is at" in self.log()[earlier:]

        with Client(self.address, key=key, timeout=0.3) as client:
            wait_until(is_ready, "the daemon")
        return process

    def client(self, **options):
        self._clients.append(Client(self.address, **{"timeout": PATIENCE, **options}))
        return self._clients[-1]

    def log(self):
        return self.log_path.read_text()

    def pids(self):
        """The latest process of each supervised part, such as "gateway" or "worker 1"."""
        started = re.findall(r"started the ([\w ]+) as process (\d+)", self.log())
        return {name: int(pid) for name, pid in started}

    def kill_everything(self):
        """`kill -9` the supervisor and its parts."""
        supervising = any(p.poll() is None and "serve" in p.args for p in self._processes)
        parts = self.pids().values() if supervising else ()
        for process in self._processes:
            process.kill()
        for pid in parts:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        for process in self._processes:
            process.wait()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for client in self._clients:
            client.close()
        self.kill_everything()
        if failure is not None and self.log_path.exists():
            print(self.log()[-6000:], file=sys.stderr)


@contextmanager
def bare_socket(address, kind=zmq.REQ):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger = 0
        socket.rcvtimeo = socket.sndtimeo = PATIENCE * 1000
        socket.connect(address)
        yield socket


def ask(socket, request, *frames):
    """One request on a bare socket, as another language would send it."""
    socket.send_multipart(
        [request if isinstance(request, bytes) else json.dumps(request).encode(), *frames]
    )
    return json.loads(socket.recv())


def teach(client, count=200, seed=0, stream="pump", **simulated):
    """Send labelled simulated windows, and wait until a model serves and they are learnt."""
    X, y = machine_windows(count, seed=seed, **simulated)
    for at in range(0, count, 50):
        client.classify_many(X[at : at + 50], labels=y[at : at + 50], stream=stream)
        await_trainer(client)
    wait_until(lambda: client.status().model, "a model")


def await_trainer(client, kind=None):
    """Wait until the trainer has read everything, is not discovering, and its head serves."""

    def is_idle():
        status = client.status(kind=kind)
        if status.trainer_lag or not status.trainer:
            return False
        learner = client.metrics(kind=kind).learner
        return not learner.discovering and (learner.version, learner.revision) == (
            status.model,
            status.revision,
        )

    wait_until(is_idle, "the trainer")


def event_kinds(client):
    return [event.kind for event in client.events()]


def windows_of(client, stream):
    """The start and the values of each of a stream's windows, in order."""
    return [
        (record.start, client.window(record.id, stream=stream).values)
        for record in client.read(limit=10_000, types=["prediction"])
        if record.stream == stream
    ]
