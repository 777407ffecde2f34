"""An alarm counts where it is raised, and the other sensitivities come from the same pass."""

import numpy as np
import pytest

from sdstream.evaluation.episodes import GRACE, AlarmCount, Truth
from sdstream.evaluation.run import evaluate
from sdstream.evaluation.sweep import Outcome
from sdstream.learning.settings import LearningSettings
from tests.monitoring.watching import roughen, steady

DAY = 86_400
MONTH = 365.25 / 12
LABELS = {".": "normal", "f": "fault", "g": "other fault", "?": None}


def counted(labels, alarms):
    """A letter for each window, which lasts a day. An alarm is raised at [ and cleared at ]."""
    truth = Truth(["normal"])
    count = AlarmCount(truth)
    for label, mark in zip(labels, alarms, strict=True):
        truth.add("pump", [LABELS[label]], DAY)
        if mark == "[":
            count.note_raised("pump", None)
        elif mark == "]":
            count.note_cleared("pump")
    return count.figures([])


@pytest.mark.parametrize(
    ("labels", "alarms", "episodes", "caught", "false", "normal_in_alarm"),
    [
        ("..fff.....", "   [  ]   ", 1, 1, 0, 1 / 7),
        ("....fff...", " [        ", 1, 0, 1, 6 / 7),
        (".ff....ff.", " [        ", 2, 1, 0, 5 / 6),
        (".ffffff...", " [] []    ", 1, 1, 0, 0),
        (".fffggg...", " [     ]  ", 2, 1, 0, 0),
        (".ff??ff...", "     [ ]  ", 1, 1, 0, 0),
        ("..???..ff.", "   []     ", 1, 0, 0, 0),
    ],
)
def test_a_fault_is_caught_only_by_an_alarm_that_is_raised_in_it(
    labels, alarms, episodes, caught, false, normal_in_alarm
):
    found = counted(labels, alarms)
    assert (found.episodes, found.caught, found.false) == (episodes, caught, false)
    assert found.normal_in_alarm == pytest.approx(normal_in_alarm)


@pytest.mark.parametrize(("late", "caught"), [(GRACE, 1), (GRACE + 1, 0)])
def test_an_alarm_may_come_just_after_its_fault(late, caught):
    found = counted("ff" + "." * late, " " * (late + 1) + "[")
    assert (found.caught, found.false) == (caught, 1 - caught)


def test_f1_is_the_harmonic_mean_of_precision_and_recall():
    found = counted("ff......ff......ff......", " []   []      []      []")
    precision = 1 / 4
    recall = 1 / 3
    assert found.f1 == pytest.approx(2 * precision * recall / (precision + recall))
    assert found.false_per_month == pytest.approx(3 / (18 / MONTH))
    assert (found.median_delay, found.median_episode) == (1, 2)


def rows(windows, faults=np.s_[:0], seconds=0.0, stream="pump"):
    labels = np.full(len(windows), "normal")
    labels[faults] = "fault"
    return [(stream, *each, (), seconds) for each in zip(windows, labels.tolist(), strict=True)]


def test_an_alarm_that_was_open_long_before_a_fault_has_not_caught_it():
    windows = roughen(steady(1000), np.s_[400:])
    found = evaluate(rows(windows, np.s_[800:850]), LearningSettings(), label_share=0).alarms
    assert (found.raised, found.caught, found.false, found.f1) == (1, 0, 1, 0)
    assert found.normal_in_alarm == pytest.approx((1000 - 403 - 50) / 950)
    assert found.false_per_month is None


@pytest.mark.parametrize("overlap", [1, 2])
def test_false_alarms_a_month_are_of_one_streams_normal_time(overlap):
    windows = roughen(steady(720), np.r_[400:420, 600:620])
    recording = [row for name in "ab" for row in rows(windows, np.s_[600:620], 3600, name)]
    found = evaluate(recording, LearningSettings(), label_share=0, overlap=overlap).alarms
    assert (found.episodes, found.caught, found.false) == (2, 2, 2)
    assert found.false_per_month == pytest.approx(1 / (700 / overlap / 24 / MONTH))


def test_a_fault_in_a_few_samples_of_a_window_is_an_episode():
    recording = rows(steady(10))
    recording[5] = "pump", recording[5][1], "normal", ["fault"]
    assert evaluate(recording, LearningSettings(), label_share=0).alarms.episodes == 1


def restless(seed):
    """Faults of every strength, of which some have no label, a step, and two dropouts."""
    random = np.random.default_rng(seed)
    windows = steady(1200, 3, seed)
    faults = []
    for start in range(250, 1200, 70):
        places = np.arange(start, start + random.integers(2, 25))
        roughen(windows, places, random.integers(3), by=random.choice([0.25, 0.35, 0.5, 0.8, 3]))
        faults += places.tolist() * (random.random() < 0.7)
    windows[700:, 0] += 2
    windows[500:520, 2] = 0
    windows[850:870, 1] = np.nan
    return windows, faults


@pytest.mark.parametrize(("seed", "seconds", "sensitivity"), [(0, 1, 1), (2, 600, 1), (4, 30, 0.8)])
def test_each_of_the_five_sensitivities_is_as_in_a_run_of_its_own(seed, seconds, sensitivity):
    streams = [rows(*restless(seed + at), seconds, name) for at, name in enumerate("ab")]
    recording = [row for pair in zip(*streams, strict=True) for row in pair]

    def run(sensitivity):
        return evaluate(recording, LearningSettings(sensitivity=sensitivity), label_share=0)

    outcomes = run(sensitivity).sensitivities
    assert len(outcomes) == 5 and outcomes[2].sensitivity == sensitivity
    assert outcomes[0].raised < outcomes[-1].raised
    for outcome in outcomes:
        found = run(outcome.sensitivity).alarms
        figures = (getattr(found, name) for name in Outcome.__struct_fields__[1:])
        assert outcome == Outcome(outcome.sensitivity, *figures)
