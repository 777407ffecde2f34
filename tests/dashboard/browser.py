"""Headless Chromium, for the tests and for benchmarks/page_cost.py."""

from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright

from tests.dashboard.tools import program

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    # The shell has no windows to draw, and takes half the processor time.
    path = program("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=path, args=FLAGS)) as browser,
    ):
        yield browser
