"""What makes a drill less tidy."""

from decimal import Decimal
from random import Random

import pytest

from auctions.models import Auction
from dmp.cases.models import CaseAccount
from drills import results, terminal
from drills.rules import bidders, market
from drills.rules.books import swap_book
from drills.rules.scenario import Participants, read_scenario, shipped_text
from waterfall import access as fund
from waterfall.models import Call

CAREFUL = dict.fromkeys(("absent", "late", "wide", "wrong_sign"), 0)


def prices(**terms):
    offer = bidders.Offer(**{"format": "bond", "guide": 1000, "risk": 100} | terms, known_units=50)
    return bidders.intention(offer, Participants(**CAREFUL), 1, Random(1)).lines


def test_simulated_prices_worsen_with_size_against_capacity():
    easy, large, stretched = (
        prices(min_units=units, capacity=capacity)
        for units, capacity in ((4, 1e4), (20, 1e4), (20, 1e3))
    )
    assert easy[0].bid > large[0].bid > stretched[0].bid > stretched[1].bid
    tight = prices(format="two_way", min_units=20, capacity=10, max_spread=100)
    assert [line.ask - line.bid for line in tight] == [98, 98]


def test_a_swap_book_has_risk_that_the_standard_swaps_do_not_span():
    trades = swap_book(30, 1e8, market.traded_curves("EUR"), "directional", Random(1))
    factors = {factor for each in trades for factor in each.risk(1)}
    assert {"EUR 20Y", "EUR.TERM 10Y"} <= factors - {*market.curve("EUR", market.TENORS)}
    assert {each.index for each in trades} == {"OVERNIGHT", "TERM"}
    spreads = swap_book(30, 1e8, market.traded_curves("EUR"), "spreads", Random(1))
    assert all((each.notional > 0) == (each.days > 12 * 365) for each in spreads)


def test_a_shock_reaches_the_factors_that_it_does_not_name():
    named = {"EQUITY": -20, "EUR 10Y": 7}
    historical, own = market.Moves(named, "USD", True, True), market.Moves(named, "USD")
    factors = ("CRUDE", "CRUDE VOL", "USD.SOFR 2Y", "FX JPY")
    assert [historical.of(each) for each in factors] == [-20, 10, 7, 0]
    assert [own.of(each) for each in factors] == [0, 0, 7, 0]
    asked = ["CRUDE", "CRUD", "USD 7Y", "UDS 7Y", "EUR 1Y"]
    assert market.unmatched(asked, factors, "USD") == ["CRUD", "UDS 7Y"]
    assert market.unmatched(asked, ["CRUDE"], "USD") == asked[1:]


@pytest.mark.long
def test_all_four_surprises_happen_and_the_drill_still_ends_balanced(db):
    names = ("predatory_bid", "missing_price", "late_porting", "unpaid_assessment")
    changes = {
        "ccp": {"members": 6},
        "defaults": [{"name": "XENON", "size": "1.3", "clients": ["ports"]}],
        "participants": CAREFUL,
        "surprises": dict.fromkeys(names, True),
    }
    drill = terminal.play(read_scenario(shipped_text("basic"), changes))
    outcome, case = results.summary(drill), drill.book.cases.get()
    assert (outcome["open_positions"], outcome["ledger_balanced"]) == (0, True)
    done = [*drill.book.events.order_by("pk").values_list("action", flat=True)]
    steps = ["price.entered", "porting.extended", "porting.done", "call.unpaid"]
    assert sorted(steps, key=done.index) == steps
    assert case.accounts.get(account__code="C1").status == CaseAccount.Status.PORTED

    auction = Auction.objects.first()
    [greedy] = [each for each in auction.stored.lines if not each.result.counts]
    assert greedy.line.ask - greedy.line.bid == 20 * auction.max_spread
    assert auction.outcome.participants[greedy.line.by].missed

    unpaid = case.calls.get(state=Call.State.UNPAID)
    assert case.bookings.count() == 2
    booked = fund.standing_booking(case)
    assert booked.non_payers == [unpaid.member.code]
    assert Decimal(booked.run.result["members"][unpaid.member.code]["assessment"]) == 0
