"""The page of a daemon that has never had a label, in headless Chromium."""

from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from sdstream.simulation import machine_windows
from tests.daemons import Daemon, wait_until
from tests.dashboard.browser import chromium
from tests.dashboard.test_page import CHANNELS, STREAM, VIEWS, go, middle, visiting

X, y = map(np.asarray, machine_windows(1200, seed=0))
HEALTHY = X[y == "normal"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """One stream in each state. The unusual one and the channels have awkward names."""
    folder = tmp_path_factory.mktemp("page")
    settings = {"channels": ",".join(CHANNELS), "silent_seconds": 3600}
    with Daemon(folder, baseline_windows=100, **settings) as daemon:
        daemon.serve()
        client = daemon.client()

        def has_baseline(stream):
            client.classify_many(HEALTHY[:150], stream=stream)
            return client.classify(HEALTHY[0], stream=stream).anomaly is not None

        for stream in "steady", "dead", "repaired", STREAM:
            wait_until(lambda stream=stream: has_baseline(stream), "a baseline")
        client.classify_many(HEALTHY[:10], stream="new")
        client.classify_many(HEALTHY[150:160] * [[0], [1]], stream="dead")
        knocked = HEALTHY[160].copy()
        knocked[1, 80:84] += 30
        client.classify(knocked, stream=STREAM, id="knock")
        wait_until(lambda: "the page is at" in daemon.log())
        yield daemon


def row_of(page, stream):
    return page.locator("tbody tr").filter(has_text=stream)


def test_the_overview_says_what_is_watched_and_what_needs_a_look(browser, daemon):
    with visiting(browser, daemon, "overview") as page:
        expect(page.get_by_role("heading", level=1)).to_contain_text("Watching 5 streams")
        expect(page.locator("#state")).to_have_text("Watching")
        expect(page.locator(".banner.warning")).to_contain_text("1 stream unusual now")
        expect(page.locator("tbody th").first).to_have_text(STREAM)
        expect(page.locator(".card .facts")).to_contain_text("Unusual now1With a failed sensor1")
        expect(page.locator(".events .badge.warning").first).to_have_text("Sensor failed")
        expect(page.get_by_role("heading", name="Confusion matrix")).to_be_hidden()


def test_each_stream_shows_its_state_and_a_score_opens_what_is_unusual(browser, daemon):
    with visiting(browser, daemon, "streams?sort=state") as page:
        expect(row_of(page, "new")).to_contain_text("Learning its baseline")
        expect(row_of(page, "dead")).to_contain_text(f"Sensor failed: {CHANNELS[0]}")
        expect(row_of(page, "dead")).not_to_contain_text("Unusual")
        expect(row_of(page, "steady")).to_contain_text("Live")
        expect(page.locator("tbody tr").first).to_contain_text(f"{STREAM}Unusual")

        page.locator("tbody tr").first.get_by_role("link").click()
        scores = page.get_by_role("img", name="anomaly scores")
        point = scores.locator(".point").last
        expect(point).to_be_visible()
        drawn, limit = scores.evaluate("chart => chart.data")
        assert limit["y"] == [1, 1] and drawn["y"][-1] > 1
        page.mouse.move(*middle(point))
        expect(page.locator(".hovertext")).to_contain_text("knock")
        page.mouse.click(*middle(point))

        titles = page.get_by_role("heading", level=2)
        expect(titles).to_have_text(["Predictions", "An unusual window", "What is unusual"])
        first = page.locator(".difference").first
        expect(first.locator("strong")).to_have_text(CHANNELS[1])
        expect(first.locator("sd-chart:has(svg)")).to_have_count(2)
        found = daemon.client().explain("knock", stream=STREAM).explanation["anomaly"]
        usual = first.locator("sd-chart").last.evaluate("chart => chart.data[0].y")
        assert usual == found["usual"][1]["values"]
        page.get_by_role("button", name="Unusual", exact=True).click()
        expect(page.locator(".picks button").first).to_contain_text("Unusual")
        expect(page.locator(".picks button").filter(has_not_text="Unusual")).to_have_count(0)


@pytest.mark.parametrize("view", ["overview", "fleet", "streams"])
def test_every_list_of_streams_shows_whose_inputs_changed(browser, daemon, view):
    def with_a_change(route):
        route.fulfill(json=route.fetch().json() | {"changed_streams": 1})

    def of_steady(route):
        reply = route.fetch().json()
        for report in reply["streams"]:
            report["inputs_changed"] = report["stream"] == "steady"
        route.fulfill(json=reply)

    with visiting(browser, daemon, "models") as page:
        page.route("**/api/status*", with_a_change)
        page.route("**/api/metrics*", of_steady)
        page.goto(f"{daemon.url}/#{view}")
        badges = page.locator("main .card:not(:has(.events)) .badge")
        expect(badges.filter(has_text="Inputs changed").first).to_be_visible()
        page.unroute_all(behavior="wait")


def test_the_stretch_that_differs_most_is_marked(browser, daemon):
    def with_stretch(route):
        reply = route.fetch().json()
        reply["explanation"]["anomaly"] |= {"start": 78, "stop": 86}
        route.fulfill(json=reply)

    with visiting(browser, daemon, "models") as page:
        page.route("**/api/explain?*", with_stretch)
        page.goto(f"{daemon.url}/#why?{urlencode({'stream': STREAM, 'id': 'knock'})}")
        own = page.locator(".difference figure").first
        expect(own).to_contain_text("most unusual at samples 78 to 85")
        (band,) = own.locator("sd-chart:has(svg)").evaluate("chart => chart.layout.shapes")
        assert (band["x0"], band["x1"]) == (78, 85)


def test_a_window_from_before_the_baseline_says_so(browser, daemon):
    with visiting(browser, daemon, "why?stream=new") as page:
        expect(page.locator("main")).to_contain_text("before its stream had a baseline")


def test_every_view_fits_a_narrow_screen_and_makes_no_element_of_a_name(browser, daemon):
    with visiting(browser, daemon, "overview", viewport={"width": 360, "height": 700}) as page:
        for view in VIEWS:
            go(page, view)
            expected = "No classifier yet" if view == "models" else "<img src=x"
            expect(page.locator("main")).to_contain_text(expected)
            assert page.locator("main :is(img, b)").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") == 360, view


def test_a_baseline_is_reset_only_after_a_confirmation(browser, daemon):
    client = daemon.client()
    with visiting(browser, daemon, "streams?stream=repaired") as page:
        button = page.get_by_role("button", name="Reset baseline")
        page.once("dialog", lambda dialog: dialog.dismiss())
        button.click()
        page.once("dialog", lambda dialog: dialog.accept())
        button.click()
        expect(page.locator(".facts")).to_contain_text("Learning its baseline")
        expect(page.locator("main")).to_contain_text("This stream is learning its baseline")
        assert [e.stream for e in client.events() if e.kind == "baseline_reset"] == ["repaired"]
        go(page, "health")
        expect(page.locator(".events")).to_contain_text("Baseline reset")
