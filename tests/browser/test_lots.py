"""From a design of lots to a sold portfolio, past a predatory bid."""

from datetime import timedelta

import pytest

from tests.world import Staff

pytestmark = pytest.mark.long

SEED = ("tests.markets.two_expiries",)
HOUR = {"Deadline": timedelta(hours=1)}
PHONE = {"viewport": {"width": 390, "height": 800}}


def lot(person, name):
    return person.page.get_by_role("group", name=name)


def type_lines(bidder, name, *lines):
    """Each line is its units, and how far its bid and its ask are from 0."""
    for row, (units, premium) in enumerate(lines):
        for label, value in (("Units", units), ("Bid", -premium), ("Ask", premium)):
            lot(bidder, name).get_by_label(label).nth(row).fill(str(value))


def test_lots_are_designed_and_sold_as_a_batch_past_a_predatory_bid(person, site):
    Staff(site.api).declare()
    manager, approver = person("manager"), person("approver")
    manager.follow("Default of XEN", "PEQ01", "Lots").do(
        "Choose a lot", {"Name of the lot": "Near", "Up to and including": "2030-12-31"}
    )
    manager.follow("Set up a batch").fill(HOUR)
    for name in ("Near", "Futures"):
        terms = {"Units": "10", "Maximum spread": "100,000,000", "Reserve": ""}
        for label, value in terms.items():
            lot(manager, name).get_by_label(label).fill(value)
    manager.checked("batch-set-up").press("Set up a batch")
    manager.do("Ask to open")
    approver.approve()

    ash = person("ash", java_script_enabled=False).follow("Batch 1", "Enter your bids")
    type_lines(ash, "Near", (8, 2000))
    type_lines(ash, "Futures", (10, 1000))
    ash.press("Review").press("Change them").press("Review").press("Confirm the bids")
    ash.sees("2 bids, each with its receipt")
    bay = person("bay", **PHONE).follow("Batch 1").checked("batch-bidder").follow("Enter your bids")
    type_lines(bay, "Near", (2, 40_000_000))
    bay.checked("batch-bids").press("Review").press("Confirm the bids")
    approver.sees("Still to bid for")
    assert "40,000,000" not in approver.page.content()

    site.end_bidding()
    approver.sees("far from mid-market").follow("Ask to award")
    lot(approver, "Near").get_by_label("Decision").select_option("units:8")
    approver.checked("batch-award").press("Ask to award").sees("Sold: 8 of 10 units")
    manager.approve()
    bay.sees("Won nothing")

    manager.sees("1 lot left units unsold").do("Auction the rest", HOUR).do("Ask to open")
    approver.approve()
    ash.follow("Home", "Batch 2", "Enter your bids")
    type_lines(ash, "Near", (2, 3000))
    ash.press("Review").press("Confirm the bids")
    site.end_bidding()
    approver.sees("Choose where to stop").do("Ask to award")
    manager.approve().sees("Every lot is decided")

    # 2,000 each for eight units, 3,000 for two, and 1,000 for the other lot's ten.
    manager.follow("Overview", "Close out PEQ01").do("Close out the group").follow("PEQ01")
    manager.sees("EUR 6,032,000.00")
