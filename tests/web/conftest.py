from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from fleetform_server import train
from support.fleet import BANDS, measure
from support.needs import program


@pytest.fixture(scope="session")
def service_form(blades):
    """FRFs with times make a form that knows service."""
    start, frfs = datetime(2026, 1, 1, tzinfo=UTC), measure(blades[:4], 40, np.random.default_rng(2))
    return train([replace(frf, time=start + timedelta(hours=n % 40)) for n, frf in enumerate(frfs)], bands=BANDS)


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
