import re
import subprocess
import sys
from pathlib import Path

import sdstream
from sdstream.simulation import machine_windows
from tests.daemons import PATIENCE, Daemon, await_trainer

ROOT = Path(__file__).parent.parent


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *map(str, arguments)]
    return subprocess.check_output(command, text=True, timeout=PATIENCE).splitlines()


def test_bare_producer_and_consumer(tmp_path):
    with Daemon(tmp_path) as daemon:
        daemon.serve()
        example("bare_producer.py", daemon.address)
        await_trainer(daemon.client())
        lines = example("bare_producer.py", daemon.address)
        assert sum(line.split()[0] == line.split()[-1] for line in lines) > 90
        heard = example("bare_consumer.py", daemon.address, 200)
    assert [line.split()[2].strip("'") for line in heard[100:]] == [
        line.split()[-1] for line in lines
    ]


def test_monitoring_samples_the_readmes_producer_and_asyncio(tmp_path):
    with Daemon(tmp_path, window=128) as daemon:
        daemon.serve()
        assert example("monitor_samples.py", daemon.address, 3)[-1].startswith("labels learnt")
        client = daemon.client()
        await_trainer(client)
        assert client.metrics().learner.labels == 20

        (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
        exec(code.replace("tcp://127.0.0.1:5555", daemon.address).replace("0.02", "0"), {})
        await_trainer(client)
        assert client.metrics().learner.labels == 520

        (scored,) = example("async_producer_and_consumer.py", daemon.address)
        assert scored.startswith("ROC AUC over 120 windows") and float(scored.split()[-1]) > 0.85


def test_river_metrics():
    lines = example("river_metrics.py")
    assert "the error rate has changed" in lines
    assert float(lines[-1].split()[-1]) > 0.85


def test_plot_explanation(tmp_path):
    spans = example("plot_explanation.py", tmp_path / "why.html")
    assert len(spans) == 3
    assert spans[0] in (tmp_path / "why.html").read_text()


def test_open_model_file(tmp_path):
    sdstream.fit(*machine_windows(40, seed=0), size=32).save(tmp_path / "model.arrow")
    assert example("open_model_file.py", tmp_path / "model.arrow")[0].startswith(
        "multiscale: 32 shapelets"
    )


def test_the_bare_examples_do_not_import_sdstream():
    for name in "bare_producer.py", "bare_consumer.py", "open_model_file.py":
        assert not re.search(
            r"^(import|from) sdstream", (ROOT / "examples" / name).read_text(), re.M
        )
