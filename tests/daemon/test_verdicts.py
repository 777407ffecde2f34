"""A verdict does what it says, on the machines that it is about, and can be taken back."""

import random

import pytest

from sdstream.simulation import Pump
from tests.daemon.in_memory import InMemory

FIRST = 100
FAULTS = ("bearing_fault", "imbalance", "looseness")


class Fleet(InMemory):
    """Simulated pumps, each with its baseline."""

    def __init__(self, folder, count=8, **settings):
        super().__init__(folder, baseline_windows=FIRST, silent_seconds=1e6, **settings)
        self.pumps = {f"pump-{number}": Pump(number) for number in range(count)}
        self.run()
        for stream in self.pumps:
            self.feed(stream, FIRST + 60)

    def feed(self, stream, count, condition="normal", **fields):
        values = [self.pumps[stream].run(128, condition) for _ in range(count)]
        return self.ask("classify", stream=stream, values=values, **fields)["results"]

    def episode(self, stream, condition, count=20):
        """The alarms that it raises, once it is over."""
        last = max((alarm["alarm"] for alarm in self.ask("alarms", all=True)["alarms"]), default=0)
        self.feed(stream, count, condition)
        self.feed(stream, 40)
        return self.ask("alarms", all=True, after=last)["alarms"]

    def verdict(self, alarm, label):
        reply = self.ask("acknowledge", alarm=alarm["alarm"], label=label)
        self.run()
        return reply["alarm"]

    def restart(self):
        self.persistent.save()
        self.start_gateway()
        self.start_trainer()
        self.run()

    def taught(self):
        """All that the shared classes rest on."""
        learner = self.persistent.learner
        status = self.ask("status")
        windows = sorted((key, label) for key, _, _, label in learner.labelled_windows())
        modelled = learner.model and sorted(learner.model.classes)
        return windows, modelled, sorted(status["classes"]), status["model"] is None

    def assert_healthy(self):
        for stream in self.pumps:
            assert self.episode(stream, "normal", 10) == []


@pytest.fixture
def fleet(tmp_path):
    """One bearing fault has been named."""
    started = Fleet(tmp_path)
    (started.named,) = started.episode("pump-0", "bearing_fault")
    started.verdict(started.named, "bearing_fault")
    return started


def test_normal_on_one_machine_quiets_no_other(fleet):
    called_normal = {"pump-1": "imbalance", "pump-2": "looseness"}
    for stream, condition in called_normal.items():
        fleet.verdict(*fleet.episode(stream, condition), "normal")
    for own, condition in called_normal.items():
        raising = {stream for stream in fleet.pumps if fleet.episode(stream, condition)}
        assert raising == fleet.pumps.keys() - {own}


@pytest.mark.parametrize("label", ["normal", "bearing_fault", "worn"])
def test_after_a_withdrawal_all_is_as_before_that_verdict(fleet, label):
    (alarm,) = fleet.episode("pump-4", "bearing_fault")
    before = fleet.taught()
    fleet.verdict(alarm, label)
    fleet.verdict(alarm, None)
    for _ in range(2):
        assert fleet.taught() == before
        answers = {r["label"] for stream in fleet.pumps for r in fleet.feed(stream, 10)}
        assert answers == {"normal"}
        fleet.assert_healthy()
        assert [a["label"] for a in fleet.episode("pump-4", "bearing_fault")] == ["bearing_fault"]
        fleet.restart()


def test_withdrawing_the_only_verdict_leaves_no_model_and_no_class(fleet):
    fleet.verdict(fleet.named, None)
    for _ in range(2):
        assert fleet.taught() == ([], None, [], True)
        assert {result["label"] for result in fleet.feed("pump-1", 5)} == {None}
        fleet.restart()
    assert len(fleet.events("withdrawn")) == 1
    assert "none of the classes" in fleet.ask("rollback", version=1)["error"]["message"]
    fleet.verdict(fleet.named, "worn")
    assert [alarm["label"] for alarm in fleet.episode("pump-5", "bearing_fault")] == ["worn"]


@pytest.mark.parametrize("condition", ["imbalance", "looseness"])
def test_a_fault_like_nothing_known_is_unusual(fleet, condition):
    alarms = [alarm for stream in fleet.pumps for alarm in fleet.episode(stream, condition)]
    assert [(alarm["cause"], alarm["label"]) for alarm in alarms] == [("unusual", None)] * 8
    for alarm in alarms:
        assert ("nearest to 'bearing_fault'" in alarm["reason"]) == bool(alarm["nearest"])


def test_a_far_louder_fault_says_which_class_is_nearest_under_its_latest_name(fleet):
    values = [5 * fleet.pumps["pump-3"].run(128, "bearing_fault") for _ in range(10)]
    fleet.ask("classify", stream="pump-3", values=values)
    fleet.ask("rename_class", label="bearing_fault", to="worn")
    (alarm,) = fleet.ask("alarms", stream="pump-3")["alarms"]
    assert (alarm["cause"], alarm["nearest"]) == ("unusual", "worn")
    assert alarm["reason"].endswith("it is like no known fault, and nearest to 'worn'")


def test_the_reason_follows_the_verdict(fleet):
    (alarm,) = fleet.episode("pump-4", "bearing_fault")
    assert "shows the fault 'bearing_fault'" in alarm["reason"]
    corrected = fleet.verdict(alarm, "cavitation")["reason"]
    assert corrected == alarm["reason"].replace("bearing_fault", "cavitation")
    assert "fault" not in fleet.verdict(alarm, "normal")["reason"]
    assert fleet.verdict(alarm, None)["reason"] == alarm["reason"]


def test_a_misspelt_class_goes_with_its_last_verdict_and_no_rollback_brings_it_back(fleet):
    (alarm,) = fleet.episode("pump-1", "imbalance")
    fleet.verdict(alarm, "imbalanse")
    version = fleet.ask("status")["model"]
    fleet.verdict(alarm, "imbalance")
    assert sorted(fleet.ask("status")["classes"]) == ["bearing_fault", "imbalance", "normal"]
    fleet.ask("rename_class", label="bearing_fault", to="worn")
    fleet.restart()
    assert fleet.ask("rollback", version=version)["ok"]
    for _ in range(2):
        fleet.restart()
        assert sorted(fleet.ask("status")["classes"]) == ["imbalance", "normal", "worn"]
        assert {result["label"] for result in fleet.feed("pump-2", 3, "bearing_fault")} == {"worn"}


def test_a_class_goes_with_its_last_label(fleet):
    (result,) = fleet.feed("pump-1", 1, labels=["typo"])
    fleet.run()
    assert "typo" in fleet.ask("status")["classes"]
    fleet.ask("label", stream="pump-1", id=result["id"], label=None)
    fleet.run()
    assert sorted(fleet.ask("status")["classes"]) == ["bearing_fault", "normal"]


def test_a_harmless_class_that_labels_taught_quiets_every_machine_until_they_are_withdrawn(fleet):
    ids = []
    for stream in "pump-1", "pump-2", "pump-3":
        results = fleet.feed(stream, 40, "imbalance", labels=["normal"] * 40)
        ids.append((stream, [result["id"] for result in results]))
        fleet.feed(stream, 40)
    fleet.run()
    assert fleet.episode("pump-5", "imbalance") == []
    for stream, own in ids:
        fleet.ask("label", stream=stream, ids=own, label=None)
    fleet.run()
    assert len(fleet.episode("pump-6", "imbalance")) == 1
    fleet.assert_healthy()


def test_a_class_alarm_that_was_called_normal_stays_away_on_that_machine_alone(tmp_path):
    """These two have run out of balance from the start, so only the class raises an alarm."""
    fleet = Fleet(tmp_path, 2)
    fleet.pumps |= {"old-1": Pump(11), "old-2": Pump(12)}
    for stream in "old-1", "old-2":
        fleet.feed(stream, FIRST + 20, "imbalance")
    for condition in "normal", "imbalance":
        for stream in "pump-0", "pump-1":
            fleet.feed(stream, 60, condition, labels=[condition] * 60)
    fleet.run()
    fleet.feed("old-1", 60, "imbalance")
    fleet.verdict(*fleet.ask("alarms", stream="old-1")["alarms"], "normal")
    for stream, expected in ("old-1", []), ("old-2", ["class"]):
        fleet.feed(stream, 150, "imbalance")
        alarms = fleet.ask("alarms", stream=stream)["alarms"]
        assert [alarm["cause"] for alarm in alarms] == expected


@pytest.mark.parametrize("seed", range(3))
def test_any_sequence_of_verdicts_keeps_the_promises(tmp_path, seed):
    draw = random.Random(seed)
    fleet = Fleet(tmp_path, 4)
    names = {fault: fault for fault in FAULTS}
    alarms = {}  # by stream and fault
    verdicts = {}  # likewise: "normal", a fault, or None

    def give(case, verdict):
        verdicts[case] = verdict
        fleet.verdict(alarms[case], names.get(verdict, verdict))

    cases = [(stream, fault) for stream in fleet.pumps for fault in FAULTS]
    for number, case in enumerate(draw.sample(cases, 6)):
        (alarms[case],) = fleet.episode(*case)
        before = fleet.taught()
        give(case, draw.choice(["normal", *FAULTS]))
        if draw.random() < 0.4:
            give(case, None)
            assert fleet.taught() == before
        give(draw.choice([*alarms]), draw.choice(["normal", None, *FAULTS]))
        if (fault := draw.choice(FAULTS)) in verdicts.values():
            assert fleet.ask("rename_class", label=names[fault], to=f"fault {number}")["ok"]
            names[fault] = f"fault {number}"
            fleet.run()
        if draw.random() < 0.4:
            fleet.restart()
        fleet.assert_healthy()

    for case in cases:
        assert bool(fleet.episode(*case)) == (verdicts.get(case) != "normal"), case
    for case in alarms:
        give(case, None)
    assert fleet.taught() == ([], None, [], True)
