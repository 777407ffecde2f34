"""A gateway, a worker and a trainer in one thread: no sockets, and a clock that the test moves."""

import json
from collections import deque
from pathlib import Path

import msgspec

from sdstream.daemon import messages, state
from sdstream.daemon.gateway.gateway import Gateway
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.settings import Settings
from sdstream.daemon.trainer.trainers import Trainers
from sdstream.daemon.worker import Worker
from sdstream.shapelets.executors import InlineExecutor
from sdstream.simulation import machine_windows


class InMemory:
    """It is the gateway's transport too. Set `worker` or `trainer` to None to take it away."""

    publish_address = "tcp://127.0.0.1:1"
    has_subscribers = True

    def __init__(self, folder, **settings):
        self.settings = Settings(state=str(folder), **{"shapelets": 32, **settings})
        self.now = 0.0
        self.replies, self.published, self.to_parts = {}, [], deque()
        self.journal, self.worker = None, Worker()
        self.start_gateway()
        self.start_trainer()

    def start_gateway(self):
        """Whatever the one before had not committed is lost, as in a crash."""
        if self.journal:
            self.journal.close()
        self.journal = Journal(Path(self.settings.state, state.JOURNAL))
        self.gateway = Gateway(self.settings, self.journal, self, lambda: self.now)

    def start_trainer(self):
        self.trainer = Trainers(self.settings, InlineExecutor, lambda: self.now)
        self._say(b"trainer", self.trainer.due())
        self.deliver()
        self.persistent = next(iter(self.trainer.by_slot.values())).persistent

    def send(self, route, *frames):
        if route[0] == b"client":
            self.replies[route[1]] = json.loads(frames[0])
        elif getattr(self, route[0].decode()) is None:
            return False
        else:
            self.to_parts.append((route[0], messages.decode(frames[0])))
        return True

    def publish(self, stored):
        self.published += stored.records()

    def review(self):
        pass

    def submit(self, op, *frames, **fields):
        """Hand over a request, and return the key under which its reply will be in `replies`."""
        key = object()
        request = msgspec.json.encode({"op": op, **fields}, enc_hook=lambda array: array.tolist())
        self.gateway.receive([b"client", key], [request, *frames], None)
        return key

    def ask(self, op, *frames, **fields):
        """The reply that comes without any time passing."""
        key = self.submit(op, *frames, **fields)
        self.deliver()
        return self.replies.pop(key)

    def deliver(self):
        """Pass messages on, as the gateway's loop would without waiting, until none is left."""
        self.gateway.advance()
        while self.to_parts or self.gateway.has_work:
            while self.to_parts:
                peer, message = self.to_parts.popleft()
                if peer == b"worker" and self.worker:
                    self._say(peer, filter(None, [self.worker.handle(message)]))
                elif peer == b"trainer" and self.trainer:
                    self._say(peer, self.trainer.handle(message))
            self.gateway.advance()

    def run(self, seconds=1.5, step=0.1):
        for _ in range(round(seconds / step)):
            self.now += step
            if self.worker:
                self._say(b"worker", [messages.Alive()])
            if self.trainer:
                self._say(b"trainer", self.trainer.due())
            self.deliver()

    def teach(self, count=40, seed=0, stream="pump"):
        X, y = machine_windows(count, seed=seed)
        self.run()
        reply = self.ask("classify", stream=stream, values=X, labels=y)
        self.run()
        return reply["results"]

    def events(self, kind):
        return self.ask("events", kinds=[kind])["events"]

    def _say(self, peer, said):
        for message in said:
            self.gateway.receive([peer], [messages.encode(message)], None)
