"""Separate processes and a bare REQ socket: cold start, first model, drift, recovery."""

from collections import deque

import pytest

from sdstream.simulation import machine_windows
from tests.daemons import Daemon, ask, await_trainer, bare_socket

LABEL_DELAY = 20


class Producer:
    def __init__(self, daemon, socket):
        self.socket = socket
        self.watcher = daemon.client()
        self.waiting = deque()
        self.sent = 0

    def send(self, count, replaced_sensor=False):
        """Send windows with late labels. Returns each answer with whether it was right."""
        answers = []
        X, y = machine_windows(count, seed=self.sent, replaced_sensor=replaced_sensor)
        for window, label in zip(X, y, strict=True):
            self.sent += 1
            name = {"stream": "pump-3", "id": f"w{self.sent}"}
            (result,) = ask(self.socket, {"op": "classify", **name, "values": window.tolist()})[
                "results"
            ]
            answers.append((result, result["label"] == label))
            self.waiting.append({"op": "label", **name, "label": label})
            if len(self.waiting) > LABEL_DELAY:
                assert ask(self.socket, self.waiting.popleft())["ok"]
            if self.sent % 40 == 0:
                await_trainer(self.watcher)
        return answers


def accuracy(answers):
    return sum(is_right for _, is_right in answers) / len(answers)


def live_through_a_sensor_change(folder, **settings):
    with Daemon(folder, **settings) as daemon, bare_socket(daemon.address) as socket:
        daemon.start("worker")
        daemon.start("trainer")
        daemon.start("gateway")
        producer = Producer(daemon, socket)
        before = producer.send(640)
        assert before[0][0] == {
            "id": "w1",
            "label": None,
            "confidence": None,
            "model": None,
            "anomaly": None,
        }
        assert before[-1][0]["model"] is not None
        after = producer.send(600, replaced_sensor=True)
        assert accuracy(after[:40]) < 0.6
        records = ask(socket, {"op": "read", "after": 0, "limit": 10_000})["records"]
    assert [record["seq"] for record in records] == list(range(1, len(records) + 1))
    assert sum(record["type"] == "prediction" for record in records) == 1240
    return before, after, [record["kind"] for record in records if record["type"] == "event"]


def assert_recovery(before, after, events):
    assert "drift" in events
    assert "promoted" in events[events.index("drift") :]
    assert after[-1][0]["model"] > before[-1][0]["model"]
    assert accuracy(after[-120:]) > 0.9


def test_the_daemon_starts_cold_notices_drift_and_recovers(tmp_path):
    before, after, events = live_through_a_sensor_change(tmp_path)
    assert accuracy(before[-200:]) > 0.9
    assert_recovery(before, after, events)


def test_it_does_not_recover_with_retraining_switched_off(tmp_path):
    before, after, events = live_through_a_sensor_change(tmp_path, refresh=False, rediscover=False)
    assert accuracy(after[-120:]) < 0.6
    with pytest.raises(AssertionError):
        assert_recovery(before, after, events)
