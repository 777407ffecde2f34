"""The pool and real Worker objects, wired together in memory."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

import sdstream
from sdstream.daemon import messages
from sdstream.daemon.gateway.parts.pool import Chunk, WorkerPool
from sdstream.daemon.worker import Worker
from sdstream.shapelets import model_file
from sdstream.simulation import machine_windows

X, y = machine_windows(8, seed=2)


class Bench:
    def __init__(self, model):
        self.now, self.events, self.ends = 0.0, [], {}
        self.mail, self.workers, self.gone = defaultdict(list), defaultdict(Worker), set()
        self.served = SimpleNamespace(needs_sketches=False)
        self.pool = WorkerPool({0: self.served}, self.send, self.events.append, lambda: self.now, 3)
        self.publish("first", model_file.to_bytes(model), model)

    def send(self, peer, message):
        self.mail[peer].append(message)
        return peer not in self.gone

    def publish(self, token, file, model):
        facts = messages.ModelFacts(2, None, None, None, token, 1, 0, list(model.classes))
        self.served.current = messages.Published(facts, model_file.head_to_bytes(model), file)

    def submit(self, name, windows):
        chunk = Chunk(
            windows, lambda error: self.ends.update({name: error or chunk.answers.labels})
        )
        self.pool.submit([chunk])

    def join(self, peer):
        self.pool.hear(peer, messages.Alive())
        self.pool.dispatch()

    def work(self, peer, dies_on=None):
        while self.mail[peer]:
            message = self.mail[peer].pop(0)
            if isinstance(message, messages.Batch) and dies_on in np.concatenate(message.parts):
                self.gone.add(peer)
                self.now += 0.2
                self.pool.check()
                return
            if reply := self.workers[peer].handle(message):
                self.pool.hear(peer, reply)
                self.pool.dispatch()


@pytest.fixture
def model(model_path):
    return sdstream.load(model_path)


def test_whatever_is_queued_goes_as_one_batch(model):
    bench = Bench(model)
    for n in range(8):
        bench.submit(n, X[n : n + 1])
    bench.join(b"a")
    assert [type(message) for message in bench.mail[b"a"]] == [messages.Published, messages.Batch]
    bench.work(b"a")
    assert [bench.ends[n] for n in range(8)] == [[label] for label in model.predict(X)]


def test_a_batch_that_keeps_killing_workers_stops_and_takes_no_other_with_it(model):
    bench, poison = Bench(model), np.full((1, 2, 128), 666.0)
    for name, windows in [
        ("before", X[:2]),
        ("poison", poison),
        ("retry", poison),
        ("after", X[2:]),
    ]:
        bench.submit(name, windows)
    for peer in b"a", b"b", b"c", b"d", b"e":
        bench.join(peer)
        bench.work(peer, dies_on=666)
    assert len(bench.gone) == 3
    assert bench.ends["poison"].code == bench.ends["retry"].code == "failed"
    assert bench.ends["before"] + bench.ends["after"] == model.predict(X).tolist()
    assert [event.kind for event in bench.events].count("batch_failed") == 1


def test_a_frozen_workers_late_answer_is_not_counted_again(model):
    bench = Bench(model)
    bench.submit("only", X)
    bench.join(b"frozen")
    bench.now = 4
    bench.pool.check()
    bench.join(b"other")
    bench.work(b"other")
    assert bench.ends.pop("only") == model.predict(X).tolist()
    bench.work(b"frozen")
    assert bench.ends == {}
    assert bench.pool.workers == 2


def test_a_model_that_fails_its_check_leaves_the_old_one_serving(model):
    bench = Bench(model)
    bench.join(b"a")
    bench.pool.check()
    bench.publish("second", model_file.to_bytes(model)[:-100], model)
    bench.submit("only", X)
    bench.pool.dispatch()
    bench.work(b"a")
    assert bench.ends["only"] == model.predict(X).tolist()
    assert [event.kind for event in bench.events] == ["model_refused"]
