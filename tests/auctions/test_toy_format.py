"""A format from outside the product runs from set-up to booking. This file is all that it needs."""

from fractions import Fraction

import pytest

from auctions.rules import formats
from auctions.rules.round import Consequence, Outcome
from auctions.rules.terms import AuctionTerms
from dmp.core.documents import NonNegative
from tests.auctions.other_rules import evidence_faults, set_rules
from tests.world import Api, amount


class RebateTerms(AuctionTerms):
    rebate: NonNegative | None = None


class Rebate(formats.Format):
    name = "first_come_with_rebate"
    label = "First-come auction"
    products = ("listed",)
    announced = (formats.Announced("rebate", "Rebate"),)
    schema = RebateTerms
    required = frozenset({"units", "rebate"})

    def allot(self, round, cut):
        fills, left = {}, cut.most(round.terms.size)
        for order, line in round.within(round.lines(), cut).items():
            if won := min(line.size, left):
                fills[order], left = won, left - won
        return fills

    def prices(self, round, fills):
        return {order: round.terms.bids[order].bid - round.terms.rebate for order in fills}

    def judge(self, round, uncut, traded):
        missed = round.missed(round.lines())
        judged = {id: Consequence(n, Fraction(bool(n)), fine=7 * n) for id, n in missed.items()}
        return Outcome(traded, frozenset(round.lines()), judged, ["First come, first served."])

    def how_bids_are_judged(self, rules):
        return ["The earliest bids win, and get the rebate."]


@pytest.fixture
def rebate():
    yield formats.register(Rebate())
    del formats.REGISTERED[Rebate.name]


def test_it_runs_from_set_up_to_booking(rebate, book, default, staff):
    set_rules(book, "auctions", formats=f'{{ listed = ["{rebate.name}"] }}')
    terms = {"format": rebate.name, "units": 10}
    assert "needs it" in default.draft(status=400, **terms)["detail"]
    auction = default.open(default.draft(rebate=100, **terms))
    invitation = Api("bay").get(default.invitation("bay"))
    assert amount(invitation["rebate"]) == 100
    assert "The earliest bids win" in str(invitation)
    default.bid("bay", (4, -9_000))
    default.bid("ash", (10, -1_000))
    default.award(auction)
    assert amount(staff.get(auction)["proceeds"]) == -(4 * 9_100 + 6 * 1_100)
    default.sell_rest()
    staff.post(default.group(), "close/")
    staff.post(default.group(), "invoices/")
    default.book_loss()
    [fine] = staff.table(default.case, "fines_and_claims", "auctions/")
    assert amount(fine["amount"]) == 21
    booked = book.cases.get().calculations.filter(input__calc="waterfall").last()
    paid = {id: own["contribution"] for id, own in booked.result["members"].items()}
    assert paid["COB"] == "1000000.00" != paid["ASH"]
    assert evidence_faults(default) == []
