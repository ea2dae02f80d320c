import pytest
from playwright.sync_api import sync_playwright

from support.needs import program


@pytest.fixture
def page():
    """A page in headless Chromium that may neither log an error nor leave the server."""
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=flags)
        page, complaints = browser.new_page(), []
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on(
            "request",
            lambda request: (
                request.url.startswith(("http://127.0.0.1:", "file:", "data:")) or complaints.append(request.url)
            ),
        )
        yield page
        browser.close()
    assert complaints == []
