"""Headless Chromium at a phone's size. With $PIXELBRIDGE_SHOTS set, `shoot` saves pictures there."""

import contextlib
import os
import shlex
import shutil
from pathlib import Path

from tests.support import needs
from tests.support.live import wait_for


@contextlib.contextmanager
def chromium(host=None, folder=None):
    """On this machine's loopback, or on a host of a test's own network."""
    needs.programs("chromium")
    program = shutil.which("chromium")
    if host:
        wait_for(host.has_settled)  # Chromium drops its requests when an address changes
        (folder / "chromium").write_text(f'#!/bin/sh\nexec {shlex.join([*host.prefix, program])} "$@"\n')
        (program := folder / "chromium").chmod(0o755)
    with needs.module("playwright.sync_api").sync_playwright() as playwright:
        no_names = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 10.77.0.2"
        with playwright.chromium.launch(executable_path=program, args=[no_names, "--no-proxy-server"]) as browser:
            yield browser


@contextlib.contextmanager
def phone(browser, link, **options):
    """Fails if the page throws, or asks anything of another machine."""
    with browser.new_context(viewport={"width": 375, "height": 700}, has_touch=True, **options) as context:
        page, errors, origin = context.new_page(), [], "/".join(link.split("/")[:3])
        page.on("pageerror", errors.append)
        page.on("request", lambda request: request.url.startswith(origin) or errors.append(request.url))
        page.goto(link)
        yield page
        assert errors == []


def shoot(page, name):
    """It also checks that nothing sticks out, and that every control has a name."""
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    unnamed = "all => all.filter(c => !(c.labels?.length || c.ariaLabel || c.tagName === 'BUTTON' && c.textContent))"
    assert page.locator("input, select, textarea, button").evaluate_all(unnamed + ".map(c => c.outerHTML)") == []
    if folder := os.environ.get("PIXELBRIDGE_SHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"))
