"""Verdicts, labels and the names of classes on the page, in headless Chromium."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.daemon.test_alarms import BEARING, HEALTHY
from tests.daemons import await_trainer, wait_until
from tests.dashboard.browser import chromium
from tests.dashboard.test_page import go, visiting
from tests.dashboard.test_page_alarms import (
    FAULT,
    Pumps,
    assert_fits_and_keeps_text,
    pump_daemon,
    refresh,
    serve,
)

STRANGE = HEALTHY[200:220] + 6 * np.sin(np.arange(128) * 1.3)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def answering(page, *replies):
    """Answers the next dialogs: False dismisses one. Returns the list of their questions."""
    left, asked = [*replies], []

    def answer(dialog):
        asked.append(dialog.message)
        reply = left.pop(0)
        if not left:
            page.remove_listener("dialog", answer)
        dialog.dismiss() if reply is False else dialog.accept(reply)

    page.on("dialog", answer)
    return asked


def test_a_fault_is_named_renamed_corrected_and_taken_back(browser, tmp_path):
    with pump_daemon(tmp_path) as daemon:
        serve(daemon)
        client = daemon.client()
        pumps = Pumps(client)
        for stream in "pump-1", "pump-2":
            pumps.learn_baseline(stream)
            pumps.send(stream, np.concatenate([BEARING[:20], HEALTHY[200:230]]))
        refused = "409.*/api/shapelets"  # if Models looks just as a version loses its classes
        size = {"width": 360, "height": 700}
        with visiting(browser, daemon, "fleet", allowed=refused, viewport=size) as page:
            main, headline = page.locator("main"), page.get_by_role("heading", level=1)
            for number in 1, 2:
                page.get_by_role("checkbox", name=f"alarm {number}").check()
            assert_fits_and_keeps_text(page)
            field = page.get_by_role("textbox", name="new fault")
            asked = answering(page, False, "both")
            field.press_sequentially("Nor mal\n")
            assert "differs from “normal” only by case or spaces" in asked[0]
            field.fill("rub")
            field.press("Enter")
            expect(headline).to_have_text("Nothing needs a person")
            assert [(a.verdict, a.note) for a in client.alarms(all=True)] == [("rub", "both")] * 2
            wait_until(lambda: client.status().model)
            await_trainer(client)

            answer = pumps.send("pump-1", BEARING[20:40])[-1]
            client.label(answer.id, "rub", stream="pump-1")
            go(page, "Models")
            expect(page.locator(".class-list tr").filter(has_text="rub")).to_contain_text("rub41")
            expect(page.locator(".gallery")).to_contain_text("rub")
            answering(page, FAULT)
            page.get_by_role("button", name="Rename rub").click()
            wait_until(lambda: refresh(page) or FAULT in page.locator(".gallery").inner_text())
            expect(main).not_to_contain_text(re.compile(r"\brub"))
            assert_fits_and_keeps_text(page)

            page.goto(f"{daemon.url}/#why?stream=pump-1&id={answer.id}")
            expect(main).to_contain_text(f"What speaks for {FAULT} against normal")
            expect(main).to_contain_text(f"of pump-1 at {answer.start:g}, received")
            picked = page.locator(".picks [aria-pressed=true]")
            expect(picked).not_to_contain_text("Wrong")
            page.locator(".labelling").get_by_role("button", name="normal").click()
            expect(picked).to_contain_text("Wrong")
            page.get_by_role("button", name="Undo").click()
            expect(main).to_contain_text(f"Label: {FAULT}")
            assert_fits_and_keeps_text(page)

            page.goto(f"{daemon.url}/#alarm/3")
            expect(headline).to_have_text(f"pump-1 shows the fault {FAULT}")
            answering(page, "")
            field.press_sequentially(f"{FAULT.upper()}\n")
            expect(headline).to_have_text(f"pump-1 shows the fault {FAULT.upper()}")
            expect(main).to_contain_text(f"It was raised as {FAULT}")
            page.get_by_role("button", name="normal").click()
            expect(headline).to_have_text(re.compile("pump-1 ha[sd] a false alarm"))
            buttons = page.locator(".verdict .classes button")
            expect(buttons).to_have_text([FAULT, "normal"])

            await_trainer(client)
            pumps.send("pump-2", STRANGE)
            page.goto(f"{daemon.url}/#alarm/4")
            expect(buttons).to_have_text([f"{FAULT}Nearest", "normal"])
            page.goto(f"{daemon.url}/#why?stream=pump-2")
            expect(picked).to_contain_text(re.compile("^Unusual nearest [^%]*$"))
            expect(main).to_contain_text("An unusual window, nearest to")
            go(page, "Streams")
            labels = page.locator("tbody tr").filter(has_text="pump-2").locator("td").last
            expect(labels).to_have_text("20")

            go(page, "Models")
            client.label(answer.id, "typo", stream="pump-1")
            refresh(page)
            answering(page, "")
            page.get_by_role("button", name="Drop typo").click()
            expect(page.get_by_role("status")).to_have_text("typo is dropped.")
            assert client.window(answer.id, stream="pump-1").true_label is None

            for number in 3, 2, 1:
                client.acknowledge(number, None)
            wait_until(lambda: client.status().model is None)
            refresh(page)
            expect(main).to_contain_text("No classifier")
            expect(main).not_to_contain_text(FAULT, use_inner_text=True)
            go(page, "Health")
            expect(page.locator(".events .warning", has_text="Withdrawn")).to_be_visible()
            page.goto(f"{daemon.url}/#why?stream=pump-1&id={answer.id}")
            expect(main).to_contain_text("The class cannot be explained")
            expect(page.locator(".difference").first).to_be_visible()
