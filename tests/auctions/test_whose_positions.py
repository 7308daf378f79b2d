"""A trade moves the positions that were on offer, whoever has joined the liquidation since."""

from importlib import import_module

import pytest
from django.apps import apps

from auctions.models import Auction
from dmp.cases.models import CaseAccount, Trade
from drills.world.feed import feed
from tests.dmp.liquidating import account_losses, price, with_client
from tests.world import FUTURE, rows, work_off

M = 1_000_000
SALE = {"instrument": FUTURE, "reference": "On exchange"}


def bid_at_a_premium(default, units, premium):
    shown = -premium * Auction.objects.latest("number").shown_sign
    default.bid("ash", (units, shown, shown))


@pytest.mark.parametrize("route", ["award", "second round", "take-up", "upgrade"])
def test_a_client_that_joins_during_an_auction_has_no_part_in_it(book, default, staff, route):
    kit = with_client(default)
    price(book, 4000)
    auction = default.open()
    staff.post(kit, "terminate/")
    if route == "second round":
        default.close()
        again = staff.post(
            auction, "rerun/", reason="No bid", closes_at=default.clock.later(hours=1)
        )
        auction = default.open(again)
    bid_at_a_premium(default, 8 if route == "take-up" else 10, 7_000)
    default.award(auction)
    if route == "take-up":
        staff.post(auction, "take-up/", firm="BAY", units=2)
    if route == "upgrade":
        Trade.left_out.through.objects.all().delete()
        migration = import_module("auctions.migrations.0007_earlier_accounts_left_out")
        migration.note_left_out(apps, None)
    default.clock.skip(days=2)
    price(book, 3000)
    default.sell_rest(amount=-5_000)
    assert account_losses() == {"XEN/HOUSE": 100 * M + 70_000, "XEN/K": 20 * M + 5_000}
    staff.post(default.group(), "close/")
    work_off(book)
    default.book_loss()
    assert CaseAccount.objects.get(account__code="K").loss == 20 * M + 5_000


def test_a_sale_can_name_the_account_whose_positions_it_closed(book, default, staff):
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "EUR", 500 * M)))
    staff.post(with_client(default), "terminate/")
    price(book, 4000)
    group = default.group()
    too_many = {"account": "XEN/K", "quantity": 1_001, "price": 4000}
    assert "XEN/K has 1,000" in staff.refused(group, "sales/", 400, **too_many, **SALE)
    staff.post(group, "sales/", account="XEN/HOUSE", price=3990, **SALE)
    again = {"account": "XEN/HOUSE", "price": 4000}
    assert "no such position left" in staff.refused(group, "sales/", 400, **again, **SALE)
    staff.post(group, "sales/", account="XEN/K", quantity=400, price=3500, **SALE)
    staff.post(group, "sales/", price=3000, **SALE)
    assert account_losses() == {"XEN/HOUSE": 101 * M, "XEN/K": 6 * M + 12 * M}
