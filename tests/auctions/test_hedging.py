from importlib import import_module
from itertools import product

import numpy as np
import pytest
from django.apps import apps

from auctions.models import HedgePlan
from auctions.rules.optimiser import SOLVER, HedgeProblem, best_hedge, solve
from dmp.risk.rules import margin
from drills.world.feed import feed
from tests import markets
from tests.benchmarks.hedge import continuous_optimum, seeded_book
from tests.world import Api, amount, rows, set_prices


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


def test_a_solver_that_stops_early_says_how_far_off_it_may_be(monkeypatch):
    monkeypatch.setitem(SOLVER, "node_limit", 0)
    problem = seeded_book(5, size=5)
    found = solve(problem, seconds=60)
    assert not (found.is_best or found.out_of_time)
    assert continuous_optimum(problem) - 0.01 <= found.bound < found.achieved
    assert found.gap_share < 0.01
    assert (np.abs(found.lots) <= problem.limits).all()


def test_a_solver_without_time_proposes_nothing_and_claims_nothing():
    problem = HedgeProblem(np.array([-9.0, 9]), np.array([[1.0], [-1]]), *np.ones((2, 1)), 0.5)
    found = solve(problem, seconds=0)
    assert (found.lots, found.out_of_time, found.gap_share) == ([0], True, 1)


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
    assert "1 position with no sens" in str(staff.get(default.group("PFI01"), "risk/")["notes"])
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
    assert "1 risk factor with no history" in risk["notes"][1]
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


BILATERAL = {"counterparty": "ASH", "premium": 1000, "reference": "Telephone"}


@pytest.fixture
def plan(book, default, staff):
    markets.add_swaps(book)
    return staff.post(default.group("PFI01"), "hedges/", cluster="EUR", multiple=10)


def hedging_auction(default, plan):
    terms = {"units": 10, "distance": 100, "closes_at": default.clock.later(hours=1)}
    return default.staff.post(plan, "auction/", **terms)


def add_swap(book, sensitivity=90_000):
    """Unless told otherwise, it offsets half of the risk."""
    feed(book, "swaps", [{"member": "XEN"} | markets.swap_row("S9", "EUR", book.today(), 99, 1e6)])
    set_prices(book, {"S9": (0, 0)})
    feed(book, "sensitivities", [{"instrument": "S9", "factor": "EUR 10Y", "value": sensitivity}])


def test_a_hedge_stays_good_when_more_of_its_risk_arrives(book, default, staff, plan):
    auction = default.open(hedging_auction(default, plan))
    default.bid("ash", (10, -50, 50))
    add_swap(book, -90_000)
    default.award(auction)
    assert HedgePlan.objects.get().executed_at


def test_a_hedge_of_a_matched_group_is_outdated(default, staff, plan, clock):
    auction = default.open(default.draft("PFI01", format="single_unit", cluster="EUR"))
    default.bid("ash", (1, -112e6))
    default.award(auction)
    assert "no position is left" in staff.refused(plan, "execute/", **BILATERAL)
    terms = {"distance": 1, "closes_at": clock.later(hours=1)}
    assert "no position is left" in staff.refused(plan, "auction/", **terms)


@pytest.mark.parametrize("from_first_release", [False, True])
def test_one_hedge_outdates_its_twin(default, staff, plan, from_first_release):
    twin = staff.post(default.group("PFI01"), "hedges/", cluster="EUR")
    if from_first_release:
        HedgePlan.objects.update(positions_digest="")
    staff.post(plan, "execute/", **BILATERAL)
    assert "positions have changed" in staff.refused(twin, "execute/", **BILATERAL)


def test_an_outdated_hedging_auction_does_not_open(book, default, staff, plan):
    draft = hedging_auction(default, plan)
    add_swap(book)
    assert "outdated" in staff.refused(draft, "open/")
    assert "Cancel the outdated Hedging auction" in str(staff.get(default.case))


def test_an_outdated_hedging_auction_is_only_set_aside(book, default, staff, plan, clock):
    auction = default.open(hedging_auction(default, plan))
    default.bid("ash", (10, -50, 50))
    add_swap(book)
    default.close()
    assert "outdated" in staff.refused(auction, "award/")
    assert "outdated" in staff.refused(
        auction, "rerun/", reason="x", closes_at=clock.later(hours=1)
    )
    staff.post(auction, "reject/", reason="Outdated")


def test_a_slipped_premium_is_questioned_reversed_and_keyed_again(default, staff, plan):
    trade = staff.post(plan, "execute/", **BILATERAL | {"premium": 1_000_000})
    assert "very far from the expected cost" in trade["warnings"][0]
    staff.approved(f"/trades/{trade['id']}/", "reverse/", reason="A thousand times too much")
    assert staff.get(plan)["executed"] is None
    assert "warnings" not in staff.post(plan, "execute/", **BILATERAL)
    assert amount(staff.get(default.group("PFI01"))["shared_costs"]) == 1000


def test_reversing_one_winners_hedge_leaves_the_others(default, staff, plan):
    auction = default.open(hedging_auction(default, plan))
    default.bid("ash", (4, -50, 50))
    default.bid("bay", (6, -60, 60))
    default.award(auction)
    trade = staff.table(auction, "trades")[1]["trade"]
    staff.approved(f"/trades/{trade}/", "reverse/", reason="BAY could not take it")
    assert staff.get(plan)["cut"] == "0.4000000000"


def test_the_upgrade_links_each_executed_hedge_to_its_trade(default, staff, plan, clock):
    staff.post(plan, "edit/", instrument="H10", lots=-10)
    first = staff.post(plan, "execute/", **BILATERAL)
    clock.skip(minutes=1)
    rest = staff.post(default.group("PFI01"), "hedges/", cluster="EUR")
    second = staff.post(rest, "execute/", **BILATERAL)
    HedgePlan.trades.through.objects.all().delete()
    import_module("auctions.migrations.0004_hedge_trades_and_positions").link_trades(apps, None)
    linked = [str(each.trades.get().pk) for each in HedgePlan.objects.all()]
    assert linked == [first["id"], second["id"]]
