"""What the commands say about overlapping windows, and about rare and short classes."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sdstream
from sdstream.cli.app import app
from sdstream.formats import overlap
from sdstream.formats.batch import Recording, WindowBatch
from tests.daemons import Daemon
from tests.test_class_weights import rare

OVERLAPPING = "--window", 100, "--hop", 10


def run(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def noise(path, streams=1, blocks=150):
    """Interleaved streams of pure noise, with a random label for every 100 samples."""
    random = np.random.default_rng(0)
    labels = random.choice(["a", "b"], (blocks, streams)).repeat(100, axis=0).ravel()
    names = np.tile([f"s{at}" for at in range(streams)], 100 * blocks)
    table = {"stream": names, "x": random.normal(size=len(labels)), "label": labels}
    pd.DataFrame(table).to_parquet(path)
    return path


def recall_of(said):
    return {name: float(share) for share, name in re.findall(r"^  (\d\.\d\d)  (\S+)", said, re.M)}


@pytest.mark.parametrize("streams", [1, 3])
def test_noise_in_overlapping_windows_scores_at_chance(streams, tmp_path):
    file = noise(tmp_path / "noise", streams, 300 // streams)
    honest = run("evaluate", file, *OVERLAPPING, "--json")
    figures = json.loads(honest.stdout)
    assert figures["answered"]["accuracy"] == pytest.approx(0.5, abs=0.06)
    assert figures["label_delay"] == 9 * streams and "warning" not in honest.stderr


@pytest.mark.parametrize(("delay", "warns"), [(0, True), (17, True), (18, False)])
def test_a_delay_shorter_than_the_overlap_gets_a_warning(delay, warns, tmp_path):
    file = noise(tmp_path / "noise", streams=2, blocks=5)
    result = run("evaluate", file, *OVERLAPPING, "--label-delay", delay, "--json")
    assert result.stderr.count("too short for windows that overlap, where 18") == warns
    assert json.loads(result.stdout)["label_delay"] == delay


def delays(streams, step):
    def batch(names):
        count = len(names)
        zeros = np.zeros(count)
        return WindowBatch(np.zeros((count, 1, 9)), [None] * count, [*names], zeros, zeros, False)

    batches = (batch(streams[at : at + step]) for at in range(0, len(streams), step))
    recording = Recording(batches, True, 1, window=9, hop=4)
    return [
        delay for _, part in overlap.with_label_delays(recording, None, print) for delay in part
    ]


@pytest.mark.parametrize("step", [1, 2, 5, 20])
def test_a_label_waits_for_its_own_stream_only_and_not_for_one_that_has_ended(step):
    assert delays("aabbbbacbd", step) == [6, 5, 2, 2, 4, 3, 0, 0, 0, 0]


def test_looking_ahead_takes_bounded_memory(monkeypatch):
    monkeypatch.setattr(overlap, "_LOOK_AHEAD_BYTES", 4 * 9 * 8)
    assert delays("abbbbbba", 1) == [0, 2, 2, 2, 2, 1, 0, 0]


def test_replay_sends_no_label_before_the_windows_that_overlap_its_own(tmp_path):
    file = noise(tmp_path / "noise", streams=2, blocks=6)
    with Daemon(tmp_path) as daemon:
        daemon.serve()
        run("replay", file, *OVERLAPPING, "--connect", daemon.address)
        records = daemon.client().read(limit=10_000, types=["prediction", "label"])
    labelled = {record.id: record.seq for record in records if record.type == "label"}
    for stream in "s0", "s1":
        own = [r for r in records if r.type == "prediction" and r.stream == stream]
        assert all(labelled[r.id] > own[at : at + 10][-1].seq for at, r in enumerate(own))


def test_fit_shows_a_lost_class_and_the_option_that_finds_it(tmp_path):
    X, y = rare(400, 10, 0)
    np.savez(tmp_path / "rare.npz", X=X, y=y)
    fit = "fit", tmp_path / "rare.npz", "-o", tmp_path / "model"
    said = run(*fit).stderr
    assert recall_of(said)["bearing_fault"] < 0.5 < recall_of(said)["normal"]
    assert "'bearing_fault' are missed; --class-weight balanced" in said
    said = run(*fit, "--class-weight", "balanced").stderr
    assert min(recall_of(said).values()) >= 0.7 and "warning" not in said
    assert "recall" not in run(*fit, "--no-recall").stderr.replace(str(tmp_path), "")


@pytest.mark.parametrize("flags", [["--size", 256], ["--method", "classic", "--paa-ratio", 0.25]])
def test_held_out_recall_of_noise_is_chance_though_windows_overlap(flags, tmp_path):
    said = run("fit", noise(tmp_path / "noise"), *OVERLAPPING, "-o", tmp_path / "m", *flags).stderr
    assert np.mean([*recall_of(said).values()]) == pytest.approx(0.5, abs=0.08)


def test_fit_says_when_recall_cannot_be_measured(tmp_path):
    X, _ = rare(20, 1, 0)
    np.savez(tmp_path / "few.npz", X=X, y=["once"] + ["a", "b"] * 10)
    fit = "fit", tmp_path / "few.npz", "-o", tmp_path / "model"
    assert "once (too few to hold out)" in run(*fit).stderr
    assert "the time limit ends the measuring" in run(*fit, "--time-limit", 1e-9).stderr


def test_a_class_whose_events_win_no_window_is_named(tmp_path, caplog):
    labels = ["idle"] * 95 + ["knock"] * 10 + ["busy"] * 95
    pd.DataFrame({"x": np.sin(range(200)), "label": labels}).to_csv(tmp_path / "f", index=False)
    sdstream.read(tmp_path / "f", window=10, hop=5)
    assert "no window has" not in caplog.text
    sdstream.read(tmp_path / "f", window=50)
    assert "no window has the label 'knock': " in caplog.text


def test_a_class_whose_windows_are_all_left_out_is_named(tmp_path, caplog):
    rows = [{"values": [1, 2, 3], "label": "idle"}, {"values": [1, 2], "label": "knock"}]
    (tmp_path / "f").write_text("\n".join(map(json.dumps, rows)))
    sdstream.read(tmp_path / "f")
    assert "no window has the label 'knock': " in caplog.text
