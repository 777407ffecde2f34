"""The trend's kernels against numpy."""

import statistics

import numpy as np
import pytest

from sdstream.kernels.watching.channels import DEVIATION, MEAN, SUMMARIES
from sdstream.kernels.watching.trend import ANOMALY, CHANGE, FIRST_CHANNEL, STOPPED
from sdstream.monitoring.trend import CHANGE_WINDOWS, Points, RecentChange


@pytest.mark.parametrize("offset", [0, 1e9])
def test_pooled_points_have_the_figures_of_all_their_samples(offset):
    random = np.random.default_rng(0)
    samples = offset + random.normal(size=(90, 2, 8)) + np.arange(90)[:, None, None] / 10
    summaries = np.zeros((90, 2, SUMMARIES))
    summaries[..., MEAN] = samples.mean(axis=2)
    summaries[..., DEVIATION] = samples.std(axis=2)
    summaries[:30, 1] = np.nan
    scores = random.random(90)
    running = np.arange(90) + np.arange(90) // 9  # every tenth window is stopped
    cells = RecentChange().trace(100, running, scores, scores, summaries)

    tenths = Points(np.arange(100), cells).pooled(np.arange(100) // 10)
    (whole,) = tenths.pooled(np.zeros(10, np.int64)).cells
    assert whole[STOPPED].item()[::2] == pytest.approx((0.1, 100))
    assert whole[ANOMALY].item() == pytest.approx((scores.mean(), scores.max(), 90))
    for cell, own in zip(whole[FIRST_CHANNEL:], [samples[:, 0], samples[30:, 1]], strict=True):
        assert cell["mean"] - offset == pytest.approx(own.mean() - offset, abs=1e-5)
        assert cell.item()[1:] == pytest.approx((own.std(), len(own)), rel=1e-5)


def test_change_is_the_median_of_the_latest_distances_in_any_batches():
    distances = np.random.default_rng(1).integers(0, 20, 80) / 4
    distances[:5] = distances[40] = np.nan
    change = RecentChange()
    found = []
    for part in np.split(distances, [1, 7, 50]):
        places = np.arange(len(part))
        cells = change.trace(len(part), places, part, part, np.zeros((len(part), 1, SUMMARIES)))
        found += [mean for mean, _, count in cells[:, CHANGE].tolist() if count]
    known = distances[np.isfinite(distances)]
    assert found == [
        statistics.median_low(known[:stop][-CHANGE_WINDOWS:]) for stop in range(1, len(known) + 1)
    ]
    assert change.value == found[-1]
