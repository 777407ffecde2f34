"""Upgrade each release while its own `Client` keeps sending: python -m benchmarks.upgrade

It takes the releases from this clone's history. The pumps are simulated.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from sdstream.simulation import Pump
from tests.daemons import Daemon, await_trainer, wait_until

RELEASES = {"0.1.0": "79f2e6d", "0.2.0": "4ab7b96"}
BEGAN = 1_700_000_000
PUMPS = ["worn", "mended", *"abcdefghij"]
FAULTS = {"worn": range(60, 1000), "mended": range(50, 53)}  # in steps of 10 windows
# It sends until the file `stop` appears, and then prints what it was answered.
SENDER = """
import json, pathlib, sys, time
import numpy, sdstream

answers, samples, step, due = [], numpy.load("samples.npy"), 0, 0
with sdstream.Client(sys.argv[1], timeout=300) as client:
    while step < len(samples) and not pathlib.Path("stop").exists():
        for name, batch in zip(sys.argv[2:], samples[step]):
            answers += [(name, result.id) for result in client.samples(batch, stream=name)]
            due += 10
        step += 1
        pathlib.Path("steps").write_text(str(step))
        time.sleep(0.05)
        if step == 45 and not all(s.has_baseline for s in getattr(client, "streams", list)()):
            step = 0  # 0.2.0 begins its baselines only once its trainer has compiled
print(json.dumps([sdstream.__version__, due, answers]))
"""


def upgrade(version: str, folder: Path) -> list[object]:
    archive = subprocess.check_output(["git", "archive", RELEASES[version], "sdstream"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    old = ["env", f"PYTHONPATH={folder}", sys.executable, "-P"]
    has_alarms = version != "0.1.0"
    settings = {"window": 128} | (
        {"rate": 1, "channels": "x,y", "wait_seconds": 3600} if has_alarms else {}
    )

    def steps() -> int:
        return int((folder / "steps").read_text() or 0)

    def samples(name: str) -> list[np.ndarray]:
        pump, faulty = Pump(PUMPS.index(name)), FAULTS.get(name, ())
        return [pump.run(1280) * (5 if at in faulty else 1) for at in range(800)]

    np.save(folder / "samples.npy", np.stack([*map(samples, PUMPS)], axis=1))
    (folder / "steps").touch()
    with Daemon(folder / "daemon", **settings) as daemon:
        supervisor = daemon.start(prefix=[*old, "-m", "sdstream"])
        command = [*old, "-c", SENDER, daemon.address, *PUMPS]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as sender:
            try:
                client, before = daemon.client(), []
                wait_until(lambda: steps() > 70, "the faults", 600)
                if has_alarms:
                    (mended,) = client.alarms(stream="mended")
                    client.acknowledge(mended.alarm, "looseness", note="a bolt")
                    await_trainer(client)
                    named_at = steps()  # the new model may yet name the other pump's fault
                    wait_until(lambda: steps() > named_at + 10, "the model's answers")
                    client.readings([("slow", "x", BEGAN + at, at) for at in range(128)])
                    before = client.alarms(all=True)
                    assert [a.stream for a in before if a.end is None] == ["worn"]
                supervisor.terminate()
                supervisor.wait()
                upgraded_at = steps()
                daemon.serve()
                wait_until(lambda: steps() > upgraded_at + 100, "more windows", 600)
            finally:
                (folder / "stop").touch()
            sent_by, due, answers = json.loads(sender.communicate()[0])
        assert sent_by == version
        after = client.alarms(all=True)
        if has_alarms:
            rest = [("slow", "y", BEGAN + at, at) for at in range(128)]
            (joined,) = client.readings(rest).results["slow"]
            assert client.window(joined.id, stream="slow").values == [[*range(128)]] * 2
            assert [(a.alarm, a.verdict, a.note, a.end) for a in after[: len(before)]] == [
                (a.alarm, a.verdict, a.note, a.end) for a in before
            ]
        records = client.subscribe(0, types=["prediction"], idle_timeout=2)
        kept = Counter((r.stream, r.id) for r in records if r.stream != "slow")
        assert all(s.has_baseline for s in client.streams() if s.stream != "slow")
    lost = due - len(kept.keys() & {*map(tuple, answers)})
    false = [a for a in after[len(before) :] if a.stream not in ("worn", "slow")]
    return [version, f"{due:,}", lost, kept.total() - len(kept), len(false)]


if __name__ == "__main__":
    rows = []
    for release in RELEASES:
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(upgrade(release, Path(scratch)))
    print_table(["from", "windows", "lost", "doubled", "new alarms on healthy pumps"], rows)
    sys.exit(any(any(row[2:]) for row in rows))
