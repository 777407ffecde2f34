"""A dead sensor is reported, and a channel that is often still is not."""

import numpy as np
import pytest

from sdstream import arrays
from sdstream.kernels.watching.channels import PARAMETERS, STUCK
from sdstream.monitoring.sensors import Sensors, failures_in
from tests.monitoring.stages import surveyed

PROVEN = 20
VARIED, FLAT, MISSING, FLAT_ELSEWHERE = range(4)
SAMPLES = np.array([[1, 3, 2], [0, 0, 0], [np.nan] * 3, [7, 7, 7]])  # of each activity


def observed(sensors, activity):
    found, seen = surveyed(sensors, SAMPLES[activity], proven=PROVEN)
    failed = np.zeros(activity.shape, bool)
    for at, channels in failures_in(seen.role).items():
        failed[at, [*channels]] = True
    np.testing.assert_array_equal(failed, seen.role >= STUCK)
    np.testing.assert_array_equal(failed.any(axis=1), found.has_failed)
    return failed


def reports(*spells):
    """For each spell (activity, windows) of one channel, in how many windows it is reported."""
    kinds, lengths = zip(*spells, strict=True)
    activity = np.repeat(np.uint8([[VARIED, kind] for kind in kinds]), lengths, axis=0)
    failed = observed(Sensors(), activity)
    assert not failed[:, 0].any()
    return [int(each.sum()) for each in np.split(failed[:, 1], np.cumsum(lengths)[:-1])]


@pytest.mark.parametrize("dead", [FLAT, MISSING])
def test_a_dead_channel_is_reported_at_once_until_it_works_and_again_each_time(dead):
    assert reports(*[(VARIED, 500), (dead, 100)] * 4) == [0, 100] * 4


@pytest.mark.parametrize("still", [FLAT, MISSING])
def test_a_channel_that_has_hardly_varied_is_not_reported(still):
    assert reports((VARIED, PROVEN - 1), (still, 1000)) == [0, 0]


def test_a_light_sensor_that_starts_at_night_is_reported_only_after_several_nights():
    days = [(FLAT, 80), (VARIED, 60), (FLAT, 85), (VARIED, 60), (FLAT, 230), (VARIED, 60)]
    assert reports(*days, (FLAT, 1000)) == [0] * 6 + [1000 - PARAMETERS.spell_margin * 230]


def test_a_light_sensor_that_starts_by_day_is_left_alone_after_two_nights():
    assert reports(*[(VARIED, 60), (FLAT, 80)] * 5)[1::2] == [80, 80, 0, 0, 0]


def test_a_channel_that_is_often_flat_is_still_reported_when_it_goes_missing():
    assert reports((FLAT, 80), (VARIED, 60), (FLAT, 10), (MISSING, 5)) == [0, 0, 0, 5]


def test_a_channel_that_is_often_flat_is_still_reported_when_it_sticks_at_another_value():
    assert reports((FLAT, 80), (VARIED, 60), (FLAT, 80), (FLAT_ELSEWHERE, 5)) == [0, 0, 0, 5]


def test_a_sensor_that_was_connected_late_is_reported_when_it_goes_missing():
    assert reports((MISSING, 500), (VARIED, 60), (MISSING, 5)) == [0, 0, 5]


def test_a_coarse_sensor_that_is_flat_in_many_windows_is_not_reported():
    activity = (np.random.default_rng(0).random((5000, 4)) < 0.5).astype(np.uint8) * FLAT
    assert observed(Sensors(), activity).mean() < 0.001


@pytest.mark.parametrize("seed", range(5))
def test_neither_batches_nor_restarts_change_anything(seed):
    random = np.random.default_rng(seed)
    kinds = random.choice(np.uint8([VARIED, FLAT, MISSING]), (60, 3), p=[0.8, 0.1, 0.1])
    activity = np.repeat(kinds, random.integers(1, 30, 60), axis=0)
    whole, parted, failed = Sensors(), Sensors(), []
    for batch in np.split(activity, np.sort(random.integers(len(activity), size=200))):
        failed.append(observed(parted, batch))
        parted = arrays.decoder(Sensors)(arrays.encode(parted))
    np.testing.assert_array_equal(np.concatenate(failed), observed(whole, activity))
    assert parted == whole
