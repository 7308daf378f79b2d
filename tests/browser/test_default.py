"""From declaration to statement, with two staff and three bidders."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.long

SEED = ("tests.markets.everything", "no")
PHONE = {"viewport": {"width": 375, "height": 720}}


def import_file(manager, kind, path, text):
    path.write_text(text)
    manager.follow("Default of XEN", "Positions", f"Import {kind}").fill(File=path).press("Import")
    manager.sees("This is a preview").checked("import").do("Save this file").sees(
        "The file is saved"
    )
    manager.follow("Home")


def test_a_default_from_declaration_to_statement(person, site, tmp_path):
    manager = person("manager")
    approver = person("approver")
    ash, bay = person("ash"), person("bay", **PHONE)
    cob = person("cob", java_script_enabled=False)

    manager.follow("Declare a default").checked("declare")
    manager.fill({"Notice to": "By telephone"}, Member="XEN", Grounds="Missed a margin call")
    manager.press("Declare a default").sees("a second person must approve it").checked("approval")
    approver.approve().sees("PEQ01", "No positions", "left)")

    manager.follow("Home")
    header = "Product ID,Contract Date,Call Put Flag,Exercise Price,Version Number,Net LS Balance"
    import_file(manager, "positions", tmp_path / "held.csv", f"{header}\nFUT,20301220,,,0,10003\n")
    today = datetime.now(UTC).date()
    prices = f"instrument;date;price\nFUT 20301220;{today - timedelta(days=9)};1.000,00\n"
    import_file(manager, "prices", tmp_path / "prices.csv", prices)
    manager.follow("Default of XEN", "Positions").do(
        "Enter a price", Instrument="FUT 20301220", Price=950
    )
    manager.follow("Home", "Default of XEN").sees("EUR 5,001,500.00").checked("case")

    manager.follow("PEQ01").checked("portfolio").follow("Set up an auction").checked("set-up")
    manager.fill({"Maximum spread": "50 000"}, Units=10, Deadline=timedelta(minutes=30)).press(
        "Set up an auction"
    )
    manager.sees("Licensed, able to process").do("Ask to open")
    approver.approve()

    # Invitations arrive without a reload.
    ash.sees("Bid for 6 units", "left)").checked("bidder-home").follow("Two-way auction")
    with ash.page.expect_download() as download:
        ash.page.get_by_role("link", name="Listed as CSV").click()
    assert (
        Path(download.value.path()).read_text().replace("-", "")
        == f"{header},Settlement Price,Multiplier,Currency\nFUT,20301220,,,0,1000,950,10,EUR\n"
    )
    ash.checked("invitation").follow("Enter your bid").fill(Units=6, Bid="-71234", Ask="71234")
    ash.sees("Too wide").fill(Bid="-11234", Ask="11234").sees("On the bid, you receive EUR 11,234")
    ash.checked("ladder").press("Review").sees("If your bid wins, you receive EUR 67,404").checked(
        "review"
    )
    ash.press("Confirm the bid").sees("as version 1. Receipt", "Bid is in")

    bay.follow("Two-way auction").checked("invitation-phone").follow("Enter your bid").checked(
        "ladder-phone"
    )
    bay.fill({"Paste from": "2\t-12345\t12345\n2\t-13456\t13456"}).press("Review").press(
        "Confirm the bid"
    )
    cob.page.reload()
    cob.follow("Two-way auction", "Enter your bid").fill(Units=3, Bid="(20000)", Ask=20000)
    cob.press("Review").press("Confirm the bid").sees("Bid is in")

    expect(approver.page.get_by_text("Has bid")).to_have_count(3)
    board = approver.checked("board").page.content().replace(",", "")
    assert not [price for price in ("11234", "12345", "13456") if price in board]

    site.end_bidding()
    approver.sees("Review the result", "The waterfall if this is awarded").checked("result")
    approver.do("Ask to award")
    manager.approve()
    ash.sees("Units won6", "You receive EUR 67,404.00")
    bay.sees("Units won4")

    manager.follow("PEQ01").do("Record a trade", Amount=0, Reference="Odd rest").do(
        "Close out the group"
    )
    # The price that stands in for the last margin call's is nine days old.
    manager.sees("Nothing was done yet", "FUT 20301220").checked("doubt")
    manager.fill({"I have checked this": True}).press("Close out the group").sees("is closed out")
    manager.follow("Waterfall").do("Run the waterfall").sees(
        "Not booked", "EUR 5,120,506.00"
    ).checked("waterfall")
    expect(
        manager.page.get_by_role("img", name="The waterfall, by layer and group")
    ).to_be_visible()
    manager.do("Ask to book")
    approver.approve().sees("Booked")

    # 1,620,506 passes the defaulter and the CCP. The three with margin here share it.
    ash.follow("Home", "Statement: Default of XEN").sees("You lose EUR 540,168.67").checked(
        "statement"
    )
    assert "BAY" not in ash.page.content()
