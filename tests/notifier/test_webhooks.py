"""Alarms' events from a gateway in memory to a real HTTP server."""

import msgspec
import pytest

from sdstream.daemon.alarm_news import AlarmFollower
from sdstream.notifier.cursors import Cursors
from sdstream.notifier.webhooks import Hook
from tests.daemon.in_memory import InMemory
from tests.targets import Webhook


class Follower(AlarmFollower):
    def __init__(self, daemon):
        self.daemon = daemon

    def _ask(self, request, expected):
        return msgspec.convert(self.daemon.ask(**msgspec.to_builtins(request)), expected)


class Plant:
    """A daemon whose streams fall silent, and a webhook that is told of that."""

    def __init__(self, folder, server):
        self.daemon = InMemory(folder, silent_seconds=1)
        self.server = server
        self.path = folder / "notified.json"
        self.pauses = []

    def alarm(self, stream):
        self.daemon.run(0.2)
        assert self.daemon.ask("classify", stream=stream, values=[1, 2, 3])["ok"]
        self.daemon.run(3)

    def wait(self, seconds):
        self.pauses.append(seconds)
        return len(self.pauses) >= 3

    def post(self):
        """What a notifier that has just started delivers."""
        self.server.messages.clear()
        hook = Hook(1, f"{self.server.http_url}/hunter2", "http://page/")
        hook.follow(Follower(self.daemon), Cursors(self.path), self.wait)
        return [(each["event"], each["stream"]) for each in self.server.messages]


@pytest.fixture
def plant(tmp_path):
    with Webhook() as server:
        yield Plant(tmp_path, server)


def test_a_new_hook_gets_the_open_alarms_and_then_each_event_once(plant):
    plant.alarm("old")
    plant.daemon.ask("mute", stream="old", seconds=600)
    plant.alarm("pump")
    assert plant.post() == [("alarm_raised", "pump")]
    plant.daemon.ask("acknowledge", alarm=2, note="seen")
    plant.daemon.ask("mute", stream="pump", seconds=600)
    assert plant.post() == [("alarm_acknowledged", "pump"), ("alarm_cleared", "pump")]
    last = plant.server.messages[-1]
    assert (last["note"], last["ended_by"], last["recovered"]) == ("seen", "muted", False)
    assert "'pump'" in last["reason"] and last["link"] == "http://page/#alarm/2"
    assert plant.post() == []


@pytest.mark.parametrize("status", [302, 401, 429, 500])
def test_what_a_hook_did_not_take_comes_again_after_a_restart(plant, status, caplog):
    plant.post()
    plant.alarm("pump")
    plant.alarm("fan")
    plant.server.status = status
    assert plant.post() == [] and plant.pauses == [1, 2, 4]
    plant.server.status = 200
    assert plant.post() == [("alarm_raised", "pump"), ("alarm_raised", "fan")]
    assert f"webhook 1 answered {status}" in caplog.text and "hunter" not in caplog.text


def test_an_event_that_a_hook_rejects_blocks_no_other(plant):
    plant.alarm("pump")
    plant.server.status = 422
    plant.post()
    plant.alarm("fan")
    plant.server.status = 200
    assert plant.post() == [("alarm_raised", "fan")] and plant.server.refused == 1


def test_events_that_have_left_the_journal_are_made_from_their_alarms(plant):
    plant.post()
    plant.alarm("pump")
    plant.daemon.ask("mute", stream="pump", seconds=600)
    journal = plant.daemon.journal
    with journal.transaction():
        journal.sql("DELETE FROM records")
        journal.set_fact("pruned", journal.last)
    assert plant.post() == [("alarm_raised", "pump"), ("alarm_cleared", "pump")]
    assert plant.post() == []
