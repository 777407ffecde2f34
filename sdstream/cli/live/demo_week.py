"""The week that the demo tells: what it sends, and what it shows of the daemon's doings."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, repeat

import numpy as np
from rich.console import Console
from rich.text import Text

from sdstream import simulation
from sdstream.daemon.process import Process
from sdstream.daemon.supervisor import Supervisor
from sdstream.dashboard.address import page_url
from sdstream.errors import RequestError
from sdstream.labels import Label
from sdstream.text import printable
from sdstream.wire.client import Client

_WINDOW, BASELINE_WINDOWS = 128, 100
_PUMPS = [f"pump-{number}" for number in range(1, 7)]
_BENCH = "test-bench"
_ROOMS = ["room-1", "room-2"]
KINDS = {
    "pump": {"streams": ["pump-*", _BENCH], "channels": [*simulation.CHANNELS], "window": _WINDOW},
    "room": {"streams": ["room-*"], "channels": ["temperature", "humidity", "co2"], "window": 16},
}
_STEP_SECONDS = 0.125
_PUMP_WINDOWS, _BENCH_WINDOWS = 2, 12  # in a step
_ROOM_SAMPLES = 32  # in a step
_RATE = _WINDOW * _PUMP_WINDOWS / _STEP_SECONDS
_LABEL_STEPS = 3  # by which the bench's labels are late
_UNLABELLED_SHARE = 0.1  # left for the page's visitors
_LONGEST_WAIT_SECONDS = 40.0  # with other settings, what the story waits for may never come
_RECOVERED = 0.9
_BAR = 30
_STYLES = {"alarm_raised": "bold red", "alarm_cleared": "green", "alarm_acknowledged": "cyan"}
_STYLES |= {"drift": "bold red", "promoted": "bold green"}  # of the learner's events
_console = Console(highlight=False, soft_wrap=True)

Steps = Iterator[None]  # each lets the machines run on for a moment


def run_demo(supervisor: Supervisor, process: Process, duration: float | None) -> None:
    """Feed the daemon. Every figure and event that is shown comes from it."""
    _say(f"A week of {len(_PUMPS)} simulated pumps and {len(_ROOMS)} rooms, in about a minute.")
    _say(f"Dashboard: {page_url(supervisor.settings.http)}", "bold")
    _say("Starting the daemon. The first start compiles its kernels, which takes a while.", "dim")
    address = supervisor.settings.gateway_address
    with Client(address, timeout=0.1) as client:
        while process.running() and not _is_ready(client):
            supervisor.tend(0.1)
    with Client(address, timeout=10) as client:
        plant = _Plant(client)
        week = _Week(client, plant)
        steps = chain(week.tell(), repeat(None))
        while process.running() and (duration is None or plant.seconds < duration):
            supervisor.tend(0)
            with _passing_errors_shown():
                plant.step()
                week.show_events()
                next(steps)
    _say(f"Stopped after {plant.windows:,} windows.")


@contextmanager
def _passing_errors_shown() -> Iterator[None]:
    try:
        yield
    except RequestError as error:
        if not error.retry:
            raise
        _say(str(error), "red")


def _say(line: str, style: str = "") -> None:
    _console.print(Text(line, style))


def _is_ready(client: Client) -> bool:
    with suppress(RequestError):
        return client.status().ready
    return False


class _Plant:
    """Pumps and rooms that send raw samples in real time, and later a bench with labels."""

    def __init__(self, client: Client) -> None:
        self._client, self._began, self._steps = client, time.time(), 0
        self._pumps = {name: simulation.Pump(seed) for seed, name in enumerate(_PUMPS)}
        self._late: list[tuple[list[str], list[Label | None]]] = []
        self._rng = np.random.default_rng(0)
        self.faults: dict[str, str] = {}
        self.has_bench = self.has_new_sensor = False
        self.windows = 0

    @property
    def seconds(self) -> float:
        return self._steps * _STEP_SECONDS

    def step(self) -> None:
        self._steps += 1
        time.sleep(min(max(self._began + self.seconds - time.time(), 0), _STEP_SECONDS))
        for name, pump in self._pumps.items():
            times = self._began + (pump.sent + np.arange(_WINDOW * _PUMP_WINDOWS)) / _RATE
            values = pump.run(len(times), self.faults.get(name, "normal"))
            results = self._client.samples(values, stream=name, times=times)
            self.windows += len(results)
            if self.has_bench and results and name == _PUMPS[self._steps % len(_PUMPS)]:
                self._client.label(results[0].id, "normal", stream=name)
        for name in _ROOMS:
            air = self._rng.normal([21, 45, 600], [0.2, 1, 20], (_ROOM_SAMPLES, 3)).T
            self.windows += len(self._client.samples(air, stream=name))
        if self.has_bench:
            self._run_bench()

    def _run_bench(self) -> None:
        windows, classes = simulation.machine_windows(
            _BENCH_WINDOWS, seed=self._steps, replaced_sensor=self.has_new_sensor
        )
        ids = [result.id for result in self._client.classify_many(windows, stream=_BENCH)]
        self.windows += len(ids)
        labels = [None if self._rng.random() < _UNLABELLED_SHARE else name for name in classes]
        self._late.append((ids, [*labels]))
        if len(self._late) > _LABEL_STEPS:
            self._client.label_many(*self._late.pop(0), stream=_BENCH)


class _Week:
    """Decides what happens to the plant next, and prints what the daemon does about it."""

    def __init__(self, client: Client, plant: _Plant) -> None:
        self._client, self._plant = client, plant
        self._told = 0  # the last event
        self._kinds: list[str] = []  # of the events since the last day began

    def tell(self) -> Steps:
        """An error would end this generator for good, so every request goes through `_until`."""
        client, plant = self._client, self._plant
        self._day("Monday. Pumps and rooms are connected, and there is not one label.")
        yield from self._until(lambda: all(s.has_baseline for s in client.streams()))
        self._note("each machine has its baseline: what is usual for it")
        yield from self._wait(2)

        self._day("Tuesday. A bearing of pump-3 begins to knock.")
        yield from self._fault("pump-3")

        self._day("Wednesday. The bearing has been changed, and the alarm gets its verdict.")
        yield from self._until(self._give_verdicts)
        yield from self._until(lambda: client.status().model)
        yield from self._wait(3)

        self._day("Thursday. The same happens to pump-5.")
        yield from self._fault("pump-5")

        self._day("Friday. Labels come: of every fault from a test bench, and some from the pumps.")
        plant.has_bench = True
        yield from self._until(self._mute_bench)
        yield from self._wait(8, shows_accuracy=True)

        self._day("Saturday. The bench's sensor is replaced: another gain, offset and mounting.")
        plant.has_new_sensor = True
        if (yield from self._until(self._has_recovered, shows_accuracy=True)):
            self._note("recovered by itself", "bold green")
        self._day("Sunday. Look around the dashboard; Ctrl-C ends the demo.")

    def show_events(self) -> None:
        for event in self._client.events(20):
            if event.seq > self._told:
                self._told = event.seq
                self._kinds.append(event.kind)
                # A young model has many discoveries, and each ends in a promotion.
                if self._plant.has_new_sensor or not event.kind.startswith("discovery_"):
                    line = f"{event.kind.replace('_', ' ')}: {event.reason}"
                    self._note(line, _STYLES.get(event.kind, "dim"))

    def _fault(self, pump: str) -> Steps:
        self._plant.faults[pump] = "bearing_fault"
        yield from self._wait(6)
        del self._plant.faults[pump]
        yield from self._wait(2)

    def _give_verdicts(self) -> bool:
        for alarm in self._client.alarms(stream="pump-3"):
            self._client.acknowledge(alarm.alarm, "bearing_fault", note="outer race")
        return True

    def _mute_bench(self) -> bool:
        self._client.mute(_BENCH, 86_400)
        return True

    def _has_recovered(self) -> bool:
        kinds = self._kinds
        has_new_model = "drift" in kinds and "promoted" in kinds[kinds.index("drift") :]
        return has_new_model and (self._client.status().learner.rolling.accuracy or 0) >= _RECOVERED

    def _wait(self, seconds: float, shows_accuracy: bool = False) -> Steps:
        end = self._plant.seconds + seconds
        yield from self._until(lambda: self._plant.seconds >= end, shows_accuracy)

    def _until(
        self, has_happened: Callable[[], object], shows_accuracy: bool = False
    ) -> Generator[None, None, bool]:
        end = self._plant.seconds + _LONGEST_WAIT_SECONDS
        while self._plant.seconds < end:
            yield
            with _passing_errors_shown():
                if shows_accuracy and self._plant.seconds % 1 == 0:
                    self._show_accuracy()
                if has_happened():
                    return True
        return False

    def _show_accuracy(self) -> None:
        status = self._client.status()
        if (accuracy := status.learner.rolling.accuracy) is None:
            return
        filled = round(accuracy * _BAR)
        full, empty = "█·" if _console.encoding.startswith("utf") else "#."
        colour = "green" if accuracy >= _RECOVERED else "yellow" if accuracy >= 0.7 else "red"
        start = f"{self._plant.seconds:5.1f} s  rolling accuracy {accuracy:.2f} "
        bar = (full * filled, colour), (empty * (_BAR - filled), "dim")
        _console.print(Text.assemble(start, *bar, f" model {status.model}"))

    def _day(self, line: str) -> None:
        self._kinds = []
        _say(f"\n{line}", "bold")

    def _note(self, line: str, style: str = "") -> None:
        _say(f"{self._plant.seconds:5.1f} s  {printable(line)}", style)
