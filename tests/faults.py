"""Kill and freeze a daemon's processes under load, then check it against the producers' record."""

import json
import os
import random
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import count, takewhile, zip_longest

import numpy as np

from sdstream.daemon.journal import watches
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.state import NOTIFIED
from sdstream.monitoring.batch import MachineKind
from sdstream.monitoring.engine import show
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.monitoring.watch import Watch
from sdstream.simulation import CHANNELS, Pump, machine_windows
from tests.brokers import publish
from tests.daemons import Daemon, await_trainer, is_alive, wait_until
from tests.targets import Webhook

TARGETS = ("gateway", "worker 1", "worker 2", "trainer", "dashboard", "notify", "supervisor")
PAUSE = 0.02  # between a producer's requests
FIRST_READING = 1_700_000_000
# The second kind has other channels, a shorter window and classes of its own.
FAN = {"streams": ["fan"], "channels": ["blade"], "window": 64}
KINDS = ("fan", "default")


@dataclass
class Record:
    """What one producer was answered `ok`."""

    stream: str
    answers: dict = field(default_factory=dict)
    labels: dict = field(default_factory=dict)
    windows: dict = field(default_factory=dict)  # of a stream of samples, as they should be cut
    episodes: list = field(default_factory=list)  # the time at which each began, and its kind
    notes: dict = field(default_factory=dict)  # that alarms were acknowledged with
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


def send_fan(client, stop):
    record = Record("fan")
    for step in takewhile(lambda _: not stop.wait(4 * PAUSE), count()):
        X, y = machine_windows(4, seed=step, length=FAN["window"])
        ids = [f"{step}-{n}" for n in range(4)]
        labels = ["normal" if name == "normal" else "rattle" for name in y[:2]]
        record.call(client.classify_many, X[:, :1], ids=ids)
        record.call(client.label_many, ids[:2], labels)
        record.labels |= zip(ids[:2], labels, strict=True)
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


def send_readings(client, stop, broker):
    """Through the broker and the bridge, a sample a message. Returns the windows that are due."""
    rng, windows = np.random.default_rng(1), []
    with broker.client() as sensor:
        while not stop.wait(20 * PAUSE):
            window, first = rng.normal(size=(2, 128)), FIRST_READING + 128 * len(windows)
            payloads = (
                json.dumps({"time": first + at, **dict(zip(CHANNELS, values, strict=True))})
                for at, values in enumerate(window.T.tolist())
            )
            publish(sensor, [("plant/readings", payload) for payload in payloads])
            windows.append((first, window.tolist()))

    def has_fallen_silent():
        state = next(state for state in client.streams() if state.stream == "readings")
        return time.time() - state.last_seen > 15

    wait_until(has_fallen_silent, "the last readings")
    return windows


def send_episodes(client, stop):
    """A pump whose sensor sticks and whose vibration soars in turn. Each alarm gets a verdict."""
    record, pump = Record("pump"), Pump(0)

    def send(count, gains=1):
        for _ in range(count // 2):
            times = pump.sent + np.array([0, 128])
            windows = np.stack([pump.run(128), pump.run(128)]) * np.reshape(gains, (-1, 1))
            record.call(client.classify_many, windows, times=times)
            stop.wait(PAUSE / 2)

    while not any(state.stream == "pump" and state.has_baseline for state in client.streams()):
        send(20)
    while not stop.is_set():
        is_stuck = len(record.episodes) % 2 == 0
        send(40)
        record.episodes.append((pump.sent, is_stuck))
        send(8, [1, 0] if is_stuck else 20)
        for alarm in client.alarms(stream="pump"):
            if not alarm.acknowledged:
                verdict = "soaring" if alarm.anomaly and alarm.anomaly > 5 else None
                record.notes[alarm.alarm] = f"episode {len(record.episodes)}"
                client.acknowledge(alarm.alarm, verdict, note=record.notes[alarm.alarm])
    return record


def check_alarms(record, alarms, journal):
    """The counts that must be zero."""
    told = Counter(
        (r.kind, r.figures["alarm"]) for r in journal if r.type == "event" and "alarm" in r.figures
    )
    due = {("alarm_raised", a.alarm) for a in alarms}
    due |= {("alarm_cleared", a.alarm) for a in alarms if a.end is not None}
    due |= {("alarm_acknowledged", number) for number in record.notes}
    own = [alarm for alarm in alarms if alarm.stream == record.stream]
    # An episode or another class may replace an open alarm. A double comes of the same answers,
    # so it has its name.
    raised = [
        Counter(
            a.raised_as
            for a in own
            if (a.cause == "sensor") == is_stuck
            and a.start <= began + 7 * 128
            and (a.end is None or a.end >= began)
            and not (a.ended_by == "replaced" and a.start < began)
        )
        for began, is_stuck in record.episodes
    ]
    notes = {alarm.alarm: alarm.note for alarm in alarms}
    return {
        "episodes without an alarm": sum(not names for names in raised),
        "alarm events lost": len(due - told.keys()),
        "alarms doubled": sum(names.total() - len(names) for names in raised)
        + told.total()
        - len(due & told.keys()),
        "verdicts lost": len(record.notes.items() - notes.items()),
    }


def misremembered(state, record):
    """The slots of a stream's stored memory that an undisturbed engine would not have."""
    undisturbed = Watch()
    show(MachineKind(MonitoringSettings()), [*record.windows.values()], undisturbed)
    with closing(Journal(state / "journal.sqlite")) as journal:
        stored, _ = watches.load(journal, record.stream)
    wrong = stored.slots.rows["window"] != undisturbed.slots.rows["window"]
    return int(wrong.sum()) + abs(stored.state.memory.now - len(record.windows))


def last_record_and_alarms(client):
    """Of one moment, since the streams go on to raise alarms of silence."""
    while True:
        last, alarms = client.status().last, client.alarms(all=True, limit=10_000)
        if client.status().last == last:
            return last, alarms


def consume(client, end):
    """Every record, as a live subscriber gets it."""
    heard = []
    while not end or len(heard) < end[0]:
        heard += client.subscribe(heard[-1].seq if heard else 0, idle_timeout=0.5)
    return heard


def cause_faults(daemon, supervisor, targets, faults, rng):
    done = Counter()
    for _ in range(faults):
        target, is_kill = rng.choice(targets), rng.random() < 0.6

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


def run(folder, faults=100, seed=0, broker=None):
    """Returns the counts that must be zero, and the other figures. A `broker` adds a bridge."""
    stop, end, targets = threading.Event(), [], TARGETS
    settings = {"workers": 2, "window": 128, "journal_megabytes": 20_000}
    settings["kinds"] = json.dumps({"fan": FAN})
    if broker:
        targets += ("bridge",)
        settings |= {"bridge": broker.url, "bridge_topics": "plant/{stream}"}
        settings |= {"rate": 1, "channels": ",".join(CHANNELS)}
    with (
        Webhook() as hook,
        Daemon(folder, **settings, notify=hook.url) as daemon,
        ThreadPoolExecutor(6) as threads,
    ):
        supervisor = daemon.serve()
        # A new target is not told of alarms that were acknowledged before its first look.
        wait_until((daemon.state / NOTIFIED).exists, "the notifier's cursor")
        client = daemon.client()
        producers = [
            threads.submit(job, daemon.client(), stop)
            for job in (send_windows, send_samples, send_episodes, send_fan)
        ]
        consumer, last = threads.submit(consume, daemon.client(), end), 0
        try:
            if broker:
                wait_until(lambda: "with QoS 1" in daemon.log(), "the bridge")
                sensor = threads.submit(send_readings, daemon.client(), stop, broker)
            done = cause_faults(daemon, supervisor, targets, faults, random.Random(seed))
            stop.set()
            records = [producer.result() for producer in producers]
            due = sensor.result() if broker else []
            for kind in KINDS:
                await_trainer(client, kind)
            last, alarms = last_record_and_alarms(client)
        finally:
            stop.set()
            end.append(last)
        heard, journal = consumer.result()[:last], []
        while len(journal) < last:
            journal += client.read(len(journal), limit=min(last - len(journal), 10_000))
        miscut = sum(
            client.window(id, stream="samples").values != window.tolist()
            for id, window in records[1].windows.items()
        )
        bridged = [
            (r.start, client.window(r.id, stream=r.stream).values)
            for r in journal
            if r.type == "prediction" and r.stream == "readings"
        ]
        learners = {kind: client.metrics(kind=kind).learner for kind in KINDS}
        counts = Counter(r.stream for r in journal if r.type == "prediction")
        trended = {stream: sum(p.windows for p in client.trend(stream)) for stream in counts}
        # Started afresh, it does not first wait out the minute between two of many messages.
        with suppress(ProcessLookupError):
            os.kill(daemon.pids()["notify"], signal.SIGTERM)
        with suppress(TimeoutError):
            wait_until(lambda: {alarm.alarm for alarm in alarms} <= hook.alarms())
        untold = {alarm.alarm for alarm in alarms} - hook.alarms()

    given = {(r.stream, id): answer for r in records for id, answer in r.answers.items()}
    labelled = {(r.stream, id): label for r in records for id, label in r.labels.items()}
    predictions = [r for r in journal if r.type == "prediction" and r.stream != "readings"]
    labels = [r for r in journal if r.type == "label"]
    kept = {(r.stream, r.id): (r.label, r.confidence, r.model) for r in predictions}
    kept_labels = {(r.stream, r.id): r.label for r in labels}
    promotions = [
        (r.reason.startswith("fan: "), r.version)
        for r in journal
        if r.type == "event" and r.kind == "promoted"
    ]
    labels_by_kind = Counter("fan" if stream == "fan" else "default" for stream, _ in kept_labels)
    faulty = {
        "lost": len(given.keys() - kept.keys()) + len(labelled.items() - kept_labels.items()),
        "doubled": len(predictions)
        - len(given.keys() & kept.keys())
        + len(labels)
        - len(kept_labels),
        "answers changed": sum(kept[key] != given[key] for key in given.keys() & kept.keys()),
        "windows cut wrongly": miscut,
        "windows of readings lost, doubled or wrong": sum(
            found != wanted for found, wanted in zip_longest(bridged, due)
        ),
        "windows miscounted in trends": sum(abs(trended[s] - counts[s]) for s in counts),
        "slots of a memory that differ": misremembered(daemon.state, records[1]),
        "labels miscounted by the trainer": sum(
            abs(learners[kind].labels - labels_by_kind[kind]) for kind in KINDS
        ),
        "answers from another kind's model": sum(
            r.label not in (None, "normal") and (r.label == "rattle") != (r.stream == "fan")
            for r in predictions
        ),
        "promotions repeated": len(promotions) - len(set(promotions)),
        **check_alarms(records[2], alarms, journal),
        "notifications lost": len(untold),
        "records wrong at the subscriber": sum(
            a != b for a, b in zip(heard, journal, strict=False)
        ),
    }
    figures = {
        "kills": sum(n for (_, is_kill), n in done.items() if is_kill),
        "freezes": sum(n for (_, is_kill), n in done.items() if not is_kill),
        "windows answered": len(given),
        "windows of readings": len(due),
        "labels": len(labelled),
        "alarms": len(alarms),
        "verdicts": len(records[2].notes),
        "notifications": len(hook.messages),
        "versions promoted": len(promotions),
        "longest pause, s": round(max(record.longest_pause for record in records), 1),
    }
    return faulty, figures
