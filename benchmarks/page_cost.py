"""What an open page costs the daemon: `python -m benchmarks.page_cost`.

One producer sends batches as fast as they are answered, while the page is hidden or shown in
turns. A browser takes processor time of its own, so each view is measured twice: with Chromium on
this machine, and with only the requests that Chromium was seen to make, as from another machine.
Throughput is noisy, so the processor time that a refresh takes from the daemon is given too.
"""

import os
import statistics
import tempfile
import threading
import time
from functools import partial
from itertools import count
from pathlib import Path

from benchmarks.tables import print_table
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, teach
from tests.dashboard.browser import chromium
from tests.dashboard.tools import fetch

STREAMS = 1000
BATCH = 128
ROUNDS = 5
TIMED_REFRESHES = 50
# A turn lasts as long as the view rests, and holds one refresh.
SECONDS_BY_VIEW = {"overview": 2.0, "streams": 3.0}
SET_HIDDEN = """hidden => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    if (!hidden) document.dispatchEvent(new Event("visibilitychange"));
}"""


def refresh_once(page) -> None:
    with page.expect_request("**/api/status"):
        page.evaluate(SET_HIDDEN, False)
    page.evaluate(SET_HIDDEN, True)


def open_view(browser, url: str):
    """A hidden page that has been drawn, and the requests of one refresh."""
    page, asked = browser.new_page(), []
    page.goto(url)
    page.wait_for_selector("sd-chart svg")
    page.evaluate(SET_HIDDEN, True)
    page.wait_for_timeout(1000)
    page.on("request", lambda request: asked.append(request.url))
    refresh_once(page)
    page.wait_for_timeout(1000)
    return page, list(dict.fromkeys(asked))


def replay(urls: list[str]) -> None:
    """Ask for the same again, but for history from the last refresh on, as the page would."""
    for url in urls:
        if "/history?" in url:
            url = f"{url.partition('?')[0]}?since={time.time() - SECONDS_BY_VIEW['overview']}"
        assert fetch(url).status == 200


def processor_seconds(daemon: Daemon) -> float:
    """User and system time of the gateway, the trainer, the worker and the dashboard's server."""
    stats = [Path(f"/proc/{pid}/stat").read_text() for pid in daemon.pids().values()]
    ticks = sum(int(field) for stat in stats for field in stat.rpartition(") ")[2].split()[11:13])
    return ticks / os.sysconf("SC_CLK_TCK")


def refresh_cost(daemon: Daemon, view: str, urls: list[str]) -> list[str]:
    before = processor_seconds(daemon)
    for _ in range(TIMED_REFRESHES):
        replay(urls)
    each = (processor_seconds(daemon) - before) / TIMED_REFRESHES
    return [view, f"{1000 * each:.0f} ms", f"{each / SECONDS_BY_VIEW[view]:.1%}"]


def main() -> None:
    X, y = machine_windows(2 * STREAMS, seed=1)
    batch, batches = X[:BATCH].astype("float32"), count()
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon(folder, rediscover=False, silent_seconds=600) as daemon,
        chromium() as browser,
    ):
        daemon.serve()
        client = daemon.client()
        teach(client, stream="pump-0")
        for number in range(STREAMS):
            mine = slice(2 * number, 2 * number + 2)
            client.classify_many(X[mine], labels=y[mine], stream=f"pump-{number}")
        await_trainer(client)

        def rate(seconds: float, begin) -> float:
            started, windows = time.perf_counter(), 0
            begin()
            while (elapsed := time.perf_counter() - started) < seconds:
                windows += len(
                    client.classify_many(batch, stream=f"pump-{next(batches) % STREAMS}")
                )
            return windows / elapsed

        turns = {("no page", ""): (2.0, lambda: None)}
        costs = []
        for view, seconds in SECONDS_BY_VIEW.items():
            page, urls = open_view(browser, f"{daemon.url}/#{view}")
            costs.append(refresh_cost(daemon, view, urls))
            turns[view, "elsewhere"] = seconds, partial(in_background, replay, urls)
            turns[view, "on this machine"] = seconds, partial(refresh_once, page)
        rates = {turn: [] for turn in turns}
        for number in range(ROUNDS):
            for turn in list(turns)[:: -1 if number % 2 else 1]:
                rates[turn].append(rate(*turns[turn]))
    report(rates)
    print_table(["view", "daemon's processor time a refresh", "share of one core"], costs)


def in_background(function, *arguments) -> None:
    threading.Thread(target=function, args=arguments).start()


def report(rates: dict[tuple[str, str], list[float]]) -> None:
    rows = []
    for (view, browser), found in rates.items():
        costs = [1 - mine / alone for mine, alone in zip(found, rates["no page", ""], strict=True)]
        error = statistics.stdev(costs) / len(costs) ** 0.5
        cost = f"{statistics.mean(costs):.1%} ± {error:.1%}" if browser else ""
        rows.append([view, browser, f"{statistics.mean(found):,.0f}", cost])
    print_table(["view", "browser", "windows a second", "cost ± standard error"], rows)


if __name__ == "__main__":
    main()
