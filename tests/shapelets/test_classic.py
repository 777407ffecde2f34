import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import sdstream
from sdstream.shapelets.classic import fitting as classic
from sdstream.shapelets.classic.paa import paa
from sdstream.shapelets.classic.search import compute_threshold, discover_shapelets
from sdstream.shapelets.classic.shapelet_set import ClassicShapelets
from sdstream.shapelets.heads.neighbours import NeighboursHead
from sdstream.shapelets.model_file import to_bytes
from sdstream.shapelets.windows import FlatWindows
from sdstream.simulation import machine_windows
from tests import naive_classic as naive
from tests.archives import calibration_error, read_sets, run_classic

X, Y = machine_windows(120, seed=0)
BLOCKS = {"shapelets": slice(0, 2), "summaries": slice(2, 7)}


def fit(X=X, y=Y, **settings):
    return sdstream.fit(X, y, method="classic", **settings)


def candidates(model):
    return sum(model.counts[outcome] for outcome in ("refused", "accepted", "rejected"))


def planted(count, seed, length=100, channels=1):
    """Noise. Every second window has a bump somewhere in its last channel."""
    rng = np.random.default_rng(seed)
    windows, starts = rng.normal(0, 0.3, (count, channels, length)), rng.integers(10, 70, count)
    for window, start in zip(windows[1::2], starts[1::2], strict=True):
        window[-1, start : start + 16] += 3 * np.hanning(16)
    return windows, np.arange(count) % 2, starts


def test_every_one_of_the_papers_candidates_is_counted():
    model = fit(paa_ratio=0.25, percentile=35)
    assert candidates(model) == 120 * 32 * 3 * 2  # windows, points, lengths, channels
    assert model.counts["accepted"] == len(model.shapelets)
    assert model.counts["refused"] > 0.95 * candidates(model)
    assert {len(shapelet.values) for shapelet in model.shapelets} <= {6, 13, 19}


def test_pruning_and_paa_can_each_be_switched_off():
    assert fit(X[:20], Y[:20], paa_ratio=0.25, percentile=0).counts["refused"] == 0
    source = fit(X[:20], Y[:20], paa_ratio=1, percentile=35).shapelets[0]
    cut = X[source.source.window, source.channel, source.source.start : source.source.stop]
    np.testing.assert_allclose(source.source.shape.values, cut, atol=1e-5)


@pytest.mark.parametrize("percentile", [15, 35, 80])
def test_the_threshold_is_that_percentile_of_all_pairs(percentile):
    windows = np.random.default_rng(0).normal(size=(200, 1, 30)).cumsum(axis=2).astype("f4")
    compressed, rng = paa(FlatWindows.of(windows), 1.0), np.random.default_rng(1)
    threshold = compute_threshold(compressed, 0, percentile, np.array([12]), rng)
    segments = np.lib.stride_tricks.sliding_window_view(windows, 12, axis=2).reshape(-1, 12)[::5]
    below = np.square(segments[:, None] - segments).mean(axis=2) < threshold
    assert below.mean() == pytest.approx(percentile / 100, abs=0.03)


@pytest.mark.parametrize(
    ("length", "given", "ratios", "percentiles"),
    [
        (128, {}, [0.125, 0.25, 0.5], [15, 25, 35]),
        (128, {"paa_ratio": 0.2}, [0.2], [15, 25, 35]),
        (24, {"percentile": 20}, [0.25, 0.5, 1], [20]),
    ],
)
def test_tuning_keeps_the_grids_most_accurate_model(length, given, ratios, percentiles):
    windows = X[:, :, :length]
    order = np.argsort(Y, kind="stable")

    def merit(model):
        errors = naive.errors(model.transform(windows[order]).astype("f8"), np.array(Y)[order])
        return -errors, model.settings["paa_ratio"], model.settings["percentile"]

    grid = itertools.product(ratios, percentiles)
    best = max((fit(windows, paa_ratio=r, percentile=p) for r, p in grid), key=merit)
    steps = []
    tuned = fit(windows, **given, progress=lambda *step: steps.append(step))
    assert to_bytes(tuned) == to_bytes(best) == to_bytes(fit(windows, **given, threads=3))
    assert steps[-1] == (len(ratios) * len(percentiles),) * 2


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("paa_ratio", value) for value in (0, -1, 2, 1e-300, math.nan, "half")],
        *[("percentile", value) for value in (-1, 101, math.nan, "35")],
    ],
)
def test_impossible_settings_are_refused(name, value):
    with pytest.raises(sdstream.InputError, match=f"{name} must be"):
        fit(**{name: value})


def test_a_time_limit_that_has_passed_still_gives_a_model():
    model = fit(time_limit=1e-9)
    assert candidates(model) == len(model.shapelets) == 1
    assert np.isfinite(model.predict_proba(X)).all()


def test_a_deadline_keeps_the_shapelets_accepted_so_far(monkeypatch):
    windows, codes = (
        FlatWindows.of(X[np.argsort(Y)].astype("f4")),
        np.unique(sorted(Y), return_inverse=True)[1],
    )
    whole = discover_shapelets(windows, codes, 0.5, 15, seed=0)
    ticking = SimpleNamespace(time=itertools.count().__next__)
    monkeypatch.setattr("sdstream.shapelets.classic.search.time", ticking)
    early = discover_shapelets(windows, codes, 0.5, 15, seed=0, deadline=3)
    assert 1 < len(early.table) < len(whole.table)
    np.testing.assert_array_equal(early.features, whole.features[:, : len(early.table)])


def test_many_windows_are_sampled_without_losing_a_rare_class(monkeypatch):
    monkeypatch.setattr(classic, "MAX_DISCOVERY_WINDOWS", 50)
    monkeypatch.setattr(classic, "MAX_NEIGHBOURS", 200)
    windows, codes, _ = planted(600, seed=0)
    windows[77] += 5
    codes[77] = 2
    model = fit(windows, codes, paa_ratio=0.5, percentile=25)
    assert candidates(model) == 50 * 50 * 3
    assert model.head.neighbours.shape[1] == model.counts["windows"] == 200
    assert model.predict(windows[[77]]).tolist() == [2]
    assert np.mean(model.predict(windows) == codes) > 0.98
    for shapelet in model.shapelets:
        source = shapelet.source
        cut = windows[source.window, :, source.start : source.stop]
        np.testing.assert_allclose(source.shape.values, naive.paa(cut, 0.5)[0], atol=1e-5)


def test_flat_stretches_are_refused_although_most_distances_are_zero():
    windows, codes = np.zeros((40, 200)), np.arange(40) % 2
    windows[1::2, 50:53] = 1
    model = fit(windows, codes, paa_ratio=1, percentile=15)
    assert model.counts["refused"] > 0.95 * candidates(model)
    assert model.predict(windows).tolist() == codes.tolist()


def test_the_telling_channel_is_found_among_dead_and_loud_ones():
    windows, codes, _ = planted(160, seed=0, channels=3)
    windows[:, 0] = 7
    windows[:, 1] *= 1e6
    model = fit(windows[:80], codes[:80])
    assert np.mean(model.predict(windows[80:]) == codes[80:]) > 0.9


def test_unequal_lengths_train_and_a_window_shorter_than_a_shapelet_is_answered():
    windows, codes, _ = planted(120, seed=0)
    ragged = [window[:, : 86 + index % 15] for index, window in enumerate(windows)]
    model = fit([*ragged[:60], windows[0, :, :3]], [*codes[:60], 0])
    assert np.mean(model.predict(ragged[60:]) == codes[60:]) > 0.9
    short = windows[0, :, :3]
    assert model.predict([short]).tolist() == [0]
    assert all(0 <= match.start < match.stop <= 3 for match in model.explain(short).matches)


def test_the_top_match_covers_a_planted_pattern_and_contributions_add_up():
    model = fit(*planted(60, seed=0)[:2])
    windows, _, starts = planted(20, seed=1)
    for window, start in zip(windows[1::2], starts[1::2], strict=True):
        explanation = model.explain(window, top=100)
        assert explanation.label == 1
        assert explanation.matches[0].start <= start + 8 < explanation.matches[0].stop
        squares = np.square(model.head.neighbours.T - model.transform([window])).sum(axis=1)
        margin = squares[:30].min() - squares[30:].min()
        assert explanation.score == pytest.approx(margin, rel=1e-4)
        assert sum(match.contribution for match in explanation.matches) == pytest.approx(
            margin, rel=1e-4
        )


def test_probabilities_are_calibrated_on_new_windows():
    windows, labels = machine_windows(2400, seed=1)
    model = fit(windows[:400], labels[:400], paa_ratio=0.25, percentile=35)
    right = model.predict(windows[400:]) == np.array(labels[400:])
    assert right.mean() < 0.9  # so that always claiming certainty would fail
    assert calibration_error(model.predict_proba(windows[400:]).max(axis=1), right) < 0.07


@pytest.mark.parametrize("codes", [[0], [0, 2], [2, 2, 2], [0, 0, 2, 2]])
def test_a_head_with_empty_classes_and_identical_windows_stays_finite(codes):
    head = NeighboursHead.fit(np.ones((len(codes), 2), np.float32), np.array(codes), 3)
    head.check(BLOCKS, 3)
    asked = np.float32([[1, 1], [0, 1e17]])
    probabilities = head.answer(asked)
    assert set(probabilities.argmax(axis=1)) <= set(codes)
    assert np.isfinite([*probabilities.ravel(), *head.usefulness()]).all()
    assert np.isfinite(head.contributions(asked[1], codes[0])[0]).all()


@pytest.mark.parametrize(
    "damage",
    [
        {"bounds": np.array([0, 9, 4])},
        {"bounds": np.array([0, 2, 5])},
        {"bounds": np.array([-1, 2, 4])},
        {"bounds": np.array([0, 4])},
        {"neighbours": np.ones((3, 4), np.float32)},
        {"neighbours": np.full((2, 4), np.nan, np.float32)},
        {"temperature": 0.0},
    ],
)
def test_a_head_that_the_kernel_could_not_take_is_refused(damage):
    head = NeighboursHead(np.ones((2, 4), np.float32), np.array([0, 2, 4]), 1.0)
    head.check(BLOCKS, 2)
    with pytest.raises(sdstream.InputError):
        replace(head, **damage).check(BLOCKS, 2)


@pytest.mark.parametrize("scale", [0.5, math.nan, 1e9])
def test_shapelets_that_the_kernel_could_not_take_are_refused(scale):
    table = fit(paa_ratio=0.25, percentile=35).discovery.shapelets.table
    with pytest.raises(sdstream.InputError):
        ClassicShapelets(replace(table, scale=np.full(len(table), scale)), {})


def test_the_papers_table_is_repeated(data_folder):
    sets = read_sets(data_folder)
    results = [[run_classic(data, seed, **data.settings) for seed in range(5)] for data in sets]
    assert np.mean([[run["accuracy"] for run in runs] for runs in results]) >= 0.75
    for data, runs in zip(sets, results, strict=True):
        refused, accepted = (np.mean([run[key] for run in runs]) for key in ("refused", "accepted"))
        assert refused == pytest.approx(data.paper["refused_percent"], abs=1)
        assert accepted == pytest.approx(data.paper["accepted"], rel=0.3, abs=3)
