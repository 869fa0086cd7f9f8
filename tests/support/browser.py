"""Real headless Chromium, driven by Playwright.

Playwright's blocking API runs an event loop in the calling thread, so leave ``chromium()`` before any async
test starts: use it in a test, or in a fixture of module scope in a module with no async tests.
"""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.programs import need

expect.set_options(timeout=60_000)

DESKTOP = {"width": 1440, "height": 900}
PHONE = {"width": 390, "height": 844}

FEATURES_OFF = [
    # The address bar's menus are web pages, which each new window would load for most of a second.
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    "SpareRendererForSitePerProcess",
    # This list replaces Playwright's, so it repeats those that bear on clicks, closing and requests.
    "AimEnabled",
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose",
    "HttpsFirstBalancedModeAutoEnable",
    "HttpsUpgrades",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PaintHolding",
    "PreconnectToSearch",
]
FLAGS = [
    f"--disable-features={','.join(FEATURES_OFF)}",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextmanager
def chromium():
    """A browser that can reach nothing but loopback and files. Without Chromium the test is skipped."""
    path = need("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def open_page(browser, url, viewport=DESKTOP, color_scheme="light", scale=1):
    """A loaded page, and the growing list of its console errors, exceptions and dialogs."""
    context = browser.new_context(viewport=viewport, color_scheme=color_scheme, device_scale_factor=scale)
    context.set_default_timeout(60_000)
    page = context.new_page()
    problems = []
    page.on("console", lambda line: problems.append(line.text) if line.type == "error" else None)
    page.on("pageerror", lambda error: problems.append(f"exception: {error}"))
    page.on("dialog", lambda dialog: (problems.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    try:
        page.goto(url)
        yield page, problems
    finally:
        context.close()
