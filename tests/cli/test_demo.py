"""The demo's settings and story, without a daemon."""

from itertools import cycle
from unittest.mock import MagicMock

import pytest

from sdstream.cli.live import demo_week
from sdstream.cli.live.demo import demo
from sdstream.wire.replies import refusal


@pytest.mark.parametrize("notify", [[], ["json://127.0.0.1:2"]])
def test_the_variables_of_a_real_daemon_do_not_lead_the_demo_to_it(monkeypatch, notify):
    monkeypatch.setenv("SDSTREAM_NOTIFY", "json://127.0.0.1:1")
    monkeypatch.setenv("SDSTREAM_WEBHOOKS", "http://127.0.0.1:1/orders")
    monkeypatch.setenv("SDSTREAM_KEYS", "keys")
    monkeypatch.setenv("SDSTREAM_KEY", "keys/operator.key")
    monkeypatch.setenv("SDSTREAM_BRIDGE", "mqtt://127.0.0.1:1")
    monkeypatch.setenv("SDSTREAM_CONNECT", "tcp://127.0.0.1:1")
    monkeypatch.setenv("SDSTREAM_PUBLISH", "tcp://127.0.0.1:1")
    monkeypatch.setattr("sdstream.daemon.supervisor.Supervisor", supervisor := MagicMock())
    monkeypatch.setattr("sdstream.daemon.process.Process", MagicMock())
    monkeypatch.setattr("logging.Logger.setLevel", MagicMock())
    monkeypatch.setattr(demo_week, "run_demo", MagicMock())
    demo(http="127.0.0.1:0", overrides=[f"notify={url}" for url in notify])
    settings = supervisor.call_args.args[0]
    assert not (settings.bridge or settings.connect or settings.publish)
    assert not (settings.webhooks or settings.keys or settings.key)
    assert settings.notify == (notify or None)


def test_the_story_goes_on_after_errors_that_pass(capsys):
    def fails_every_other_time(answer):
        fails = cycle([True, False])

        def call(*_, **__):
            if next(fails):
                raise refusal("busy", "try again")
            return answer

        return call

    client, plant = MagicMock(), MagicMock(seconds=0)
    status = MagicMock(**{"learner.rolling.accuracy": None})
    answers = {"streams": [], "alarms": [MagicMock()], "status": status}
    for name, answer in (answers | {"acknowledge": None, "mute": None}).items():
        getattr(client, name).side_effect = fails_every_other_time(answer)
    for _ in demo_week._Week(client, plant).tell():
        plant.seconds += 1
    assert "Sunday" in capsys.readouterr().out
    assert client.acknowledge.call_count == client.mute.call_count == 2
