"""Requests of one stream that arrive together are joined, and nobody can tell."""

import numpy as np
import pytest

from sdstream.monitoring import judging
from sdstream.simulation import machine_windows
from tests.daemon.in_memory import InMemory

X, _ = machine_windows(120, seed=3)


def started(folder):
    folder.mkdir()
    daemon = InMemory(folder, baseline_windows=20, rediscover=False)
    daemon.teach()
    return daemon


@pytest.mark.parametrize("seed", range(3))
def test_the_replies_and_records_are_those_of_one_request_after_another(tmp_path, seed):
    random = np.random.default_rng(seed)
    requests = []
    for at in range(100):
        fields = {"stream": random.choice(["a", "b"], p=[0.8, 0.2]).item(), "values": X[at]}
        fields |= {"id": str(at), "time": float(at)}
        match random.integers(14):
            case 0 if requests:  # a repeat, or the same id with other values
                fields = requests[-1] | ({"values": X[at]} if at % 2 else {})
            case 1:
                fields["values"] = X[at, :, :100]
            case 2:
                fields["probabilities"] = True
            case 3:
                fields = {"stream": "a", "values": X[at : at + 2], "times": [at, at + 0.5]}
                fields["ids"] = [f"{at}-1", f"{at}-2"]
        requests.append(fields)

    apart, together = started(tmp_path / "apart"), started(tmp_path / "together")
    expected = [apart.ask("classify", **fields) for fields in requests]
    keys = [together.submit("classify", **fields) for fields in requests]
    together.deliver()
    assert [together.replies[key] for key in keys] == expected
    assert not all(reply["ok"] for reply in expected) and not together.gateway.has_jobs

    def stored(daemon):
        found = [r for r in daemon.published if r.type == "prediction" and r.stream == "a"]
        rows = daemon.journal.sql("SELECT count(*) FROM records WHERE stream = 'a'").fetchone()
        return [(r.id, r.start, r.label, r.anomaly) for r in found], rows[0]

    assert stored(together)[0] == stored(apart)[0]
    assert stored(together)[1] < stored(apart)[1]


def test_a_fault_in_the_engine_is_blamed_on_all_that_were_joined(tmp_path, monkeypatch):
    daemon = started(tmp_path / "state")
    monkeypatch.setattr(judging, "judge", None)
    keys = [daemon.submit("classify", values=window) for window in X[:3]]
    daemon.deliver()
    assert [daemon.replies[key]["error"]["code"] for key in keys] == ["failed"] * 3
    assert not daemon.gateway.has_jobs


def test_joined_windows_count_once_in_the_queue(tmp_path):
    daemon = started(tmp_path / "state")
    daemon.worker = None
    for window in X[:5]:
        daemon.submit("classify", values=window)
    daemon.deliver()
    assert daemon.ask("status")["queued_windows"] == 5


def test_the_requests_beside_a_refused_one_still_share_a_batch(tmp_path, monkeypatch):
    daemon = started(tmp_path / "state")
    daemon.ask("classify", id="0", values=X[-1])
    sent, handle = [], daemon.worker.handle
    monkeypatch.setattr(daemon.worker, "handle", lambda batch: sent.append(batch) or handle(batch))
    keys = [daemon.submit("classify", id=str(at), values=X[at]) for at in range(30)]
    daemon.deliver()
    assert [daemon.replies[key]["ok"] for key in keys] == [False] + [True] * 29
    assert len(sent) == 2


def test_requests_that_wait_to_be_joined_are_refused_at_the_end(tmp_path):
    daemon = started(tmp_path / "state")
    keys = [daemon.submit("classify", values=window) for window in X[:3]]
    daemon.gateway.finish()
    assert [daemon.replies[key]["error"]["code"] for key in keys] == ["unavailable"] * 3
