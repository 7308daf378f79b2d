from decimal import Decimal
from importlib import import_module

import pytest
from django.apps import apps

from dmp.cases.calculations import CALCULATIONS
from dmp.cases.models import CaseAccount, CaseGroup, Trade
from dmp.core.errors import Invalid
from drills.world.feed import feed
from tests import markets
from tests.dmp.liquidating import account_losses, price, trade, with_client
from tests.world import amount, hold_futures, rows, work_off

M = 1_000_000


def test_a_late_client_bears_the_move_until_its_own_positions_leave(book, default, staff, clock):
    with_client(default)
    trade(book, 10_000, 4000, premium=70_000)
    clock.skip(days=2)
    work_off(book)
    trade(book, 1_000, 3000, premium=5_000)
    expected = {"XEN/HOUSE": 100 * M + 70_000, "XEN/K": 20 * M + 5_000}
    assert account_losses() == expected
    staff.post(default.group(), "close/")
    price(book, 1)
    assert account_losses() == expected
    default.book_loss()
    assert CaseAccount.objects.get(account__code="K").loss == expected["XEN/K"]


def test_a_sale_after_a_client_joins_takes_the_same_share_of_each(book, default, staff):
    kit = with_client(default)
    trade(book, 7_000, 4000)
    staff.post(kit, "terminate/")
    trade(book, 2_000, 3000, premium=208_000)
    trade(book, 2_000, 2000)
    assert account_losses() == {"XEN/HOUSE": 145 * M + 200_000, "XEN/K": 25 * M + 8_000}


def test_opposite_accounts_leave_together(book, default, staff):
    staff.post(with_client(default, client=-4_000), "terminate/")
    trade(book, 3_000, 4000)
    trade(book, 3_000, 3000)
    assert account_losses() == {"XEN/HOUSE": 150 * M, "XEN/K": -60 * M}


def test_accounts_that_net_to_nothing_leave_at_closing(book, default, staff):
    kit = with_client(default, client=-1_000)
    trade(book, 9_000, 4000)
    staff.post(kit, "terminate/")
    price(book, 3000)
    staff.post(default.group(), "close/")
    assert account_losses() == {"XEN/HOUSE": 110 * M, "XEN/K": -20 * M}


def test_a_hedge_in_a_held_instrument_is_shared_by_margin(book, default, staff):
    staff.post(with_client(default), "terminate/")
    trade(book, 5_200, 4000, premium=208_000, kind="hedge")
    trade(book, 5_800, 3000)
    # The hedge gains 52m, of which the client has 1 in 26.
    assert account_losses() == {"XEN/HOUSE": 150 * M + 200_000, "XEN/K": 18 * M + 8_000}


def test_positions_loaded_after_a_sale_had_no_part_in_it(book, default, staff):
    staff.post(with_client(default, client=0), "terminate/")
    trade(book, 10_000, 4000, premium=26)
    hold_futures(book, {"XEN/K": 1_000})
    trade(book, 1_000, 3000)
    assert account_losses() == {"XEN/HOUSE": 100 * M + 26, "XEN/K": 20 * M}


def test_a_reversal_gives_back_only_what_its_trade_took(book, default, staff):
    kit = with_client(default)
    mistake = trade(book, 10_000, 4000, premium=9 * M)
    staff.post(kit, "terminate/")
    trade(book, 1_000, 3000)
    staff.approved(mistake, "reverse/", reason="Never traded")
    trade(book, 10_000, 4500)
    assert account_losses() == {"XEN/HOUSE": 50 * M, "XEN/K": 20 * M}


def test_the_accounts_losses_add_up_in_another_currency(book, default, staff):
    product = ("FUT", "PEQ01", "USD", 10, "futures")
    kit = with_client(default)
    feed(book, "products", rows("code group currency multiplier margining", product))
    feed(book, "fx_rates", rows("date currency rate", (book.today(), "USD", "1.5")))
    trade(book, 10_000, 4000)
    staff.post(kit, "terminate/")
    trade(book, 1_000, 3000)
    losses = account_losses()
    assert losses == {"XEN/HOUSE": Decimal("66666666.67"), "XEN/K": Decimal("13333333.33")}
    assert sum(losses.values()) == amount(staff.get(default.group())["loss"])


@pytest.mark.parametrize("minutes", [0, 5])
def test_an_older_case_learns_from_its_log_when_a_client_joined(
    book, default, staff, clock, minutes
):
    kit = with_client(default)
    for sold, mark in ((10_000, 4000), (1_000, 3000)):
        trade(book, sold, mark)
        book.cases.get().record(None, "trade.recorded", "A sale", about=Trade.objects.last())
        clock.skip(minutes=minutes)
        if sold == 10_000:
            staff.post(kit, "terminate/")
    CaseAccount.objects.update(joined_after_trade=0)
    import_module("dmp.cases.migrations.0004_when_clients_joined").note_when_joined(apps, None)
    assert account_losses() == {"XEN/HOUSE": 100 * M, "XEN/K": 20 * M}


def test_a_group_closed_at_an_average_price_says_so_and_can_be_corrected(book, default, staff):
    kit = with_client(default)
    trade(book, 10_000, 4000)
    staff.post(kit, "terminate/")
    trade(book, 1_000, 3000)
    staff.post(default.group(), "close/")
    averaged = {"XEN/HOUSE": 109_090_909_09, "XEN/K": 10_909_090_91}
    CaseGroup.objects.update(closing={}, market_losses=averaged)
    assert "XEN/K joined the liquidation late" in str(staff.get(default.case)["notes"])
    staff.approved(default.group(), "reopen/", reason="Averaged")
    staff.post(default.group(), "close/")
    assert account_losses() == {"XEN/HOUSE": 100 * M, "XEN/K": 20 * M}


@pytest.mark.parametrize("days", [0, 3])
@pytest.mark.parametrize(
    "newer", [(1_000_000, 995_000), (11_000_000, 10_895_000), (12_000_000, 11_885_000)]
)
def test_bonds_taken_in_an_earlier_default_count_once_beside_the_cash_due(
    book, default, staff, clock, days, newer
):
    markets.add_bonds(book)
    price(book, 1000)
    columns, bond = "member isin currency nominal cash", ("ASH", markets.BOND, "EUR")
    feed(book, "bonds", rows(columns, (*bond, 1_000_000, 995_000)))
    staff.post(default.group("PBN01"), "sales/", price=99, counterparty="ASH", reference="Dealer")
    feed(book, "bonds", rows(columns, (*bond, *newer)))
    clock.skip(days=days)
    assert amount(staff.get(staff.portfolio(staff.declare("ASH"), "PBN01"))["loss"]) == 5_000


def test_a_premium_must_name_accounts_of_its_group():
    house = {"id": "H", "kind": "house", "groups": {"G": {"margin": 1, "market_loss": 0}}}
    premium = {"group": "G", "accounts": ["H", "K"], "amount": 5}
    with pytest.raises(Invalid, match=r"premiums\[0\].accounts"):
        CALCULATIONS["close_out"]({"calc": "close_out", "accounts": [house], "premiums": [premium]})
