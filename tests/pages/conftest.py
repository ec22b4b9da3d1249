"""A headless Chromium whose console must stay clean."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.commands import PATIENCE_S
from tests.needs import need

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    """One a module, because Playwright keeps an event loop running that async tests would meet."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    need(path, "Chromium on the PATH")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def complaints():
    """What the page wrote to its console, threw, or popped up. A test may excuse some."""
    found = []
    yield found
    assert found == []


@pytest.fixture
def page(browser, complaints):
    context = browser.new_context(viewport={"width": 1400, "height": 900})
    tab = context.new_page()
    context.set_default_timeout(1000 * PATIENCE_S)
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", lambda error: complaints.append(str(error)))
    tab.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    yield tab
    context.close()
