"""Months on the page, in headless Chromium: bands, trends, periods and reports."""

import re
import time
from datetime import UTC, datetime
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.daemons import Daemon, wait_until
from tests.dashboard.browser import chromium
from tests.dashboard.test_page import CHANNELS, visiting
from tests.dashboard.test_page_alarms import assert_fits_and_keeps_text, drawing, serve

DAY = 86_400
DAYS = 80
A_DAY = 6  # windows
TODAY = time.time() // DAY * DAY
FIRST = TODAY - DAYS * DAY
SITE = "Rotterdam-refinery/unit-7/cooling-water/<b>pump</b>"
STEADY, PAUSED, WORN, KNOCKED = (f"{SITE}-{number}" for number in range(4))
SIZES = {"desktop": {"width": 1280, "height": 800}, "phone": {"width": 360, "height": 700}}


def noise(days):
    """Simulated windows. The second channel is a speed."""
    values = np.random.default_rng(days).normal(size=(days * A_DAY, 2, 32))
    return values + np.array([[0], [50]])


def send(client, stream, windows, day=0):
    times = FIRST + day * DAY + (np.arange(len(windows)) + 0.5) * DAY / A_DAY
    client.classify_many(windows, stream=stream, times=times)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """80 days that were all sent just now, and a stream whose times count from 0."""
    settings = {"channels": f"{CHANNELS[0]},speed", "running": "speed > 10", "silent_seconds": 3600}
    with Daemon(tmp_path_factory.mktemp("page"), baseline_windows=100, **settings) as daemon:
        serve(daemon)
        client = daemon.client()
        send(client, STEADY, noise(DAYS))
        send(client, PAUSED, noise(40))
        send(client, PAUSED, np.concatenate([0 * noise(10), noise(10)]), day=60)
        worn, knocked = noise(DAYS), noise(DAYS)
        worn[60 * A_DAY :, 0] *= np.linspace(1, 8, 20 * A_DAY)[:, None]
        knocked[40 * A_DAY : 44 * A_DAY, 0] = 0
        send(client, WORN, worn)
        send(client, KNOCKED, knocked)
        client.classify_many(noise(10), stream="counted", times=np.arange(60) * 10)
        wait_until(lambda: len(client.alarms()) == 2)
        yield daemon


@pytest.fixture(scope="module")
def visit(daemon):
    """Opens a view afresh in the one page that these tests share."""

    def visit(view, size="desktop"):
        page.set_viewport_size(SIZES[size])
        page.goto(f"{daemon.url}/#models")
        expect(page.locator("main")).to_contain_text("No classifier")
        page.goto(f"{daemon.url}/#{view}")
        return page

    options = {"allowed": "409.*reset_baseline|503.*explain", "timezone_id": "UTC"}
    with chromium() as browser, visiting(browser, daemon, "models", **options) as page:
        yield visit


def days_of(band, selector):
    """The first and the last day of a part of a band of all 80."""
    whole, part = band.bounding_box(), band.locator(selector).bounding_box()
    edges = np.array([part["x"], part["x"] + part["width"]]) - whole["x"]
    return pytest.approx(list(DAYS * edges / whole["width"]), abs=1)


def machine(stream, **more):
    return f"streams?{urlencode({'stream': stream, **more})}"


@pytest.mark.parametrize("size", SIZES)
def test_the_fleet_is_drawn_on_its_streams_clocks_and_sorted_by_change(visit, size):
    page = visit("fleet", size)
    rows = page.locator(".bands li:not(.scale)")
    paused, knocked = (rows.filter(has_text=s).locator(".band") for s in (PAUSED, KNOCKED))
    expect(paused.locator(".quiet")).to_have_count(2)
    assert days_of(paused, ".stopped") == [60, 70]
    assert days_of(paused, ".quiet >> nth=1") == [70, 80]
    assert days_of(paused, ".quiet >> nth=0") == [100 / A_DAY, 40]
    assert days_of(knocked, "a") == [40, 44]
    expect(page.locator(".alarms")).to_contain_text(f"had a failed sensor: {CHANNELS[0]}")
    counted = rows.filter(has_text="counted")
    expect(counted).to_contain_text("On its own clock: 0 to 590")
    expect(counted).to_contain_text(re.compile(r"Learning its baseline: [1-9]\d%"))

    page.get_by_role("button", name="Name").click()
    expect(rows.first).to_contain_text("counted")
    page.get_by_role("button", name="Change").click()
    expect(rows.first).to_contain_text(WORN)
    expect(rows.first.locator(".trend.warning")).to_be_visible()
    is_cut = "names => names.some(n => n.getBoundingClientRect().right > innerWidth)"
    assert not page.locator(".name").evaluate_all(is_cut)
    assert_fits_and_keeps_text(page)


def test_the_search_filters_alarms_and_reports_and_outlasts_a_visit_to_one(visit):
    page = visit("fleet", "phone")
    alarms, search = page.locator(".alarms li"), page.get_by_role("searchbox")
    expect(alarms).to_have_count(2)
    search.fill("</B>-3")
    expect(alarms).to_have_count(1)
    alarms.get_by_role("link", name="Open").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(KNOCKED)
    page.go_back()
    expect(search).to_have_value("</B>-3")
    expect(alarms).to_contain_text([KNOCKED])

    page.get_by_role("button", name="By machine").click()
    expect(page.locator(".report tbody tr")).to_have_text(["1 machine1010", f"{KNOCKED}1010"])
    assert_fits_and_keeps_text(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert download.value.path().read_text().count(SITE) >= 2


def test_a_machine_has_its_trend_and_dated_alarms_and_goes_to_a_date(visit):
    page = visit(machine(KNOCKED), "phone")
    trend, alarms = drawing(page, "trend"), page.locator(".dated li")
    start, end = trend.evaluate("chart => chart.layout.xaxis.range")
    assert (start, end) == pytest.approx((FIRST, TODAY), abs=DAY / 2)
    expect(trend).to_contain_text(f"{CHANNELS[0]}: mean")
    began = datetime.fromtimestamp(FIRST + 40 * DAY, UTC)
    expect(alarms).to_contain_text([re.compile(rf"^{began.day} {began:%b}t? {began.year}")])
    assert_fits_and_keeps_text(page)

    noon = FIRST + 20.5 * DAY
    page.get_by_label("Go to").fill(f"{datetime.fromtimestamp(noon, UTC):%F}")
    expect(alarms).to_have_count(0)
    is_there = "([chart, time]) => chart.layout.xaxis.range[0] === time"
    page.wait_for_function(is_there, arg=[trend.element_handle(), noon - 3.5 * DAY])


def test_a_dragged_period_becomes_the_baseline_or_is_refused_with_a_reason(visit, daemon):
    client = daemon.client()
    page = visit(machine(PAUSED))
    drawing(page, "trend")
    page.on("dialog", lambda dialog: dialog.accept())

    def use_as_baseline(first, last):
        box = page.locator(".brush").first.bounding_box()
        page.mouse.move(box["x"] + box["width"] * first / DAYS, box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * last / DAYS, box["y"] + 20)
        page.mouse.up()
        page.get_by_role("button", name="Use as baseline").click()

    use_as_baseline(45, 55)
    expect(page.locator(".brush-menu").first).to_contain_text("the journal keeps 0")
    with page.expect_request("**/api/reset_baseline") as request:
        use_as_baseline(1, 39)
    asked = request.value.post_data_json
    period = FIRST + DAY, FIRST + 39 * DAY
    assert (asked["start"], asked["end"]) == pytest.approx(period, abs=DAY / 2)
    expect(page.get_by_role("status")).to_contain_text("has its new baseline")
    assert [e.stream for e in client.events() if e.kind == "baseline_reset"] == [PAUSED]


def test_why_asks_again_after_a_passing_error_and_gives_zero_no_sign(visit, daemon):
    busy = {"ok": False, "error": {"code": "busy", "message": "it is busy", "retry": True}}
    page = visit("models")
    page.route("**/api/explain?*", lambda route: route.fulfill(status=503, json=busy))
    page.goto(f"{daemon.url}/#why?{urlencode({'stream': WORN})}")
    expect(page.locator("main")).to_contain_text("It is busy")
    page.unroute_all(behavior="wait")
    expect(page.locator(".difference").first).to_be_visible()
    zeros = "import('./format.js').then(f => [f.signed(-0), f.decimal(-0.001)])"
    assert page.evaluate(zeros) == ["0", "0.00"]
