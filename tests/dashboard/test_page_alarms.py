"""Alarms on the page, in headless Chromium: the user's week, an old alarm and an outage."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.daemon.test_alarms import BEARING, HEALTHY
from tests.daemons import Daemon, await_trainer, wait_until
from tests.dashboard.browser import chromium
from tests.dashboard.test_page import CHANNELS, STREAM, go, visiting
from tests.dashboard.tools import fetch

FAULT = "<b>outer race</b>"
NOTE = "<i>greased</i>"
RATE = 128  # samples a second, and so a window a second


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


class Pumps:
    """Sends windows as samples. Each stream's clock starts at 0, far from the daemon's."""

    def __init__(self, client):
        self.client, self._sent = client, {}

    def send(self, stream, windows):
        values, first = np.hstack(windows), self._sent.get(stream, 0)
        self._sent[stream] = first + values.shape[1]
        times = np.arange(first, self._sent[stream]) / RATE
        return self.client.samples(values, stream=stream, times=times)

    def learn_baseline(self, stream):
        wait_until(lambda: self.send(stream, HEALTHY[:150])[-1].anomaly, "a baseline")


def serve(daemon, **settings):
    daemon.serve(**settings)
    wait_until(lambda: "the page is at" in daemon.log())


def pump_daemon(folder):
    settings = {"window": RATE, "channels": ",".join(CHANNELS), "silent_seconds": 3600}
    return Daemon(folder, baseline_windows=100, **settings)


def refresh(page):
    """Spares the wait for the next refresh."""
    page.evaluate("dispatchEvent(new Event('stale'))")


def drawing(page, name):
    found = page.get_by_role("img", name=name)
    expect(found.locator("svg").first).to_be_visible()
    return found


def shaded_windows(page):
    shapes = drawing(page, "signal").evaluate("chart => chart.layout.shapes")
    return [shape["x1"] - shape["x0"] for shape in shapes if shape.get("opacity")]


def alarm_series(daemon):
    return re.findall(
        r"^sdstream_alarm\{(.*)\} 1", fetch(f"{daemon.url}/metrics").body.decode(), re.M
    )


def assert_fits_and_keeps_text(page):
    assert page.locator("main :is(img, b)").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]


def test_the_week_from_no_labels_to_a_fault_that_is_named_on_another_pump(browser, tmp_path):
    with pump_daemon(tmp_path) as daemon:
        serve(daemon)
        client = daemon.client()
        pumps = Pumps(client)
        with visiting(browser, daemon, "", viewport={"width": 360, "height": 700}) as page:
            headline, rows = page.get_by_role("heading", level=1), page.locator(".bands li")
            expect(headline).to_have_text("Waiting for the first window")
            exec(page.locator("pre").first.inner_text(), {})  # the example, as if it were pasted
            assert [(s.stream, s.has_baseline) for s in client.streams()] == [("example", True)]
            client.forget_stream("example")
            for stream in STREAM, "pump-1", "pump-2":
                pumps.learn_baseline(stream)
            refresh(page)
            expect(headline).to_have_text("Nothing needs a person")

            pumps.send(STREAM, BEARING[:30])
            refresh(page)
            expect(headline).to_have_text("1 alarm needs a person")
            expect(rows.nth(1)).to_contain_text(f"{STREAM}Unusual")
            assert_fits_and_keeps_text(page)
            pumps.send(STREAM, HEALTHY[200:260])
            page.get_by_role("link", name="Open", exact=True).click()
            expect(headline).to_have_text(f"{STREAM} did not look as it usually does")
            assert page.url.endswith("/#alarm/1") and shaded_windows(page) == [30]
            assert max(drawing(page, "anomaly scores").evaluate("c => c.data[0].y")) > 1
            expect(page.locator(".difference").first.locator("sd-chart:has(svg)")).to_have_count(2)

            page.get_by_role("textbox", name="Note").fill(NOTE)
            page.get_by_role("textbox", name="new fault").press_sequentially(f"{FAULT}\n")
            expect(page.get_by_role("button", name=FAULT, pressed=True)).to_be_visible()
            (first,) = client.alarms(all=True)
            assert (first.verdict, first.note) == (FAULT, NOTE)
            assert_fits_and_keeps_text(page)
            wait_until(lambda: client.status().model)
            await_trainer(client)

            pumps.send("pump-2", BEARING[100:120])
            assert alarm_series(daemon) == [f'cause="class",label="{FAULT}",stream="pump-2"']
            go(page, "Fleet")
            expect(page.locator(".alarms li")).to_contain_text([f"pump-2 shows the fault {FAULT}"])
            expect(rows.locator("> a")).to_have_text(["pump-2", STREAM, "pump-1"])
            rows.nth(1).locator(".band a").click()
            expect(page.locator("main")).to_contain_text(f"What speaks for {FAULT}")
            page.get_by_role("button", name=FAULT).click()
            expect(page.locator("#alarms")).to_be_empty()
            assert [alarm.verdict for alarm in client.alarms()] == [FAULT]

            page.get_by_role("button", name="Mute").click()
            page.get_by_role("button", name="1 hour").click()
            expect(headline).to_have_text(f"pump-2 showed the fault {FAULT} when it was muted")
            expect(page.locator(".banner")).to_contain_text("has recovered is not known")
            assert alarm_series(daemon) == []
            go(page, "Fleet")
            muted = rows.filter(has_text="pump-2")
            expect(muted).to_contain_text("Muted")
            muted.get_by_role("link", name="pump-2").click()
            expect(page.locator(".facts.small")).to_contain_text(f"{RATE} samples/s")
            page.get_by_role("button", name="Unmute").click()
            wait_until(lambda: not any(state.muted_until for state in client.streams()))


def test_an_alarm_is_shown_and_its_verdict_changed_after_the_timeline_has_gone(browser, tmp_path):
    with pump_daemon(tmp_path) as daemon:
        serve(daemon, journal_days=1e-5)
        client = daemon.client()
        pumps = Pumps(client)
        pumps.learn_baseline("pump")
        pumps.send("pump", np.concatenate([HEALTHY[200:260], BEARING[:20], HEALTHY[260:280]]))
        timeline = f"{daemon.url}/api/timeline?stream=pump"
        wait_until(lambda: not json.loads(fetch(timeline).body)["windows"], "the cleanup")
        with visiting(browser, daemon, "alarm/1", allowed="404|503") as page:
            expect(page.locator("main")).to_contain_text("20 of its 20 windows")
            assert shaded_windows(page) == [20]
            expect(page.get_by_role("heading", name="What is unusual")).to_be_visible()
            page.get_by_role("button", name="normal").click()
            expect(page.locator(".verdict")).to_contain_text("Judged normal")
            page.get_by_role("button", name="Withdraw").click()
            expect(page.locator(".verdict")).not_to_contain_text("Judged")
            assert [(a.acknowledged, a.verdict) for a in client.alarms(all=True)] == [(True, None)]

            gone = {"ok": False, "error": {"code": "unavailable", "message": "the trainer is away"}}
            page.route("**/api/explain?*", lambda route: route.fulfill(status=503, json=gone))
            page.reload()
            expect(page.locator("main")).to_contain_text("no explanation. The trainer is away")
            expect(page.locator(".difference sd-chart:has(svg)")).to_have_count(4)
            page.goto(f"{daemon.url}/#alarm/2")
            expect(page.locator("main")).to_contain_text("There is no alarm 2")


def test_an_alarm_says_what_differs_and_one_that_has_settled_still_waits(browser, tmp_path):
    with pump_daemon(tmp_path) as daemon:
        serve(daemon)
        client = daemon.client()
        pumps = Pumps(client)
        for stream, gain, offset in (STREAM, 1, 10), ("loud", 5, 0), ("dead", 0, 0):
            pumps.learn_baseline(stream)
            pumps.send(stream, HEALTHY[200:300] * [[1], [gain]] + np.array([[0], [offset]]))
        settled, loud, _ = client.alarms()
        with visiting(browser, daemon, "fleet", viewport={"width": 360, "height": 700}) as page:
            headline = page.get_by_role("heading", level=1)
            expect(headline).to_have_text("3 alarms need a person")
            line = page.locator(".alarms li").filter(has_text="has a new usual")
            expect(line).to_contain_text(f"{settled.reason}.")
            expect(line).to_contain_text("settled after")
            assert_fits_and_keeps_text(page)
            line.get_by_role("link", name="Open").click()
            banner = page.locator(".banner")
            expect(headline).to_have_text(f"{STREAM} has a new usual")
            expect(banner).to_contain_text(settled.reason)
            expect(banner).to_contain_text("the machine's new usual. It still needs a person")
            assert_fits_and_keeps_text(page)
            page.get_by_role("button", name="Acknowledge without a verdict").click()
            expect(banner).not_to_contain_text("needs a person")

            page.goto(f"{daemon.url}/#alarm/2")
            expect(banner).to_contain_text(loud.reason.replace(" of 'loud'", ""))
            expect(banner).not_to_contain_text(re.compile("failed|new usual", re.I))
            page.goto(f"{daemon.url}/#alarm/3")
            expect(headline).to_contain_text(f"a failed sensor: {CHANNELS[1]}")


def test_unknown_senders_are_listed_apart_and_a_silence_names_its_reason(browser, tmp_path):
    with Daemon(tmp_path, channels="flow", rate=100, window=4, silent_seconds=4) as daemon:
        serve(daemon)
        client = daemon.client()
        client.readings([("pump", "flow", 1.7e9, 1.0), (NOTE, FAULT, 1.7e9, 1.0)])
        with visiting(browser, daemon, "fleet") as page:
            card = page.locator(".card", has_text="Senders that are not watched")
            expect(card).to_contain_text(f"{NOTE}: {FAULT}")
            expect(page.locator(".band")).to_have_count(1)

            def names_the_channel():
                client.readings([("pump", "Flow", 1.7e9, 1.0)])
                return any("'Flow'" in alarm.reason for alarm in client.alarms())

            wait_until(names_the_channel)
            client.mute(stream="pump", seconds=600)  # so that the alarm stays as it is
            expect(page.locator(".alarms li")).to_contain_text(["pump sent nothing usable"])
            expect(page.locator(".alarms li")).to_contain_text(["the unknown channels 'Flow'"])
            expect(page.locator(".alarms li")).to_contain_text(["not by a recovery"])


def test_an_outage_is_one_line_that_is_acknowledged_at_once(browser, tmp_path):
    streams = 20
    with Daemon(tmp_path, channels="flow", rate=1, window=4, silent_seconds=1) as daemon:
        serve(daemon)
        client = daemon.client()
        client.readings([("pump-0", FAULT, 1.7e9, 1.0), ("pump-0", "flow", 0, 1.0)])
        for number in range(streams):
            client.classify([1, 2, 3, 4], stream=f"pump-{number}")
        wait_until(lambda: client.status().open_alarms == streams)
        assert len(alarm_series(daemon)) == streams
        with visiting(browser, daemon, "fleet") as page:
            lines = page.locator(".alarms li")
            expect(lines).to_contain_text(["alarms on pump-0, pump-1, pump-2 and 17 more"])
            expect(lines).to_have_count(1)
            page.get_by_role("button", name="Show").click()
            page.get_by_role("button", name="Next").click()
            lines.nth(2).get_by_role("link", name="Open").click()
            expect(page.locator(".verdict .classes button")).to_have_text(["normal"])
            expect(page.locator("main")).to_contain_text("What it sent before the silence")
            page.go_back()
            expect(page.locator(".pager").first).to_contain_text("21 rows, page 2 of 3")
            page.get_by_role("button", name="Previous").click()

            page.once("dialog", lambda dialog: dialog.accept("power cut"))
            page.get_by_role("button", name="Acknowledge all").click()
            expect(page.get_by_role("heading", level=1)).to_have_text("Nothing new needs a person")
            assert {alarm.note for alarm in client.alarms()} == {"power cut"}
            assert not client.status().unacknowledged_alarms

            page.get_by_role("searchbox").fill("PUMP-1")
            expect(page.locator(".band")).to_have_count(11)
            client.mute(stream="pump-1", seconds=600)
            refresh(page)
            expect(page.locator(".band .mute")).to_have_count(1)
            page.goto(f"{daemon.url}/#streams?stream=pump-0")
            told = f"1 of an unknown channel, 1 with a wrong time. Unknown channels: {FAULT}."
            expect(page.locator("main")).to_contain_text(f"2 readings dropped: {told}")
