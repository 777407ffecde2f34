"""The page in headless Chromium, against real daemons."""

import re
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

import sdstream
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, teach, wait_until
from tests.dashboard.browser import chromium

TOKEN = "a-token-for-this-test"
VIEWS = ["fleet", "streams", "health", "why", "models", "label"]
# Markup for the browser, markup and templates for Plotly, and names that JavaScript objects have.
STREAM = "<img src=x onerror=alert(1)>\n\"'&amp;"
WINDOW_ID = '<a href="/x">id</a>'
CHANNELS = ["<i>r</i>", "%{x}$a$"]
CLASSES = {
    "normal": "<b>ok</b>",
    "imbalance": "__proto__",
    "bearing_fault": STREAM,
    "looseness": 2**62 + 1,
}

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def visiting(browser, daemon, view, allowed=None, **options):
    """An open page. On leaving, it must have logged no error and asked no other host."""
    complaints, urls = [], []
    credentials = {"username": "anyone", "password": TOKEN}

    def on_console(line):
        if line.type == "error":
            complaints.append(f"{line.text} at {line.location['url']}")

    with browser.new_context(http_credentials=credentials, **options) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("console", on_console)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: urls.append(request.url))
        page.goto(f"{daemon.url}/#{view}")
        yield page
        expect(page.locator("#problem")).to_be_empty()
    assert [text for text in complaints if not (allowed and re.search(allowed, text))] == []
    assert [url for url in urls if not url.startswith(daemon.url)] == []


def go(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).press("Enter")


def middle(locator):
    locator.scroll_into_view_if_needed()
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def plotted(page):
    """The traces of the page's first drawing."""
    return page.locator("sd-chart:has(svg)").first.evaluate("chart => chart.data")


def test_the_page_follows_a_daemon_from_a_cold_start_through_a_drift_and_a_restart(
    browser, tmp_path
):
    away = "503|ERR_CONNECTION|ERR_EMPTY_RESPONSE"
    with Daemon(tmp_path, silent_seconds=3600) as daemon:
        daemon.start("dashboard")
        wait_until(lambda: "the page is at" in daemon.log())
        with visiting(browser, daemon, "overview", allowed=away) as page:
            expect(page.get_by_role("alert")).to_contain_text("Waiting for the gateway")
            daemon.kill_everything()
            daemon.serve()
            headline, client = page.get_by_role("heading", level=1), daemon.client()
            expect(headline).to_have_text("Waiting for the first window")

            teach(client, 500)
            expect(headline).to_have_text(re.compile(r"right on (1[89]\d|200) of the latest 200"))
            expect(page.locator(".banner")).to_contain_text("No drift so far")

            teach(client, 500, seed=1, replaced_sensor=True)
            expect(page.locator(".banner")).to_contain_text(re.compile("last drift .* took over"))
            expect(page.locator(".facts")).to_contain_text("Labels1,000")
            drift = next(event for event in client.events() if event.kind == "drift")
            expect(page.locator(".events")).to_contain_text(drift.reason, ignore_case=True)
            before = plotted(page)

            daemon.kill_everything()
            expect(page.get_by_role("alert")).to_contain_text("Waiting for the gateway")
            daemon.serve()
            expect(page.get_by_role("alert")).to_be_empty()
            page.reload()
            after = plotted(page)
            assert after[0]["x"][0] == before[0]["x"][0]
            marks = [[t["x"] for t in both if t.get("name") == "drift"] for both in (before, after)]
            assert marks[0] == marks[1] != []


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, browser):
    """Two versions have served 1,001 streams, every name is awkward, and there is a token."""
    folder = tmp_path_factory.mktemp("page")
    X, y = machine_windows(1200, seed=0)
    y = [CLASSES[label] for label in y]
    for seed in (0, 1):
        model = sdstream.fit(X[:100], y[:100], size=32, seed=seed, channel_names=CHANNELS)
        model.save(folder / f"{seed}.arrow")
    settings = {"rediscover": False, "gate_labels": 0, "http_token": TOKEN, "silent_seconds": 3600}
    with Daemon(folder, model=folder / "0.arrow", **settings) as daemon:
        daemon.serve()
        client = daemon.client()
        wait_until(lambda: client.status().model)
        version = client.import_model(folder / "1.arrow")
        wait_until(lambda: client.status().model == version)
        for number in range(1000):
            client.classify(X[200 + number], stream=f"pump-{number}")
        client.classify_many(X[100:200], labels=y[100:200], stream=STREAM)
        client.classify(X[y.index(STREAM)], stream=STREAM, id=WINDOW_ID)
        await_trainer(client)
        yield daemon


def test_a_thousand_streams_can_be_sorted_searched_and_opened(browser, daemon):
    with visiting(browser, daemon, "streams") as page:
        names = page.locator("tbody th")
        expect(page.locator(".pager")).to_contain_text("1,001 streams")
        expect(names).to_have_count(25)
        page.get_by_role("button", name="Stream").press("Enter")
        expect(names.first).to_have_text("pump-999")
        page.get_by_role("button", name="Next").click()
        expect(names.first).to_have_text("pump-974")
        page.get_by_role("button", name="Rolling accuracy").click()
        expect(names.first).to_have_text(STREAM)
        page.get_by_role("searchbox").fill("PUMP-77")
        expect(names).to_have_count(11)
        page.get_by_role("link", name="pump-770").press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text("pump-770")
        expect(page.get_by_role("img", name="by class").locator(".point")).to_have_count(1)
        expect(page.get_by_role("img", name="anomaly scores").locator(".point")).to_have_count(1)
        page.go_back()
        expect(names).to_have_count(11)


def test_an_answer_on_the_timeline_opens_its_explanation_and_names_stay_text(browser, daemon):
    with visiting(browser, daemon, f"streams?{urlencode({'stream': STREAM})}") as page:
        ticks = page.locator("sd-chart .ytick")
        expect(ticks.filter(has_text="<b>ok</b>")).to_have_count(1)
        answers = page.get_by_role("img", name="by class")
        point = answers.locator(".trace").first.locator(".point").last
        page.mouse.move(*middle(point))
        expect(page.locator(".hovertext")).to_contain_text(WINDOW_ID)
        expect(page.locator(".hovertext")).to_contain_text(STREAM.replace("\n", " "))
        page.mouse.click(*middle(point))

        explanation = daemon.client().explain(WINDOW_ID, stream=STREAM).explanation
        matches = explanation["matches"]
        expect(page.locator(".match")).to_contain_text(
            [f"Shapelet {match['shapelet']['index']}" for match in matches]
        )
        expect(page.locator(".match sd-chart:has(svg)")).to_have_count(2 * len(matches))
        drawn = page.locator(".match sd-chart").first.evaluate("chart => chart.data[1].x")
        assert drawn == matches[0]["shape"]["positions"]
        expect(page.locator("sd-chart").first.locator(".ytitle, .y2title")).to_have_text(CHANNELS)
        expect(page.locator("main")).to_contain_text(f"Window {WINDOW_ID} of {STREAM}")


def test_every_view_fits_a_narrow_dark_screen_and_makes_no_element_of_a_name(browser, daemon):
    narrow = {"viewport": {"width": 360, "height": 700}, "color_scheme": "dark"}
    with visiting(browser, daemon, "overview", **narrow) as page:
        for view in VIEWS:
            go(page, view)
            expect(page).to_have_title(re.compile(view, re.IGNORECASE))
            expect(page.locator("sd-chart svg, .band, .pickable").first).to_be_visible()
            expect(page.locator("main")).to_contain_text("<img src=x")
            assert page.locator("main :is(img, b, a[href='/x'])").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") == 360, view
        expect(page.locator("html")).to_have_css("color-scheme", "dark")
        page.get_by_role("button", name="light and dark").click()
        page.reload()
        expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_a_click_or_a_key_labels_a_window_and_the_daemon_learns(browser, daemon):
    client = daemon.client()
    before = client.metrics().learner
    first, second, third, *_ = client.worth_labelling(6)  # as many as the page shows

    def label_of(prediction):
        return client.window(prediction.id, stream=prediction.stream).true_label

    with visiting(browser, daemon, "label", allowed="ERR_FAILED") as page:
        cards, toast = page.locator(".to-label"), page.get_by_role("status")
        expect(cards.first).to_contain_text("__proto__")
        cards.first.get_by_role("button", name=str(CLASSES["looseness"])).click()
        expect(toast).to_contain_text(first.id)
        assert label_of(first) == CLASSES["looseness"]
        expect(cards.first).not_to_contain_text(first.id)

        client.label(second.id, "__proto__", stream=second.stream)  # by a colleague, meanwhile
        page.keyboard.press("1")
        expect(toast).to_contain_text(second.id)
        assert label_of(second) == client.status().classes[0] != "__proto__"
        for card, window, label in (cards.nth(1), second, "__proto__"), (cards.first, first, None):
            expect(card).not_to_contain_text(window.id)
            page.keyboard.press("u")
            expect(toast).to_contain_text(f"{window.id} is as it was")
            expect(card).to_contain_text(window.id)
            assert label_of(window) == label

        page.route("**/api/label", lambda route: route.abort(), times=1)
        cards.nth(2).get_by_role("textbox").press_sequentially("1 us\n")
        expect(toast).to_contain_text("Not confirmed")
        expect(cards.nth(2)).to_contain_text(third.id)
        assert label_of(third) is None

        cards.nth(2).get_by_role("button", name="Save").click()
        expect(toast).to_contain_text(third.id)
        assert label_of(third) == "1 us"
    await_trainer(client)
    after = client.metrics().learner
    assert after.labels == before.labels + 2
    assert after.revision > before.revision


def test_a_drag_over_an_earlier_stretch_labels_it_and_can_be_undone(browser, daemon):
    client, normal = daemon.client(), CLASSES["normal"]
    X, y = machine_windows(400, seed=3)
    healthy = X[[label == "normal" for label in y]][:99]
    ids = [
        r.id for r in client.classify_many(healthy, stream="pump-5", times=range(2**31, 2**31 + 99))
    ]
    client.label(ids[20], normal, stream="pump-5")

    def labels():
        found = (client.window(id, stream="pump-5").true_label for id in ids)
        return {place: label for place, label in enumerate(found) if label}

    with visiting(browser, daemon, "streams?stream=pump-5&windows=50") as page:
        signal = page.get_by_role("img", name="signal")
        page.get_by_role("button", name="Earlier").click()
        expect(page.get_by_role("button", name="Later")).to_be_enabled()
        signal.scroll_into_view_if_needed()
        box = signal.locator(".nsewdrag").first.bounding_box()

        def move_to(window):
            page.mouse.move(box["x"] + box["width"] * (window + 0.5) / 50, box["y"] + 20)

        move_to(47)
        page.mouse.down()
        move_to(3)
        page.mouse.up()
        expect(page.locator(".brush-menu").last).to_contain_text("Label 45 windows")
        posts = []
        page.on("request", lambda request: request.method == "POST" and posts.append(request))
        page.locator(".brush-menu").get_by_role("button", name=normal).click()
        expect(signal.locator(".annotation")).to_have_text(normal)
        assert len(posts) == 1
        assert labels() == dict.fromkeys(range(3, 48), normal)
        page.get_by_role("button", name="Undo").click()
        expect(page.get_by_role("status")).to_contain_text("as they were")
        assert labels() == {20: normal}


def test_a_version_can_be_downloaded_rolled_back_to_and_retrained(browser, daemon):
    client = daemon.client()
    oldest = min(report.version for report in client.models())
    with visiting(browser, daemon, "models") as page:
        expect(page.locator(".gallery sd-chart:has(svg)")).to_have_count(12)
        with page.expect_download() as download:
            page.get_by_role("link", name=f"Download version {oldest}").click()
        assert sdstream.load(download.value.path()).version == oldest

        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name=f"Roll back to version {oldest}").click()
        expect(page.locator(".versions tbody tr").last).to_contain_text("ServingPinned")
        wait_until(lambda: client.status().model == oldest)

        page.get_by_role("button", name="Unpin").click()
        page.get_by_role("button", name="Retrain").click()
        expect(page.locator(".versions tbody tr")).to_have_count(3)


def test_labels_that_scored_nothing_are_not_called_no_labels(browser, tmp_path):
    X, y = machine_windows(40, seed=0)
    with Daemon(tmp_path, silent_seconds=3600) as daemon:
        daemon.serve()
        daemon.client().classify_many(X, labels=y)
        wait_until(lambda: "the page is at" in daemon.log())
        with visiting(browser, daemon, "overview") as page:
            expect(page.locator("body")).to_contain_text("40 labels so far, and none scored yet")
            expect(page.locator("body")).not_to_contain_text("Watching")
