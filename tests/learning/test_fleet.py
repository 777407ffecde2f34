"""Many streams at once: corrections, the shared memory, and the drift of one among them."""

from collections import Counter

import numpy as np
import pytest
from msgspec.structs import replace

from sdstream.daemon.trainer.renaming import change_class
from sdstream.learning import snapshot
from sdstream.learning.learner import Learner
from tests.learning.feeding import small, tone

KINDS = ("slow", "fast", "middle")
SWAPPED = {"slow": "fast", "fast": "middle", "middle": "slow"}
STREAMS = [f"s{n}" for n in range(8)]


class Fleet:
    """Answers and labels as `evaluate` does, with windows that do not depend on each other."""

    def __init__(self, **settings):
        self.learner = Learner(small(**{"buffer_size": 5000, **settings}))
        self.random, self.key, self.last = np.random.default_rng(0), 0, {}

    def send(self, stream, kind=None, named={}, noise=0.6, learn=True):  # noqa: B006
        kind = kind or KINDS[self.random.integers(3)]
        self.key += 1
        window = tone(kind, self.random, noise=noise)
        answer = self.learner.answer(self.key, stream, window, self.last.get(stream, {}))
        self.last[stream] = answer.probabilities
        example = replace(answer, label=named.get(kind, kind))
        if learn:
            self.learner.learn([example])
        return example

    def run(self, rounds, streams=STREAMS, **odd):
        """`odd` applies to the first stream."""
        for _ in range(rounds):
            for stream in streams:
                self.send(stream, **odd if stream == "s0" else {})

    def accuracy(self, stream, **options):
        examples = [self.send(stream, learn=False, **options) for _ in range(200)]
        return np.mean([example.served == example.label for example in examples])

    def told(self, kind):
        return [event.stream for event in self.learner.take_events() if event.kind == kind]


@pytest.mark.parametrize("copies", [3, 7])
def test_a_stream_with_labels_of_its_own_gets_them_and_spoils_no_other(copies):
    fleet = Fleet()
    fleet.run(150, ["s0"] * copies + STREAMS[1:], named=SWAPPED)
    assert fleet.accuracy("s0", named=SWAPPED) > 0.9
    assert fleet.accuracy("s1") > 0.95
    assert fleet.accuracy("new") > 0.95
    assert fleet.told("labels_disputed") == ["s0"]
    fleet.run(40)
    assert fleet.told("labels_agree") == ["s0"]


def test_one_stream_s_drift_is_named_and_mended():
    change = {"named": SWAPPED}
    fleet, streams = Fleet(), [f"s{n}" for n in range(20)]
    fleet.run(80, streams)
    assert fleet.told("drift") == []
    fleet.run(80, streams, **change)
    assert fleet.told("drift") == ["s0"]
    assert fleet.accuracy("s0", **change) > 0.9
    assert fleet.accuracy("s1") > 0.95


def test_a_whole_fleet_recovers_from_a_drift_however_much_it_remembers():
    fleet = Fleet()
    fleet.run(500)
    for _ in range(80):
        for stream in STREAMS:
            fleet.send(stream, named=SWAPPED)
    assert min(fleet.accuracy(stream, named=SWAPPED) for stream in ("s1", "new")) > 0.85


def test_a_quiet_stream_and_a_rare_class_outlast_a_loud_stream():
    fleet = Fleet(buffer_size=300)
    for kind in ["slow", "fast"] * 20 + ["middle"] * 10:
        fleet.send("quiet", kind)
    for kind in ["slow", "fast"] * 1000:
        fleet.send("loud", kind)
    kept = Counter((e.stream, e.label) for e in fleet.learner.buffer.entries.values())
    assert [kept["quiet", kind] for kind in KINDS] == [20, 20, 10]
    assert fleet.accuracy("quiet", kind="middle") > 0.8


def test_corrected_labels_and_renamed_and_dropped_classes_reach_the_corrections():
    fleet = Fleet()
    fleet.run(30, STREAMS[1:])
    wrong = []
    for _ in range(60):
        fleet.run(1, STREAMS[1:])
        wrong.append(fleet.send("s0", named=SWAPPED))
    assert fleet.accuracy("s0", named=SWAPPED) > 0.8
    change_class(fleet.learner, "slow", "idle")
    renamed = {kind: name.replace("slow", "idle") for kind, name in SWAPPED.items()}
    assert fleet.accuracy("s0", named=renamed) > 0.8
    change_class(fleet.learner, "idle", "slow")
    right = {name: kind for kind, name in SWAPPED.items()}
    fleet.learner.learn([replace(e, label=right[e.label], previous=e.label) for e in wrong])
    assert fleet.accuracy("s0") > 0.95
    change_class(fleet.learner, "middle", None)
    assert {own.shape[0] for own in fleet.learner.serving.mixing.corrections.values()} == {2}
    assert fleet.accuracy("s0", kind="fast") > 0.8


def test_the_last_answer_counts_only_where_classes_last():
    independent, lasting = Fleet(), Fleet()
    for kind in np.repeat(KINDS * 10, 30).tolist():
        independent.send("s", noise=1.5)
        lasting.send("s", kind, noise=1.5)
    weights = [fleet.learner.serving.mixing.weights[2] for fleet in (independent, lasting)]
    assert weights[0] < 0.7 < weights[1]


def test_a_pin_freezes_corrections_and_weights_and_a_restart_keeps_them():
    fleet = Fleet()
    fleet.run(60, named=SWAPPED)
    probe = tone("slow", fleet.random)

    def answer():
        fleet.key += 1
        return fleet.learner.answer(fleet.key, "s0", probe, {"slow": 1}).probabilities

    before = answer()
    fleet.learner.pin()
    fleet.run(30)
    fleet.learner = snapshot.restore(snapshot.save(fleet.learner), fleet.learner.settings)
    assert answer() == before
    fleet.learner.unpin()
    fleet.run(1)
    assert answer() != before


def test_a_restored_fleet_goes_on_exactly():
    fleets = Fleet(buffer_size=300), Fleet(buffer_size=300)
    for fleet in fleets:
        fleet.run(60, named=SWAPPED)
    fleet.learner = snapshot.restore(snapshot.save(fleet.learner), fleet.learner.settings)
    for fleet in fleets:
        fleet.run(20, named=SWAPPED)
    assert fleets[0].last == fleets[1].last
