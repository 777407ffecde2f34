"""Small simulated streams, and a stand-in for the daemon that feeds them to a learner."""

from concurrent.futures import Executor, Future

import numpy as np

from sdstream.labels import label_text
from sdstream.learning.learner import Learner
from sdstream.learning.settings import LearningSettings
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.shapelets import serving

PERIODS = {"slow": 16, "fast": 4, "middle": 8}


def tone(kind, random, length=32, noise=0.3):
    phase = 2 * np.pi * (np.arange(length) / PERIODS[kind] + random.random())
    return (np.sin(phase) + noise * random.normal(size=length))[None]


def tones(count, seed=0, kinds=("slow", "fast"), **shape):
    """(window, label) pairs in random order of class."""
    random = np.random.default_rng(seed)
    labels = [kinds[index] for index in random.integers(len(kinds), size=count)]
    return [(tone(label, random, **shape), label) for label in labels]


def small(**changes):
    return LearningSettings(**{"shapelets": 32, "buffer_size": 150, **changes})


class ManualExecutor(Executor):
    """Holds a discovery until the test lets it run."""

    def __init__(self):
        self.held = []

    def submit(self, function, *arguments):
        self.held.append((Future(), function, arguments))
        return self.held[-1][0]

    def finish(self):
        future, function, arguments = self.held.pop(0)
        if future.set_running_or_notify_cancel():
            future.set_result(function(*arguments))


class Feeder:
    """Answers with the published model, as a worker does, then hands over the labels."""

    def __init__(self, learner=None, **changes):
        self.learner = learner or Learner(small(**changes))
        self.key = 0
        self.events = []

    def answer(self, pairs, stream="pump"):
        model, served = self.learner.model, [{}] * len(pairs)
        if model is not None:
            probabilities = serving.answer(model, [window for window, _ in pairs])
            names = [label_text(label) for label in model.classes]
            served = [
                {
                    "served": model.classes[row.argmax()],
                    "probabilities": dict(zip(names, row.tolist(), strict=True)),
                    "version": model.version,
                    "revision": model.revision,
                }
                for row in probabilities
            ]
        first, self.key = self.key, self.key + len(pairs)
        return [
            LabelledWindow(first + index, stream, window, label, **served[index])
            for index, (window, label) in enumerate(pairs)
        ]

    def feed(self, pairs, stream="pump", batch=10):
        examples = []
        for at in range(0, len(pairs), batch):
            answered = self.answer(pairs[at : at + batch], stream)
            self.learner.learn(answered)
            examples += answered
        return examples

    def told(self, kind):
        """The events of one kind so far."""
        self.events += self.learner.take_events()
        return [event for event in self.events if event.kind == kind]


def accuracy(model, pairs):
    answers = model.predict([window for window, _ in pairs])
    return np.mean([answer == label for answer, (_, label) in zip(answers, pairs, strict=True)])
