"""Headless Chromium, on loopback."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from quakesift.config.loading import load_config

from processes import needs, quakesift

needs_browser = needs("chromium")
VIEWS = ("live", "catalogue", "templates", "statistics", "sources")


@contextmanager
def served(config, **options):
    """The address of `quakesift serve`."""
    with quakesift(config.parent / "serve.log", "serve", config, **options) as server:
        server.wait_for_log("Serving")
        yield load_config(config).http.listen
        server.stop()


class Tab:
    def __init__(self, page, address):
        self.page, self.address, self.errors = page, address, []
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on(
            "request", lambda r: r.url.startswith((f"http://{address}/", "data:", "blob:")) or self.errors.append(r.url)
        )

    def open(self, view):
        """Returns the view's text once it is drawn."""
        self.page.evaluate("document.querySelector('main')?.removeAttribute('aria-busy')")
        self.page.goto(f"http://{self.address}/#/{view}")
        self.page.wait_for_selector("main[aria-busy=false]", state="attached")
        return self.page.inner_text("body")

    def overflows(self):
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")


@contextmanager
def browser(address, width=1400):
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        try:
            yield Tab(chromium.new_page(viewport={"width": width, "height": 900}), address)
        finally:
            chromium.close()
