"""Further resources, classes and caps, booked. Each member starts with EUR 1m in the fund."""

import pytest

from auctions.rulebooks import SECTION as AUCTIONS
from dmp.cases.evidence import pack
from dmp.config.calculations import calculate
from dmp.config.verify import pack_faults
from dmp.core.errors import Refused
from dmp.core.signatures import Checker
from dmp.rulebooks import services as rulebooks
from drills.world.feed import feed
from tests import markets
from tests.waterfall.test_booking import expense_only
from tests.waterfall.test_later_defaults import assert_settled, case_of, charged, whole
from tests.world import amount, hold_futures, rows
from waterfall import access
from waterfall.models import Payment, Statement
from waterfall.rulebooks import SECTION
from waterfall.rules.sources import Purse

INSURED = """[
    ["defaulter_collateral"], ["defaulter_contribution"], ["dedicated"], ["insurance"], ["junior"],
    ["standard", "senior"], ["assessments.junior"], ["assessments.standard", "assessments.senior"]
]"""
RANKED = """[
    ["defaulter_collateral", "defaulter_contribution"], ["dedicated"],
    ["no_bid"], ["assessments.no_bid"],
    { sources = ["junior"], sharing = "in_order" },
    { sources = ["assessments.junior"], sharing = "in_order" },
    ["standard", "senior"], ["assessments.standard", "assessments.senior"]
]"""


def use_rules(book, section=SECTION, **values):
    text = rulebooks.text(book, section)
    for name, value in values.items():
        text = rulebooks.with_value(text, name, value, "assumed", "A test")
    rulebooks.RulebookEdit(book, section.name, text).execute(None)


def assessed(default):
    return whole(access.lost([case_of(default)], Purse.ASSESSMENT))


def still_callable(book):
    return whole({code: own.callable for code, own in access.liabilities(book).items()})


def test_a_further_resource_needs_a_layer_and_then_an_amount(book, staff):
    insurance = rows("source amount", ("Insurance", 700_000))
    with pytest.raises(Refused, match="needs a layer"):
        feed(book, "own_resources", insurance)
    use_rules(book, layers=INSURED, exempt_members='["DGO"]')
    gaps = str(staff.table("/books/live/readiness/", "gaps"))
    assert "Resource without an amount" in gaps
    assert "DGO" in gaps
    feed(book, "own_resources", insurance)
    assert amount(staff.get("/books/live/fund/")["insurance"]) == 700_000


def test_three_defaults_deplete_the_insurance_and_meet_each_cap(book, default, staff, clock):
    use_rules(
        book,
        layers=INSURED,
        assessment_multiple="1.5",
        assessment_multiple_per_default="1",
        exempt_members='["DOG"]',
        period_days="10",
        period_in_business_days="false",
        period_extends="false",
        period_rolls="true",
    )
    feed(book, "own_resources", rows("source amount", ("insurance", 700_000)))
    assert still_callable(book) == dict.fromkeys(["ASH", "BAY", "COB", "XEN"], 1_000_000)
    first = expense_only(default, "COB", 1_900_000)
    first.book_loss()
    assert charged(first, ["insurance"]) == {"": 400_000}

    # A fixed period would end between the next two.
    clock.skip(days=8)
    second = expense_only(default, "BAY", 6_400_000)
    assert "caps leave EUR 2,000,000.00" in staff.refused(
        second.case, "assessments/", 400, amount=2_000_001
    )
    second.book_loss()
    assert charged(second, ["insurance"]) == {"": 300_000}
    assert assessed(second) == {"ASH": 1_000_000, "XEN": 1_000_000}
    assert charged(second, ["uncovered"]) == {"": 100_000}
    assert whole(access.owed(book, "assessment")) == assessed(second)
    own = Statement.objects.get(booking__case=case_of(second), member__code="ASH")
    assert calculate(own.document)["assessment"] == "1000000.00"
    page = staff.get(own)
    assert amount(page["borne_by_the_ccp"]) == 300_000
    assert "Standard assessments" in str(page["charges"])

    clock.skip(days=6)
    third = expense_only(default, "XEN", 3_000_000)
    third.book_loss()
    assert assessed(third) == {"ASH": 500_000}
    assert not still_callable(book)
    assert_settled(book)

    staff.approved(second.case, "recoveries/", amount=5_200_000, reason="From the estate")
    assert not assessed(second)
    assert whole(access.own_resources(book))["insurance"] == 100_000
    wrong = Payment.objects.get(kind="recovery")
    staff.approved(f"/payments/{wrong.pk}/", "reverse/", reason="Not received")
    assert assessed(second) == {"ASH": 1_000_000, "XEN": 1_000_000}
    assert not access.own_resources(book)["insurance"]

    clock.skip(days=4)
    assert access.period_of(case_of(third)).used()["ASH"] == 1_500_000_00
    assert pack_faults(pack(list(book.cases.all())), Checker(())) == []


def test_a_cap_per_default_leaves_the_rest_of_the_period_s_cap(book, default, staff, clock):
    use_rules(book, assessment_multiple_per_default="0.5")
    first = expense_only(default, "COB", 10_000_000)
    # It can lose this much in the open default, and as much in one declared today.
    assert still_callable(book)["ASH"] == 1_000_000
    first.book_loss()
    assert set(assessed(first).values()) == {500_000}
    assert "caps leave EUR 0.00" in staff.refused(first.case, "assessments/", 400, amount=1)
    second = expense_only(default, "BAY", 10_000_000)
    second.book_loss()
    assert set(assessed(second).values()) == {500_000}
    assert access.period_of(case_of(second)).room()["ASH"] == 1_000_000_00


def test_bids_decide_who_pays_first_and_each_statement_says_why(book, default, staff):
    use_rules(book, layers=RANKED)
    use_rules(book, AUCTIONS, grading='"pools"', non_bidders='"no_bid"')
    markets.add_swaps(book)
    hold_futures(book, {"XEN/HOUSE": 0})
    auction = default.open(
        default.draft("PFI01", format="single_unit", cluster="EUR", mid=-110_000_000)
    )
    default.bid("ash", (1, -110_000_000))
    default.bid("bay", (1, -110_250_000))
    default.award(auction)
    staff.post(default.group("PFI01"), "expenses/", amount=-4_300_000, reason="Rebate")
    for each in case_of(default).groups.all():
        staff.post(each, "close/")
    default.book_loss()

    # Of 5.7m, the defaulter and the CCP bear 3.5m. Half of a member's money is in this group.
    booked = access.standing_booking(case_of(default))
    assert {(c.source, c.payer): c.minor / 100 for c in booked.charges.exclude(payer="")} == {
        ("no_bid", "COB"): 500_000,
        ("assessments.no_bid", "COB"): 1_000_000,
        ("junior", "BAY"): 500_000,
        ("assessments.junior", "BAY"): 200_000,
    }
    assert whole(access.owed(book, "assessment")) == {"COB": 1_000_000, "BAY": 200_000}
    assert whole(access.in_fund(book))["COB"] == 500_000
    bay, cob = default.statement("bay"), default.statement("cob")
    assert "furthest short pays first" in str(bay["why"])
    assert "fell short by EUR 250,000.00" in str(bay["why"])
    assert "Non-bidders' contributions" in str(cob["charges"])
    own = booked.statements.get(member__code="BAY")
    assert calculate(own.document)["assessment"] == "200000.00"
    assert_settled(book)
    assert pack_faults(pack([booked.case]), Checker(())) == []
