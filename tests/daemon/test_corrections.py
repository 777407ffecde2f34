"""Each stream's correction, from the trainer through the gateway to an explanation."""

import numpy as np
import pytest

from sdstream.daemon import messages
from sdstream.shapelets.model import from_bytes
from sdstream.shapelets.model_file import to_bytes
from tests.daemon.in_memory import InMemory
from tests.learning.feeding import tones

SWAPPED = {"slow": "fast", "fast": "slow"}
PROBE, TRUTH = map(list, zip(*tones(100, seed=999), strict=True))


def teach(daemon, rounds, first=0):
    for n in range(first, first + 6 * rounds):
        windows, labels = zip(*tones(8, seed=n), strict=True)
        labels = [SWAPPED[label] if n % 6 == 0 else label for label in labels]
        daemon.ask("classify", stream=f"s{n % 6}", values=windows, labels=labels)
        daemon.run(0.1)
    daemon.run(0.3)


@pytest.fixture
def daemon(tmp_path):
    started = InMemory(tmp_path, baseline_windows=20)
    started.run()
    teach(started, 12)
    return started


def answers(daemon, stream):
    return daemon.ask("classify", stream=stream, values=PROBE, probabilities=True)["results"]


def accuracy(daemon, stream):
    return np.mean([r["label"] == x for r, x in zip(answers(daemon, stream), TRUTH, strict=True)])


def test_a_stream_is_answered_by_its_own_labels_and_a_new_one_by_the_shared_model(daemon):
    assert accuracy(daemon, "s0") < 0.1
    assert min(accuracy(daemon, "s1"), accuracy(daemon, "new")) > 0.95
    exported = from_bytes(to_bytes(daemon.persistent.stored_model(None)))
    assert np.mean(exported.predict(PROBE) == TRUTH) > 0.95


@pytest.mark.parametrize("part", ["gateway", "trainer"])
def test_corrections_come_back_after_a_restart(daemon, part):
    getattr(daemon, f"start_{part}")()
    daemon.run()
    assert accuracy(daemon, "s0") < 0.1


def test_the_gateway_ends_with_the_trainer_s_corrections_though_messages_are_lost(daemon):
    receive, sent = daemon.gateway.receive, []

    def lossy(route, frames, role):
        if route == [b"trainer"] and isinstance(
            messages.decode(frames[0]), messages.PublishedMixing
        ):
            sent.append(messages.decode(frames[0]))
            if len(sent) % 3 == 1:
                return
        receive(route, frames, role)

    daemon.gateway.receive = lossy
    teach(daemon, 2, first=600)
    assert min(len(message.mixing.corrections) for message in sent) == 1
    ours = daemon.persistent.learner.serving.mixing.corrections
    theirs = daemon.gateway._kinds.of("").served.mixing.mixing.corrections
    assert ours.keys() == theirs.keys()
    assert all(np.array_equal(ours[stream], theirs[stream]) for stream in ours)


def test_an_explanation_shows_the_stream_s_terms_and_adds_up(daemon):
    result = answers(daemon, "s0")[5]
    reply = daemon.ask("explain", stream="s0", id=result["id"])
    found = reply["explanation"]
    assert reply["same_answer"] and found["label"] == SWAPPED[TRUTH[5]]
    assert found["confidence"] == pytest.approx(result["confidence"], abs=0.01)
    parts = "other_shapelets", "summaries", "intercept", "correction", "last_answer"
    total = sum(found[part] for part in parts) + sum(m["contribution"] for m in found["matches"])
    assert found["correction"] > 0 and total == pytest.approx(found["score"])


def test_a_pin_freezes_each_stream_s_answers(daemon):
    daemon.ask("pin")
    before = answers(daemon, "s0")
    daemon.ask("classify", stream="s0", values=PROBE, labels=TRUTH)
    daemon.run()
    after = answers(daemon, "s0")
    assert [r["confidence"] for r in after[10:]] == pytest.approx(
        [r["confidence"] for r in before[10:]], abs=1e-3
    )
