"""The daemon and `evaluate` give the same scores and alarms, on awkward simulated recordings."""

import json
from itertools import groupby

import numpy as np
import pytest

from sdstream.evaluation.run import evaluate
from sdstream.evaluation.serving import RecordingRow
from sdstream.monitoring.engine import Engine
from sdstream.sampling.windowing import unanswerable
from sdstream.simulation import Pump
from tests.daemon.in_memory import InMemory
from tests.daemons import sdstream

WINDOW, FIRST = 64, 40
SPELLS = ["normal"] * 3 + ["loud", "looseness", "harmless", "flat", "missing", "sparse", "gap"]


def spell(pump, name, count):
    windows = np.array(
        [pump.run(WINDOW, name if name == "looseness" else "normal") for _ in range(count)]
    )
    if name in ("loud", "looseness", "harmless"):
        windows *= {"loud": 8, "looseness": 3, "harmless": 0.2}[name]
    elif name in ("flat", "missing", "sparse"):
        windows[:, 0] = 1 if name == "flat" else np.nan
    if name == "sparse":
        windows[:, 0, 0] = 1
        windows[:, 1, ::8] = np.nan
    return windows


def awkward(random):
    """The stream, window, label and first time of each window, with the streams interleaved."""
    streams = []
    for number in range(3):
        pump, rows, time = Pump(int(random.integers(1000))), [], 0
        for name in ["first", *random.permutation(SPELLS), "normal"]:
            count = FIRST + 20 if name == "first" else int(random.integers(3, 30))
            label = name if name in ("loud", "looseness") else "normal"
            time += 10_000 * (name == "gap")
            for window in spell(pump, name, count):
                rows.append((f"pump-{number}", window, label, time))
                time += WINDOW
        streams.append(rows[::-1])
    recording = []
    while streams := [rows for rows in streams if rows]:
        rows = streams[random.integers(len(streams))]
        recording += [rows.pop() for _ in range(min(random.integers(1, 12), len(rows)))]
    return recording


def through_daemon(daemon, recording, verdicts, random, step):
    """Each answered window's result, in the recording's order. `verdicts` are by window."""
    results = {}
    keys = np.cumsum([not unanswerable(row[1][None])[0] for row in recording]) - 1
    stops = {int(np.searchsorted(keys, key)) + 1 for key in verdicts}
    stops |= {len(recording), *random.integers(1, len(recording), 15).tolist()}
    start = 0
    for stop in sorted(stops):
        pieces = []
        for stream, group in groupby(recording[start:stop], key=lambda row: row[0]):
            rows = list(group)
            times = step * np.concatenate([row[3] + np.arange(WINDOW) for row in rows])
            values = np.hstack([row[1] for row in rows])
            pieces.append(
                (stream, daemon.submit("samples", stream=stream, values=values, times=times))
            )
        daemon.deliver()
        for stream, piece in pieces:
            found = daemon.replies.pop(piece)["results"]
            results |= {(stream, r["start"] / step): r for r in found}
        for stream, nth, label in verdicts.pop(keys[stop - 1], ()):
            alarm = daemon.ask("alarms", all=True, stream=stream)["alarms"][nth]
            assert daemon.ask("acknowledge", alarm=alarm["alarm"], label=label)["ok"]
            daemon.run(5, step=0.25)  # for the trainer to save and publish
        if random.random() < 0.2:
            daemon.start_gateway()
            daemon.run(2)  # for the trainer to send the corrections again
        start = stop
    return [results[row[0], row[3]] for row in recording if (row[0], row[3]) in results]


@pytest.mark.parametrize("gives_verdicts", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_both_give_the_same_scores_and_alarms(tmp_path, monkeypatch, seed, gives_verdicts):
    random = np.random.default_rng(seed)
    recording = awkward(random)
    step = 2.0 ** -(seed % 3)  # seconds a sample, so that an alarm needs 1, 2 or 4 windows
    daemon = InMemory(tmp_path, window=WINDOW, baseline_windows=FIRST, silent_seconds=1e6)
    daemon.run()

    answered, verdicts = [], {}
    with monkeypatch.context() as patched:
        hear_verdict = Engine.hear_verdict

        def noted(engine, kind, alarm, *rest):
            earlier = [
                a for a in engine.ledger.latest_alarms(alarm.stream) if a.alarm < alarm.alarm
            ]
            given = alarm.stream, len(earlier), alarm.verdict
            verdicts.setdefault(answered[-1].key, []).append(given)
            return hear_verdict(engine, kind, alarm, *rest)

        patched.setattr(Engine, "hear_verdict", noted)
        rows = [RecordingRow(*row[:3], seconds=WINDOW * step) for row in recording]
        options = {"gives_verdicts": gives_verdicts, "on_answer": answered.append}
        spans = evaluate(rows, daemon.settings, 7, 0, **options).alarms.latest
    assert bool(verdicts) == gives_verdicts

    results = through_daemon(daemon, recording, verdicts, random, step)
    assert [r["label"] for r in results] == [each.served for each in answered]
    scores = np.array([[r["anomaly"] for r in results], [a.anomaly for a in answered]], float)
    np.testing.assert_allclose(*scores, atol=0.0011)
    alarms = daemon.ask("alarms", all=True)["alarms"]
    ours = [
        (a["stream"], a["cause"], a["raised_as"], a["verdict"], a["end"] is None) for a in alarms
    ]
    theirs = [(s.stream, s.cause, s.label, s.verdict, s.cleared is None) for s in spans]
    assert sorted(ours, key=lambda a: a[0]) == sorted(theirs, key=lambda a: a[0])
    assert {"sensor", "unusual"} <= {alarm["cause"] for alarm in alarms}


def test_evaluate_raises_a_sensor_alarm_when_a_files_only_channel_is_missing(tmp_path):
    values = Pump(0).run(WINDOW * 120)[0]
    values[WINDOW * 60 : WINDOW * 100] = np.nan
    path = tmp_path / "flow.csv"
    path.write_text("t,flow\n" + "".join(f"{at},{value}\n" for at, value in enumerate(values)))
    flags = "--window", WINDOW, "--labels", "none", "--set", f"baseline_windows={FIRST}", "--json"
    found = json.loads(sdstream("evaluate", path, *flags).stdout)
    assert [alarm["cause"] for alarm in found["alarms"]["latest"]] == ["sensor"]
