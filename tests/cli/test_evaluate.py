import json

import pytest
from typer.testing import CliRunner

from sdstream.cli.app import app
from sdstream.errors import InputError
from sdstream.shapelets.fitting import fit
from tests.learning.feeding import tones

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture
def recording(tmp_path):
    """Two tones, which swap their labels after 400 windows."""
    lines = ["x,label"]
    for index, (window, kind) in enumerate(tones(700)):
        label = HOSTILE if (kind == "fast") == (index < 400) else "calm"
        lines += [f"{value:.3f},{label}" for value in window[0]]
    path = tmp_path / "tones.csv"
    path.write_text("\n".join(lines))
    return path


def run(path, *flags):
    arguments = ["evaluate", str(path), "--window", "32", "--set", "shapelets=16", *map(str, flags)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_report_replaces_no_input_and_no_folder(recording, tmp_path):
    model, before = tmp_path / "model", recording.read_bytes()
    model.write_bytes(b"a model")
    for target, why in (recording, "overwrite"), (model, "overwrite"), (tmp_path, "is a folder"):
        with pytest.raises(InputError, match=why):
            run(recording, "--model", model, "--html", target)
    assert recording.read_bytes() == before


def test_json_holds_the_figures_and_repeats(recording):
    first, again = (run(recording, "--label-delay", 20, "--json").stdout for _ in range(2))
    figures = json.loads(first)
    assert first == again
    assert (figures["windows"], figures["drifts"], figures["unanswered"]) == (700, 1, 30)
    assert figures["balanced_accuracy"] == pytest.approx(figures["accuracy"], abs=0.02)
    assert figures["accuracy"] > 0.6 and figures["discoveries"] > 1


def test_the_summary_and_the_report_show_the_drift_and_keep_labels_as_text(recording, tmp_path):
    named = json.dumps([{"name": "Recall", "pos_val": HOSTILE}, "F1"])
    result = run(recording, "--html", tmp_path / "report.html", "--set", f"metrics={named}")
    assert "drifts             1\n" in result.stdout
    assert f"Recall(pos_val={HOSTILE}) 0." in result.stdout
    assert "\n  F1 " in result.stdout  # apart from the F1 of the alarms
    page = (tmp_path / "report.html").read_text()
    assert "accuracy fell from" in page and "new version" in page
    assert "Recall(pos_val=&lt;img" in page
    assert "onerror=alert(1)" in page and HOSTILE not in page


def test_it_can_start_from_a_model(recording, tmp_path):
    windows, kinds = zip(*tones(30, seed=5), strict=True)
    fit(windows, [HOSTILE if k == "fast" else "calm" for k in kinds], size=16).save(tmp_path / "m")
    figures = json.loads(run(recording, "--model", tmp_path / "m", "--json").stdout)
    assert figures["unanswered"] == 0 and figures["events"][0]["kind"] == "imported"


def test_it_says_why_nothing_was_answered(recording, tmp_path):
    result = run(recording, "--label-delay", 5000, "--html", tmp_path / "report.html")
    assert "no window was answered" in result.stderr
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--set", "detector=ddm"], "adwin, page_hinkley, fhddm"),
        (["--label-column", "none", "--channels", "x"], "label"),
        (["--html", "no/such/folder/report.html"], "no folder"),
        (["--label-share", "0"], "above 0 .* give --labels none"),
        (["--labels", "none", "--label-share", "0.5"], "no share"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(recording, flags, reason):
    with pytest.raises(InputError, match=reason):
        run(recording, *flags)
