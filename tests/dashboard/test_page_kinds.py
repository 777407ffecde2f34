"""The page of a daemon with two kinds of machine, in headless Chromium."""

import numpy as np
from playwright.sync_api import expect

from sdstream.simulation import Pump
from tests.daemons import Daemon, ask, bare_socket, wait_until
from tests.dashboard.browser import chromium
from tests.dashboard.test_page import go, visiting
from tests.dashboard.test_page_alarms import assert_fits_and_keeps_text, drawing, refresh, serve
from tests.dashboard.test_page_classes import answering

SETTINGS = """
baseline_windows = 60
silent_seconds = 3600
shapelets = 32
window = 64

[kinds.pump]
streams = ["p-*"]
channels = ["radial", "axial"]

[kinds.fan]
streams = ["f-*"]
channels = ["hub", "blade", "speed"]
running = "speed > 10"
normal = ["fine"]
"""
DESCRIPTION = "<b>By the door</b> <img src=x>"


def send(client, stream, count, condition="normal", label=None):
    """Simulated pumps. A fan has a speed too."""
    pump = Pump(int(stream[-1]))
    windows = np.array([pump.run(64, condition) for _ in range(count)])
    if stream.startswith("f"):
        speeds = np.random.default_rng(0).normal(30, size=(count, 1, 64))
        windows = np.hstack([windows, speeds])
    client.classify_many(windows, stream=stream, labels=label and [label] * count)


def test_two_kinds_a_stopped_machine_and_a_machines_own_settings(tmp_path):
    config = tmp_path / "kinds.toml"
    config.write_text(SETTINGS)
    with Daemon(tmp_path) as daemon, chromium() as browser, bare_socket(daemon.address) as socket:
        serve(daemon, config=config)
        client = daemon.client()
        for stream in "p-1", "f-1":
            send(client, stream, 100)
            send(client, stream, 15, "bearing_fault")
        for stream, normal, fault in ("p-2", "normal", "worn"), ("f-2", "fine", "bent"):
            send(client, stream, 20, label=normal)
            send(client, stream, 20, "imbalance", fault)
        client.classify_many(np.zeros((30, 3, 64)), stream="f-2")
        for kind in "pump", "fan":
            wait_until(lambda kind=kind: ask(socket, {"op": "status", "kind": kind})["model"])

        def state(stream):
            streams = ask(socket, {"op": "streams"})["streams"]
            return next((each for each in streams if each["stream"] == stream), None)

        refused = "409.*/api/(rename_stream|explain)"  # a forgotten stream has no baseline
        size = {"width": 360, "height": 700}
        with visiting(browser, daemon, "fleet", allowed=refused, viewport=size) as page:
            main = page.locator("main")
            rows = page.locator(".bands li:not(.scale)")
            toast = page.get_by_role("status")

            def click(name):
                page.get_by_role("button", name=name, exact=True).click()

            expect(rows.filter(has=page.locator(".badge", has_text="Stopped"))).to_contain_text(
                "f-2fan"
            )
            page.get_by_role("searchbox").fill("pump")
            expect(rows.locator("> a")).to_have_text(["p-1pump", "p-2pump"])
            page.get_by_role("searchbox").clear()
            offered = page.locator(".menu .controls > button")
            page.get_by_role("checkbox", name="alarm 2").check()
            expect(offered).to_have_text(["fine", "bent"])
            page.get_by_role("checkbox", name="alarm 1").check()
            expect(offered).to_have_text(["False alarm"])
            answering(page, "")
            click("False alarm")
            expect(toast).to_contain_text("2 alarms acknowledged")
            assert [alarm.verdict for alarm in client.alarms(all=True)[:2]] == ["normal", "fine"]

            page.goto(f"{daemon.url}/#alarm/2")
            expect(page.get_by_role("heading", level=1)).to_contain_text("a false alarm")
            expect(page.locator(".verdict .classes .chip")).to_have_text(["bent", "fine"])
            expect(drawing(page, "The signal")).to_contain_text("blade")

            go(page, "Models")
            classes = page.locator(".class-list .chip")
            expect(classes).to_have_text(["normal", "worn"])
            click("fan")
            expect(classes).to_have_text(["fine", "bent"])
            answering(page, "cracked")
            click("Rename bent")
            expect(classes).to_have_text(["fine", "cracked"])
            click("Pin")
            expect(toast).to_have_text("The model stays as it is.")
            assert ask(socket, {"op": "models", "kind": "fan"})["pinned"]
            go(page, "Health")
            expect(page.locator("tbody th")).to_have_text(["f-1", "f-2"])
            go(page, "Label")
            expect(page.locator(".to-label h2").first).to_contain_text("f-")
            expect(page.locator(".to-label").first).to_contain_text("cracked")
            go(page, "Why")
            expect(main).to_contain_text("The machine was stopped")
            click("pump")
            expect(page.locator(".picks button").first).to_contain_text("p-2")

            page.goto(f"{daemon.url}/#streams?stream=f-2")
            expect(page.locator(".facts .badge").first).to_have_text("Stopped")
            shapes = drawing(page, "signal").evaluate("chart => chart.layout.shapes")
            assert [(s["x0"], s["x1"]) for s in shapes if "label" in s] == [(39.5, 69.5)]
            click("Settings")
            page.get_by_label("Sensitivity").fill("0.5")
            page.get_by_label("On delay").fill("7")
            page.get_by_label("Description").fill(DESCRIPTION)
            ask(socket, {"op": "configure", "stream": "f-2", "off_delay": 9})
            refresh(page)
            expect(page.locator(".facts")).to_contain_text("Off delay9 windows")
            click("Save")
            expect(page.locator(".about")).to_have_text(DESCRIPTION)
            click("Settings")
            assert_fits_and_keeps_text(page)
            page.get_by_label("On delay").fill("")
            click("Save")
            expect(page.locator(".facts")).not_to_contain_text("On delay")
            own = [state("f-2")[name] for name in ("sensitivity", "on_delay", "off_delay")]
            assert own == [0.5, None, 9]

            click("Settings")
            answering(page, "p-7", "f-7", False, "")
            click("Rename")
            expect(toast).to_contain_text("belongs to another kind")
            click("Rename")
            expect(page.get_by_role("heading", level=1)).to_have_text("f-7")
            click("Settings")
            click("Forget")
            assert state("f-7")["description"] == DESCRIPTION
            click("Forget")
            expect(page.locator("tbody th a")).to_have_text(["f-1", "p-1", "p-2"])
            assert state("f-7") is None

            ask(socket, {"op": "forget_stream", "stream": "f-1"})
            page.goto(f"{daemon.url}/#alarm/2")
            expect(main).to_contain_text("The stream was forgotten")
            expect(page.locator(".difference").first).to_be_visible()
            expect(page.locator(".difference strong")).to_have_text(["hub", "blade", "speed"])
