import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from dailyopf.store.home import Home

DESKTOP = {"width": 1280, "height": 900}


@pytest.fixture
def home(tmp_path):
    return Home.at(tmp_path / "a home #1")


@pytest.fixture(scope="session")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    return path or pytest.skip("there is no chromium on PATH")


# Playwright runs an event loop in this thread, and Prefect must not find it there afterwards.
@pytest.fixture(scope="module")
def browser(chromium):
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium,
            args=[
                "--disable-background-networking",
                "--disable-gpu",
                "--disable-software-rasterizer",
            ],
        )


@pytest.fixture
def page(browser):
    """A tab that fails its test on any console error, or any request to a network."""
    faults = []

    def on_console(message):
        if message.type in ("error", "warning"):
            faults.append(message.text)

    def on_request(request):
        if not request.url.startswith("file:"):
            faults.append(f"outside request: {request.url}")

    with browser.new_context(viewport=DESKTOP, timezone_id="Asia/Tokyo") as context:
        tab = context.new_page()
        tab.set_default_timeout(60_000)
        tab.on("console", on_console)
        tab.on("request", on_request)
        tab.on("pageerror", lambda error: faults.append(str(error)))
        yield tab
    assert not faults, "\n".join(faults)
