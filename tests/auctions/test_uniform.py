"""Uniform-price auctions in a live case."""

from decimal import Decimal

import numpy as np
import pytest

from auctions.models import Auction
from dmp.cases import access as cases
from dmp.cases.models import Case, Trade
from dmp.cases.services.losses import group_loss
from dmp.risk.services.positions import curve_sensitivities
from drills.world.feed import feed
from drills.world.markets import swap_row
from tests import markets
from tests.auctions.other_rules import evidence_faults, set_rules
from tests.dmp.liquidating import account_losses, held, price, steps
from tests.pages import Browser
from tests.world import Api, amount, rows, set_prices

M = 1_000_000
EVERYWHERE = '{ listed = ["uniform"], swap = ["uniform", "single_unit"], bond = ["uniform"] }'
LAYERS = """[["defaulter_collateral"], ["defaulter_contribution"], ["dedicated"], ["no_bid"],
    { sources = ["junior"], sharing = "distance" }, ["standard"], ["senior"], ["assessments"]]"""


@pytest.mark.long
def test_swaps_are_sliced_sold_in_two_auctions_and_each_account_bears_its_own(book, default, staff):
    set_rules(book, "auctions", formats=EVERYWHERE, grading='"pools"', non_bidders='"no_bid"')
    set_rules(book, "waterfall", layers=LAYERS)
    markets.add_swaps(book)
    feed(book, "accounts", rows("member code kind", ("XEN", "O", "omnibus")))
    clients = [{"account": "XEN/O"} | swap_row("C1", "EUR", book.today(), 900, 2e7)]
    feed(book, "swaps", clients)
    set_prices(book, {"C1": (5 * M, 4 * M)})
    [waiting] = staff.table(default.case, "client_accounts", "porting/")
    staff.post(waiting["account"], "terminate/")
    price(book, 1000)
    group = default.group("PFI01")
    plan = staff.post(group, "hedges/", cluster="EUR")
    staff.post(plan, "edit/", instrument="H10", lots=-37)
    staff.post(plan, "execute/", counterparty="ASH", premium=0, reference="Telephone")
    before = account_losses()
    assert before == {"XEN/HOUSE": 10 * M, "XEN/O": M}

    terms = {"format": "uniform", "cluster": "EUR"}
    first = default.open(default.draft("PFI01", units=10, **terms))
    feed(book, "swaps", clients)
    assert account_losses() == before
    slicing = Trade.objects.get(kind="slicing")
    assert "Trade the slices" in staff.refused(f"/trades/{slicing.pk}/reverse/", reason="Try")
    ash, invitation = Api("ash"), default.invitation("ash")
    unit = ash.get(invitation, "unit/?export=json")
    notionals = {row["internalTradeID"]: Decimal(row["payNotional"]) for row in unit}
    assert notionals == {"C1 1/10": 2 * M, "H10 1/10": 3_700_000} | dict.fromkeys(
        ("S1 1/10", "S2 1/10"), 10 * M
    )
    told = str(ash.get(invitation))
    assert "one clearing price" in told
    assert "class of non-bidders" in told
    assert "Juniorised contributions: shared by distance. Each pays in proportion" in told
    default.bid("ash", (6, -10_600_000))
    default.award(first)
    assert (held("ASH/HOUSE", "S1 1/10"), account_losses()) == (6, before)

    # The unsold slices follow the price of the whole trade.
    price(book, 3 * M, instrument="C1")
    assert account_losses()["XEN/O"] == 1_400_000
    second = default.open(default.draft("PFI01", units=8, **terms))
    assert len(set(Auction.objects.values_list("lot", flat=True))) == 1
    default.bid("ash", (7, -5_000_000))
    default.bid("bay", (1, -5_350_000), (2, -5_500_000))
    default.award(second)
    result = Api("bay").get(Auction.objects.last().invitations.get(firm__code="BAY"))
    assert (result["grade"], amount(result["your_distance"])) == ("insufficient", 100_000)
    assert (
        "Clearing price"
        in Browser("manager").client.get(Auction.objects.last().get_absolute_url()).text
    )
    assert not cases.exposures(Case.objects.get().groups.get(group__code="PFI01"))
    assert account_losses() == {"XEN/HOUSE": 10 * M, "XEN/O": 1_400_000}
    shares = {row["member"]: row for row in staff.table(default.case, "shares", "auctions/")}
    assert [Decimal(shares[code]["class_no_bid"]) for code in ("ASH", "BAY", "COB")] == [0, 1, 1]


@pytest.mark.long
def test_slices_follow_their_whole_trade_and_are_rejoined_on_cancelling(book, default, staff):
    def send_risk(size):
        feed(book, "sensitivities", rows("instrument factor value", ("S1", "EUR 10Y", size)))
        results = [("S1", 1, -size), ("S1", 2, size)]
        feed(book, "scenario_results", rows("instrument scenario profit", *results))

    def of_a_slice():
        own = book.instruments.get(code="S1 1/10")
        profits = np.frombuffer(own.scenario_results.get().profits).tolist()
        return Decimal(own.terms["payNotional"]), own.sensitivities.get().value, profits

    def still_open():
        return {each.code: each.open for each in cases.exposures(portfolio)}

    set_rules(book, "auctions", formats=EVERYWHERE)
    markets.add_swaps(book)
    send_risk(500)
    plan = staff.post(default.group("PFI01"), "hedges/", cluster="EUR")
    staff.post(plan, "edit/", instrument="H10", lots=-37)
    staff.post(plan, "execute/", counterparty="ASH", premium=0, reference="Telephone")
    portfolio = Case.objects.get().groups.get(group__code="PFI01")
    whole, losses = still_open(), account_losses()
    terms = {"format": "uniform", "cluster": "EUR", "units": 10}
    staff.post(default.group("PFI01"), "risk/override/", amount=5 * M)
    mistake = default.draft("PFI01", **terms)
    assert staff.get(default.group("PFI01"), "risk/")["stale"] is None
    sliced = still_open()
    assert sliced == {f"{code} 1/10": size * 10 for code, size in whole.items()}
    assert of_a_slice() == (10 * M, 50, [-50, 50])

    send_risk(700)
    named = {"S1": 2e8, "S1 1/10": 5.0}
    swaps = (swap_row(id, "EUR", book.today(), 3650, size) for id, size in named.items())
    feed(book, "swaps", [{"member": "XEN"} | each for each in swaps])
    assert of_a_slice() == (20 * M, 70, [-70, 70])
    assert (still_open(), account_losses()) == (sliced, losses)

    staff.post(mistake, "cancel/", reason="Too early")
    assert (still_open(), account_losses()) == (whole, losses)
    auction = default.open(default.draft("PFI01", **terms))
    assert (still_open(), account_losses()) == (sliced, losses)
    default.bid("ash", (6, -11 * M))
    default.award(auction)
    by_curve = {"member": "XEN", "maturity": "10Y", "EUR.EURIBOR.6M": -1000}
    feed(book, "curve_sensitivities", [by_curve])
    assert curve_sensitivities(portfolio) == [("EUR.EURIBOR.6M 10Y", -400)]
    rest = still_open()
    staff.post(default.draft("PFI01", **terms | {"units": 3}), "cancel/", reason="Too few")
    assert (still_open(), account_losses()) == (rest, losses)
    assert rest["S1 1/10"] == 4
    last = default.open(default.draft("PFI01", **terms | {"units": 2}))
    default.bid("ash", (2, -22 * M))
    default.award(last)
    assert (still_open(), curve_sensitivities(portfolio)) == ({}, [])
    staff.post(default.group("PFI01"), "close/")
    portfolio.refresh_from_db()
    assert group_loss(portfolio).total == book.money(10 * M)


def test_listed_positions_clear_at_one_price_and_the_pack_proves_the_classes(book, default, staff):
    set_rules(book, "auctions", formats=EVERYWHERE, grading='"pools"', non_bidders='"no_bid"')
    set_rules(book, "waterfall", layers=LAYERS)
    refusal = default.draft(status=400, format="two_way", units=10, max_spread=1)["detail"]
    assert "Futures and options are sold by uniform-price auction" in refusal
    auction = default.open(default.draft(format="uniform", units=10))
    default.bid("ash", (8, -1_000), (2, -2_000))
    lines = [{"bid": -5_000, "all_or_nothing": True}]
    Api("bay").post(default.invitation("bay"), "bids/", lines=lines)
    default.bid("cob", (1, -500))
    default.award(auction)
    assert sorted(Trade.objects.values_list("units", "minor")) == [(1, -200_000), (9, -1_800_000)]
    default.sell_rest()
    staff.post(default.group(), "close/")
    default.book_loss()
    booked = Case.objects.get().calculations.filter(input__calc="waterfall").last()
    members = {each["id"]: each for each in booked.input["members"]}
    assert members["COB"]["classes"] == {"PEQ01": {"no_bid": "1"}}
    assert members["BAY"]["distance"] == {"PEQ01": "3000"}
    assert Decimal(booked.result["used"]["no_bid"]) == M
    assert evidence_faults(default) == []


def test_what_a_uniform_auction_leaves_can_be_torn_up(book, default, staff):
    set_rules(book, "auctions", formats=EVERYWHERE)
    auction = default.open(default.draft(format="uniform", units=10))
    default.bid("ash", (6, -1_000))
    default.award(auction)
    assert any("tear them up" in step for step in steps(default))
    staff.approved(default.group(), "tear-up/", no_hedge_reason="None", no_sale_reason="None")
    assert not cases.exposures(Case.objects.get().groups.get())
