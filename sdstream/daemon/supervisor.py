"""Run every part on this machine, and start again whichever ends or freezes."""

import logging
import os
import selectors
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import msgspec

from sdstream.daemon import state
from sdstream.daemon.loading import as_environment
from sdstream.daemon.process import LIFELINE_VARIABLE, AwakeClock, kill_with_parent
from sdstream.daemon.settings import Settings
from sdstream.errors import SdstreamError
from sdstream.wire import sockets
from sdstream.wire.keys import KeyFolder

_OPTIONAL_ROLES = {"bridge": "operator", "notify": "consumer"}
_ROLES = {"worker": "worker", "trainer": "trainer", "dashboard": "operator", **_OPTIONAL_ROLES}
# How long a part's loop may stand still. The trainer's may have to wait for a compilation.
_FROZEN_SECONDS = {"worker": 10.0, "trainer": 60.0}
_USUAL_FROZEN_SECONDS = 20.0
_STARTING_SECONDS = 600.0
_FIRST_BACK_OFF = 0.1
_LONGEST_BACK_OFF = 10.0
_GATEWAY_STOP_SECONDS = 3.5
_STOP_SECONDS = 4.3

log = logging.getLogger(__name__)


class StartError(SdstreamError):
    """A part ended on its first start, and has said why on its standard error."""


@dataclass(eq=False)
class _Part:
    """One supervised process, across its restarts."""

    command: str
    name: str
    child: subprocess.Popen[bytes] | None = None
    lifeline: socket.socket | None = None
    deadline: float = 0.0  # for its next sign of life or, while it is down, its next start
    back_off: float = _FIRST_BACK_OFF
    is_up: bool = False
    has_been_up: bool = False


class Supervisor:
    """Keeps the parts running. Call `tend` in a loop, then `close`. `errors` takes their logs."""

    def __init__(self, settings: Settings, errors: IO[bytes] | None = None) -> None:
        self._lock = state.claim(Path(settings.state), "supervisor")
        if (parts := sockets.tcp_parts(settings.bind)) is not None and not parts[1]:
            bind = f"tcp://{parts[0]}:{sockets.free_port(parts[0])}"
            settings = msgspec.structs.replace(settings, bind=bind)
        self.settings = msgspec.structs.replace(settings, connect=None)
        self._errors = errors
        self._clock = AwakeClock()
        self._selector = selectors.DefaultSelector()
        self._gateway = _Part("gateway", "gateway")
        optional = {"bridge": settings.bridge, "notify": settings.notify or settings.webhooks}
        self._parts = [
            self._gateway,
            *(_Part("worker", f"worker {n + 1}") for n in range(settings.workers)),
            _Part("trainer", "trainer"),
            _Part("dashboard", "dashboard"),
            *(_Part(name, name) for name, is_wanted in optional.items() if is_wanted),
        ]
        self._part_keys = KeyFolder(Path(settings.state, state.PART_KEYS))
        if settings.keys is not None:
            # In the state folder, because the key folder may be read-only.
            gateway = KeyFolder(Path(settings.keys)).gateway_key().public
            shutil.rmtree(self._part_keys.path, ignore_errors=True)
            for command in _ROLES.keys() & {part.command for part in self._parts}:
                self._part_keys.create(command, _ROLES[command], gateway)

    def tend(self, wait: float) -> None:
        for key, _ in self._selector.select(wait):
            self._hear(key.data)
        now = self._clock()
        for part in self._parts:
            if part.child is None:
                # Until our gateway has its address, another daemon's might be there.
                if now >= part.deadline and (part is self._gateway or self._gateway.has_been_up):
                    self._start(part)
            elif (status := part.child.poll()) is not None:
                self._reap(part, status)
            elif now > part.deadline:
                log.error("the %s is frozen and will be replaced", part.name)
                part.child.kill()
                part.deadline = now + _STARTING_SECONDS

    def close(self) -> None:
        """Workers go last, because the gateway needs them to finish what it has accepted."""
        began = time.monotonic()
        running = {part: part.child for part in self._parts if part.child is not None}
        for part, child in running.items():
            if not part.is_up:
                child.kill()  # it has accepted nothing, and may be deep in a compilation
            elif part.command != "worker":
                child.terminate()
        if self._gateway in running:
            _await(running[self._gateway], began + _GATEWAY_STOP_SECONDS)
        for part, child in running.items():
            if part.command == "worker":
                child.kill()  # they keep nothing
        for part, child in running.items():
            _await(child, began + _STOP_SECONDS)
            self._drop_lifeline(part)
        self._selector.close()
        os.close(self._lock)

    def _start(self, part: _Part) -> None:
        settings = self.settings
        if settings.keys is not None and part.command in _ROLES:
            key = self._part_keys.key_path(part.command)
            settings = msgspec.structs.replace(settings, key=str(key))
        ours, theirs = socket.socketpair()
        with theirs:
            environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, **as_environment(settings)}
            environment |= {LIFELINE_VARIABLE: str(theirs.fileno()), "SDSTREAM_CONFIG": ""}
            part.child = subprocess.Popen(
                [sys.executable, "-P", "-m", "sdstream", part.command],
                env=environment,
                stdin=subprocess.DEVNULL,
                stderr=self._errors,
                pass_fds=[theirs.fileno()],
                preexec_fn=kill_with_parent,
                process_group=0,  # Ctrl-C reaches us alone, and we stop the parts in order
            )
        part.lifeline, part.deadline = ours, self._clock() + _STARTING_SECONDS
        self._selector.register(ours, selectors.EVENT_READ, part)
        log.info("started the %s as process %d", part.name, part.child.pid)

    def _hear(self, part: _Part) -> None:
        with suppress(ConnectionError):
            if part.lifeline is not None and part.lifeline.recv(4096):
                part.is_up = part.has_been_up = True
                seconds = _FROZEN_SECONDS.get(part.command, _USUAL_FROZEN_SECONDS)
                part.deadline = self._clock() + max(seconds, 2 * self.settings.worker_seconds)
                part.back_off = max(_FIRST_BACK_OFF, part.back_off * 0.7)
                return
        self._drop_lifeline(part)

    def _reap(self, part: _Part, status: int) -> None:
        self._drop_lifeline(part)
        part.child, part.is_up = None, False
        if status > 0 and not part.has_been_up:
            raise StartError(f"the {part.name} could not start")
        how = f"status {status}" if status >= 0 else f"signal {-status}"
        log.error("the %s ended with %s; it starts again in %.1f s", part.name, how, part.back_off)
        part.deadline = self._clock() + part.back_off
        part.back_off = min(2 * part.back_off, _LONGEST_BACK_OFF)

    def _drop_lifeline(self, part: _Part) -> None:
        if part.lifeline is not None:
            self._selector.unregister(part.lifeline)
            part.lifeline.close()
            part.lifeline = None


def _await(child: subprocess.Popen[bytes], deadline: float) -> None:
    try:
        child.wait(max(deadline - time.monotonic(), 0))
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
