"""An alarm says what differs, and the usual window beside it is the nearest one."""

import re

import numpy as np
import pytest

from sdstream.monitoring.explaining import explain
from tests.monitoring.watching import LENGTH, NAMES, Plant, roughen, steady

TIME = np.arange(LENGTH)
NUMBER = r"(-?[\d.]+)"
# What each does to the pressure, the words that it should get, and the numbers in those.
CHANGES = {
    "louder": (lambda x: 50 + 3 * (x - 50), "varies # times as much as usual", [3]),
    "quieter": (lambda x: 50 + (x - 50) / 4, "varies only # times as much as usual", [0.25]),
    "higher": (lambda x: x + 30, "is #, above the usual #", [80, 50]),
    "lower": (lambda x: x - 70, "is #, below the usual #", [-20, 50]),
    "rougher": (lambda x: x + 0.8 * (-1) ** TIME, "is # times as rough as usual", [3]),
    "a spike": (lambda x: x + 9 * (TIME == 7), "peaks at #, above the usual #", [59, 51.5]),
    "a dip": (lambda x: x - 9 * (TIME == 7), "dips to #, below the usual #", [41, 48.5]),
}


def first_alarm(windows, names=NAMES):
    return Plant(names).send(windows, "pump-3").alarms_of("pump-3")[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CHANGES)
def test_the_reason_names_the_channel_and_says_by_how_much_it_differs(name, seed):
    change, words, numbers = CHANGES[name]
    windows = steady(520, seed=seed)
    windows[500:, 1] = change(windows[500:, 1])
    alarm = first_alarm(windows)
    assert alarm.channels == ["pressure"]
    found = re.fullmatch("'pressure' of 'pump-3' " + words.replace("#", NUMBER), alarm.reason)
    assert found, alarm.reason
    # A ratio is to the nearest usual window, and not to a typical one.
    margin = {"rel": 0.3, "abs": 0.15} if len(numbers) == 1 else {"abs": 2}
    assert [*map(float, found.groups())] == pytest.approx(numbers, **margin)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("by", [1, 3, 10])
def test_added_noise_is_told_as_a_size_and_not_as_a_level_or_an_extreme(by, seed):
    reason = first_alarm(roughen(steady(520, seed=seed), np.s_[500:], by=by)).reason
    assert re.fullmatch("'pressure' of 'pump-3' .* times as (much|rough) as usual", reason), reason


@pytest.mark.parametrize("seed", range(3))
def test_slow_wear_is_told_beside_the_baseline_and_only_of_its_own_channel(seed):
    windows = steady(3000, seed=seed)
    gains = np.concatenate([np.ones(200), np.linspace(1, 2, 2800)])
    windows[:, 1] = 50 + gains[:, None] * (windows[:, 1] - 50)
    alarm = first_alarm(windows)
    assert alarm.channels == ["pressure"]
    found = re.search(f"{NUMBER} times as (much|rough) as usual", alarm.reason)
    assert float(found[1]) == pytest.approx(gains[int(alarm.start)], abs=0.2)


def test_every_channel_that_differs_is_named_and_by_its_number_if_it_has_no_name():
    windows = steady(520, 5)
    windows[500:, [1, 3]] += [[20], [40]]
    alarm = first_alarm(windows, None)
    assert alarm.channels == ["4", "2"]
    assert re.fullmatch("channel 4 of 'pump-3' is 90, .*, and channel 2 differs too", alarm.reason)


def test_a_small_step_on_a_large_level_gets_the_digits_that_show_it():
    windows = 101_275 + steady(520)
    windows[500:, 1] += 8
    assert re.search(r"is 10133[23](\.\d)?, above the usual 10132[45]", first_alarm(windows).reason)


@pytest.mark.parametrize("channels", [2, 30])
def test_the_usual_window_is_the_nearest_and_not_that_of_the_stopped_machine(channels):
    windows = steady(300, channels)
    is_stopped = np.arange(300) % 50 < 35
    windows[is_stopped] = (windows[is_stopped] - 50) / 100
    groups = Plant().send(windows).watches["pump"].learnt.groups
    (faulty,) = roughen(steady(1, channels, seed=1), 0, channel=channels - 1)
    found = explain(groups, faulty, [windows[0], windows[1], windows[40], windows[2]], None)
    assert found.score >= 1 and found.channels[0].channel == channels - 1
    assert sum(each.share for each in found.channels) == pytest.approx(1)
    np.testing.assert_allclose([curve.values for curve in found.usual], windows[40])
