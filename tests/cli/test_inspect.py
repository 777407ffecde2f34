import json
from dataclasses import replace

import numpy as np
import pytest
import typer
from playwright.sync_api import expect
from typer.testing import CliRunner

import sdstream
from sdstream.cli.offline.inspect import inspect
from sdstream.simulation import machine_windows
from tests.dashboard.browser import chromium

HOSTILE = '</script><b>&amp;"%{x}\x1b[2J'
X, Y = machine_windows(80, seed=0)

app = typer.Typer()
app.command()(inspect)


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(params=[{"method": "classic"}, {"size": 32}], ids=["classic", "multiscale"])
def saved(request, tmp_path):
    windows = np.stack([np.zeros_like(X[:, 0]), X[:, 0]], axis=1)
    labels = [HOSTILE + label for label in Y]
    model = sdstream.fit(windows, labels, channel_names=["dead", HOSTILE], **request.param)
    replace(model, version=3, revision=8).save(tmp_path / "model.arrow")
    return model, tmp_path / "model.arrow"


def test_the_terminal_shows_classes_settings_counts_and_shapelets(saved):
    model, path = saved
    facts, _, shapelets = run(path, "--top", 3).split("\n\n")
    for expected in [model.method, "3, revision 8", "looseness", "percentile", "128 samples"]:
        assert expected in facts
    assert f"{model.counts['refused']:,} candidates" in facts
    assert len(shapelets.splitlines()) == 1 + 3
    assert "\x1b" not in facts + shapelets


def test_shapelets_are_ranked_and_a_dead_channel_is_of_no_use(saved):
    model, path = saved
    found = json.loads(run(path, "--json", "--top", 1000))
    shares = [ranked["usefulness"] for ranked in found["most_useful"]]
    assert len(shares) == found["size"] == len(model.shapelets)
    assert shares == sorted(shares, reverse=True)
    assert found["channel_usefulness"] == pytest.approx([0, 1])


def test_the_page_cannot_replace_the_model(saved):
    _, path = saved
    with pytest.raises(sdstream.InputError, match="overwrite"):
        run(path, "--html", path)
    with pytest.raises(sdstream.InputError, match="is a folder"):
        run(path, "--html", path.parent)
    assert sdstream.load(path).version == 3


@pytest.mark.parametrize("saved", [{"method": "classic"}], indirect=True)
def test_the_page_draws_offline_in_both_schemes_and_keeps_text_as_text(saved, tmp_path):
    report = tmp_path / "report.html"
    run(saved[1], "--top", 3, "--html", report)
    shown = HOSTILE.replace("\x1b", "\\x1b")
    with chromium() as browser:
        page, requests, errors = browser.new_page(color_scheme="light"), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        shapelets, usual = (page.locator("section").nth(at) for at in (0, 1))
        expect(shapelets.locator(".scatterlayer .trace")).to_have_count(2 * 3)
        expect(usual.locator("h3")).to_have_text(["dead", shown])
        expect(usual.locator(".scatterlayer .trace")).to_have_count(2 * 8)
        expect(page.locator("h3").first).to_contain_text(f"Class {shown}")
        tick = page.locator(".ytick text").last
        expect(tick).to_have_text(shown)
        light = tick.evaluate("tick => getComputedStyle(tick).fill")
        page.emulate_media(color_scheme="dark")
        expect(tick).not_to_have_css("fill", light)
    assert (requests, errors) == ([report.as_uri()], [])
