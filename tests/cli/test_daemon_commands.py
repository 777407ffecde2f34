import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sdstream import __version__
from sdstream.cli.configuring import open_client
from sdstream.simulation import machine_windows
from tests.daemons import SDSTREAM, Daemon, is_alive, sdstream


def test_the_demo_tells_the_week_and_ctrl_c_leaves_no_process():
    command = [*SDSTREAM, "demo", "--duration", "150", "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            shown = ""
            for line in demo.stdout:
                shown += line
                if "recovered" in line:
                    break
            parts = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate()
    assert demo.returncode == 0
    assert len(parts) == 4
    assert not any(map(is_alive, parts))
    assert "simulated" in shown
    assert "'room-" not in shown
    assert "alarm raised: 'radial' of 'pump-3' " in shown.partition("Wednesday")[0]
    assert "alarm raised: 'pump-5' shows the fault 'bearing_fault'" in shown
    assert "promoted" in shown.partition("sensor is replaced")[2].partition("drift:")[2]


def test_replay_matches_channels_and_sends_interleaved_streams_with_late_labels(tmp_path):
    X, y = machine_windows(400, seed=0, length=64)
    lines = ["sensor,a,b,label"]
    for first in range(0, 400, 2):
        for a, b in zip(X[first].T, X[first + 1].T, strict=True):
            lines += [f"left,{a[0]},{a[1]},{y[first]}", f"right,{b[0]},{b[1]},{y[first + 1]}"]
    (tmp_path / "recording.csv").write_text("\n".join(lines) + "\n")
    with Daemon(tmp_path, channels="b,a") as daemon:
        daemon.serve()
        flags = ["--window", 64, "--label-delay", 20, "--rate", 200, "--stream-column", "sensor"]
        done = sdstream(
            "replay", tmp_path / "recording.csv", "--connect", daemon.address, *flags, "--json"
        )
        records = daemon.client().read(limit=10_000, types=["prediction", "label"])
        first_window = daemon.client().window(records[0].id, stream="left")
    assert first_window.values == X[0, ::-1].tolist()
    summary = json.loads(done.stdout)
    served = {r.id: r for r in records if r.type == "prediction"}
    labels = [r for r in records if r.type == "label"]
    assert summary["windows"] == len(served) == len(labels) == 400
    assert summary["accuracy"] == pytest.approx(
        np.mean([served[r.id].label == r.label for r in labels]), abs=1e-4
    )
    assert {r.stream for r in records} == {"left", "right"}
    assert sum(r.seq < labels[0].seq for r in served.values()) == 24


def test_replay_at_full_speed_does_not_outrun_the_first_model(tmp_path):
    X, y = machine_windows(200, seed=0)
    np.savez(tmp_path / "windows.npz", X=X, y=y)
    with Daemon(tmp_path) as daemon:
        daemon.serve()
        done = sdstream("replay", tmp_path / "windows.npz", "--connect", daemon.address, "--json")
    assert json.loads(done.stdout)["without_model"] < 150


def test_replay_without_labels_says_how_many_windows_were_flagged(tmp_path):
    X, y = map(np.asarray, machine_windows(800, seed=0))
    healthy = X[y == "normal"]
    np.save(tmp_path / "windows.npy", np.concatenate([healthy[:180], 5 * healthy[:20]]))
    with Daemon(tmp_path, baseline_windows=100) as daemon:
        daemon.serve()
        done = sdstream("replay", tmp_path / "windows.npy", "--connect", daemon.address, "--json")
        scores = [r.anomaly for r in daemon.client().read(types=["prediction"])]
    summary, scores = json.loads(done.stdout), [s for s in scores if s is not None]
    assert (summary["windows"], summary["scored"], summary["accuracy"]) == (200, len(scores), None)
    assert summary["flagged"] == sum(score >= 1 for score in scores)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["status", "--connect", "ipc://nobody"], "is the daemon running"),
        (["serve", "--set", "detectr=adwin"], "did you mean 'detector'"),
        (["serve", "--config", "missing.toml"], "missing.toml: No such file"),
        (["mute", "pump", "soon"], "like 90s, 30m"),
        (["notify"], "nobody to notify"),
        (["backup", ".", "copy"], "no state folder"),
        (["keys", "new", "a", "--role", "king"], "producer, consumer"),
    ],
)
def test_a_mistake_gets_one_line_and_status_1(arguments, cause, tmp_path):
    done = sdstream(*arguments, cwd=tmp_path)
    assert done.returncode == 1
    assert cause in done.stderr
    assert done.stderr.count("\n") == 1


def test_status_shows_any_label_as_text_in_any_locale(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    with Daemon(tmp_path) as daemon:
        daemon.start("gateway")
        daemon.client().classify([1, 2, 3], label="état\x1b[2J")
        shown = sdstream("status", "--connect", daemon.address, prefix=SDSTREAM).stdout
    assert "\\xe9tat\\x1b[2J" in shown


def test_version_and_shell_completion(monkeypatch):
    assert sdstream("--version").stdout == f"sdstream {__version__}\n"
    monkeypatch.setenv("_SDSTREAM_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "sdstream rol")
    monkeypatch.setenv("COMP_CWORD", "1")
    assert sdstream().stdout.split() == ["rollback"]


def test_a_command_finds_the_daemon_in_the_file_that_the_variable_names(tmp_path, monkeypatch):
    config = tmp_path / "sdstream.toml"
    config.write_text('bind = "tcp://127.0.0.1:7001"')
    monkeypatch.setenv("SDSTREAM_CONFIG", str(config))
    monkeypatch.setattr("sdstream.wire.client.Client", lambda address, **_: address)
    assert open_client(None, None) == "tcp://127.0.0.1:7001"
    assert open_client("tcp://127.0.0.1:7002", None) == "tcp://127.0.0.1:7002"
