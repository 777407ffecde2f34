"""The commands on files without labels, and the anomaly score in what they print."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest

import sdstream
from sdstream.errors import InputError
from tests.cli.test_fit_predict_explain import records, run
from tests.formats.recordings import text

RELEASE = Path(__file__).parent.parent / "release" / "0.1.0"
WINDOW = 40
LOAD = "<b>load\x1b[2J"
NOISE = np.random.default_rng(0).normal(100, 0.2, (260, 2, WINDOW)).round(3)
FAULTY = NOISE.copy()
FAULTY[-20:, 1, 20:26] += [8, 20, 36, 36, 20, 8]


def saved(path, windows, labels=None):
    """Simulated windows as a table of samples."""
    rows = [["speed", LOAD], *windows.transpose(0, 2, 1).reshape(-1, 2).tolist()]
    if labels is not None:
        cells = ["label", *np.repeat(labels, WINDOW)]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    path.write_text(text(rows))
    return path


def fitted(data, model):
    return run("fit", data, "--window", WINDOW, "--size", 16, "-o", model).stderr


def evaluated(data, *flags):
    return run("evaluate", data, "--window", WINDOW, "--set", "baseline_windows=100", *flags)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    said = fitted(saved(folder / "healthy.csv", NOISE[:200]), folder / "model.arrow")
    return SimpleNamespace(
        said=said,
        model=folder / "model.arrow",
        today=saved(folder / "today.csv", FAULTY[200:]),
        bare=saved(folder / "bare.csv", FAULTY),
        labelled=saved(folder / "labelled.csv", FAULTY, ["ok", "idle"] * 120 + ["knock"] * 20),
    )


def test_fit_without_labels_ends_by_saying_what_kind_of_model_it_made(plant):
    assert "200 windows without labels" in plant.said
    last = plant.said.splitlines()[-1]
    assert "no classifier" in last and "--label-column" in last
    model = sdstream.load(plant.model)
    assert (model.classes, model.window, model.channel_names) == ((), WINDOW, ("speed", LOAD))


def test_fit_with_one_class_warns_and_leaves_out_what_has_no_label(tmp_path):
    data = saved(tmp_path / "one.csv", NOISE[:60], [""] * 10 + ["ok"] * 50)
    said = fitted(data, tmp_path / "m")
    assert "have no label: 10" in said and "recall" not in said
    assert "warning: every label is 'ok'" in said.splitlines()[-1]
    assert {row["prediction"] for row in records(run("predict", tmp_path / "m", data))} == {"ok"}
    assert "the only class" in run("explain", tmp_path / "m", data).stdout


def test_recall_is_not_measured_by_a_model_that_saw_one_class(tmp_path):
    data = saved(tmp_path / "two.csv", FAULTY[-23:-19], ["ok"] * 3 + ["knock"])
    assert " of 2)" in fitted(data, tmp_path / "m").partition("held-out recall")[2]


def test_predict_without_classes_gives_only_the_score_in_every_format(plant, tmp_path):
    result = run("predict", plant.model, plant.today)
    rows = records(result)
    assert list(rows[0])[-3:] == ["prediction", "confidence", "anomaly"]
    assert {(row["prediction"], row["confidence"]) for row in rows} == {("", "")}
    scores = [float(row["anomaly"]) for row in rows]
    assert scores == pytest.approx(sdstream.load(plant.model).anomaly(FAULTY[200:]), abs=1e-3)
    assert min(scores[-20:]) >= 1 and "warning" not in result.stderr
    for name in "p.jsonl", "p.parquet":
        run("predict", plant.model, plant.today, "-o", tmp_path / name)
    lines = [json.loads(line) for line in (tmp_path / "p.jsonl").read_text().splitlines()]
    assert lines == pq.read_table(tmp_path / "p.parquet").to_pylist()
    assert [list(row.values())[-3:] for row in lines] == [[None, None, s] for s in scores]


def test_predict_warns_after_a_change_of_units(plant, tmp_path):
    said = run("predict", plant.model, saved(tmp_path / "other.csv", 1000 * NOISE[:30])).stderr
    assert "warning: 30 of 30 windows are like none in training" in said and "units" in said


def test_a_released_model_has_an_empty_column_and_is_explained_as_before(tmp_path):
    model, data = RELEASE / "multiscale.arrow", tmp_path / "windows.npy"
    np.save(data, json.loads((RELEASE / "answers.json").read_text())["windows"])
    rows = records(run("predict", model, data))
    assert all(row["prediction"] and row["anomaly"] == "" for row in rows)
    run("predict", model, data, "-o", tmp_path / "p.parquet")
    assert pq.read_table(tmp_path / "p.parquet")["anomaly"].null_count == len(rows)
    assert "Anomaly" not in run("explain", model, data).stdout
    assert "fit it again" in run("inspect", model, "--html", tmp_path / "page.html").stdout


def test_explain_names_the_channel_and_the_stretch_that_are_unusual(plant):
    found = json.loads(run("explain", plant.model, plant.today, "--index", 59, "--json").stdout)
    unusual = found["anomaly"]
    assert found["label"] is None and unusual["channels"][0]["channel_name"] == LOAD
    assert unusual["start"] < 26 and unusual["stop"] > 20 and len(unusual["usual"]) == 2
    said = run("explain", plant.model, plant.today, "--index", 59).stdout
    assert "like none in training" in said and "Prediction" not in said and "\x1b" not in said
    assert f"load\\x1b[2J, samples {unusual['start']}:{unusual['stop']}" in said


def test_inspect_shows_a_model_without_classes_by_its_usual_windows(plant, tmp_path):
    said = run("inspect", plant.model, "--html", tmp_path / "page.html").stdout
    assert "fitted without labels" in said and "useful" not in said
    page = (tmp_path / "page.html").read_text()
    assert "takes as usual" in page and "&lt;b&gt;load" in page and "<b>load" not in page
    found = json.loads(run("inspect", plant.model, "--json").stdout)
    assert (found["classes"], found["most_useful"], found["has_anomaly"]) == ([], [], True)


def test_evaluate_needs_no_labels_where_it_is_to_learn_none(plant, tmp_path):
    with pytest.raises(InputError, match="or give --labels none"):
        evaluated(plant.bare)
    result = evaluated(plant.bare, "--labels", "none", "--html", tmp_path / "page.html")
    assert "of the 160 windows with an anomaly score" in result.stdout
    assert "accuracy" not in result.stdout and "no window" not in result.stderr
    page = (tmp_path / "page.html").read_text()
    assert "Unusual windows" in page and "Accuracy over time" not in page


def test_evaluate_scores_faults_by_the_labels_that_are_not_normal(plant):
    flags = ["--labels", "none", "--normal", "ok", "--normal", "idle"]
    figures = json.loads(evaluated(plant.labelled, *flags, "--json").stdout)
    found = figures["anomaly"]
    assert (figures["learnt"], found["scored"], found["faults_flagged"]) == (0, 160, 1)
    assert found["normal_flagged"] < 0.1 and found["roc_auc"] > 0.99
    result = evaluated(plant.labelled, *flags)
    assert "faults flagged     100.0%" in result.stdout and "--normal" not in result.stderr


@pytest.mark.parametrize("labels", ["none", "verdicts"])
def test_evaluate_counts_episodes_in_its_summary_its_json_and_its_report(plant, tmp_path, labels):
    flags = "--labels", labels, "--normal", "ok", "--normal", "idle"
    found = json.loads(evaluated(plant.labelled, *flags, "--json").stdout)["alarms"]
    expected = {"episodes": 1, "caught": 1, "named": 0, "false": 0, "median_delay": 3}
    assert expected.items() <= found.items()
    assert "1 caught" in evaluated(plant.labelled, *flags, "--html", tmp_path / "page.html").stdout
    page = (tmp_path / "page.html").read_text()
    assert re.search("<td>unusual</td><td>[^<]*&lt;b&gt;load[^<]*</td><td>knock</td>", page)


def test_evaluate_gives_f1_false_alarms_a_month_and_five_sensitivities(plant, tmp_path):
    flags = "--labels", "none", "--normal", "ok", "--normal", "idle", "--rate", 10
    result = evaluated(plant.labelled, *flags, "--set", "sensitivity=0.8")
    lines = [line.split() for line in result.stdout.splitlines()]
    assert ["F1", "1.000"] in lines and "0.0 a month for each stream" in result.stdout
    assert lines[-6][:5] == ["sensitivity", "alarms", "caught", "false", "F1"]
    assert [line[0] for line in lines[-5:]] == ["0.4", "0.56", "0.8", "0.96", "1.2"]
    assert lines[-3][1:5] == ["1", "1", "0", "1.000"]


@pytest.mark.parametrize(
    ("length", "flags", "warns"),
    [
        (3, ["--normal", "ok"], True),
        (4, ["--normal", "ok"], False),
        (3, ["--normal", "ok", "--set", "on_delay=1"], False),
        (3, ["--normal", "ok", "--rate", 0.5], False),
        (3, [], False),
    ],
)
def test_evaluate_warns_of_faults_that_are_shorter_than_an_alarm_takes(
    tmp_path, length, flags, warns
):
    data = saved(
        tmp_path / "short.csv", NOISE[: 4 * length], (["ok"] * length + ["knock"] * length) * 2
    )
    said = evaluated(data, "--labels", "none", *flags).stderr
    assert ("warning: half of the faults" in said) == warns
    assert ("last 3 windows or fewer, and an alarm takes 4" in said) == warns


def test_evaluate_refuses_an_angle_that_is_no_channel(plant):
    with pytest.raises(InputError, match="heading"):
        evaluated(plant.bare, "--labels", "none", "--set", "angles=heading")


def test_evaluate_says_why_it_has_no_anomaly_figures(plant):
    result = evaluated(plant.labelled, "--labels", "none")
    assert "no label is 'normal'" in result.stderr and "'idle', 'knock', 'ok'" in result.stderr
    assert "faults flagged" not in result.stdout
    result = evaluated(plant.today, "--labels", "none")
    assert "first 100 windows are its baseline" in result.stderr


def test_evaluate_names_a_dead_sensor(tmp_path):
    windows = NOISE.copy()
    windows[-10:, 0] = 0
    data = saved(tmp_path / "dead.csv", windows)
    figures = json.loads(evaluated(data, "--labels", "none", "--json").stdout)
    assert figures["anomaly"]["sensor_failures"] == 10
    assert "the channel 'speed'" in figures["events"][0]["reason"]
