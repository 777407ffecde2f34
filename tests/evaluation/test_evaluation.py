import numpy as np
import pytest

from sdstream.errors import InputError
from sdstream.evaluation import figures, run
from sdstream.evaluation.run import evaluate
from sdstream.learning.settings import LearningSettings
from tests.learning.feeding import small, tones


def rows(pairs):
    return [(f"s{index % 2}", window, label) for index, (window, label) in enumerate(pairs)]


@pytest.mark.parametrize("method", ["multiscale", "classic"])
@pytest.mark.parametrize("delay", [0, 20])
def test_with_shuffled_labels_accuracy_stays_at_chance(method, delay):
    pairs = tones(1000)
    shuffled = np.random.default_rng(1).permutation([label for _, label in pairs]).tolist()
    settings = small(method=method)
    assert evaluate(rows(pairs), settings, delay).accuracy > 0.9
    windows = [window for window, _ in pairs]
    result = evaluate(rows(zip(windows, shuffled, strict=True)), settings, delay)
    assert result.answered.accuracy == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("delay", [0, 1, 50])
def test_labels_come_exactly_as_late_as_asked_and_unanswered_windows_count_as_wrong(delay):
    result = evaluate(rows(tones(100)), small(), delay)
    assert (result.unanswered, result.learnt) == (10 + delay, 100 - delay)
    assert result.accuracy == pytest.approx(result.answered.accuracy * (90 - delay) / 100)


def test_a_seed_repeats_a_run():
    noisy = rows(tones(200, noise=1.5))
    first, again, other = (evaluate(noisy, small(seed=seed), 5, 0.5) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("gives_verdicts", [False, True])
def test_judging_windows_together_changes_no_figure(monkeypatch, gives_verdicts):
    pairs = tones(250, kinds=("slow",)) + tones(350, noise=1.5)
    recording = [(f"s{at % 3}", window, label) for at, (window, label) in enumerate(pairs)]
    arguments = recording, small(normal=("slow",)), 40, 0.5
    together = evaluate(*arguments, gives_verdicts=gives_verdicts)
    monkeypatch.setattr(run._Trial, "take", one_at_a_time(run._Trial.take))
    assert evaluate(*arguments, gives_verdicts=gives_verdicts) == together
    assert together.promotions and together.alarms.raised


def one_at_a_time(take):
    return lambda trial, block: [take(trial, [row]) for row in block]


def test_every_labelled_window_is_scored_when_only_some_are_learnt_from():
    pairs = [(w, label if index % 4 else None) for index, (w, label) in enumerate(tones(2000))]
    result = evaluate(rows(pairs), small(), label_share=0.05)
    assert (result.windows, result.labelled) == (2000, 1500)
    assert 50 < result.learnt < 100 and result.answered.accuracy > 0.9


def test_the_timeline_is_bounded_and_adds_up(monkeypatch):
    monkeypatch.setattr(figures, "MOST_STRETCHES", 10)
    result = evaluate(rows(tones(205)), small())
    assert [stretch.end for stretch in result.timeline] == [32, 64, 96, 128, 160, 192, 205]
    assert sum(stretch.right for stretch in result.timeline) == round(result.accuracy * 205)


def test_one_stream_s_labels_do_not_shift_another_s_answers_by_their_order():
    """Windows of pure noise, whose class changes every 50: only a trend could tell it."""
    random = np.random.default_rng(0)
    recording = [(f"s{n}", random.normal(size=(1, 16)), n // 50 % 2) for n in range(1500)]
    assert evaluate(recording, small(), 25).accuracy < 0.6


@pytest.mark.parametrize(
    ("pairs", "options", "reason"),
    [
        ([], {}, "no windows"),
        ([(window, None) for window, _ in tones(5)], {}, "no window has a label"),
        (tones(5), {"label_delay": -1}, "label delay"),
        (tones(5), {"label_share": 1.5}, "label share"),
    ],
)
def test_what_cannot_be_evaluated_is_refused(pairs, options, reason):
    with pytest.raises(InputError, match=reason):
        evaluate(rows(pairs), small(), **options)


@pytest.mark.parametrize(
    ("name", "window", "least"),
    [("skab_pump", 20, 0.73), ("occupancy", 10, 0.93), ("watch_shoulder", 100, 0.77)],
)
def test_real_streams(data_folder, name, window, least):
    from sdstream import read

    batch = read(data_folder / "streams" / f"{name}.parquet", window=window)
    recording = zip(batch.streams, batch.windows, batch.labels, strict=True)
    assert evaluate(recording, LearningSettings(), label_delay=50).accuracy > least
