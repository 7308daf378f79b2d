import os
import re
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect, sync_playwright

from tests.processes import Site, program
from tests.world import PASSWORD

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--no-pings",
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-site-isolation-trials",
]
# Only the serious findings leave the browser: handing over the whole report is slow.
SERIOUS_FAULTS = """async () => (await axe.run({resultTypes: ["violations"]})).violations
    .filter(each => ["serious", "critical"].includes(each.impact))
    .map(each => [each.id, each.nodes[0].html])"""
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def chromium():
    path = program("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="module")
def site(request, tmp_path_factory, chromium):
    """With DATABASE_URL set: on PostgreSQL, Redis and a worker of its own."""
    with Site(tmp_path_factory.mktemp("site"), separate="DATABASE_URL" in os.environ) as started:
        yield started.start(*request.module.SEED)
        for each in (started.web, started.worker, started.scheduler):
            assert '"level": "ERROR"' not in each.output(), each.output()


class Person:
    def __init__(self, page, faults):
        self.page, self.faults = page, faults
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on(
            "console", lambda said: "Content Security" in said.text and faults.append(said.text)
        )

    def sign_in(self, name, password=PASSWORD):
        self.page.goto("/sign-in/")
        return self.fill(Username=name, Password=password).press("Sign in")

    def fill(self, fields=(), **more):
        for label, value in (dict(fields) | more).items():
            field = self.page.get_by_label(re.compile(f"^{re.escape(label)}")).first
            if field.evaluate("each => each.tagName") == "SELECT":
                field.select_option(value)
            elif isinstance(value, bool):
                field.set_checked(value)
            elif isinstance(value, Path):
                field.set_input_files(value)
            elif isinstance(value, timedelta):
                field.fill(f"{datetime.now(ZoneInfo('Europe/Berlin')) + value:%Y-%m-%dT%H:%M}")
            else:
                field.fill(str(value))
        return self

    def follow(self, *names):
        for name in names:
            with self.page.expect_navigation():
                start = re.compile("^" + re.escape(name).replace("/", r"\x2f"))
                self.page.get_by_role("link", name=start).first.click()
        return self

    def press(self, name):
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=name, exact=True).click()
        return self

    def do(self, step, fields=(), **more):
        return self.follow(step).fill(fields, **more).press(step)

    def approve(self):
        self.page.goto("/books/live/approvals/")
        self.page.locator("#waiting td a").first.click()
        return self.do("Approve").sees("Approved and done")

    def sees(self, *texts):
        for text in texts:
            expect(self.page.locator("main")).to_contain_text(text)
        return self

    def checked(self, name):
        """Finds no serious accessibility fault, and nothing wider than the screen."""
        self.page.evaluate(f"{AXE_SCRIPT}; null")
        assert not self.page.evaluate(SERIOUS_FAULTS), name
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
        if folder := os.environ.get("SCREENSHOTS"):
            self.page.screenshot(path=f"{folder}/{name}.png", full_page=True)
        return self


@pytest.fixture
def person(chromium, site):
    contexts, faults = [], []

    def arrive(name, password=PASSWORD, **options):
        contexts.append(chromium.new_context(base_url=site.url, **options))
        return Person(contexts[-1].new_page(), faults).sign_in(name, password)

    yield arrive
    for context in contexts:
        context.close()
    assert not faults
