import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.browser import Tab


@pytest.fixture(scope="session")
def browser():
    """The system's Chromium, or else the one from `playwright install chromium`."""
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def open_tab(browser):
    tabs = []

    def open_one(url, key=None, **options):
        tabs.append(Tab(browser.new_context(timezone_id="Europe/Berlin", **options), url))
        return tabs[-1].sign_in(key) if key else tabs[-1]

    yield open_one
    for tab in tabs:
        tab.page.context.close()
    assert [complaint for tab in tabs for complaint in tab.complaints] == []
