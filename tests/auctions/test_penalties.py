"""What is invoiced, and how it follows later corrections."""

from decimal import Decimal

import pytest

from auctions.models import Auction, Penalty
from auctions.services import penalties
from dmp.ledger import accounts
from dmp.ledger.services import balances
from dmp.members.models import Margin
from drills.world.feed import feed
from tests import markets
from tests.auctions.test_duties import add_kit, appoint
from tests.world import FUTURE, Api, add_user, amount, rows, set_prices


def invoices():
    return [(each.firm.code, each.kind, each.amount) for each in Penalty.objects.all()]


def receivable(book, code):
    return -book.from_minor(balances(book)[accounts.Account(accounts.RECEIVABLE, code)]).amount


def steps(default):
    return str(default.staff.table(default.case, "what_to_do_next"))


def agree(default, sum):
    firm = default.book.members.get(code="KIT")
    return default.staff.approved(firm, "trading/agreement/", group="PEQ01", amount=sum)


def hedge_with_a_direct_client(default):
    """KIT must bid for 3 units and bids for 1. The group is then closed out at no further cost."""
    book, staff = default.book, default.staff
    markets.add_hedging(book, FUTURE, "PEQ01")
    feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
    feed(book, "hedging_opt_ins", rows("member group agreement", ("KIT", "PEQ01", "Signed")))
    plan = staff.post(default.group(), "hedges/", multiple=10)
    closes_at = default.clock.later(hours=1)
    auction = default.open(staff.post(plan, "auction/", units=10, distance=9, closes_at=closes_at))
    url = default.bid("kit", (1, -1, 1))
    default.bid("ash", (10, 0, 0))
    default.award(auction)
    rest = default.open()
    default.bid("ash", (10, 0, 0))
    default.award(rest)
    default.sell_rest()
    staff.post(default.group(), "close/")
    return url


@pytest.fixture
def kit(book):
    add_kit(book)
    appoint(book, ("DOG", "KIT", "direct_client"))
    return Api("kit")


def test_a_direct_client_is_invoiced_its_junior_share_once_survivors_pay(book, default, staff, kit):
    agree(default, 1_000_000)
    url = hedge_with_a_direct_client(default)
    assert "EUR 1,000,000" in str(kit.get(url)["notes"])
    assert invoices() == []
    default.book_loss()
    assert invoices() == [("KIT", "claim", Decimal("666666.67"))]
    assert "DOG" not in penalties.shares(Auction.objects.first().case)
    agree(default, 5)
    assert penalties.outdated(Penalty.objects.get().portfolio) == []
    staff.post(f"/invoices/{Penalty.objects.get().pk}/paid/")
    assert Auction.objects.first().case.recoveries.get().amount == Decimal("666666.67")


def test_a_direct_client_owes_nothing_while_the_survivors_pay_nothing(book, default, kit):
    set_prices(book, {FUTURE: (1000, 990)})
    feed(book, "client_agreements", rows("firm group amount", ("KIT", "PEQ01", 1_000_000)))
    hedge_with_a_direct_client(default)
    default.book_loss()
    assert invoices() == []


def test_a_later_booking_that_spares_the_survivors_withdraws_the_invoice(book, default, staff, kit):
    def told():
        request = staff.post(default.run(), "book/")
        return [line for line in staff.get(request)["what_this_does"] if "KIT" in line]

    agree(default, 900)
    hedge_with_a_direct_client(default)
    [line] = told()
    assert line.startswith("Invoice sent: Claim of KIT") and line.endswith("EUR 600.00.")
    assert invoices() == []
    default.book_loss()
    assert receivable(book, "KIT") == 600
    default.book_loss()
    assert invoices() == [("KIT", "claim", 600)]
    staff.post(default.group(), "expenses/", amount=-4_000_000, reason="Overstated")
    assert told() == [line.replace("sent", "withdrawn")]
    default.book_loss()
    assert (invoices(), receivable(book, "KIT")) == ([], 0)


def test_an_agreement_without_an_amount_is_asked_for(book, default, staff, kit):
    hedge_with_a_direct_client(default)
    assert "No amount in the agreement" in str(staff.table("/books/live/readiness/", "gaps"))
    default.book_loss()
    assert "Record the amount in KIT's agreement" in steps(default)
    agree(default, 900)
    assert "Invoice the penalties" in steps(default)
    staff.post(default.group(), "invoices/")
    assert invoices() == [("KIT", "claim", 600)]


def test_only_staff_record_an_agreement_and_only_for_a_client(book, staff, kit):
    add_user("kit", firm="KIT", role="business_manager")
    terms = {"group": "PEQ01", "amount": 1}
    kit.post(book.members.get(code="KIT"), "trading/agreement/", 403, **terms)
    refusal = staff.refused(book.members.get(code="ASH"), "trading/agreement/", **terms)
    assert "answers with its contribution" in refusal


def test_an_unknown_bond_margin_is_said_and_can_be_set_until_the_close(book, default, staff):
    markets.add_bonds(book)
    Margin.objects.filter(group__code="PBN01", account__member__code="XEN").delete()
    auction = default.open(default.draft("PBN01", format="bond", units=10, risk_parameter=100))
    assert "not bidding is fined nothing" in steps(default)
    assert (
        "has not stated" in Api("cob").table("/books/live/", "open_auctions")[0]["if_you_miss_it"]
    )
    staff.post(auction, "margin/", 400, amount=0, reason="Risk system")
    staff.approved(auction, "margin/", amount=1_000_000, reason="Risk system")
    assert "fined nothing" not in steps(default)
    default.close()
    fines = {row["firm"]: amount(row["fine"]) for row in staff.table(auction, "outcomes")}
    assert fines == {"ASH": 600_000, "BAY": 400_000, "COB": 300_000}
    assert "locked" in staff.refused(auction, "margin/", amount=1, reason="Lower")


def test_a_bidder_reads_its_grade_and_its_fine_in_words(book, default, client):
    markets.add_swaps(book)
    auction = default.open(default.draft("PFI01", format="single_unit", cluster="EUR"))
    url = default.invitation("cob")["url"]
    default.bid("ash", (1, -110e6))
    default.award(auction)
    assert Api("cob").get(url)["grade"] == "no_bid"
    client.force_login(add_user("cob"), "django.contrib.auth.backends.ModelBackend")
    page = client.get(url.removeprefix("/api/v1")).content.decode()
    assert "no_bid" not in page
    assert "No bid: wholly junior" in page
    assert "a fine of EUR 5,000,000" in page


def invoiced_after_a_thin_auction(default, units, *bids):
    auction = default.open(default.draft(format="two_way", units=units, max_spread=9))
    for name, size in bids:
        default.bid(name, (size, -1, 1))
    default.award(auction)
    sale = default.sell_rest()
    default.staff.post(default.group(), "close/")
    default.staff.post(default.group(), "invoices/")
    return auction, sale


@pytest.mark.parametrize("paid", [False, True])
def test_a_worse_round_after_reopening_is_invoiced_once(book, default, staff, paid):
    bids = ("ash", 30), ("bay", 35), ("cob", 24)
    _, sale = invoiced_after_a_thin_auction(default, 100, *bids)
    assert invoices() == [("ASH", "fine", 5_000_000), ("BAY", "fine", 500_000)]
    if paid:
        staff.post(f"/invoices/{Penalty.objects.last().pk}/paid/")
    staff.approved(default.group(), "reopen/", reason="The sale was keyed wrongly")
    staff.approved(f"/trades/{sale['id']}/", "reverse/", reason="Keyed wrongly")
    invoiced_after_a_thin_auction(default, 100, ("bay", 33), ("cob", 24))
    assert [sum for code, _, sum in invoices() if code == "BAY"] == (
        [500_000, 1_000_000] if paid else [1_500_000]
    )
    assert receivable(book, "BAY") == (1_000_000 if paid else 1_500_000)
    assert receivable(book, "ASH") == 5_000_000
    assert "Nothing is left" in staff.refused(default.group(), "invoices/")
    if paid:
        payment = Penalty.objects.exclude(paid_at=None).get().payments.get()
        staff.approved(f"/payments/{payment.pk}/", "reverse/", reason="Never arrived")
        staff.post(default.group(), "invoices/")
        assert [sum for code, _, sum in invoices() if code == "BAY"] == [1_500_000]
        assert receivable(book, "BAY") == 1_500_000


def test_a_take_up_after_invoicing_leads_to_a_corrected_invoice(book, default, staff):
    auction = default.open()
    default.bid("ash", (6, -1, 1))
    default.award(auction)
    sale = default.sell_rest()
    staff.post(default.group(), "close/")
    staff.post(auction, "residual-loss/", amount=7000)
    staff.post(default.group(), "invoices/")
    assert invoices() == [("BAY", "claim", 4000), ("COB", "claim", 3000)]
    staff.approved(default.group(), "reopen/", reason="BAY was the buyer")
    staff.approved(f"/trades/{sale['id']}/", "reverse/", reason="BAY was the buyer")
    staff.post(auction, "take-up/", firm="BAY", units=4)
    default.sell_rest()
    staff.post(default.group(), "close/")
    staff.post(auction, "residual-loss/", amount=7000)
    assert "Invoice the penalties" in steps(default)
    staff.post(default.group(), "invoices/")
    assert ([code for code, *_ in invoices()], receivable(book, "BAY")) == (["COB"], 0)
