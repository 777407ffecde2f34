"""Every command of the tutorial runs, and prints what the tutorial says."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.daemons import PATIENCE, Daemon, await_trainer, wait_until

TUTORIAL = (Path(__file__).parent.parent / "docs" / "tutorial.md").read_text()


def test_the_tutorial_leads_from_a_history_to_a_named_fault(tmp_path):
    with Daemon(tmp_path) as daemon:
        environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "SDSTREAM_CONNECT": daemon.address,
        }
        client, printed = None, ""
        for kind, text in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL, re.DOTALL):
            if kind == "python":
                script = text.replace("tcp://127.0.0.1:5555", daemon.address)
                (tmp_path / "pumps.py").write_text(script)
            elif kind == "text":
                for line in text.splitlines():
                    assert re.search(".*".join(map(re.escape, line.split("…"))), printed), printed
            elif text.startswith("sdstream serve"):
                daemon.start("serve", flags=text.split()[2:])
                client = daemon.client()
                wait_until(lambda client=client: client.status().ready)
            else:
                if client:
                    await_trainer(client)  # as a reader does, by reading on
                run = subprocess.run(
                    ["sh", "-ec", text],
                    cwd=tmp_path,
                    env=environment,
                    capture_output=True,
                    text=True,
                    timeout=PATIENCE,
                )
                assert run.returncode == 0, run.stderr
                printed = run.stdout + run.stderr
        alarms = [(a.stream, a.cause, a.label) for a in client.alarms(all=True)]
    assert alarms == [
        ("pump-1", "unusual", None),
        ("pump-1", "unusual", None),
        ("pump-2", "unusual", "cavitation"),
        ("pump-3", "class", "cavitation"),
    ]
