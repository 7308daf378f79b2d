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
# What a reader clicks to bring an element into view, outermost first: the menu, tabs and folds.
OPENERS = """element => {
    const openers = [];
    for (let outer = element.parentElement; outer; outer = outer.parentElement) {
        if (outer.matches("details:not([open])")) openers.push(outer.querySelector("summary"));
        if (outer.matches(".tab-panel[hidden]"))
            openers.push(outer.parentElement.querySelector(`[data-tab="${outer.dataset.panel}"]`));
        if (outer.matches("#menu") && !outer.offsetHeight)
            openers.push(document.querySelector(".menu-switch summary"));
    }
    return openers.reverse();
}"""
DESK, PHONE = {"width": 1400, "height": 900}, {"width": 390, "height": 844}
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

    def sign_in(self, name, password=PASSWORD, at=""):
        self.page.goto(f"/sign-in/?next={at}")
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
            start = re.compile("^" + re.escape(name).replace("/", r"\x2f"))
            link = self.page.get_by_role("link", name=start)
            if not link.count():
                self.reveal(self.page.get_by_role("link", name=start, include_hidden=True).first)
            with self.page.expect_navigation():
                link.first.click()
        return self

    def reveal(self, locator):
        for opener in locator.evaluate_handle(OPENERS).get_properties().values():
            opener.as_element().click()
        return self

    def open_tab(self, label):
        tab = self.page.locator(".tab-list a", has_text=label).first
        tab.click()
        expect(tab).to_have_attribute("aria-current", "true")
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
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(f"{AXE_SCRIPT}; null")
        assert not self.page.evaluate(SERIOUS_FAULTS), name
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
        if folder := os.environ.get("SCREENSHOTS"):
            self.page.screenshot(path=f"{folder}/{name}.png", full_page=True)
        return self

    def checked_at_both_widths(self, name, *, most_screens=None):
        """`most_screens` bounds the page's height at a desk."""
        before = self.page.viewport_size
        self.page.set_viewport_size(DESK)
        self.checked(name)
        if most_screens:
            height = self.page.evaluate("document.documentElement.scrollHeight")
            assert height <= most_screens * DESK["height"], name
        self.page.set_viewport_size(PHONE)
        self.checked(f"{name}-phone").page.set_viewport_size(before)
        return self


@pytest.fixture
def person(chromium, site):
    contexts, faults = [], []

    def arrive(name, password=PASSWORD, at="/books/live/", **options):
        """With `at=""` they land wherever the product sends them."""
        contexts.append(chromium.new_context(base_url=site.url, **options))
        return Person(contexts[-1].new_page(), faults).sign_in(name, password, at)

    yield arrive
    for context in contexts:
        context.close()
    assert not faults
