"""Units that a two-way auction left: take-ups, sales, the loss on them, and reversals."""

import pytest
from django.db.models import F
from django.test import Client

from auctions.models import Auction
from auctions.rules.unsold import units_taken
from auctions.services import unsold
from dmp.approvals.models import Approval
from dmp.cases.models import Position
from dmp.users.models import User
from drills.world.feed import feed
from tests.world import FUTURE, amount, set_prices


@pytest.fixture
def auction(default):
    """Four units of 1,000 futures are unsold. BAY missed 4 and COB 3."""
    auction = default.open()
    default.bid("ash", (6, -10_000, 10_000))
    default.award(auction)
    return auction


@pytest.fixture
def browser(book):
    client = Client()
    client.force_login(User.objects.get(username="manager"))
    return client


def page(link, tail):
    return link["url"].removeprefix("/api/v1") + tail


def sell(default, quantity, price=949, **deal):
    deal |= {"instrument": FUTURE, "quantity": quantity, "price": price, "reference": "Dealer"}
    return default.staff.post(default.group(), "sales/", **deal)


def owed(default):
    found = default.staff.table(default.case, "fines_and_claims", "auctions/")
    return {row["member"]["text"][:3]: (row["kind"], amount(row["amount"])) for row in found}


def reverse(staff, trade):
    request = staff.post(f"/trades/{trade['id']}/", "reverse/", reason="Keyed wrongly")
    staff.second.post(request, "approve/")
    return " ".join(Approval.objects.latest("pk").preview)


def test_a_buyer_counts_for_whole_units_across_its_trades():
    trades = [(None, {1: 9}), ("A", {1: 300}), ("B", {1: 100}), ("A", {2: -50}), ("B", {2: 20})]
    assert units_taken({1: 100, 2: -20}, 10, 4, trades) == {"A": 2, "B": 0}


def test_what_is_bought_after_the_unsold_units_are_gone_does_not_count():
    assert units_taken({1: 100}, 10, 4, [(None, {1: 400}), ("A", {1: 400})]) == {"A": 0}


def test_buying_in_an_independent_sale_lowers_the_claim(default, staff, auction):
    sell(default, 3)
    sell(default, 2000, counterparty="BAY")
    sell(default, 2000)
    staff.post(auction, "residual-loss/")
    assert amount(staff.get(auction)["loss_on_unsold_units"]) == 40_000
    assert owed(default) == {"BAY": ("claim", 16_000), "COB": ("claim", 24_000)}


def test_winning_a_request_for_quotes_lowers_a_claim_set_earlier(default, staff, auction, clock):
    staff.post(auction, "residual-loss/", amount=7000)
    asking = {"closes_at": clock.later(hours=1), "invited": ["BAY"]}
    request = default.open(staff.post(default.group(), "quotes/", **asking))
    default.bid("bay", (1, -7000))
    default.award(request)
    assert owed(default) == {"COB": ("claim", 7000)}


def test_the_loss_counts_the_market_move_and_leaves_out_the_odd_rest(book, default, staff, auction):
    set_prices(book, {FUTURE: (1000, 940)})
    default.sell_rest(amount=-40_030)
    staff.post(auction, "residual-loss/")
    assert amount(staff.get(auction)["loss_on_unsold_units"]) == 400_000 + 40_000


def test_a_second_person_sees_which_fines_a_small_loss_erases(default, staff, auction, browser):
    sell(default, 4003)
    assert b"Lost EUR 40,000.00" in browser.get(page(auction, "residual-loss/")).content
    browser.post(page(auction, "residual-loss/"), {"amount": "0.01"})
    assert owed(default) == {"BAY": ("fine", 5_000_000), "COB": ("fine", 5_000_000)}
    request = Approval.objects.get(state="pending")
    assert request.preview[1:] == [
        "The trades show EUR 40,000.00, which differs by EUR 39,999.99.",
        "BAY will owe a claim of EUR 0.01, where it now owes a fine of EUR 5,000,000.00.",
        "COB will owe nothing, where it now owes a fine of EUR 5,000,000.00.",
    ]
    staff.second.post(request, "approve/")
    assert owed(default)["BAY"][0] == "claim"


def test_the_loss_is_a_next_step_and_v1_sets_it_with_a_warning(default, staff, auction):
    sell(default, 4003)
    staff.post(default.group(), "close/")
    assert "Propose the loss on the unsold units" in str(staff.get(default.case))
    assert "without a second person" in staff.post(auction, "residual-loss/")["warnings"][0]
    assert "Propose the loss" not in str(staff.get(default.case))


def test_invoicing_before_the_loss_is_approved_is_questioned(default, staff, auction):
    sell(default, 4003)
    staff.post(default.group(), "close/")
    assert "not approved" in staff.post(default.group(), "invoices/")["warnings"][0]


def test_a_price_far_from_the_latest_needs_a_tick(default, staff, auction, browser):
    deal = {"instrument": FUTURE, "quantity": 3, "price": 95, "reference": "Slip"}
    assert b"90% below the latest" in browser.post(page(default.group(), "sales/"), deal).content
    assert len(staff.table(default.group(), "trades")) == 1
    assert "warnings" not in sell(default, 3)
    taken = staff.post(auction, "take-up/", firm="COB", units=1, price=-9_000_000)
    assert "The price of 50 for" in taken["warnings"][0]


def test_reversing_a_take_up_restores_the_claim_and_withdraws_the_loss(default, staff, auction):
    taken = staff.post(auction, "take-up/", firm="COB", units=3)
    staff.post(auction, "residual-loss/")
    assert owed(default) == {"BAY": ("claim", 30_000)}
    assert "COB will owe a fine of EUR 5,000,000.00" in reverse(staff, taken)
    assert owed(default) == {"BAY": ("fine", 5_000_000), "COB": ("fine", 5_000_000)}
    staff.post(auction, "take-up/", firm="BAY", units=4)


def test_reversing_a_winners_trade_leaves_the_penalties(default, staff, auction):
    [trade] = staff.table(auction, "trades")
    assert "stays awarded" in reverse(staff, {"id": trade["trade"]})
    assert owed(default) == {"BAY": ("fine", 5_000_000), "COB": ("fine", 5_000_000)}
    sell(default, 10_003)
    staff.post(default.group(), "close/")


def test_reopening_names_the_invoices(default, staff, auction):
    sell(default, 4003, price=950)
    staff.post(default.group(), "close/")
    staff.post(default.group(), "invoices/")
    staff.post(default.group(), "reopen/", reason="A wrong price")
    assert "EUR 5,000,000.00, is replaced if" in " ".join(Approval.objects.latest("pk").preview)


def test_units_that_a_later_round_sold_cannot_be_taken_up(default, staff, clock):
    first = default.open()
    default.close()
    last_look = staff.post(first, "rerun/", reason="Nobody bid", closes_at=clock.later(hours=1))
    default.open(last_look)
    default.bid("bay", (8, -10_000, 10_000))
    default.award(last_look)
    refusal = staff.post(first, "take-up/", status=400, firm="COB", units=3, price=0)
    assert "only 2 units left" in str(refusal)
    staff.post(first, "take-up/", firm="COB", units=2, price=0)


def test_take_ups_from_two_rounds_of_one_lot_are_counted_together(default, staff, clock):
    """KIT is invited only to the last look, so the first round's claims do not know its units."""
    feed(default.book, "members", [{"code": "KIT", "name": "Kit Example", "type": "general"}])
    first = default.open()
    default.close()
    last_look = staff.post(first, "rerun/", reason="Nobody bid", closes_at=clock.later(hours=1))
    default.open(last_look)
    default.bid("bay", (5, -10_000, 10_000))
    default.award(last_look)
    # As when a client joins the liquidation: the open book no longer limits the units.
    held = Position.objects.filter(account__label="XEN/HOUSE")
    held.update(quantity=F("quantity") + 50_000)

    staff.post(last_look, "take-up/", firm="KIT", units=2, price=0)
    staff.post(first, "take-up/", firm="COB", units=1, price=0)
    sell(default, 1000, counterparty="ASH")
    assert [unsold.units_on_hand(each) for each in Auction.objects.all()] == [1, 1]
    for each in (first, last_look):
        refusal = staff.post(each, "take-up/", status=400, firm="COB", units=2, price=0)
        assert "only 1 unit left" in str(refusal)
    staff.post(first, "take-up/", firm="COB", units=1, price=0)
    assert "No whole unit" in staff.refused(last_look, "rest/", closes_at=clock.later(hours=1))
