"""A daemon in memory, and simulated machines with a past."""

import msgspec
import numpy as np

from sdstream.formats.batch import Recording, WindowBatch
from sdstream.wire.history_loading import HistoryLoader
from sdstream.wire.replies import refusal
from tests.daemon.in_memory import InMemory

BEGAN = 1_767_225_600  # the start of 2026
STEP = 600  # seconds from one window to the next
DAY = 86_400
CHANNELS = ["flow", "vib"]


def machine(count, seed=0, rough=()):
    """Windows whose second channel is five times as large in these (first, stop) spans."""
    windows = np.random.default_rng(seed).normal(size=(count, 2, 16))
    for first, stop in rough:
        windows[first:stop, 1] *= 5
    return windows + np.array([[30], [0]])


def time_of(window):
    return BEGAN + window * STEP


class Stopped(Exception):
    pass


class Archive(InMemory):
    """It also stands in for the loader's connection."""

    def __init__(self, folder, **settings):
        folder.mkdir(exist_ok=True)
        super().__init__(folder, **{"baseline_windows": 60, "silent_seconds": 1e6} | settings)
        self.notes = []
        self.requests_left = np.inf
        self.run()

    def _ask(self, request, expected, *frames):
        if self.requests_left == 0:
            raise Stopped
        self.requests_left -= 1
        reply = self.ask(*["load", *frames], **_without_op(request))
        if not reply["ok"]:
            raise refusal(reply["error"]["code"], reply["error"]["message"])
        return msgspec.convert(reply, expected)

    def load(
        self, windows, first=0, stream="pump", labels=None, baseline=None, starts=None, **more
    ):
        count = len(windows)
        starts = time_of(first + np.arange(count, dtype=float)) if starts is None else starts
        own = labels or [None] * count, [stream] * count
        batch = WindowBatch(windows, *own, starts, starts + STEP - 60, more.get("timed", True))
        loader = HistoryLoader(self, baseline, self.notes.append)
        loader.load(Recording(iter([batch]), bool(labels), 2, CHANNELS), lambda _: None)
        return loader

    def live(self, windows, first, stream="pump"):
        times = time_of(first + np.arange(len(windows)))
        return self.ask("classify", stream=stream, values=windows, times=times)["results"]

    def trend(self, stream="pump", **fields):
        return self.ask("trend", stream=stream, **fields)["points"]

    def windows(self, stream="pump"):
        return sum(point["windows"] for point in self.trend(stream))

    def alarms(self, **fields):
        return self.ask("alarms", all=True, **fields)["alarms"]

    def state(self, stream="pump"):
        return {each["stream"]: each for each in self.ask("streams")["streams"]}[stream]


def _without_op(request):
    return {name: value for name, value in msgspec.to_builtins(request).items() if name != "op"}
