"""A case's losses and bids under other rulebooks, against figures worked out by hand."""

from datetime import date
from fractions import Fraction

import pytest

from auctions.calculations import replayed
from auctions.rulebooks import SECTION as AUCTIONS
from auctions.rules.shares import JudgedRound
from dmp.config.calculations import calculate
from dmp.core.calendar import TARGET
from dmp.ledger.services import balances
from tests import markets
from tests.world import FUTURE, Api, amount, set_prices
from waterfall.rulebooks import SECTION
from waterfall.rules.another_rulebook import regraded, sharing_a_cap

# In thousands. Half of ASH's, BAY's and COB's million stands behind swaps, and DOG has no margin.
PAID = {
    # BAY is within the first band. COB's half, then 1,000 from the 2,500 that is standard.
    "eurex": {"ASH": 200, "BAY": 200, "COB": 700, "DOG": 400},
    "bme": {"ASH": 375, "BAY": 375, "COB": 375, "DOG": 375},
    # COB's half, then BAY's as the short bidder, then the winner's.
    "incentive-pools": {"ASH": 500, "BAY": 500, "COB": 500, "DOG": 0},
    # COB's half, and then twice as much in assessments.
    "ranked": {"ASH": 0, "BAY": 0, "COB": 1500, "DOG": 0},
}


def paid(answer, side="other_rulebook"):
    return {row["member"]: amount(row[side]) / 1000 for row in answer["members"]["results"]}


def sell_the_swaps(book, default):
    """At a loss of 5m, of which 1.5m reaches the survivors. COB does not bid."""
    markets.add_swaps(book)
    set_prices(book, {FUTURE: (1000, 1000), "S1": (-60e6, -60e6), "S2": (-40e6, -40e6)})
    default.sell_rest()
    auction = default.open(default.draft("PFI01", format="single_unit", cluster="EUR"))
    default.bid("ash", (1, -105_000_000))
    default.bid("bay", (1, -105_500_000))
    return auction


def finish(staff, default, auction):
    default.award(auction)
    for group in ("PFI01", "PEQ01"):
        staff.post(default.group(group), "close/")
    default.book_loss()


def test_each_rulebook_shares_the_same_loss_its_own_way(book, staff, default):
    auction = sell_the_swaps(book, default)
    sealed = staff.fetch(default.case, "waterfall/under/ranked/")
    assert "Left out while its bids are sealed: 1 auction" in sealed.text
    assert not any(mark in sealed.text for mark in ("105", "non-bidder", "% senior"))
    finish(staff, default, auction)

    before = balances(book), book.cases.get().calculations.count()
    answers = {code: staff.get(default.case, f"waterfall/under/{code}/") for code in PAID}
    assert {code: paid(answer) for code, answer in answers.items()} == PAID
    assert all(paid(answer, "this_case") == PAID["eurex"] for answer in answers.values())
    assert amount(default.statement("cob")["lost"]) == 700_000
    assert "Every member would have paid the same." in answers["eurex"]["notes"]
    assert "Insurance has no amount" in str(answers["ranked"]["what_is_not_carried_over"])
    bands = staff.get(default.case, "waterfall/under/uniform-price/")["what_is_not_carried_over"]
    # A case under it would read its floor as euros, and so needs no rate.
    assert "no FX rate" not in str(bands)
    assert "another format" in str(bands)
    in_dollars = {"amounts_currency": {"value": "USD", "basis": "assumed", "note": "Ours"}}
    staff.approved("/books/live/rulebook/bme/sections/auctions/", parameters=in_dollars)
    restated = staff.get(default.case, "waterfall/under/bme/")["what_is_not_carried_over"]
    assert "no FX rate between USD and EUR" in str(restated)

    document = staff.fetch(default.case, "waterfall/under/ranked/calculation/").json()
    assert calculate(document)["members"]["COB"]["assessment"] == "1000000.00"
    rows = staff.fetch(default.case, "waterfall/under/ranked/?export=csv&table=members").text
    assert "COB,700000.00,EUR,1500000.00,EUR,800000.00,EUR" in rows
    assert before == (balances(book), book.cases.get().calculations.count())
    staff.get(default.case, "waterfall/under/ecc/", 409)
    for name in ("auditor", "ash-lead"):
        Api(name).get(default.case, "waterfall/under/bme/", 403)


def test_an_own_rulebooks_caps_and_classes_do_not_leak_into_another(book, staff, default):
    staff.approved("/books/live/rulebook/ranked/copy/", name="Ours")
    for section, values in (
        ("auctions", {"amounts_currency": "EUR", "swap_release_margin": 0}),
        ("waterfall", {"assessment_multiple_per_default": "0.5", "exempt_members": ["COB"]}),
    ):
        stated = {k: {"value": v, "basis": "assumed", "note": "Ours"} for k, v in values.items()}
        staff.approved(f"/books/live/rulebook/own-1/sections/{section}/", parameters=stated)
    staff.approved("/books/live/rulebooks/choose/", process="own-1")
    finish(staff, default, sell_the_swaps(book, default))

    own = staff.get(default.case, "waterfall/under/own-1/")
    # COB's half, then BAY's half and a quarter in assessments, and the rest from the winner.
    assert paid(own) == paid(own, "this_case") == {"ASH": 250, "BAY": 750, "COB": 500, "DOG": 0}
    for code, expected in (("own-1.2", "ranked"), ("eurex", "eurex")):
        assert paid(staff.get(default.case, f"waterfall/under/{code}/")) == PAID[expected]


def test_a_swap_auction_that_the_first_release_stored_gets_its_distances():
    stored = replayed(
        {
            "calc": "auction",
            "format": "single_unit",
            "mid": 1000,
            "portfolio_margin": 10_000_000,
            "fund_total": 50_000_000,
            "participants": [{"id": code, "min_units": 1} for code in "ABCD"],
            "bids": [
                {"by": by, "bid": bid} for by, bid in zip("ABC", (900, 700, 100), strict=True)
            ],
        }
    )
    assert stored.result.participants["B"].distance is None
    round = JudgedRound("PFI01", "lot", Fraction(1), "awarded", False, stored)
    shares = regraded(round, AUCTIONS.shipped("ranked"), None, "2").shares()
    assert [shares[code].distance for code in "ABC"] == [0, 100, 400]
    assert [list(shares[code].classes) for code in "ABD"] == [["senior"], ["junior"], ["no_bid"]]


@pytest.mark.parametrize(
    ("rulebook", "sharing"),
    [
        ("eurex", [1, 20, 40]),
        ("bme", [1, 20, 40]),
        ("uniform-price", [40]),
        ("incentive-pools", []),
    ],
)
def test_earlier_defaults_count_by_the_other_rulebooks_period(rulebook, sharing):
    first, second, third, own = (
        date.fromordinal(date(2026, 1, 5).toordinal() + n) for n in (1, 20, 40, 52)
    )
    found = sharing_a_cap(own, [first, second, third], TARGET, SECTION.shipped(rulebook))
    assert sorted((day - date(2026, 1, 5)).days for day in found) == sharing
