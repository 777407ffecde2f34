"""Write a release's stored files from simulated data, with the answers that they give.

Once for each release that changes a format: python -m tests.release.record tests/release/NAME
Folders that are already there are never written again.
"""

import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np

import sdstream
from sdstream.simulation import Pump, machine_windows
from tests.daemon.in_memory import InMemory
from tests.daemons import Daemon, await_trainer, teach, wait_until
from tests.daemons import sdstream as command
from tests.release import pickles, plant
from tests.targets import Webhook

SETTINGS = """\
version = 1
window = 32
channels = ["radial", "axial"]
shapelets = 16
buffer_size = 60
gate_labels = 10
journal_days = 100000
models_days = 100000
"""
MONITOR_SETTINGS = f"""{SETTINGS}\
rate = 1
baseline_windows = 30
on_delay = 3
off_delay = 4
silent_seconds = 1e9
normal = ["normal", "idle"]
"""
PLANT_SETTINGS = """\
version = 1
shapelets = 16
gate_labels = 10
baseline_windows = 30
silent_seconds = 1e9
journal_days = 100000
models_days = 100000

[kinds.pump]
streams = ["pump-*"]
channels = ["radial", "axial"]
rate = "1/60"
window = 32

[kinds.fan]
streams = ["fan-*"]
channels = ["hum"]
metrics = ["MCC", { name = "ROCAUC", pos_val = "looseness" }]
"""
START = 1_700_000_000
FLEET_SETTINGS = {"baseline_windows": 40, "silent_seconds": 1e9, "journal_days": 100_000}
# For each stream, its spells as (gains, offset, windows), and the verdict on its alarm.
FLEET = {
    "healthy": ([(1, 0, 60)], None),
    "loud": ([(1, 0, 60), (6, 0, 12)], None),
    "shifted": ([(1, 0, 60), (1, 10, 12)], "leak"),
    "idling": ([(1, 0, 60), (0.2, 0, 24), (1, 0, 12)], "normal"),
    "resting": ([(1, 0, 60), ((1, 0), 0, 8), (1, 0, 24)], "normal"),
    "young": ([(1, 0, 25)], None),
}


def record_models(folder, windows):
    X, y = machine_windows(60, seed=0, length=32)
    answers = {}
    for method, options in {
        "multiscale": {"size": 32},
        "classic": {"paa_ratio": 0.5, "percentile": 25},
    }.items():
        model = sdstream.fit(X, y, method=method, **options)
        model.save(folder / f"{method}.arrow")
        answers[method] = {
            "classes": model.classes,
            "labels": model.predict(windows).tolist(),
            "probabilities": model.predict_proba(windows).round(5).tolist(),
            "score": model.explain(windows[0]).score,
        }
    return answers


def record_known_classes(folder):
    """A model whose detector tells its two classes apart by their size alone."""
    X = machine_windows(30, seed=0, length=32)[0]
    labels = np.repeat(["soaring", "normal"], len(X))
    sdstream.fit(np.concatenate([20 * X, X]), labels, size=8).save(folder / "known-classes.arrow")


def record_state(folder, windows):
    (folder / "settings.toml").write_text(SETTINGS)
    with tempfile.TemporaryDirectory() as scratch, Daemon(scratch) as daemon:
        supervisor = daemon.serve(config=folder / "settings.toml")
        client = daemon.client()
        teach(client, 50, length=32)
        client.classify_many(windows[:2], ids=["a", "b"], labels=["typo", "normal"])
        client.rename_class("typo", "imbalance")
        client.samples(windows[0, :, :20], stream="raw", id="first", times=range(20))
        await_trainer(client)
        answers = {
            "results": client.classify_many(windows, ids=map(str, range(len(windows)))),
            "records": client.read(limit=10_000),
            "learner": client.metrics().learner,
            "versions": client.models(),
        }
        keep(daemon, supervisor, folder / "state")
    return msgspec.to_builtins(answers)


def keep(daemon, supervisor, folder):
    supervisor.terminate()
    supervisor.wait()
    shutil.copytree(daemon.state, folder, ignore=shutil.ignore_patterns("*.lock"))
    with closing(sqlite3.connect(folder / "journal.sqlite")) as journal:
        journal.execute("VACUUM")


def record_file_model(folder):
    """A model that has a rate and a detector, and remembers how its file was read."""
    pump, lines = Pump(0), ["when;a;b;state"]
    for state in ["normal", "looseness"] * 4:
        for a, b in pump.run(128, state).T:
            lines.append(f"{START + len(lines) / 4};{a:.2f};{b:.2f};{state}")
    lines[9] = f"{START + 9 / 4};broken;0.5;normal"
    (recording := folder / "recording.csv").write_text("\n".join(lines) + "\n")
    model = folder / "from-file.arrow"
    flags = "--window", 32, "--size", 16, "--label-column", "state", "--missing", "broken"
    command("fit", recording, *flags, "-o", model, check=True)
    return command("predict", model, recording, check=True).stdout


def record_monitor(folder):
    """Baselines, an alarm with a verdict, an open one, notifications, and readings that wait."""
    (settings := folder / "monitor.toml").write_text(MONITOR_SETTINGS)
    pumps = {name: Pump(seed) for seed, name in enumerate(["mended", "stuck"])}
    with tempfile.TemporaryDirectory() as scratch, Webhook() as hook, Daemon(scratch) as daemon:
        supervisor = daemon.serve(config=settings, notify=hook.url)
        wait_until((daemon.state / "notified.json").exists, "the notifier's cursor")
        client = daemon.client()

        def run(stream, windows, gains=(1, 1)):
            for _ in range(windows):
                client.samples(pumps[stream].run(32) * np.reshape(gains, (2, 1)), stream=stream)

        while not (states := client.streams()) or not all(s.has_baseline for s in states):
            run("mended", 5)
            run("stuck", 5)
        run("mended", 8, (20, 20))
        run("mended", 8)
        run("stuck", 8, (1, 0))
        client.acknowledge(1, "soaring", note="a loose mount")
        await_trainer(client)
        client.mute("mended", 60)
        waiting = [("radial", at) for at in range(32)] + [("axial", at) for at in range(20)]
        client.readings([("slow", channel, START + at, at) for channel, at in waiting])
        wait_until(lambda: hook.alarms() == {1, 2}, "the notifications")
        wait_until(lambda: '"alarm":2' in (daemon.state / "notified.json").read_text())
        answers = {"alarms": client.alarms(all=True), "next": pumps["mended"].run(32).tolist()}
        keep(daemon, supervisor, folder / "monitor")
        daemon.serve(config=settings)
        (answers["result"],) = client.samples(answers["next"], stream="mended")
    return msgspec.to_builtins(answers)


def record_plant(folder):
    """Two kinds, a loaded past with its trend and alarm, a stream's own settings, and metrics."""
    (settings := folder / "plant.toml").write_text(PLANT_SETTINGS)
    pump = Pump(0)
    with tempfile.TemporaryDirectory() as scratch, Daemon(scratch) as daemon:
        supervisor = daemon.serve(config=settings)
        client = daemon.client()
        spells = [spell(pump, *each) for each in [(1, 0, 60), (6, 0, 12), (1, 0, 30)]]
        rows = enumerate(np.hstack(np.concatenate(spells)).T)
        lines = [f"{START + 60 * at},{a},{b}\n" for at, (a, b) in rows]
        Path(scratch, "pump-1.csv").write_text("time,radial,axial\n" + "".join(lines))
        past = Path(scratch, "{stream}.csv")
        command("load-history", past, "--connect", daemon.address, check=True)
        client.configure("pump-1", sensitivity=0.8, description="by the door")
        for seed in range(3):
            X, y = machine_windows(30, seed=seed, length=16)
            client.classify_many(X[:, :1], labels=y, stream="fan-1")
            wait_until(lambda: client.status(kind="fan").model, "the fans' model")
        await_trainer(client, kind="fan")
        answers = plant.state(client) | {"next": spell(pump, 1, 0, 2).tolist()}
        keep(daemon, supervisor, folder / "plant")
        daemon.serve(config=settings)
        answers["results"] = client.classify_many(answers["next"], stream="pump-1")
    return msgspec.to_builtins(answers)


def spell(pump, gains, offset, count):
    return np.array([pump.run(32) * np.reshape(gains, (-1, 1)) + offset for _ in range(count)])


def record_fleet(path):
    """A journal with a stream at each stage. The trainer leaves before it can make a model."""
    with tempfile.TemporaryDirectory() as scratch:
        daemon = InMemory(scratch, **FLEET_SETTINGS)
        for seed, (stream, (spells, _)) in enumerate(FLEET.items()):
            pump = Pump(seed)
            for each in spells:
                daemon.run()
                daemon.ask("classify", stream=stream, values=spell(pump, *each))
        daemon.trainer = None
        for alarm in daemon.ask("alarms")["alarms"]:
            if verdict := FLEET[alarm["stream"]][1]:
                daemon.ask("acknowledge", alarm=alarm["alarm"], label=verdict)
        daemon.journal.sql("VACUUM INTO ?", (str(path),))


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    X = machine_windows(8, seed=1, length=32)[0].round(3)
    record_known_classes(target)
    pickles.record(target / "pickles")
    record_fleet(target / "fleet.sqlite")
    recorded = {
        "windows": X.tolist(),
        "models": record_models(target, X),
        "state": record_state(target, X),
        "predictions": record_file_model(target),
        "monitor": record_monitor(target),
        "plant": record_plant(target),
    }
    (target / "answers.json").write_text(json.dumps(recorded) + "\n")
