"""The staff's side of an auction and of a batch, from the draft to the award, with 200 members."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.conftest import DESK

pytestmark = pytest.mark.long
SEED = ("tests.browser.full_room.seed",)


def fits(person, name, *on_the_first_screen):
    person.checked_at_both_widths(name, most_screens=2)
    for part in on_the_first_screen:
        expect(person.page.locator(part).first).to_be_in_viewport(ratio=1)
    return person


def test_an_auction_and_a_batch_each_fit_two_screens_in_every_state(person, site):
    manager = person("manager", at="/cases/1/auctions/", viewport=DESK)
    approver = person("approver", at="/cases/1/auctions/", viewport=DESK)
    manager.follow("Two-way auction").sees("Mandatory cover in", "Still to bid 160")
    expect(manager.page.locator(".headline").first).to_contain_text(
        re.compile(r"closes\s+0[12]:\d\d:\d\d left")
    )
    expect(manager.page.locator(".calls li").first).to_contain_text("Ash default desk +44 20")
    assert "20,000,000" not in manager.page.content()
    fits(manager, "room-open", ".headlines", ".calls", ".minimums")

    approver.follow("Single-unit auction")
    fits(approver, "room-draft", ".headlines").open_tab("Terms").follow("Batch 1")
    approver.checked("batch-draft").follow("Ask to open").press("Ask to open")
    manager.approve()
    approver.page.goto(manager.page.url)
    ash = site.api("ash")
    for row in ash.table("/books/live/", "open_auctions"):
        terms = ash.get(row["auction"])
        if terms["format"] != "Two-way auction":
            price = float(terms["guide_value"]["amount"]) - 4000
            ash.post(row["auction"], "bids/", lines=[{"units": terms["units"], "bid": price}])
    fits(approver.sees("Ring first"), "batch-open", ".calls")

    manager.page.goto("/cases/1/auctions/")
    manager.follow("Two-way auction")
    site.end_bidding()
    manager.sees("Overpayment of EUR 80,000,000.00", "The waterfall if this is awarded")
    fits(manager, "room-closed", ".overpayment", ".headlines", ".price-ladder svg")
    manager.page.locator("#cut_offs").get_by_role("link", name="Choose").nth(1).click()
    manager.sees("Cut-off: 96 units")
    expect(manager.page.locator(".overpayment")).to_have_count(0)
    fits(manager, "room-ask").press("Ask to award")
    fits(manager, "room-approval", ".headlines", ".price-ladder svg")

    fits(approver.sees("Choose where to stop"), "batch-closed", ".price-ladder svg")
    batch = approver.page.url
    approver.approve().sees("Units sold 96 of 100").open_tab("Trades")
    fits(approver, "room-awarded", ".headlines", ".price-ladder svg")
    approver.follow("PEQ01").checked_at_both_widths("portfolio", most_screens=2)

    approver.page.goto(batch)
    approver.follow("Ask to award").checked("batch-ask").press("Ask to award")
    fits(approver, "batch-approval", ".headlines")
    manager.approve().sees("Every lot is decided").checked("batch-awarded")
    manager.follow("Waterfall").do("Run the waterfall").sees("Not booked")
    fits(manager, "run", ".headlines")
