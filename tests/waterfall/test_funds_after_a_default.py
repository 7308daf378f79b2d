"""Fines, gains haircuts and unpaid assessments stay in their own fund.

The futures are in fund `EQ`. XEN's 2m of collateral is split equally, and `main` covers PFX01.
"""

from decimal import Decimal

import pytest

from auctions.models import Auction, Penalty
from auctions.services import valuation
from dmp.config.calculations import calculate
from drills.world.feed import feed
from tests.waterfall.test_booking import steps, use_bme
from tests.waterfall.test_last_resort import REASON, fail
from tests.waterfall.test_later_defaults import assert_settled, each
from tests.waterfall.test_part_paid_assessments import assert_statements_verify
from tests.waterfall.test_several_funds import DEFINE, LIVE, lose, lost, owed
from tests.world import FUTURE, Api, amount, rows, set_prices
from waterfall import access
from waterfall.models import Call, Statement
from waterfall.rules.sources import Purse

EVERYONE = "ASH BAY COB DOG"


@pytest.fixture(autouse=True)
def two_funds(book, staff):
    staff.approved(LIVE, DEFINE, code="EQ", name="Equities", groups=["PEQ01"])
    margins = each(100_000, EVERYONE) | {"XEN": 2_000_000}
    feed(book, "licences", ({"member": code, "group": "PFX01"} for code in margins))
    feed(
        book, "margins", ({"member": c, "group": "PFX01", "amount": v} for c, v in margins.items())
    )
    stakes = (("ASH", 600_000, "EQ"), ("COB", 200_000, "EQ"), ("XEN", 200_000, "EQ"))
    feed(book, "contributions", rows("member amount fund", *stakes))


def statements(code):
    own = Statement.objects.filter(member__code=code, booking__reversed_at=None)
    return {one.fund: Api(code.lower()).get(one) for one in own}


def close(default, main_loss):
    default.staff.post(default.group("PFX01"), "expenses/", amount=main_loss, reason="Loss")
    for group in ("PEQ01", "PFX01"):
        default.staff.post(default.group(group), "close/")


@pytest.mark.parametrize("claimed", [0, 100_000])
def test_a_fine_and_a_claim_belong_to_the_auctions_fund(book, default, staff, claimed):
    auction = default.open()
    default.bid("ash", (5, -10_000, 10_000))
    default.award(auction)
    default.sell_rest(amount=-claimed)
    if claimed:
        staff.post(auction, "residual-loss/", amount=claimed)
    close(default, 2_900_000)
    staff.post(default.group(), "invoices/")
    default.book_loss()
    assert valuation.Figures(Auction.objects.get(), "EUR").fund_total == 800_000
    # Missing an auction of EQ makes nobody junior in main: 400,000 is shared by equal segments.
    assert lost(default, "main") == each(100_000, EVERYONE)
    invoice = Penalty.objects.get(firm__code="COB")
    own = statements("COB")
    assert (amount(own["EQ"]["fined"]), "fined" in own["main"]) == (invoice.amount, False)

    def borne_in_eq():
        return access.outstanding(book.cases.all(), ["assessments", "uncovered"], "EQ").total()

    before = borne_in_eq()
    staff.post(f"/invoices/{invoice.pk}/paid/")
    assert book.from_minor(before - borne_in_eq()).amount == (invoice.amount if claimed else 0)
    assert lost(default, "main") == each(100_000, EVERYONE)
    assert_settled(book)


@pytest.mark.parametrize("under_bme", [False, True])
def test_gains_are_cut_only_for_their_own_fund(book, default, staff, under_bme):
    if under_bme:
        use_bme(staff)
    set_prices(book, {FUTURE: (1000, 800)})
    fail(default)
    staff.approved(default.group(), "cash-settlement/", **REASON)
    at_risk = {f: access.liabilities_in(book, f)["BAY"].gains for f in ("EQ", "main")}
    assert at_risk == {"EQ": 8_000_000_00, "main": 0}
    close(default, 20_000_000)
    default.book_loss()
    # EQ loses 20,006,000. XEN bears 1.2m, the others 0.8m, and they are assessed 1.6m.
    cuts = {"ASH": 9_845_568.13, "BAY": 6_560_431.87}
    assert lost(default, "EQ", Purse.GAINS_HAIRCUT) == cuts
    assert lost(default, "EQ", Purse.UNCOVERED) == lost(default, "main", Purse.GAINS_HAIRCUT) == {}
    # ASH and BAY keep 3.6m of their gains, although main is left short.
    short = 5_500_000 if under_bme else 4_500_000
    assert lost(default, "main", Purse.UNCOVERED) == {"": short}
    # BAY has no contribution to EQ, and is still told of its cut.
    document = Statement.objects.get(member__code="BAY", fund="EQ").document
    assert calculate(document)["gains_haircut"] == "6560431.87"

    # EQ is 18,806,000 out, and main 18m.
    staff.approved(default.case, "recoveries/", amount=3_680_600, reason="Estate")
    assert lost(default, "main", Purse.UNCOVERED) == {"": short - 1_800_000}
    own = statements("BAY")
    assert amount(own["EQ"]["still_to_be_paid_out"]) == Decimal("752014.40")
    assert own["main"]["still_to_be_paid_out"] is None
    assert "Pay out EUR 1,880,600.00 of repayments" in steps(default)
    staff.approved(default.case, "payouts/")
    assert statements("BAY")["EQ"]["still_to_be_paid_out"] is None
    assert_settled(book)


def test_an_unpaid_assessment_passes_to_the_others_of_its_fund_only(book, default, staff, clock):
    use_bme(staff)
    lose(default, PEQ01=2_400_000, PFX01=7_300_000).book_loss()
    assert owed(book, "assessment", "EQ") == {"ASH": 300_000, "COB": 100_000}
    assert owed(book, "assessment", "main") == each(200_000, EVERYONE)
    unpaid = Call.objects.get(member__code="COB", kind="assessment", fund="EQ")
    clock.skip(days=5)
    staff.post(f"/calls/{unpaid.pk}/unpaid/")
    assert any("book it again" in step for step in steps(default))
    default.book_loss()
    assert lost(default, "EQ", Purse.ASSESSMENT) == {"ASH": 400_000}
    assert lost(default, "main", Purse.ASSESSMENT) == each(200_000, EVERYONE)
    assert owed(book, "assessment", "EQ") == {"ASH": 400_000, "COB": 100_000}
    assert access.liabilities(book)["COB"].debts == 300_000_00
    assert "No assessment is unused" in staff.refused(default.case, "assessments/return/")

    # Paid late, it is shared as at first, and ASH is let off what it was called in its place.
    staff.post(f"/calls/{unpaid.pk}/payments/")
    default.book_loss()
    staff.post(default.case, "assessments/return/")
    assert owed(book, "assessment", "EQ") == {"ASH": 300_000}
    assert owed(book, "assessment", "main") == each(200_000, EVERYONE)
    assert_settled(book)


def test_a_part_payment_counts_in_its_own_fund(book, default, staff, clock):
    lose(default, PEQ01=2_400_000, PFX01=8_400_000).book_loss()
    first = {fund: lost(default, fund, Purse.ASSESSMENT) for fund in ("EQ", "main")}
    assert first["EQ"] == {"ASH": 300_000, "COB": 100_000}
    call = Call.objects.get(member__code="COB", kind="assessment", fund="EQ")
    staff.post(f"/calls/{call.pk}/payments/", amount=40_000)
    clock.skip(days=5)
    staff.post(f"/calls/{call.pk}/unpaid/")
    default.book_loss()
    assert lost(default, "EQ", Purse.ASSESSMENT) == {"ASH": 360_000, "COB": 40_000}
    assert lost(default, "main", Purse.ASSESSMENT) == first["main"] != {}
    assert_statements_verify()
    assert_settled(book)
