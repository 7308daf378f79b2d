"""What the pages that carry a decision lead with."""

import re

from tests.desks import words
from tests.pages import Browser
from tests.world import Api
from waterfall.models import Statement


def read(name, url):
    return words(Browser(name).client.get(url))


def test_a_booked_loss_leads_each_page_that_it_concerns(book, default, staff):
    auction = default.open()
    assert re.search(
        "Next deadline for bids until .* Two-way auction 1", read("bay", "/books/live/")
    )
    default.bid("ash", (6, -10_000, 10_000))
    default.award(auction)
    default.sell_rest()
    for step in ("close/", "invoices/"):
        staff.post(default.group(), step)
    asked = staff.post(default.run(), "book/")
    assert "For you to decide 1 The oldest since" in read("approver", "/books/live/approvals/")
    assert "For you to decide 0" in read("manager", "/books/live/approvals/")
    assert staff.table("/books/live/approvals/", "waiting")[0]["state"] == "pending"
    staff.second.post(asked, "approve/")

    fine = "EUR 5,000,000.00"
    assert f"To pay now {fine}" in read("bay", "/books/live/")
    assert "To pay now" not in read("ash", "/books/live/")
    statement = Statement.objects.get(member__code="BAY").get_absolute_url()
    lost = Api("bay").get(statement)["notes"][0].removesuffix(" in this default.")
    assert f"{lost} In this default Fines and claims {fine}" in read("bay", statement)
    assert "Owed by survivors EUR 10,000,000.00" in read("manager", "/books/live/fund/")
    invoice = book.members.get(code="BAY").penalties.get()
    assert f"{invoice} Record as paid" in read("manager", f"/invoices/{invoice.pk}/paid/")


def test_readiness_counts_missing_money_apart(book):
    page = read("manager", "/books/live/readiness/")
    assert "Money missing now 3 gaps" in page
    assert "Committee not full 12 CASH: 0 of 2 seats are filled." in page


def test_an_auditor_reads_a_step_and_is_not_sent_to_its_form(default):
    url = default.case["url"].removeprefix("/api/v1")
    form = f'href="{url}regulator-notices/?'
    manager, auditor = (Browser(name).client.get(url).text for name in ("manager", "auditor"))
    assert form in manager and form not in auditor
    assert "Notify the regulator" in auditor
