"""The page in Chromium, shown messages that a daemon would seldom make."""

import asyncio
import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from starwatch.config.http import HttpSettings
from starwatch.estimation.reasons import sentence
from starwatch.estimation.states import ADVICE, RULES
from starwatch.pipeline.snapshot import encode
from starwatch.service.web import WebServer
from starwatch_drivers.common.ordering import natural_order
from tests.service.web import made_up
from tests.service.web.made_up import LEVEL, MARKUP_IDS, NOWHERE
from tests.support.browser import PHONE, chromium, open_page


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@contextlib.contextmanager
def serving(snapshot, health, earlier=None):
    """The address of a server in another thread, since Playwright has this one's event loop."""
    server, ready, done = WebServer(HttpSettings(port=0)), threading.Event(), threading.Event()

    async def serve():
        async with server:
            if earlier:
                server.show_snapshot(encode(earlier), earlier)
            server.show_snapshot(encode(snapshot), snapshot)
            server.show_health(health)
            ready.set()
            await asyncio.to_thread(done.wait)

    with ThreadPoolExecutor() as pool:
        served = pool.submit(asyncio.run, serve())
        try:
            assert ready.wait(60), served.exception(0)
            yield server.url
        finally:
            done.set()


def test_ids_and_faults_stay_text(browser):
    ids = [*MARKUP_IDS, "a\u202eb\n"]
    fault = "<script>alert(2)</script> is <b>unplugged</b>"
    snapshot = made_up.snapshot(dict.fromkeys(ids, LEVEL))
    with (
        serving(snapshot, made_up.health(ids, fault=fault)) as url,
        open_page(browser, url) as (page, problems),
    ):
        expect(page.locator("#notices")).to_contain_text(fault)
        shown = {*MARKUP_IDS, "a\\u202eb\\u000a"}
        assert set(page.locator(".tile bdi").all_text_contents()) == shown
        assert set(page.locator("tbody th").all_text_contents()) == shown
        for name in MARKUP_IDS:
            page.locator(".tile").filter(has_text=name).click()
            expect(page.locator("#chosen-name")).to_have_text(name)
            expect(page.locator("tr[aria-current=true] [data-column=Battery]")).to_have_text("87%")
        page.reload()
        expect(page.locator("#chosen-name")).to_have_text(MARKUP_IDS[-1])
        assert page.locator("main img, main b, body script, #notices b").count() == 0
        assert problems == []


def test_angles_and_turns_from_before_the_page_opened_are_listed_as_text(browser):
    turned = made_up.with_angles_and_turns()
    later = {key: value for key, value in turned.items() if key != "events"}
    with (
        serving(later, made_up.health(MARKUP_IDS), earlier=turned) as url,
        open_page(browser, url, PHONE) as (page, problems),
    ):
        angles, turns = page.locator("#angle-list li"), page.locator("#event-list li")
        expect(angles.filter(has_text="25.00°")).to_contain_text(MARKUP_IDS[0])
        expect(angles.filter(has_text="25.00°")).to_contain_text("±1.9°")
        expect(angles.filter(has_text="__proto__")).to_contain_text("unit unknown")
        expect(turns).to_contain_text(["tilt 3.0°, heading not known", "tilt 24.0°, heading 7.0°"])
        turns.first.click()
        expect(page.locator("#chosen-name")).to_have_text(MARKUP_IDS[1])
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
        assert problems == []


def test_one_unit_of_hundreds_is_found_on_a_phone(browser):
    poses = {str(k): LEVEL for k in range(1, 300)} | {"300": NOWHERE}
    snapshot = made_up.snapshot(poses, states={"300": "offline"}, flags={"300": "no_data"})
    health = made_up.health(poses, connected=False)
    with serving(snapshot, health) as url, open_page(browser, url, PHONE, "dark") as (page, problems):
        expect(page.locator(".tile")).to_have_count(256)
        expect(page.locator("#notices")).to_contain_text("Check that it is running")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        cut = "cells => cells.filter((cell) => cell.scrollWidth > cell.clientWidth).length"
        assert page.locator("tbody tr:first-child td").evaluate_all(cut) == 0

        page.click("#next")
        expect(page.locator("#range")).to_have_text("257 to 300 of 300")
        page.get_by_role("button", name="1 offline").click()
        expect(page.locator(".tile bdi")).to_have_text(["300"])
        page.click(".tile")
        expect(page.locator("#advice")).to_contain_text(ADVICE["no_data"])
        expect(page.locator("#stage")).to_contain_text("no attitude")

        page.get_by_role("button", name="1 offline").click()
        page.fill("#search", "99")
        expect(page.locator("tbody th")).to_have_text(["99", "199", "299"])
        assert problems == []


def test_units_are_listed_in_the_same_order_as_everywhere_else(browser):
    ids = ["imu10", "imu2", "imu", "Hip", "ankle", "10", "1", "01", "0", "rig-2", "rig_1", "rig/3", "imu2b"]
    snapshot = made_up.snapshot(dict.fromkeys(ids, LEVEL))
    with serving(snapshot, made_up.health(ids)) as url, open_page(browser, url) as (page, _):
        expect(page.locator("tbody th")).to_have_text(sorted(ids, key=natural_order))


def test_reasons_are_shown_in_the_daemons_words(browser):
    snapshot = made_up.snapshot({"1": LEVEL, "2": LEVEL}, states={"1": "disturbed", "2": "moving"})
    first, second = snapshot["sensors"].values()
    magnet = {"rule": "field_strength_changed", "value": 0.13, "limit": 0.015, "since": 0}
    first |= {"why": [magnet], "flags": ["heading_held", "travelling"]}
    second["why"] = [magnet | {"rule": MARKUP_IDS[0]}]
    figures = [(0.1312, 0.015), (-402.4, 10), (10.04, 10), (7310, 130), (0, 0.5), (3, None), (None, None)]
    reasons = [{"rule": rule, "value": a, "limit": b} for rule in [*RULES, "__proto__"] for a, b in figures]
    with serving(snapshot, made_up.health("12")) as url, open_page(browser, url) as (page, problems):
        notices = page.locator("#advice li")
        expect(notices.first).to_contain_text("Its field is 13% stronger than earlier in this rest")
        assert notices.evaluate_all("all => all.map((li) => li.dataset.tone)") == ["warn", "warn", "idle"]
        expect(page.locator("[data-column=Notes]")).to_contain_text([sentence(magnet), MARKUP_IDS[0]])
        spelt = page.evaluate("async (all) => all.map((await import('/page/words.js')).sentence)", reasons)
        assert spelt == [sentence(reason) for reason in reasons]
        assert page.locator("main img").count() == 0
        assert problems == []
