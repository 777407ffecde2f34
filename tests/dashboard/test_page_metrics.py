"""The metrics that the settings name, from a real daemon to the page, Prometheus and the CLI."""

import re

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, sdstream, wait_until
from tests.dashboard.browser import chromium
from tests.dashboard.test_page import plotted, visiting
from tests.dashboard.tools import fetch

SETTINGS = """
shapelets = 32
metrics = ["MCC", { name = "ROCAUC", pos_val = "<b>leak</b>" }]
trigger_metric = "ROCAUC"
detector = { name = "HDDMW", lambda_val = 0.1 }
"""
AUC = "ROCAUC(pos_val=<b>leak</b>)"


def test_named_metrics_are_shown_everywhere(tmp_path):
    (config := tmp_path / "metrics.toml").write_text(SETTINGS)
    X, y = machine_windows(120, seed=0)
    y = [label.replace("imbalance", "<b>leak</b>") for label in y]
    with Daemon(tmp_path) as daemon, chromium() as browser:
        daemon.serve(config=config)
        client = daemon.client()
        for at in 0, 40, 80:
            client.classify_many(X[at : at + 40], labels=y[at : at + 40])
            await_trainer(client)
        learner = client.metrics().learner
        wait_until(lambda: client.status().learner.rolling == learner.rolling, "the report")
        figure = learner.rolling.metrics[AUC]
        assert figure > 0.6

        table = sdstream("metrics", "--connect", daemon.address, check=True).stdout
        assert re.search(rf"{re.escape(AUC)} +{figure:.3f} +{figure:.3f}\n", table)
        families = text_string_to_metric_families(fetch(f"{daemon.url}/metrics").body.decode())
        (family,) = (each for each in families if each.name == "sdstream_metric")
        found = {(s.labels["name"], s.labels["span"]): s.value for s in family.samples}
        assert found[AUC, "rolling"] == figure and len(found) == 4

        with visiting(browser, daemon, "overview") as page:
            tile = page.locator(".tiles button", has_text=AUC)
            expect(tile.locator("strong")).to_have_text(f"{figure:.2f}")
            tile.click()
            expect(page.locator(".ytitle").first).to_have_text(AUC)
            wait_until(lambda: plotted(page)[0]["y"][-1] == figure, "its point of the history")


@pytest.mark.parametrize("command", ["serve", "trainer"])
def test_a_name_that_does_not_fit_stops_the_start(tmp_path, command):
    (config := tmp_path / "wrong.toml").write_text('[kinds.a]\nstreams = ["a"]\nmetrics = ["MAE"]')
    with Daemon(tmp_path) as daemon:
        assert daemon.start(command, config=config).wait() > 0
        assert re.search("kind 'a': a metric must be one of Accuracy, .*, not 'MAE'", daemon.log())
        assert "Traceback" not in daemon.log()
