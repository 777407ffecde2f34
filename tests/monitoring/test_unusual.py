"""The account of an unusual window names the channel and the stretch where a fault was planted."""

import json

import msgspec
import numpy as np
import pytest

from sdstream.monitoring.anomaly.embedding import Embedder
from sdstream.monitoring.anomaly.reference import Reference
from sdstream.monitoring.anomaly.unusual import describe

pytestmark = pytest.mark.filterwarnings("error")

TIME = np.arange(200)
INSIDE = (TIME >= 120) & (TIME < 150)
WHOLE = 0, 200
# What each does to a channel, and where.
FAULTS = {
    "spike": (lambda x: x + 12 * (TIME == 60), (60, 61)),
    "burst": (lambda x: x + 3 * INSIDE * np.cos(2 * TIME), (120, 150)),
    "bump": (lambda x: x + 6 * INSIDE, (120, 150)),
    "level": (lambda x: x + 5, WHOLE),
    "gain": (lambda x: x * 4, WHOLE),
    "fading": (lambda x: x / 4, WHOLE),
    "hum": (lambda x: x + 2 * np.cos(2 * TIME), WHOLE),
}


def waves(count, channels, seed):
    random = np.random.default_rng(seed)
    phases = random.uniform(0, 7, (count, channels, 1))
    return np.sin(TIME / 5 + phases) + random.normal(0, 0.2, (count, channels, len(TIME)))


def learn(windows):
    embedder = Embedder.of(windows, 0)
    return embedder, Reference.of(embedder.embed(windows))


def described(embedder, reference, window, usual, names):
    comparison = reference.compare(embedder.embed([window]))
    return describe(embedder, comparison, reference, window, usual, names)


@pytest.mark.parametrize("has_usual", [True, False])
@pytest.mark.parametrize("channels", [1, 3, 30])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_found(fault, channels, has_usual):
    units = 10.0 ** (np.arange(channels) % 5)[:, None]
    healthy, (plant, (start, stop)) = waves(100, channels, 0) * units, FAULTS[fault]
    learnt, names = learn(healthy), [f"sensor {at}" for at in range(channels)]
    for at, window in enumerate(waves(6, channels, 1)):
        channel = 5 * at % channels
        window[channel] = plant(window[channel])
        found = described(*learnt, window * units, healthy[at] if has_usual else None, names)
        first = found.channels[0]
        assert found.score >= 1
        assert (first.channel, first.channel_name) == (channel, names[channel])
        assert first.share > 0.5
        assert sum(each.share for each in found.channels) == pytest.approx(1)
        if (start, stop) == WHOLE:
            assert (found.start, found.stop) == WHOLE
        else:
            assert found.start < stop and found.stop > start
            assert found.start > start - 40 and found.stop < stop + 40


def test_a_beat_that_comes_at_the_wrong_time_is_found():
    def beats(count, place):
        noise = np.random.default_rng(place).normal(0, 0.05, (count, 1, len(TIME)))
        return np.exp(-(((TIME - 60) / 8) ** 2)) + np.exp(-(((TIME - place) / 8) ** 2)) + noise

    healthy = beats(100, 112)
    found = described(*learn(healthy), beats(1, 162)[0], healthy[0], None)
    assert found.score >= 1
    assert 100 <= found.start < found.stop <= 175


def test_the_usual_window_is_drawn_without_its_gaps():
    healthy = waves(50, 3, 0)
    usual = np.array([[np.nan, 1, np.nan, 3], [np.nan] * 4, [1.7e308, np.nan, -1.7e308, 0]])
    found = described(*learn(healthy), healthy[0], usual, None)
    assert found.usual[0].positions == [0, 1, 2, 3]
    assert found.usual[0].values == [1, 1, 2, 3]
    assert found.usual[2].values == [1.7e308, 0, -1.7e308, 0]
    json.dumps(msgspec.to_builtins(found), allow_nan=False)


@pytest.mark.parametrize("length", [2, 3, 9, 500])
@pytest.mark.parametrize("value", [0, 1e30, np.nan])
def test_any_window_can_be_described(length, value):
    window = np.full((14, length), value)
    window[0, -1] = 1
    for healthy in waves(30, 14, 0), np.zeros((1, 14, 3), int), window[None]:
        for usual in None, healthy[0]:
            found = described(*learn(healthy), window, usual, None)
            assert 0 <= found.start < found.stop <= length
            assert sum(each.share for each in found.channels) == pytest.approx(1)
            json.dumps(msgspec.to_builtins(found), allow_nan=False)
