"""`explain` is about the answer that was served, though its label has since changed the head."""

import numpy as np
import pytest

from sdstream.simulation import CLASSES, Pump
from tests.daemon.in_memory import InMemory


def noisy_pump_windows(count, seed):
    rng = np.random.default_rng(seed)
    pumps = [Pump(number) for number in range(8)]
    labels = rng.choice(CLASSES, count).tolist()
    windows = np.array([pumps[at % 8].run(128, label) for at, label in enumerate(labels)])
    return windows + rng.normal(0, 0.8, windows.shape), labels


def explained_mistakes(daemon, batches, size=5):
    """Each mistake's result and label, and its explanations from before and after the label."""
    found = []
    for seed in range(1, 1 + batches):
        X, y = noisy_pump_windows(size, seed)
        results = daemon.ask("classify", values=X, probabilities=True)["results"]
        wrong = [(r, label) for r, label in zip(results, y, strict=True) if r["label"] != label]
        before = [daemon.ask("explain", id=result["id"]) for result, _ in wrong]
        daemon.ask("label", ids=[result["id"] for result in results], labels=y)
        daemon.run(0.3)
        for (result, label), earlier in zip(wrong, before, strict=True):
            found.append((result, label, earlier, daemon.ask("explain", id=result["id"])))
    return found


def taught(folder, **settings):
    daemon = InMemory(folder, rediscover=False, **settings)
    X, y = noisy_pump_windows(100, seed=0)
    daemon.run()
    daemon.ask("classify", values=X, labels=y)
    daemon.run()
    return daemon


@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_a_mistake_is_explained_by_the_served_class_against_its_runner_up(tmp_path, method):
    mistakes = explained_mistakes(taught(tmp_path, method=method), 16)
    assert len(mistakes) >= 10
    for result, _, before, after in mistakes:
        chances = result["probabilities"]
        ranked = sorted(chances, key=chances.get, reverse=True)
        assert [after["explanation"]["label"], after["against"]] == ranked[:2]
        assert after["explanation"]["probabilities"] == chances
        assert before["same_answer"] and before["answer_now"] == result["label"]
    assert np.mean([after["explanation"]["score"] > 0 for *_, after in mistakes]) >= 0.8
    leads = np.array([[each["explanation"]["score"] for each in m[2:]] for m in mistakes])
    assert np.median(np.abs(leads[:, 1] / leads[:, 0] - 1)) < 0.25
    mended = [after for _, label, _, after in mistakes if after["answer_now"] == label]
    assert len(mended) > len(mistakes) / 2
    assert not all(after["same_answer"] for after in mended)


def test_leaving_a_window_out_of_the_head_is_forgetting_it(tmp_path):
    serving = taught(tmp_path).persistent.learner.serving
    head = serving.head
    slot = int(np.abs(head.duals).sum(axis=1).argmax())
    contest = [serving.names[head.duals[slot].argmin()], serving.names[head.duals[slot].argmax()]]
    whole, without = head.frozen(), head.without(slot, contest, lead=1e6)
    assert np.array_equal(head.without(slot, contest, lead=-1e6).weights, whole.weights)
    head.forget(slot)
    assert np.allclose(without.weights, head.frozen().weights, atol=1e-6)
    assert np.allclose(without.intercept, head.frozen().intercept, atol=1e-6)
    assert not np.allclose(without.weights, whole.weights, atol=1e-6)


def test_an_answer_whose_class_is_gone_is_not_explained_by_another(tmp_path):
    daemon = taught(tmp_path, baseline_windows=1000)
    (result,) = daemon.ask("classify", values=noisy_pump_windows(1, seed=1)[0])["results"]
    daemon.ask("drop_class", label=result["label"])
    daemon.run()
    assert "class is gone" in daemon.ask("explain", id=result["id"])["error"]["message"]
