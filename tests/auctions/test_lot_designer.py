from decimal import Decimal

import pytest

from auctions.services import sale_conditions
from auctions.services.lots import lots_of
from dmp.audit.models import Event
from dmp.cases.access import exposures
from dmp.cases.models import CaseGroup
from drills.world.feed import feed
from drills.world.markets import swap_row
from tests import markets
from tests.world import FUTURE, Api, amount, rows, set_prices


def group(code):
    return CaseGroup.objects.get(group__code=code)


def codes_by_lot(staff, page, tail=""):
    found = {}
    for row in staff.table(page, "positions", tail):
        found.setdefault(row["lot"], set()).add(row["instrument"])
    return found


@pytest.fixture
def swaps(book, default):
    """S1 and S2 lose 90,000 a basis point each. S5 runs for a year, and gains 60,000."""
    markets.add_swaps(book)
    feed(book, "swaps", [{"member": "XEN"} | swap_row("S5", "EUR", book.today(), 365, -1e8)])
    set_prices(book, {"S5": (0, 1e6)})
    feed(book, "sensitivities", rows("instrument factor value", ("S5", "EUR 10Y", 60_000)))
    return default.group("PFI01")


def test_splits_are_compared_and_one_is_proposed(staff, swaps):
    plan = staff.post(swaps, "hedges/", cluster="EUR")
    staff.post(plan, "edit/", instrument="H10", lots=-50)
    staff.post(plan, "execute/", counterparty="ASH", premium=1000, reference="Telephone")
    whole = amount(staff.get(swaps, "risk/")["estimated_margin"])
    page = staff.get(swaps, "lots/")
    splits = {row["split"]["text"]: row for row in page["splits"]["results"]}
    assert amount(page["margin_as_one_book"]) == whole
    assert amount(splits["By currency"]["offset_lost"]) == 0

    by_bucket = staff.get(swaps, "lots/split/?by=bucket")
    short, long = by_bucket["lots"]["results"]
    assert (short["lot"], long["positions"]) == ("EUR swaps, to 2Y", 3)
    assert (amount(long["net_per_bp"]), amount(long["gross_per_bp"])) == (-135_000, 225_000)
    assert amount(long["margin"]) == pytest.approx(whole * 135 / 75, abs=1)
    assert amount(long["gross_risk"]) > amount(long["net_risk"]) >= amount(long["margin"])
    assert short["gross_risk"] == short["net_risk"]
    lost = amount(short["margin"]) + amount(long["margin"]) - whole
    assert amount(splits["By tenor or expiry bucket"]["offset_lost"]) == lost > 0
    assert long["could_carry_it"] == "0 of 3"
    staff.get(swaps, "lots/split/?by=colour", 400)

    limit = round(whole * Decimal("0.7"))
    design = staff.post(swaps, "lots/proposals/", largest_margin=limit)
    assert staff.post(swaps, "lots/proposals/", largest_margin=limit)["id"] == design["id"]
    proposed = staff.get(design)
    assert amount(proposed["offset_lost"]) <= Decimal("0.01")
    assert "No other split" in proposed["notes"][0]
    assert sorted(map(len, codes_by_lot(staff, design).values())) == [2, 2]
    assert "Reserve: EUR" in proposed["working"][0]["lines"][-1]
    tight = staff.post(swaps, "lots/proposals/", largest_margin=1000)
    assert "Still above" in staff.get(tight)["notes"][0]
    assert "Give a largest margin" in staff.refused(swaps, "lots/proposals/", 400)
    Api("ash").get(design, status=403)


def test_lots_are_chosen_by_filter_and_by_hand(book, staff, default, swaps):
    def refusal(**selection):
        return staff.refused(design, "lots/", 400, **{"lot": "Other"} | selection)

    design = staff.post(swaps, "lots/designs/", lot="By hand", codes="S1\n\n S1 ", split="")
    assert codes_by_lot(staff, design) == {"By hand": {"S1"}, "Not sold": {"S2", "S5"}}
    assert "Not open in PFI01: S3" in refusal(codes="S3")
    assert "Named in By hand already" in refusal(codes="S1")
    assert "No position matches" in refusal(currency="USD")
    assert "of that name" in refusal(lot="By hand", codes="S2")
    staff.post(design, "lots/", lot="Long", matures_from=f"{book.today().year + 5}-01-01")
    staff.post(design, "change/", split="bucket")
    expected = {"By hand": {"S1"}, "Long": {"S2"}, "EUR swaps, to 2Y": {"S5"}}
    assert codes_by_lot(staff, design) == expected
    staff.post(design, "lots/remove/", lot="By hand")
    assert codes_by_lot(staff, design)["Long"] == {"S1", "S2"}

    default.draft("PFI01", format="single_unit", cluster="EUR")
    page = staff.get(design)
    assert page["notes"] == ["Long takes no position now."]
    assert page["in_no_lot"]["results"][0]["why"].startswith("Already in")
    staff.post(design, "discard/")
    staff.get(design, status=404)
    assert Event.objects.filter(action__startswith="lot_design.").count() == 5


def test_what_stands_in_for_an_unknown_risk_is_said(book, staff, default):
    markets.add_swaps(book, "USD")
    book.instruments.get(code="S1").sensitivities.all().delete()
    book.instruments.get(code="S2").sensitivities.all().delete()
    curve = {"account": "XEN/HOUSE", "maturity": "10Y", "USD.SOFR": -180_000}
    feed(book, "curve_sensitivities", [curve])
    listed, swaps = default.group(), default.group("PFI01")

    (lot,) = staff.table(listed, "lots", "lots/split/")
    assert lot["caveats"] == ["No scenarios", "Another margin stands in"]
    (plan,) = lots_of(group("PEQ01"))
    assert (plan.format, plan.units, plan.margin) == ("two_way", 10, 2_000_000)
    assert (plan.max_spread, plan.value, plan.reserve) == (200_000, 0, -300_000)
    assert "the defaulter's margin at the default stands in" in plan.working[0]
    assert "can be estimated" in staff.refused(listed, "lots/proposals/", largest_margin=5)

    (whole,) = staff.table(swaps, "lots", "lots/split/")
    assert whole["margin"] == staff.get(swaps, "risk/")["estimated_margin"]
    assert whole["caveats"] == []
    assert whole["gross_risk"] is whole["gross_per_bp"] is None
    assert "USD have figures only by curve" in staff.get(swaps, "lots/")["notes"][0]
    halves = staff.get(staff.post(swaps, "lots/proposals/", most_positions=1))
    assert "Risk not known by trade" in halves["caveats"]
    assert halves["offset_lost"] is None and "No other split" not in str(halves["notes"])
    assert "There is no FX rate for USD" in halves["working"][0]["lines"][-1]

    feed(book, "curve_sensitivities", [curve | {"USD.SOFR": 0}])
    by_trade = (("S1", "USD 10Y", -200_000), ("S2", "USD 10Y", 20_000))
    feed(book, "sensitivities", rows("instrument factor value", *by_trade))
    halves = staff.get(staff.post(swaps, "lots/proposals/", most_positions=1))
    assert amount(halves["offset_lost"]) > 0 and not halves["caveats"]


def test_a_lots_auction_frees_its_own_odd_rest_and_no_other_position(book, staff, default):
    small = (("XEN", "FUT", f"2031-0{month}-20", 3) for month in (3, 6))
    feed(book, "positions", rows("member product expiry quantity", *small))
    inside, outside = "FUT 20310320", "FUT 20310620"
    set_prices(book, {inside: (1000, 950), outside: (1000, 950)})
    design = staff.post(
        default.group(), "lots/designs/", lot="Near", codes=f"{FUTURE}\n{inside}", split=""
    )
    staff.post(design, "batches/", closes_at=default.clock.later(hours=1))
    portfolio = group("PEQ01")
    assert portfolio.auctions.update(state="failed") == 1
    bound = sale_conditions.bound_by_tests(portfolio, exposures(portfolio))
    assert [each.code for each in bound] == [outside]
