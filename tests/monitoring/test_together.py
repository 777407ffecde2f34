"""One compiled call judges all streams, and none of them can tell."""

import statistics
import subprocess
import sys
import tracemalloc
from unittest.mock import Mock

import numpy as np
import pytest

from sdstream.kernels.compiling import _sources
from sdstream.monitoring import judging
from sdstream.monitoring.anomaly.baseline import Baseline
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import MachineKind, Run
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.monitoring.trend import CHANGE_WINDOWS
from tests.monitoring.watching import Plant, roughen, steady

COUNT = 600
KIND = MachineKind(MonitoringSettings(baseline_windows=50, running="1 > 0"))


def run_of(stream, windows, start, stop):
    times = np.arange(start, stop, dtype=float).tolist()
    answers = Answers.without_model(stop - start)
    return Run(KIND, stream, windows[start:stop], times, times, answers)


def eventful(channels, length):
    """With a fault, a stop and a stuck sensor."""
    windows = roughen(steady(COUNT, channels, channels, length), np.s_[300:340], channels - 1)
    windows[170:260, 0] = -1
    windows[450:500, -1] = 7
    return windows


@pytest.mark.parametrize("seed", range(3))
def test_streams_of_any_shapes_in_any_company_are_judged_as_alone(seed):
    random = np.random.default_rng(seed)
    fleet = {"a": eventful(1, 30), "b": eventful(3, 17), "c": eventful(14, 64).astype("f4")}
    alone = Plant()
    for stream, windows in fleet.items():
        alone.engine.step([run_of(stream, windows, 0, COUNT)])
    together = Plant()
    sent = dict.fromkeys(fleet, 0)
    while due := [stream for stream in fleet if sent[stream] < COUNT]:
        runs = []
        for stream in random.choice(due, 4).tolist():
            if (start := sent[stream]) < COUNT:
                sent[stream] = min(start + random.choice([1, 1, 2, 9, 150]).item(), COUNT)
                runs.append(run_of(stream, fleet[stream], start, sent[stream]))
        together.engine.step(runs)
    assert together.scores == alone.scores
    for stream in fleet:
        assert together.spans(stream) == alone.spans(stream)
        assert {"unusual", "sensor"} <= {cause for cause, _, _ in alone.spans(stream)}
        assert together.stored(stream)[1:] == alone.stored(stream)[1:]


def test_a_stream_keeps_the_change_of_its_latest_running_window():
    plant = Plant()
    windows = eventful(2, 30)
    for start, stop in (0, 100), (100, 200):  # the machine is stopped from 170 on
        (judgement,) = plant.engine.step([run_of("pump", windows, start, stop)])
    expected = statistics.median_low(judgement.found["untaught"][:70][-CHANGE_WINDOWS:].tolist())
    assert plant.watches["pump"].state.recent.value == round(expected, 3)
    plant.engine.step([run_of("pump", windows, 200, 210)])
    assert plant.watches["pump"].state.recent.value == round(expected, 3)


def test_a_step_of_many_streams_is_one_call_of_the_kernel(monkeypatch):
    plant = Plant()
    fleet = {str(channels): steady(61, channels) for channels in range(1, 20)}
    plant.engine.step([run_of(stream, windows, 0, 60) for stream, windows in fleet.items()])
    monkeypatch.setattr(judging, "step", step := Mock(wraps=judging.step))
    plant.engine.step([run_of(stream, windows, 60, 61) for stream, windows in fleet.items()])
    assert step.call_count == 1
    assert all(plant.scores[stream][-1] for stream in fleet)


def test_a_fault_after_the_kernel_is_blamed_on_its_own_stream(monkeypatch):
    def learn(self, windows, *_):
        assert windows.shape[1] != 2

    monkeypatch.setattr(Baseline, "learn", learn)
    engine = Plant().engine
    with pytest.raises(AssertionError):
        engine.step([run_of(str(channels), steady(1, channels), 0, 1) for channels in (1, 2, 3)])
    assert engine.busy_with == "2"


@pytest.mark.parametrize("culprit", "abc")
def test_a_fault_in_the_kernel_is_blamed_on_its_own_stream(culprit):
    runs = {stream: run_of(stream, steady(2), 0, 2) for stream in "abc"}
    runs[culprit].answers = Answers.of(1, 0, ["x", "y"], np.ones((2, 3), np.float32))
    engine = Plant().engine
    with pytest.raises(ValueError, match="size"):
        engine.step([*runs.values()])
    assert engine.busy_with == culprit


def test_a_large_step_is_not_copied_all_at_once():
    windows = np.ones((16, 4, 4096), np.float32)
    runs = [run_of(str(stream), windows, 0, 16) for stream in range(64)]
    engine = Plant().engine
    engine.step(runs[:1])
    tracemalloc.start()
    engine.step(runs)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < len(runs) * windows.nbytes


def test_the_steps_cache_is_named_after_the_sources_of_all_its_helpers():
    names = {path.name for path in _sources(judging.step.__wrapped__, set())}
    assert {"baseline.py", "embedding.py", "comparing.py", "layout.py", "packing.py"} <= names


def test_a_gateway_compiles_nothing_after_its_warm_up(tmp_path):
    script = f"""
from pathlib import Path
from sdstream.kernels import compiling
from sdstream.monitoring.plain_ledger import warm_up
from tests.daemon.in_memory import InMemory
from tests.monitoring.watching import roughen, steady
daemon = InMemory(Path({str(tmp_path)!r}), baseline_windows=50)
warm_up()
compiling._compile = None
windows = roughen(steady(100), slice(80, None))
assert daemon.ask("classify", values=windows, times=[*range(0, 3000, 30)])["ok"]
assert daemon.ask("alarms")["alarms"] and daemon.ask("trend", stream="default")["ok"]
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
