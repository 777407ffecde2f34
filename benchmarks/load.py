"""What the daemon's benchmarks share: a model, requests, and a producer that keeps a line busy."""

import json
import os
import time
from itertools import count
from pathlib import Path

import numpy as np

import sdstream
from sdstream.simulation import machine_windows

_ids = count()


def simulated(windows: int, seed: int, **options) -> tuple[np.ndarray, list[str]]:
    """One channel of 128 points, as float32."""
    X, y = machine_windows(windows, seed=seed, **options)
    return np.ascontiguousarray(X[:, :1], np.float32), y


def default_model(folder: Path) -> Path:
    sdstream.fit(*simulated(400, seed=0)).save(folder / "model.arrow")
    return folder / "model.arrow"


def request(windows: np.ndarray, stream: str = "pump") -> list[bytes]:
    """A `classify` request with a raw frame and fresh ids."""
    batch = next(_ids)
    header = {
        "op": "classify",
        "stream": stream,
        "ids": [f"{batch:09}-{n}" for n in range(len(windows))],
        "shape": windows.shape,
        "dtype": "float32",
    }
    return [json.dumps(header).encode(), windows.tobytes()]


def pipelined_seconds(dealer, requests: list[list[bytes]], in_flight: int) -> float:
    """Send the requests, keeping so many unanswered, and check that each is answered `ok`."""
    began = time.perf_counter()
    for at in range(len(requests) + in_flight):
        if at >= in_flight:
            reply = dealer.recv()
            assert reply.endswith(b'"ok":true}'), reply
        if at < len(requests):
            dealer.send_multipart(requests[at])
    return time.perf_counter() - began


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
