"""What the demo sends, and what it shows of the daemon's doings."""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import numpy as np
from rich.console import Console
from rich.text import Text

from sdstream import simulation
from sdstream.daemon.process import Process
from sdstream.daemon.supervisor import Supervisor
from sdstream.dashboard.address import page_url
from sdstream.errors import RequestError
from sdstream.formats.batch import WindowBatch
from sdstream.labels import Label
from sdstream.wire.client import Client
from sdstream.wire.replaying import Replayer
from sdstream.wire.replies import Status

_PUMPS = ("pump-1", "pump-2", "pump-3", "pump-4")
_RATE = 100
_STEP = 4
_LABEL_DELAY = 30
_UNLABELLED_SHARE = 0.1  # left for the page's visitors
_SECONDS_BEFORE_CHANGE = 7  # from the first model
_RECOVERED = 0.9
_BAR = 30
_STYLES = {"drift": "bold red", "promoted": "bold green", "inputs_changed": "yellow"}
_console = Console(highlight=False, soft_wrap=True)


def run_demo(supervisor: Supervisor, process: Process, duration: float | None) -> None:
    """Feed the daemon. Every figure and event that is shown comes from it."""
    _say(f"A simulated stream: {len(_PUMPS)} pumps vibrate, {_RATE} windows a second in all.")
    _say(f"Classes: {', '.join(simulation.CLASSES)}. Labels come {_LABEL_DELAY} windows late.")
    _say(f"Dashboard: {page_url(supervisor.settings.http)}", "bold")
    _say("Starting the daemon. The first start compiles its kernels, which takes a while.", "dim")
    address = supervisor.settings.gateway_address
    with Client(address, timeout=0.1) as client:
        while process.running() and not _is_ready(client):
            supervisor.tend(0.1)
    with Client(address, timeout=2) as client:
        replayer = Replayer(client, _RATE)
        narrator = _Narrator()
        for batch in _batches(narrator):
            if not process.running() or (duration is not None and narrator.seconds >= duration):
                break
            supervisor.tend(0)
            try:
                replayer.send(batch, [_LABEL_DELAY] * len(batch))
                narrator.follow(client)
            except RequestError as error:
                if not error.retry:
                    raise
                _say(str(error), "red")
    _say(f"Stopped after {replayer.windows:,} windows.")


def _say(line: str, style: str = "") -> None:
    _console.print(Text(line, style))


def _is_ready(client: Client) -> bool:
    with suppress(RequestError):
        return client.status().ready
    return False


def _batches(narrator: "_Narrator") -> Iterator[WindowBatch]:
    rng = np.random.default_rng(0)
    for step in count():
        windows, classes = simulation.machine_windows(
            _STEP, seed=step, replaced_sensor=narrator.has_changed
        )
        labels: list[Label | None] = [
            None if rng.random() < _UNLABELLED_SHARE else c for c in classes
        ]
        pump = _PUMPS[step % len(_PUMPS)]
        yield WindowBatch(windows, labels, [pump] * _STEP, np.zeros(_STEP), np.zeros(_STEP), False)


class _Narrator:
    """Prints what the daemon does, and decides when the simulated sensors are replaced."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._told = 0
        self._next_line = 1.0
        self._change_at: float | None = None
        self._has_drifted = self._has_new_model = self._has_recovered = False
        self.has_changed = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def follow(self, client: Client) -> None:
        now = self.seconds
        for event in client.events(20):
            if event.seq > self._told:
                self._told = event.seq
                if event.kind.startswith("discovery_") and not self.has_changed:
                    continue  # a cold start has many, and each ends in a promotion
                self._has_drifted |= self.has_changed and event.kind == "drift"
                self._has_new_model |= self._has_drifted and event.kind == "promoted"
                self._note(
                    f"{event.kind.replace('_', ' ')}: {event.reason}",
                    _STYLES.get(event.kind, "dim"),
                )
        status = client.status()
        if self._change_at is None and status.model is not None:
            self._change_at = now + _SECONDS_BEFORE_CHANGE
        if self._change_at is not None and now >= self._change_at and not self.has_changed:
            self.has_changed = True
            self._note("the sensors are replaced: another gain, offset and mounting", "bold")
        if now >= self._next_line:
            self._next_line += 10 if self._has_recovered else 1
            self._show_accuracy(now, status)
            accuracy = status.learner.rolling.accuracy or 0
            if self._has_new_model and not self._has_recovered and accuracy >= _RECOVERED:
                self._has_recovered = True
                self._note(
                    "recovered by itself. Look around the dashboard; Ctrl-C ends the demo.",
                    "bold green",
                )

    def _show_accuracy(self, seconds: float, status: Status) -> None:
        if (accuracy := status.learner.rolling.accuracy) is None:
            _say(f"{seconds:5.1f} s  {status.learner.activity}", "dim")
            return
        filled = round(accuracy * _BAR)
        full, empty = "█·" if _console.encoding.startswith("utf") else "#."
        colour = "green" if accuracy >= _RECOVERED else "yellow" if accuracy >= 0.7 else "red"
        _console.print(
            Text.assemble(
                f"{seconds:5.1f} s  rolling accuracy {accuracy:.2f} ",
                (full * filled, colour),
                (empty * (_BAR - filled), "dim"),
                f" model {status.model}",
            )
        )

    def _note(self, line: str, style: str) -> None:
        _say(f"{self.seconds:5.1f} s  {line}", style)
