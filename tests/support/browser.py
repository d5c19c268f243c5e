"""The system's Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

TIMEOUT_MS = 30_000  # Only ends a test that has already failed.
_STAY_ON_LOOPBACK = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@contextmanager
def chromium():
    """Keep it to one module at most: while it is open, no async test can run."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs the system package chromium")
    expect.set_options(timeout=TIMEOUT_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=_STAY_ON_LOOPBACK) as browser,
    ):
        yield browser


@contextmanager
def strict_page(browser, *, requests_may_fail=False, **options):
    """A page with storage of its own. A script error or any error in the console fails the test."""
    faults = []

    def note_error(message):
        excused = requests_may_fail and message.text.startswith("Failed to load resource")
        if message.type == "error" and not excused:
            faults.append(f"{message.text} at {message.location['url']}")

    with browser.new_context(**options) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", note_error)
        yield page
    assert not faults, faults
