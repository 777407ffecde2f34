"""The survey of channels matches its slow version. monitoring/test_health.py has failed sensors."""

import numpy as np
import pytest

from sdstream.kernels.watching.channels import GONE, IGNORED, SOUND, STUCK, TOTAL
from sdstream.monitoring.sensors import Sensors
from tests import naive_monitoring as naive
from tests.monitoring import stages


def surveyed(windows, angles=(), fewest=1, sensors=None):
    return stages.surveyed(sensors or Sensors(), windows, angles, fewest)[1]


@pytest.mark.parametrize("length", [1, 2, 33])
@pytest.mark.parametrize(("offset", "size"), [(0, 1), (1e9, 1), (0, 1e-20), (0, 1e300)])
def test_summaries_are_of_the_values_that_are_there(length, offset, size):
    random = np.random.default_rng(0)
    windows = offset + size * random.normal(size=(20, 3, length))
    windows[..., :-1][random.random((20, 3, length - 1)) < 0.3] = np.nan
    expected = np.apply_along_axis(naive.summary, 2, windows)
    found = surveyed(windows).summary
    np.testing.assert_allclose(
        found[..., :3] - offset, expected[..., :3] - offset, 1e-9, offset / 1e15
    )
    np.testing.assert_allclose(found[..., 3:], expected[..., 3:], rtol=1e-9)


@pytest.mark.parametrize("turn", [0, 180])
def test_an_angle_is_summed_up_without_its_jumps_within_and_between_windows(turn):
    heading = 150 + turn + np.random.default_rng(0).normal(0.1, 1, 600).cumsum()
    heading = heading.reshape(60, 1, 10)
    wrapped = (heading + 180 - turn) % 360 - 180 + turn
    assert np.ptp(wrapped) > 350
    found = surveyed(wrapped, angles=[0]).summary
    np.testing.assert_allclose(found, np.apply_along_axis(naive.summary, 2, heading))


@pytest.mark.parametrize(("period", "roles"), [(1e9, 2), (9000, 3), (200, 1)])
def test_a_channel_is_a_total_while_it_seldom_falls(period, roles):
    total = np.random.default_rng(0).uniform(1, 9, 3000).cumsum().reshape(300, 10) % period
    expected = naive.total_roles(total)
    assert surveyed(total[:, None].copy()).role[:, 0].tolist() == expected
    assert set(expected) == set([SOUND, TOTAL, IGNORED][:roles])


def test_an_angle_that_only_rises_is_no_total():
    assert (surveyed(np.arange(300.0).reshape(100, 1, 3), angles=[0]).role == SOUND).all()


def test_a_channel_with_too_few_values_says_nothing():
    windows = np.random.default_rng(0).normal(size=(6, 1, 5))
    windows[np.arange(5) >= np.arange(6)[:, None, None]] = np.nan
    assert surveyed(windows, fewest=3).role[:, 0].tolist() == [IGNORED] * 3 + [SOUND] * 3


@pytest.mark.parametrize("seed", range(3))
def test_nothing_depends_on_the_batches(seed):
    random = np.random.default_rng(seed)
    windows = random.normal(size=(400, 4, 6))
    windows[:, 0] = (3 * windows[:, 0]) % 360
    windows[:, 1] = np.abs(windows[:, 1]).cumsum().reshape(400, 6) % 700
    windows[np.r_[100:120, 130:150, 300:305], 2] = 0
    windows[200:230, 3] = np.nan
    whole = Sensors()
    parted = Sensors()
    expected = surveyed(windows, [0], sensors=whole)
    batches = np.split(windows, np.sort(random.integers(400, size=150)))
    found = [surveyed(batch, [0], sensors=parted) for batch in batches]
    assert set(expected.role.flat) == {SOUND, TOTAL, IGNORED, STUCK, GONE}
    np.testing.assert_array_equal(np.concatenate([each.role for each in found]), expected.role)
    is_there = ~np.isnan(windows).all(axis=2)
    summaries = np.concatenate([each.summary for each in found])
    np.testing.assert_array_equal(summaries[is_there], expected.summary[is_there])
    assert parted == whole
