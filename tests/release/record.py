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

import sdstream
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, teach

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
        supervisor.terminate()
        supervisor.wait()
        shutil.copytree(daemon.state, folder / "state", ignore=shutil.ignore_patterns("*.lock"))
    with closing(sqlite3.connect(folder / "state" / "journal.sqlite")) as journal:
        journal.execute("VACUUM")
    return msgspec.to_builtins(answers)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    X = machine_windows(8, seed=1, length=32)[0].round(3)
    recorded = {
        "windows": X.tolist(),
        "models": record_models(target, X),
        "state": record_state(target, X),
    }
    (target / "answers.json").write_text(json.dumps(recorded) + "\n")
