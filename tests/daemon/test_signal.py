"""The `signal` query: an outline of a stream's windows, for drawing."""

import time

import numpy as np

from sdstream.daemon.gateway.outline import outline
from sdstream.daemon.journal import retention
from tests.daemon.test_alarms import BEARING, FIRST, Plant


def test_the_outline_has_each_windows_extremes_in_the_timelines_order(tmp_path):
    plant = Plant(tmp_path)
    for at in range(0, 60, 20):
        plant.feed(BEARING[at : at + 20])
    plant.ask("label", stream="pump", start=40, end=41, label="rub")
    asked = {"stream": "pump", "until": 49, "limit": 35}
    signal = plant.ask("signal", **asked)
    assert signal["windows"] == plant.ask("timeline", **asked)["windows"]
    low, high = (np.reshape(signal[side], (2, 35, -1)) for side in ("low", "high"))
    assert np.allclose(low.min(2).T, BEARING[15:50].min(2))
    assert np.allclose(high.max(2).T, BEARING[15:50].max(2))
    assert plant.ask("signal", stream="other") == {"ok": True, "windows": [], "low": [], "high": []}


def test_overlapping_windows_give_each_sample_once_and_a_missing_one_is_null(tmp_path):
    plant = Plant(tmp_path, window=8, hop=2)
    values = np.arange(40).reshape(2, 20).astype(object)
    values[1, 9] = None
    plant.ask("samples", values=values)
    signal = plant.ask("signal")
    assert signal["low"] == signal["high"] == values[:, 3:17].tolist()


def test_an_alarms_outline_outlives_the_timeline(tmp_path, monkeypatch):
    plant = Plant(tmp_path)
    plant.healthy(FIRST + 50)
    plant.episode(BEARING[:10])
    monkeypatch.setattr(retention.Retention, "horizon", lambda _: time.time() + 1)
    plant.run()
    assert not plant.ask("signal", stream="pump")["windows"]
    kept, signal = plant.ask("alarm", alarm=1), plant.ask("signal", alarm=1)
    assert [each["prediction"] for each in signal["windows"]] == kept["usual"] + kept["windows"]
    high = np.reshape(signal["high"], (2, len(signal["windows"]), -1))
    assert np.allclose(high.max(2).T[-10:], BEARING[:10].max(2))
    assert plant.ask("signal", alarm=2)["error"]["code"] == "unknown_alarm"


def test_windows_of_several_lengths_take_the_same_room():
    newest_first = np.array([[5.0, 6, 7, 8]]), np.array([[1.0, 2]])
    assert outline(newest_first) == (2, [[1, 2, 5, 7]], [[1, 2, 6, 8]])


def test_long_or_wide_windows_are_read_only_up_to_a_bound():
    for shape, expected in ((2, 1 << 16), 16), ((256, 3), 64):
        offered = iter([np.zeros(shape)] * 1000)
        count, low, _ = outline(offered)
        assert count == expected == 1000 - len([*offered])
        assert np.size(low) <= 1 << 14
