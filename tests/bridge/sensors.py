"""What the bridge's tests send, and the windows that must come of it."""

import json

import numpy as np

from tests.daemons import wait_until, windows_of

EPOCH = 1_766_300_000
SIGNAL = np.random.default_rng(0).normal(size=(2, 400))
TOPIC = "plant/{stream}/{channel}"


def readings(start, stop, stream="pump"):
    return [
        {"stream": stream, "channel": name, "time": EPOCH + at, "value": SIGNAL[row, at]}
        for at in range(start, stop)
        for row, name in enumerate("ab")
    ]


def messages(start, stop, stream="pump"):
    return [
        (TOPIC.format(**each), json.dumps({"time": each["time"], "value": each["value"]}))
        for each in readings(start, stop, stream)
    ]


def assert_arrives(client, stop, stream="pump"):
    """The samples before `stop` become windows, each once."""
    wait_until(lambda: len(windows_of(client, stream)) >= stop // 4, "the windows")
    expected = [(EPOCH + at, SIGNAL[:, at : at + 4].tolist()) for at in range(0, stop, 4)]
    assert windows_of(client, stream) == expected


def await_log(daemon, text, count=1):
    wait_until(lambda: daemon.log().count(text) >= count, repr(text))
