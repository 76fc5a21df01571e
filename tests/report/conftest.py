import os
import shutil

import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip


@pytest.fixture(scope="module")
def browser():
    """Of the module, since Playwright keeps an event loop running in this thread, which Dask's tests mind."""
    from playwright.sync_api import sync_playwright

    if (program := next(filter(None, map(shutil.which, BROWSERS)), None)) is None:
        reason = f"there is no browser: none of {', '.join(BROWSERS)} is on the PATH"
        (pytest.fail if os.environ.get("JDFO_NEEDS_BROWSER") else pytest.skip)(reason)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def opened(browser):
    """Open a file without a network. The test fails if the page logs an error or asks for anything."""
    complaints, contexts = [], []

    def opened(path, width=1400, height=2200):
        contexts.append(browser.new_context(viewport={"width": width, "height": height}, offline=True))
        page = contexts[-1].new_page()
        page.set_default_timeout(120_000)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.on(
            "request", lambda sent: sent.url.startswith(("file:", "blob:")) or complaints.append(sent.url)
        )
        page.goto(path.absolute().as_uri())
        return page

    yield opened
    for context in contexts:
        context.close()
    assert complaints == []
