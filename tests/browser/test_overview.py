"""The case at a glance, and what is sent from it."""

import pytest
from playwright.sync_api import expect

from tests.browser.conftest import DESK

pytestmark = pytest.mark.long

SEED = ("tests.browser.three_cases.seed",)
FIRST_SCREEN = (".headlines", ".payers", ".steps", ".groups tbody tr", ".live-auctions li")


def test_a_large_case_is_answered_on_the_first_screen(person):
    manager = person("manager", at="/cases/2/", viewport=DESK)
    manager.sees("Headroom", "2 of 2 waiting", "1 bid in", "Notify the regulator", "left)")
    expect(manager.page.locator(".groups tbody tr")).to_have_count(11)
    manager.checked_at_both_widths("case-busy", most_screens=2)
    for part in FIRST_SCREEN:
        expect(manager.page.locator(part).first).to_be_in_viewport(ratio=1)

    manager.follow("Assign").fill(Owner="approver").press("Assign the step")
    manager.sees("Assigned to approver")
    manager.follow("Notify the regulator").checked("notice-form")
    manager.fill({"What it said": "We expect to use our own capital."})
    manager.press("Record a notice to the regulator").sees("We expect to use").checked("notice")
    manager.follow("Reports").checked_at_both_widths("reports")
    manager.follow("Situation report 1").sees("missed this morning").checked("report")


@pytest.mark.parametrize(
    ("name", "case", "words"),
    [("finished", 1, "Booked on"), ("empty", 3, "No positions are loaded")],
)
def test_a_finished_and_an_empty_case(person, name, case, words):
    auditor = person("auditor", at=f"/cases/{case}/").sees(words)
    auditor.checked_at_both_widths(f"case-{name}", most_screens=2)
