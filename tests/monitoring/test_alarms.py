"""The delays of an alarm, the windows that it keeps, and how episodes are counted."""

import numpy as np
import pytest

from sdstream.evaluation.run import evaluate
from sdstream.kernels.watching.deciding import BY_MEMORY, OPEN, QUIET, SETTLED
from sdstream.kernels.watching.showing import name_windows
from sdstream.learning.settings import LearningSettings
from sdstream.monitoring.alarms import writing
from sdstream.monitoring.alarms.timers import AlarmTimer, Delays, Sign
from sdstream.monitoring.batch import PARAMETERS
from sdstream.monitoring.naming import class_marks
from sdstream.simulation import Pump
from tests.monitoring.stages import blank, plain

DELAYS = Delays(3, 5)
SIGNS = {
    ".": None,
    "u": Sign("unusual", None, [], 2000, counts=False),
    "a": Sign("class", "a", [], 500),
    "b": Sign("class", "b", [], 500),
    "w": Sign("class", "a", [], 2000, counts=False),
    "s": Sign("sensor", None, ["x"], None),
}
OUTCOMES = {" ": QUIET, "!": BY_MEMORY, "-": OPEN, "=": SETTLED}  # of the stream's evidence


class Spans(list):
    """A ledger of each alarm's cause or class, where it was raised and cleared, and why."""

    def open(self, cause, label, signs):
        self.append([label or cause, self.place, None])
        return len(self) - 1

    def extend(self, alarm, sign):
        pass

    def close(self, alarm, ending=None):
        self[alarm][2:] = [self.place, ending] if ending else [self.place]


def alarms_of(text, outcomes=""):
    timer, spans = AlarmTimer(), Spans()
    for spans.place, (letter, outcome) in enumerate(
        zip(text, outcomes.ljust(len(text)), strict=True)
    ):
        timer.step(SIGNS[letter], DELAYS, spans, OUTCOMES[outcome])
    return spans


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("aa..a.a.aa..", []),
        ("aa.aa....a.....", [["a", 4, 14]]),
        ("abaabbb", [["a", 2, None]]),
        ("uuuuwwww", []),
        ("wwwwaaawww", [["a", 6, None]]),
        ("aaa" + "b" * 10 + "a" * 12, [["a", 2, 12, "replaced"], ["b", 12, None]]),
        ("...ssssssss.....", [["sensor", 5, 15]]),
    ],
)
def test_signs_that_count_raise_keep_and_replace_alarms(text, expected):
    assert alarms_of(text) == expected


@pytest.mark.parametrize(
    ("text", "outcomes", "expected"),
    [
        ("uuu..........", "  !--------  ", [["unusual", 2, 11]]),
        ("uuuuuuuu.", "  !----= ", [["unusual", 2, 7, "settled"]]),
        ("uwwuu", "  !--", [["a", 2, None]]),
        ("uuuuuuuu", "  !---!-", [["unusual", 2, 6, "replaced"], ["unusual", 6, None]]),
        ("aaaaaaaa", "    !---", [["a", 2, None]]),
        (
            "uuu" + "w" * 10 + "u" * 12,
            "  !" + "-" * 22,
            [["unusual", 2, 12, "replaced"], ["a", 12, None]],
        ),
    ],
)
def test_a_streams_evidence_raises_and_holds_alarms_which_the_classes_name(
    text, outcomes, expected
):
    assert alarms_of(text, outcomes) == expected


def test_the_timer_matches_a_plain_count_on_random_signs():
    random = np.random.default_rng(0)
    for share in 0.1, 0.3, 0.5:
        text = "".join(random.choice(["a", "."], 2000, p=[share, 1 - share]))
        expected, count = [], 0
        for place, letter in enumerate(text):
            if expected and expected[-1][2] is None:
                if text[place - DELAYS.off + 1 : place + 1] == "." * DELAYS.off:
                    expected[-1][2] = place
            elif (count := max(count + (1 if letter == "a" else -1), 0)) == DELAYS.on:
                expected.append(["a", place, None])
                count = 0
        assert alarms_of(text) == expected != []


def test_overlapping_windows_wait_for_as_many_new_samples():
    assert Delays.of(4, 10, 1) == (4, 10)
    assert Delays.of(4, 10, 4) == (13, 37)


def named(classes, normal, known=0.5, is_assumed=False):
    """A window of each class, which is also the nearest one."""
    found, seen = blank(count := len(classes), 1)
    found.known, found.nearest = known, np.arange(count)
    if is_assumed:
        found.nearest[0] = -1
    marks = class_marks(tuple(map(str, classes)), tuple(normal), ())
    given = np.eye(count, dtype=np.float32), *map(np.frombuffer, marks, [bool, np.float32])
    name_windows(*given, True, *plain(found, seen))
    return found


def test_no_class_is_a_fault_until_one_is_normal():
    assert not named(["walk", "run"], ["normal"]).is_named.any()
    assert named([0, 1, 2], ["0"]).is_named.tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("known", "is_assumed", "vetoes", "names"),
    [
        (0.5, False, True, True),
        (0.5, True, False, True),
        (1.5, False, False, True),
        (9, False, False, False),
    ],
)
def test_a_class_vetoes_only_if_labels_taught_it_and_names_only_what_is_like_it(
    known, is_assumed, vetoes, names
):
    found = named(["normal", "leak"], ["normal"], known, is_assumed)
    assert found.is_harmless.tolist() == [vetoes, False]
    assert found.is_named.tolist() == [False, names]


def test_an_alarm_keeps_between_half_and_all_of_its_room():
    for signs in range(48, 1000):
        assert 24 <= len(range(0, signs, writing.stride(signs, 48))) <= 48
    assert [writing.room(size) for size in (100, 1 << 19, 1 << 24)] == [48, 8, 1]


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
    assert found[0].median_delay == PARAMETERS.on - 1
