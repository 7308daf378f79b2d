"""The menu, tabs and sorting: by keyboard, on a phone, without JavaScript, and through a redraw."""

import pytest
from playwright.sync_api import expect

from tests.browser.conftest import PHONE
from tests.world import Staff

pytestmark = pytest.mark.long
SEED = ("tests.world.build_ccp",)
STRESS = "/books/live/stress-data/"
RESULTS = "date,scenario,member,account,kind,loss,margin\n" + "".join(
    f"2026-01-05,{scenario},ASH,HOUSE,proprietary,{loss},0\n"
    for scenario, loss in (("mild", 900), ("severe", 10_000))
)


def test_tabs_and_sorting_last_through_a_redraw_and_need_no_script(person, site):
    staff, manager = Staff(site.api), person("manager", at=STRESS)
    page = manager.page
    page.get_by_role("link", name="Members' results").press("Enter")
    page.evaluate("imported_scenarios.wasThere = true")
    staff.post("/books/live/imports/stress/", text=RESULTS, save=True)
    expect(page.get_by_role("cell", name="severe")).to_be_visible()
    expect(page.get_by_role("link", name="Members' results")).to_be_focused()
    assert page.evaluate("imported_scenarios.wasThere")

    staff.post("/books/live/defaults/", member="XEN", grounds="Unpaid", regulator_notice="Told")
    expect(page.get_by_role("link", name="Approvals 1 waiting")).to_be_visible()
    manager.checked_at_both_widths("shell")

    plain = person("approver", at="", java_script_enabled=False, viewport=PHONE)
    assert plain.page.url.endswith("/books/live/approvals/")
    plain.page.get_by_text("Menu").click()
    plain.follow("Readiness", "Stress data", "Members' results", "Sort by Largest loss")
    expect(plain.page.get_by_role("row").nth(1)).to_contain_text("severe")
