"""What the daemon has finished with is freed at once.

In a process that has run for long, the cycle collector may not come for weeks, and one retired
version holds hundreds of megabytes.
"""

import gc
from contextlib import contextmanager

import pytest

from sdstream.daemon.gateway import watches
from sdstream.simulation import machine_windows
from tests.daemon.in_memory import InMemory


@contextmanager
def left_in_cycles():
    """Yields a set, which ends up naming our classes whose objects only the collector frees."""
    names = set()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        yield names
        gc.collect()
        kinds = {type(each) for each in gc.garbage}
        names |= {kind.__name__ for kind in kinds if str(kind.__module__).startswith("sdstream")}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


def live_through_changes(parts, seed):
    """Versions come and go in every way, an alarm gets a verdict, and watches leave memory."""
    X, _ = machine_windows(150, seed=seed)
    stream = f"pump-{seed}"
    parts.teach(210, seed)
    for windows in X, 20 * X[:10], X[:30]:
        parts.ask("classify", stream=stream, values=windows)
    alarm = parts.ask("alarms", stream=stream)["alarms"][0]
    steps = [
        ("acknowledge", {"alarm": alarm["alarm"], "label": "soaring"}),
        ("retrain", {}),
        ("retrain", {}),
        ("rollback", {"version": parts.ask("status")["model"]}),
        ("unpin", {}),
        ("rename_class", {"label": "soaring", "to": "loud"}),
        ("drop_class", {"label": "loud"}),
        ("reset_baseline", {"stream": stream}),
    ]
    for op, fields in steps:
        key = parts.submit(op, **fields)
        parts.run()
        assert parts.replies.pop(key).get("error") is None
    for other in range(3):
        parts.teach(10, seed, f"{stream}-{other}")


@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_nothing_waits_for_the_cycle_collector(tmp_path, monkeypatch, method):
    monkeypatch.setattr(watches, "MOST_BYTES", 60_000)
    parts = InMemory(tmp_path, method=method, baseline_windows=100)
    live_through_changes(parts, 0)  # numba leaves cycles that hold its callers, when it first loads
    with left_in_cycles() as names:
        live_through_changes(parts, 1)
    assert sorted(names) == []
