import shutil

import pytest
from playwright.sync_api import sync_playwright

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture
def page():
    """A page in headless Chromium. A console error or a request to elsewhere fails the test."""
    program = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if program is None:
        pytest.skip("needs Chromium on PATH")
    faults = []

    def guard(route):
        if route.request.url.startswith(("file:", "http://127.0.0.1:")):
            route.continue_()
        else:
            faults.append(f"outside request: {route.request.url}")
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        opened = browser.new_page(viewport={"width": 1400, "height": 900})
        opened.set_default_timeout(120_000)
        opened.route("**/*", guard)
        opened.on(
            "console", lambda message: message.type == "error" and faults.append(message.text)
        )
        opened.on("pageerror", lambda error: faults.append(str(error)))
        yield opened
        browser.close()
    assert faults == []


@pytest.fixture
def colours():
    """A function that counts the colours of each plot's canvas. A blank one has one."""
    script = """canvases => canvases.filter(c => c.width > 200).map(c => new Set(new Uint32Array(
        c.getContext("2d").getImageData(0, 0, c.width, c.height).data.buffer)).size)"""
    # Each plot has two canvases, and the second is for what the pointer draws.
    return lambda page: page.locator("canvas").evaluate_all(script)[::2]
