"""The bidder's desk for a listed, a swap and a bond lot: before, during and after its bid."""

import pytest
from playwright.sync_api import expect

from tests import desks
from tests.browser.conftest import DESK, PHONE
from tests.world import Staff

pytestmark = pytest.mark.long
SEED = ("tests.desks.three_lots",)
LOTS = {"PEQ01": {"units": 10, "max_spread": 50_000}, "PFI01": desks.SWAPS, "PBN01": desks.BONDS}
CUT_OFF = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"


def test_a_firm_prices_three_lots_each_on_one_screen(person, site):
    staff = Staff(site.api)
    case = staff.declare()
    auctions = [staff.post(staff.portfolio(case, g), "auctions/", **own) for g, own in LOTS.items()]
    for each in auctions:
        staff.approved(each, "open/")
    rows = site.api("ash").table("/books/live/", "open_auctions")
    listed, swaps, bonds = (row["auction"]["url"].removeprefix("/api/v1") for row in rows)

    ash = person("ash", at=listed, viewport=DESK).sees("Greeks", "The number of units is secret")
    ash.fill(Units=4, Bid="-20,570,000.50", Ask="20,570,000.50").sees("Too wide", "Still needed: 6")
    for screen in (PHONE, DESK):
        ash.page.set_viewport_size(screen)
        assert not ash.page.locator("#ladder input[type=text]").evaluate_all(CUT_OFF)
    ash.fill(Bid="-1.121", Ask=9000).sees("two ways").fill({"Decimal mark": ","})
    ash.sees("you receive EUR 1,121 a unit", "4 units toward your minimum of 6. Still needed: 2")
    ash.page.get_by_role("link", name="Sort by Quantity").click()
    expect(ash.page.locator("#unit [aria-sort]")).to_have_count(1)
    expect(ash.page.locator("[name=ask_1]")).to_have_value("9000")
    ash.checked_at_both_widths("desk-listed", most_screens=1.5)

    ash.page.goto(bonds)
    ash.fill(Units=6, Bid=900_000).sees("At risk", "your contribution is at risk")
    ash.checked("desk-bonds").press("Review").sees("At risk").press("Confirm the bid")
    ash.sees("Bid is at risk").checked_at_both_widths("desk-bonds-sent")
    ash.follow("Enter your bid from").fill(Bid="989.500").press("Review").sees("Pick the one")
    ash.checked("desk-bonds-two-readings").fill({"989500, a whole": True}).press("Review")
    ash.sees("you pay EUR 5,937,000", "Depends on others").checked("desk-bonds-review")

    keyed = staff.post(bonds, "telephone/", text="4;989000", approver="approver")
    second = person("approver", at=keyed["url"].removeprefix("/api/v1"))
    second.sees("2 units short", "ReplacesVersion 1").checked_at_both_widths("desk-pending")

    plain = person("ash", at=swaps, java_script_enabled=False, viewport=PHONE)
    plain.sees("Receive fixed", "Tenor ladder").fill(Bid="-20,570,000.50").press("Review")
    plain.press("Confirm the bid").sees("Bid is in")
    ash.page.goto(swaps)
    ash.sees("Grade depends on others").checked("desk-swaps")

    # The result takes the form's place without a reload.
    site.end_bidding()
    ash.sees("Bidding has ended")
    expect(ash.page.locator("#ladder")).to_be_hidden()
    staff.approved(auctions[1], "award/")
    ash.sees("You receive EUR 20,570,000.50").checked("desk-swaps-won")
    bay = person("bay").follow("Single-unit auction").sees("FineEUR 5,000,000.00")
    bay.checked_at_both_widths("desk-swaps-fined")
