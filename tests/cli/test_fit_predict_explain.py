import csv
import io
import json
import subprocess
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import sdstream
from sdstream.cli.app import app
from sdstream.errors import InputError
from tests.daemons import SDSTREAM
from tests.formats.recordings import SAVED_FORMS, text

WINDOW = 40
SPIKE = slice(20, 26)


def run(*arguments, **options):
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False, **options)
    assert result.exit_code == 0, result.stderr
    return result


def records(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Simulated noise, in which every other window has a spike in the channel `load`."""
    folder = tmp_path_factory.mktemp("trial")
    windows = np.random.default_rng(0).normal(100, 0.2, (40, 2, WINDOW)).round(3)
    windows[1::2, 1, SPIKE] += [2, 5, 9, 9, 5, 2]
    labels = ["01", "-1"] * 20
    samples = windows.transpose(0, 2, 1).reshape(-1, 2)
    rows = [[at / 4, "=pump", *row, labels[at // WINDOW]] for at, row in enumerate(samples)]
    data, model = folder / "trial.csv", folder / "model.arrow"
    data.write_text(text([["time", "stream", "speed", "load", "label"], *rows]))
    fitted = run("fit", data, "--window", WINDOW, "--size", 64, "-o", model)
    return SimpleNamespace(
        data=data, model=model, windows=windows, labels=labels, rows=rows, fitted=fitted
    )


def test_fit_says_what_it_read_and_the_model_remembers_it(trial):
    assert trial.fitted.stdout == ""
    assert "label: 'label'; channels: 'speed', 'load'" in trial.fitted.stderr
    assert "40 windows of 2 classes: 01 (20), -1 (20)" in trial.fitted.stderr
    model = sdstream.load(trial.model)
    assert (model.window, model.hop, model.channel_names) == (40, 40, ("speed", "load"))


def test_fit_gives_the_librarys_model_and_reports_the_fate_of_candidates(trial, tmp_path):
    flags = ["--method", "classic", "--paa-ratio", 0.5, "--percentile", 25, "--seed", 3]
    said = run("fit", trial.data, "--window", WINDOW, "-o", tmp_path / "m", *flags).stderr
    expected = sdstream.fit(
        trial.windows, trial.labels, method="classic", paa_ratio=0.5, percentile=25, seed=3
    )
    found = sdstream.load(tmp_path / "m").transform(trial.windows)
    np.testing.assert_array_equal(found, expected.transform(trial.windows))
    counts = expected.counts
    assert f"kept {counts['accepted']:,} shapelets of " in said
    assert f"({counts['refused']:,} were too like another, {counts['rejected']:,} added" in said


def test_fit_learns_from_the_labelled_windows_only(trial, tmp_path):
    partly = trial.data.read_text().replace(",01\n", ",\n", 3 * WINDOW)
    result = run("fit", "-", "--window", WINDOW, "--size", 16, "-o", tmp_path / "m", input=partly)
    assert "have no label: 3" in result.stderr and "37 windows" in result.stderr


def test_predict_needs_no_flags_and_no_labels_and_takes_channels_in_any_order(trial):
    found = records(run("predict", trial.model, trial.data))
    assert [row["prediction"] for row in found] == trial.labels
    assert list(found[1].values())[:3] == ["'=pump", "10", "19.75"]
    chances = sdstream.load(trial.model).predict_proba(trial.windows).max(axis=1)
    assert [float(row["confidence"]) for row in found] == pytest.approx(chances, abs=1e-6)
    reversed_ = text([["load", "speed", "stream", "time"], *(row[3::-1] for row in trial.rows)])
    assert records(run("predict", trial.model, "-", input=reversed_)) == found


def test_predict_on_rows_of_windows_with_and_without_labels(trial, tmp_path):
    rows = [[at % 2 + 1, *window[1]] for at, window in enumerate(trial.windows)]
    run("fit", "-", "--size", 16, "-o", tmp_path / "m", input=text(rows, "\t"))
    for table in [rows, [row[1:] for row in rows]]:
        found = records(run("predict", tmp_path / "m", "-", input=text(table)))
        assert [row["prediction"] for row in found] == ["1", "2"] * 20


def test_every_saved_form_gives_the_same_output(tmp_path):
    run("fit", "-", "--window", 10, "--size", 16, "-o", tmp_path / "m", input=text())
    outputs = {run("predict", tmp_path / "m", "-", input=f()).stdout for f in SAVED_FORMS.values()}
    assert len(outputs) == 1 and len(outputs.pop().splitlines()) == 7


def test_the_outputs_name_chooses_its_format(trial, tmp_path):
    for name in ["p.jsonl", "p.PARQUET"]:
        assert run("predict", trial.model, trial.data, "-o", tmp_path / name).stdout == ""
    lines = [json.loads(line) for line in (tmp_path / "p.jsonl").read_text().splitlines()]
    assert lines == pq.read_table(tmp_path / "p.PARQUET").to_pylist()
    assert [(row["stream"], row["prediction"]) for row in lines[:2]] == [
        ("=pump", "01"),
        ("=pump", "-1"),
    ]
    with pytest.raises(InputError, match="give --format"):
        run("predict", trial.model, trial.data, "-o", tmp_path / "p.xlsx")


@pytest.mark.parametrize("name", ["old.csv", "old.parquet"])
def test_a_failed_run_leaves_the_output_as_it_was(trial, tmp_path, name):
    (tmp_path / name).write_text("precious")
    broken = trial.data.read_text() + "400,=pump,1,oops,01\n"
    with pytest.raises(InputError, match="line 1602, column 'load'"):
        run("predict", trial.model, "-", "-o", tmp_path / name, input=broken)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_an_output_that_cannot_or_must_not_be_written_is_refused_first(trial, tmp_path):
    with pytest.raises(InputError, match="would overwrite an input"):
        run("predict", trial.model, trial.data, "-o", trial.data)
    with pytest.raises(InputError, match="there is no folder"):
        run("fit", trial.data, "-o", tmp_path / "absent" / "m")


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_closed_pipe_ends_quietly(trial, form):
    command = [*SDSTREAM, "predict", trial.model, trial.data, "--format", form]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        said = process.stderr.read().decode()
    assert said.splitlines() == [trial.fitted.stderr.splitlines()[0]]
    assert process.returncode == 0


def test_explain_points_at_the_spike_and_adds_up(trial):
    found = json.loads(run("explain", trial.model, trial.data, "--index", 3, "--json").stdout)
    assert (found["label"], found["stream"], found["start"]) == ("-1", "=pump", 30)
    best = found["matches"][0]
    assert best["shapelet"]["channel_name"] == "load"
    assert best["start"] < SPIKE.stop and SPIKE.start < best["stop"]
    shares = [match["contribution"] for match in found["matches"]]
    shares += [found[name] for name in ["other_shapelets", "summaries", "intercept"]]
    assert sum(shares) == pytest.approx(found["score"], abs=1e-4)

    said = run("explain", trial.model, trial.data, "--index", 3).stdout
    lines = said.partition("\n\nAnomaly: ")[0].splitlines()
    assert lines[0] == "Window 3 of stream =pump, from 30 to 39.75"
    assert lines[1].startswith("Prediction: -1 ")
    assert lines[4].split()[2:4] == ["load", f"{best['start']}:{best['stop']}"]
    assert sum(float(line.split()[0]) for line in lines[4:-1]) == pytest.approx(
        float(lines[-1].split()[0]), abs=1e-3
    )


def test_explain_says_how_many_windows_there_are(trial):
    with pytest.raises(InputError, match="windows are 0 to 39"):
        run("explain", trial.model, trial.data, "--index", 40)
