"""The delays of an alarm, the windows that it keeps, and how episodes are counted."""

import numpy as np
import pytest

from sdstream.evaluation.run import evaluate
from sdstream.learning.settings import LearningSettings
from sdstream.monitoring import alarms
from sdstream.monitoring.alarms.timers import Delays, Sign, StreamAlarms
from sdstream.monitoring.scoring import Knowledge
from sdstream.simulation import Pump

DELAYS = Delays(3, 5)
SIGNS = {
    ".": None,
    "u": Sign("unusual", None, [], 2000),
    "a": Sign("class", "a", [], 500),
    "b": Sign("class", "b", [], 500),
    "w": Sign("class", "a", [], 500, is_weak=True),
    "s": Sign("sensor", None, ["x"], None),
}


class Spans(list):
    """A ledger of each alarm's cause or class, and where it was raised and cleared."""

    def open(self, cause, label, signs):
        self.append([label or cause, self.place, None])
        return len(self) - 1

    def extend(self, alarm, sign):
        pass

    def close(self, alarm):
        self[alarm][2] = self.place


def alarms_of(text):
    timers, spans = StreamAlarms(), Spans()
    for spans.place, letter in enumerate(text):
        timers.step(SIGNS[letter], DELAYS, spans)
    return spans


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("uu..u.u.uu..", []),
        ("uu.uu....u.....", [["unusual", 4, 14]]),
        ("uaabuub", [["a", 2, None]]),
        ("wwwwaaawwwwww", [["a", 6, None]]),
        ("uuu" + "a" * 10 + "u" * 12, [["unusual", 2, 12], ["a", 12, None]]),
        ("uuussssssss.....", [["unusual", 2, 15], ["sensor", 5, 15]]),
    ],
)
def test_signs_raise_keep_and_replace_alarms(text, expected):
    assert alarms_of(text) == expected


def test_the_timer_matches_a_plain_count_on_random_signs():
    random = np.random.default_rng(0)
    for share in 0.1, 0.3, 0.5:
        text = "".join(random.choice(["u", "."], 2000, p=[share, 1 - share]))
        expected, count = [], 0
        for place, letter in enumerate(text):
            if expected and expected[-1][2] is None:
                if text[place - DELAYS.off + 1 : place + 1] == "." * DELAYS.off:
                    expected[-1][2] = place
            elif (count := max(count + (1 if letter == "u" else -1), 0)) == DELAYS.on:
                expected.append(["unusual", place, None])
                count = 0
        assert alarms_of(text) == expected != []


def test_overlapping_windows_wait_for_as_many_new_samples():
    assert Delays.of(4, 10, 1) == (4, 10)
    assert Delays.of(4, 10, 4) == (13, 37)


def test_no_class_is_a_fault_until_one_is_normal():
    assert not Knowledge.of(["walk", "run"], ["normal"], False).faults
    assert Knowledge.of([0, 1, 2], ["0"], False).faults == {"1", "2"}


def test_an_alarm_keeps_between_half_and_all_of_its_room():
    for signs in range(48, 1000):
        assert 24 <= len(range(0, signs, alarms.stride(signs, 48))) <= 48
    assert [alarms.room(size) for size in (100, 1 << 19, 1 << 24)] == [48, 8, 1]


def test_with_verdicts_a_fault_is_named_on_the_next_pump_and_a_false_alarm_stays_away():
    def recording():
        for seed in range(3):
            pump = Pump(seed)
            for condition, label, count in [
                ("normal", "normal", 150),
                ("bearing_fault", "bearing_fault", 20),
                *[("normal", "normal", 40), ("imbalance", "normal", 20)] * 2 * (seed == 2),
                ("normal", "normal", 40),
            ]:
                yield from ((f"pump-{seed}", pump.run(128, condition), label) for _ in range(count))

    settings = LearningSettings(baseline_windows=100, shapelets=64)
    found = [evaluate(recording(), settings, 5, 0, gives_verdicts=g).alarms for g in (False, True)]
    assert [(f.episodes, f.caught, f.named, f.false) for f in found] == [(3, 3, 0, 2), (3, 3, 2, 1)]
    assert found[0].median_delay == settings.on_delay - 1
