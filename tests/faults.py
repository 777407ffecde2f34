"""Kill and freeze a daemon's processes under load, then check it against the producers' record."""

import os
import random
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count, takewhile

import numpy as np

from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, is_alive, wait_until

TARGETS = ("gateway", "worker 1", "worker 2", "trainer", "dashboard", "supervisor")
PAUSE = 0.02  # between a producer's requests


@dataclass
class Record:
    """What one producer was answered `ok`."""

    stream: str
    answers: dict = field(default_factory=dict)
    labels: dict = field(default_factory=dict)
    windows: dict = field(default_factory=dict)  # of a stream of samples, as they should be cut
    longest_pause: float = 0.0

    def call(self, method, *arguments, **options):
        began = time.monotonic()
        results = method(*arguments, stream=self.stream, **options)
        self.longest_pause = max(self.longest_pause, time.monotonic() - began)
        self.answers |= {r.id: (r.label, r.confidence, r.model) for r in results or ()}
        return results


def send_windows(client, stop):
    record = Record("windows")
    for step in takewhile(lambda _: not stop.wait(PAUSE), count()):
        X, y = machine_windows(8, seed=step, replaced_sensor=step // 500 % 2 == 1)
        ids = [f"{step}-{n}" for n in range(8)]
        record.call(client.classify_many, X, ids=ids)
        record.call(client.label_many, ids[:2], y[:2])
        record.labels |= zip(ids[:2], y[:2], strict=True)
    return record


def send_samples(client, stop):
    record, rng, held = Record("samples"), np.random.default_rng(0), np.empty((2, 0))
    while not stop.wait(PAUSE):
        values = rng.normal(size=(2, rng.integers(1, 200)))
        held = np.hstack([held, values])
        for result in record.call(client.samples, values):
            record.windows[result.id], held = held[:, :128], held[:, 128:]
        assert held.shape[1] < 128, "a window was not completed"
    return record


def consume(client, end):
    """Every record, as a live subscriber gets it."""
    heard = []
    while not end or len(heard) < end[0]:
        heard += client.subscribe(heard[-1].seq if heard else 0, idle_timeout=0.5)
    return heard


def cause_faults(daemon, supervisor, faults, rng):
    done = Counter()
    for _ in range(faults):
        target, is_kill = rng.choice(TARGETS), rng.random() < 0.6

        def running_pid(target=target, supervisor=supervisor):
            pid = supervisor.pid if target == "supervisor" else daemon.pids()[target]
            return is_alive(pid) and pid

        pid = wait_until(running_pid, f"the {target}")
        with suppress(ProcessLookupError):
            if not is_kill:
                os.kill(pid, signal.SIGSTOP)
                time.sleep(rng.uniform(0.2, 4))
                os.kill(pid, signal.SIGCONT)
            elif target == "supervisor":
                daemon.kill_everything()
                supervisor = daemon.serve()
            else:
                os.kill(pid, signal.SIGKILL)
        done[target, is_kill] += 1
        time.sleep(rng.uniform(0.2, 2))
    return done


def run(folder, faults=100, seed=0):
    """Returns the counts that must be zero, and the other figures."""
    stop, end = threading.Event(), []
    with Daemon(folder, workers=2, window=128) as daemon, ThreadPoolExecutor(3) as threads:
        supervisor = daemon.serve()
        client = daemon.client()
        producers = [
            threads.submit(job, daemon.client(), stop) for job in (send_windows, send_samples)
        ]
        consumer = threads.submit(consume, daemon.client(), end)
        try:
            done = cause_faults(daemon, supervisor, faults, random.Random(seed))
            stop.set()
            records = [producer.result() for producer in producers]
            await_trainer(client)
        finally:
            stop.set()
            end.append(client.status().last)
        heard = consumer.result()[: end[0]]
        journal = []
        while len(journal) < end[0]:
            journal += client.read(len(journal), limit=10_000)
        miscut = sum(
            client.window(id, stream="samples").values != window.tolist()
            for id, window in records[1].windows.items()
        )
        learner = client.metrics().learner

    given = {(r.stream, id): answer for r in records for id, answer in r.answers.items()}
    labelled = {(r.stream, id): label for r in records for id, label in r.labels.items()}
    predictions = [r for r in journal if r.type == "prediction"]
    labels = [r for r in journal if r.type == "label"]
    kept = {(r.stream, r.id): (r.label, r.confidence, r.model) for r in predictions}
    kept_labels = {(r.stream, r.id): r.label for r in labels}
    promotions = [r.version for r in journal if r.type == "event" and r.kind == "promoted"]
    faulty = {
        "lost": len(given.keys() - kept.keys()) + len(labelled.items() - kept_labels.items()),
        "doubled": len(predictions)
        - len(given.keys() & kept.keys())
        + len(labels)
        - len(kept_labels),
        "answers changed": sum(kept[key] != given[key] for key in given.keys() & kept.keys()),
        "windows cut wrongly": miscut,
        "labels miscounted by the trainer": abs(learner.labels - len(labelled)),
        "promotions repeated": len(promotions) - len(set(promotions)),
        "records wrong at the subscriber": sum(
            a != b for a, b in zip(heard, journal, strict=False)
        ),
    }
    figures = {
        "kills": sum(n for (_, is_kill), n in done.items() if is_kill),
        "freezes": sum(n for (_, is_kill), n in done.items() if not is_kill),
        "windows answered": len(given),
        "labels": len(labelled),
        "versions promoted": len(promotions),
        "longest pause, s": round(max(record.longest_pause for record in records), 1),
    }
    return faulty, figures
