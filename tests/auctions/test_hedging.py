from itertools import product

import numpy as np
import pytest

from auctions.rules.optimiser import best_hedge
from dmp.risk.rules import margin
from drills.world.feed import feed
from tests import markets
from tests.world import Api, amount, rows


@pytest.mark.parametrize("seed", range(12))
def test_the_optimiser_matches_a_brute_force_search(seed):
    dice = np.random.default_rng(seed)
    lots = dice.normal(size=(60, 3))
    costs = dice.uniform(0, 0.4, 3)
    limits = dice.integers(1, 6, 3)
    book = lots @ dice.uniform(-6, 6, 3) + dice.normal(size=60)

    def objective(counts):
        return margin(book + lots @ np.array(counts), 0.95) + costs @ np.abs(counts)

    best = min(map(objective, product(*(range(-most, most + 1) for most in limits))))
    assert objective(best_hedge(book, lots, costs, limits, 0.95)) == pytest.approx(best, abs=1e-5)


def test_a_liquidity_limit_binds_and_the_hedge_joins_the_book(book, default, staff):
    markets.add_swaps(book)
    for code in ("ASH", "BAY", "COB"):
        Api(f"{code.lower()}-lead").post(
            book.members.get(code=code), "trading/survey/", instrument="H10", lots=50
        )
    plan = staff.post(default.group("PFI01"), "hedges/", cluster="EUR")
    page = staff.get(plan)
    assert (page["lots"]["results"][0]["lots"], page["cut"]) == (-150, "0.7500000000")
    staff.post(plan, "edit/", instrument="H10", lots=-100)
    staff.post(plan, "execute/", counterparty="ASH", premium=1000, reference="Telephone")
    risk = staff.get(default.group("PFI01"), "risk/")
    assert amount(risk["estimated_margin"]) == pytest.approx(
        amount(page["estimated_margin_before"]) / 2, abs=1
    )
    assert amount(staff.get(default.group("PFI01"))["shared_costs"]) == 1000
    assert "executed" in staff.refused(
        plan, "execute/", counterparty="ASH", premium=0, reference="Again"
    )
    second = staff.post(default.group("PFI01"), "hedges/", cluster="EUR")
    assert staff.table(second, "lots")[0]["lots"] == -50


def test_curve_sensitivities_cover_only_their_own_currency(book, default, staff):
    markets.add_swaps(book)
    feed(book, "swaps", [{"member": "XEN"} | markets.swap_row("U", "USD", book.today(), 999, 5e9)])
    feed(book, "curve_sensitivities", [{"member": "XEN", "maturity": "10Y", "EUR.ESTR.ON": -9}])
    plan = staff.post(default.group("PFI01"), "hedges/")
    assert "1 position(s) have no sens" in str(staff.get(default.group("PFI01"), "risk/")["notes"])
    assert "lack of sensitivities: 1 position" in staff.get(plan)["notes"][0]


def test_risk_without_history_is_reported_and_the_risk_system_overrides(book, default, staff):
    markets.add_swaps(book)
    feed(
        book,
        "sensitivities",
        rows(
            "instrument factor value",
            ("S1", "CHF.SARON.ON 5Y", 10),
            ("S1", "EUR.EURIBOR.6M 7Y", 10),
        ),
    )
    staff.post(default.group("PFI01"), "risk/override/", amount=1234)
    risk = staff.get(default.group("PFI01"), "risk/")
    assert [row["history"] for row in risk["sensitivities"]["results"]] == [
        "None",
        "Own",
        "Proxied",
    ]
    assert "1 risk factor(s) have no history" in risk["notes"][1]
    assert amount(risk["risk_systems_margin"]) == 1234


def test_a_hedge_that_fills_in_part_counts_for_that_part(book, default, staff, clock):
    markets.add_swaps(book)
    survey = ({"member": code, "instrument": "H10", "lots": 70} for code in ("ASH", "BAY", "COB"))
    feed(book, "liquidity_surveys", survey)
    group = default.group("PFI01")
    plan = staff.post(group, "hedges/", cluster="EUR", multiple=10)
    terms = {"units": 10, "distance": 100, "closes_at": clock.later(hours=1)}
    auction = default.open(staff.post(plan, "auction/", **terms))
    default.bid("ash", (4, -50, 50))
    default.award(auction)
    page = staff.get(plan)
    assert page["cut"] == "0.4000000000"
    assert page["sensitivities"]["results"][0]["after"] == -108_000
    assert page["notes"][0].startswith("Recommended")
    rest = staff.post(group, "hedges/", cluster="EUR")
    assert staff.table(rest, "lots")[0]["lots"] == -120


def test_recommended_units_go_to_the_hedging_auction_of_swaps(book, default, staff, clock):
    markets.add_swaps(book)
    group = default.group("PFI01")
    seat = {"person": "bay", "deputy": "bay-lead", "cvs": "On file", "agreement": "Signed"}
    Api("bay-lead").post(book.members.get(code="BAY"), "seats/fill/", group="PFI01", **seat)
    meeting = staff.post(group, "committee/convene/")
    staff.post(meeting, "minutes/", text="In fifths", is_recommendation=True, units=5, distance=9)
    plan = staff.post(group, "hedges/", cluster="EUR")
    hedging = staff.post(plan, "auction/", closes_at=clock.later(hours=1))
    whole = default.draft("PFI01", cluster="EUR")
    assert [staff.get(each)["units"] for each in (hedging, whole)] == [5, 1]
