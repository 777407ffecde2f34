"""The trend's kernels against numpy."""

import statistics

import numpy as np
import pytest

from sdstream.kernels.watching.findings import DEVIATION, MEAN
from sdstream.kernels.watching.trend import ANOMALY, CELL, CHANGE, FIRST_CHANNEL, STOPPED, trace
from sdstream.monitoring.trend import CHANGE_WINDOWS, Points, RecentChange
from tests.monitoring.stages import blank, plain


def traced(change, found, seen):
    cells = np.zeros((len(found), FIRST_CHANNEL + seen.shape[1]), CELL)
    trace(np.frombuffer(change.recent, np.float32), *plain(found, seen), cells)
    return cells


@pytest.mark.parametrize("offset", [0, 1e9])
def test_pooled_points_have_the_figures_of_all_their_samples(offset):
    random = np.random.default_rng(0)
    samples = offset + random.normal(size=(90, 2, 8)) + np.arange(90)[:, None, None] / 10
    running = np.arange(90) + np.arange(90) // 9  # every tenth window is stopped
    found, seen = blank(100, 2)
    found.is_stopped, found.score, seen.summary = True, -1, np.nan
    seen.summary[running, :, MEAN] = samples.mean(axis=2)
    seen.summary[running, :, DEVIATION] = samples.std(axis=2)
    seen.summary[running[:30], 1] = np.nan
    found.is_stopped[running] = False
    found.score[running] = random.integers(1000, size=90)
    scores = found.score[running] / 1000
    cells = traced(RecentChange(), found, seen)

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
        windows, seen = blank(len(part), 1)
        windows.untaught = part
        cells = traced(change, windows, seen)
        found += [mean for mean, _, count in cells[:, CHANGE].tolist() if count]
    known = distances[np.isfinite(distances)]
    assert found == [
        statistics.median_low(known[:stop][-CHANGE_WINDOWS:]) for stop in range(1, len(known) + 1)
    ]
    assert windows.change[-1] == found[-1]
