"""What an open page costs the daemon: `python -m benchmarks.page_cost`.

One producer sends batches as fast as they are answered. Short turns with one refresh of the page
alternate with turns without, and the windows that a refresh costs are spread over the time between
two refreshes. A browser takes processor time of its own, so each view is measured twice: with
Chromium on this machine, and with only the requests that Chromium was seen to make, as from afar.
Throughput is noisy, so the processor time that a refresh takes from the daemon is given too.
"""

import statistics
import tempfile
import threading
import time
from functools import partial
from itertools import count

from benchmarks.load import cpu_seconds
from benchmarks.tables import print_table
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, await_trainer, teach
from tests.dashboard.browser import chromium
from tests.dashboard.tools import fetch

STREAMS = 1000
BATCH = 128
ROUNDS = 25
TURN_SECONDS = 0.6  # long enough for a refresh to be drawn
TIMED_REFRESHES = 50
# How long each view rests between two refreshes.
SECONDS_BY_VIEW = {"fleet": 3.0, "overview": 2.0, "streams": 3.0}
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
    page.wait_for_selector("sd-chart svg, .band, .pickable")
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
    return sum(map(cpu_seconds, daemon.pids().values()))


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

        def rate(begin=lambda: None) -> float:
            started, windows = time.perf_counter(), 0
            begin()
            while (elapsed := time.perf_counter() - started) < TURN_SECONDS:
                windows += len(
                    client.classify_many(batch, stream=f"pump-{next(batches) % STREAMS}")
                )
            return windows / elapsed

        turns, costs = {}, []
        for view in SECONDS_BY_VIEW:
            page, urls = open_view(browser, f"{daemon.url}/#{view}")
            costs.append(refresh_cost(daemon, view, urls))
            turns[view, "elsewhere"] = partial(in_background, replay, urls)
            turns[view, "on this machine"] = partial(refresh_once, page)
        losses, alone = {turn: [] for turn in turns}, [rate()]
        for _ in range(ROUNDS):
            for (view, where), begin in turns.items():
                with_page = rate(begin)
                alone.append(rate())
                lost = 1 - with_page / statistics.mean(alone[-2:])
                losses[view, where].append(lost * TURN_SECONDS / SECONDS_BY_VIEW[view])
    print(f"\nWithout a page: {statistics.mean(alone):,.0f} windows a second.")
    report(losses)
    print_table(["view", "daemon's processor time a refresh", "share of one core"], costs)


def in_background(function, *arguments) -> None:
    threading.Thread(target=function, args=arguments).start()


def report(losses: dict[tuple[str, str], list[float]]) -> None:
    rows = [
        [*turn, f"{statistics.mean(found):.1%} ± {statistics.stdev(found) / len(found) ** 0.5:.1%}"]
        for turn, found in losses.items()
    ]
    print_table(["view", "browser", "throughput lost ± standard error"], rows)


if __name__ == "__main__":
    main()
