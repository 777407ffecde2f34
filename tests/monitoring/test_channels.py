"""Channels as they really are: totals, constants, angles, and sensors that come, stick and go."""

import numpy as np
import pytest

from tests.monitoring.watching import LENGTH, NAMES, Plant, assert_raised, roughen, steady

COUNT = 800
FAULT = "unusual", 500, 510
SAMPLES = np.arange(COUNT * LENGTH).reshape(COUNT, LENGTH)
IS_LATE = SAMPLES >= 300 * LENGTH
NOISE = np.random.default_rng(1).normal(size=SAMPLES.shape)
TOTAL = np.cumsum(5 + NOISE.clip(-4, 4)).reshape(SAMPLES.shape)
ODD_CHANNELS = {
    "a running total": TOTAL,
    "a large total": 1e9 + TOTAL,
    "a total in whole units": np.floor(TOTAL / 20),
    "a total that wraps": TOTAL % 16_384,
    "a clock": SAMPLES,
    "a constant": np.full(SAMPLES.shape, 3.005),
    "a constant that steps": np.where(IS_LATE, 3.004, 3.005),
    "fitted later": np.where(IS_LATE, 20 + NOISE, np.nan),
    "never fitted": np.full(SAMPLES.shape, np.nan),
}


def pump_beside(odd, **settings):
    """Its pressure turns rough in the windows 500 to 559."""
    windows = roughen(steady(COUNT, 3), np.s_[500:560])
    windows[:, 2] = odd
    return Plant(NAMES, **settings).send(windows)


@pytest.mark.parametrize("name", ODD_CHANNELS)
def test_an_odd_channel_raises_nothing_and_hides_nothing(name):
    plant = pump_beside(ODD_CHANNELS[name])
    assert_raised(plant, FAULT)
    assert plant.alarms_of()[0].channels == ["pressure"]
    assert 560 <= plant.spans()[0][2] < 580


@pytest.mark.parametrize("angle", ["odd", "3"])
def test_a_heading_may_creep_across_north(angle):
    heading = (350 + SAMPLES / LENGTH / 30 + NOISE) % 360
    plant = pump_beside(heading, angles=(angle,))
    assert_raised(plant, FAULT)
    assert plant.alarms_of()[0].channels == ["pressure"]


def test_a_heading_that_swings_is_still_a_fault():
    windows = steady(COUNT, 3)
    windows[:, 2] = (NOISE * np.where(IS_LATE, 20, 1)) % 360
    plant = Plant(NAMES, angles=("odd",)).send(windows)
    assert_raised(plant, ("unusual", 300, 310))
    assert plant.alarms_of()[0].channels == ["odd"]


@pytest.mark.parametrize("dead", [np.nan, 0, 20])
def test_a_dead_sensor_does_not_stop_the_others_from_being_watched(dead):
    plant = pump_beside(np.where(IS_LATE, dead, 20 + NOISE))
    assert_raised(plant, ("sensor", 300, 305), FAULT)
    assert [alarm.channels for alarm in plant.alarms_of()] == [["odd"], ["pressure"]]
    assert plant.spans()[0][2] is None


def test_a_total_is_judged_by_its_increments():
    windows = steady(COUNT, 3)
    steps = (5 + NOISE.clip(-4, 4)) * np.where(IS_LATE, 3, 1)
    windows[:, 2] = np.cumsum(steps).reshape(SAMPLES.shape)
    plant = Plant(NAMES).send(windows)
    assert_raised(plant, ("unusual", 300, 305))
    assert plant.alarms_of()[0].reason.startswith("'odd' of 'pump' rises ")


def test_a_sensor_that_was_fitted_later_is_watched_too():
    windows = roughen(steady(COUNT, 3), np.s_[700:], channel=2)
    windows[:300, 2] = np.nan
    plant = Plant(NAMES).send(windows)
    assert_raised(plant, ("unusual", 700, 705))
    assert plant.alarms_of()[0].channels == ["odd"]
    assert plant.spans()[0][2] is None


@pytest.mark.parametrize("channel", [0, 12, 37, 49])
def test_a_fault_in_one_of_fifty_channels_is_caught_and_named(channel):
    plant = Plant().send(roughen(steady(600, 50), np.s_[500:], channel, by=1))
    assert_raised(plant, FAULT)
    assert plant.alarms_of()[0].channels == [str(channel + 1)]
    assert plant.spans()[0][2] is None


@pytest.mark.parametrize("dead", [0, np.nan])
@pytest.mark.parametrize("gap", [60, 300])
def test_a_sensor_that_keeps_dropping_out_is_never_blamed_on_the_machine(dead, gap):
    windows = steady(400 + 6 * gap)
    for start in range(400, len(windows), gap):
        windows[start : start + 30, 0] = dead
    causes = [cause for cause, _, _ in Plant().send(windows).spans()]
    assert causes[:2] == ["sensor"] * 2 and set(causes) == {"sensor"}


def test_a_dropout_that_begins_and_ends_within_windows_is_not_blamed_on_the_machine():
    windows = steady(2000)
    for start in range(400, 2000, 300):
        windows[start, 0, 11:] = windows[start + 1 : start + 30, 0] = 0
        windows[start + 30, 0, :17] = 0
    assert [cause for cause, _, _ in Plant().send(windows).spans()] == ["sensor"] * 6


@pytest.mark.parametrize("left", [1, 2, 10])
def test_a_channel_that_loses_most_of_its_samples_is_not_blamed_on_the_machine(left):
    windows = steady(600, 3)
    windows[500:530, 0, left:] = np.nan
    assert "unusual" not in [cause for cause, _, _ in Plant().send(windows).spans()]


def test_a_stream_whose_windows_get_shorter_has_no_failed_sensor_and_is_still_watched():
    plant = Plant().send(steady(300, length=90))
    plant.send(roughen(steady(600, seed=1), np.s_[500:], by=10))
    assert "sensor" not in [cause for cause, _, _ in plant.spans()]
    assert 800 <= plant.spans()[-1][1] <= 805


@pytest.mark.parametrize("still", [0, 50])
def test_stillness_that_was_called_normal_raises_nothing_until_that_is_taken_back(still):
    windows = steady(1600)
    windows[np.r_[400:430, 800:830, 1400:1430], 0] = still
    plant = Plant().send(windows[:500])
    plant.give_verdict(plant.alarms_of()[0], "normal")
    plant.send(roughen(windows, np.s_[1000:1020])[500:1200])
    plant.give_verdict(plant.alarms_of()[0], None)
    plant.send(windows[1200:])
    assert_raised(plant, ("sensor", 400, 405), ("unusual", 1000, 1005), ("sensor", 1400, 1405))


@pytest.mark.parametrize(("value", "expected"), [(0, []), (50, [("sensor", 610, 615)])])
def test_a_channel_that_rests_at_one_value_is_not_excused_for_sticking_at_another(value, expected):
    windows = steady(700)
    windows[np.arange(700) % 100 >= 60, 0] = 0
    windows[610:650, 0] = value
    assert_raised(Plant(baseline_windows=200).send(windows), *expected)
