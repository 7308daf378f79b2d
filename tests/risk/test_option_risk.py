"""The short strangle of the worked case, held by a defaulter."""

from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest

from dmp.cases.models import CaseGroup
from dmp.core.calendar import TARGET
from dmp.core.errors import Invalid
from dmp.risk import services as risk
from dmp.risk.models import ScenarioResult
from dmp.risk.rules.contracts import Positions
from drills.models import Drill, Sweep
from drills.services import sweep
from drills.services.sweep_risk import book_risk, swept_scenarios
from drills.world.feed import feed
from tests import markets
from tests.risk import oracle
from tests.world import FUTURE, amount, hold_futures, rows, set_prices, work_off

CALL, PUT = "OPT 20270303 C 5500", "OPT 20270303 P 4500"
HELD = {CALL: -1000, PUT: -1000, FUTURE: 87}
DAYS, HOLDING_DAYS = 203, 3
BILATERAL = {"counterparty": "ASH", "premium": 1000, "reference": "Telephone"}


def hold_options(book, account, calls, puts):
    held = [
        (account, "OPT", "2027-03-03", *terms) for terms in (("C", 5500, calls), ("P", 4500, puts))
    ]
    feed(book, "positions", rows("account product expiry call_put strike quantity", *held))


@pytest.fixture
def strangle(book):
    hold_futures(book, {"XEN/HOUSE": 87, "ASH/HOUSE": 0, "BAY/HOUSE": 0})
    product = ("OPT", "PEQ01", "EUR", 10, "premium")
    feed(book, "products", rows("code group currency multiplier margining", product))
    hold_options(book, "XEN/HOUSE", -1000, -1000)
    set_prices(book, {FUTURE: (5000, 5000), CALL: (214.600547,) * 2, PUT: (179.455406,) * 2})


def add_history(book, *factors):
    """Gives each scenario's day, its move of the price, and its move of volatility."""
    dice = np.random.default_rng(3)
    days = [TARGET.add(book.today(), n - DAYS) for n in range(DAYS)]
    steps = dice.standard_t(4, DAYS) * 0.012
    prices = np.round(5000 * np.exp(steps.cumsum()), 4)
    volatilities = np.round(25 + (-60 * steps + dice.normal(0, 0.5, DAYS)).cumsum(), 4)
    levels = {"FUT": prices.tolist(), "FUT VOL": volatilities.tolist()}
    each = [(d, f, v) for f in factors for d, v in zip(days, levels[f], strict=True)]
    feed(book, "history", rows("date factor level", *each))
    return (
        days[HOLDING_DAYS:],
        prices[HOLDING_DAYS:] / prices[:-HOLDING_DAYS] - 1,
        (volatilities[HOLDING_DAYS:] - volatilities[:-HOLDING_DAYS]) / 100,
    )


def name_underlying(book):
    feed(book, "underlyings", [{"product": "OPT", "underlying": "FUT"}])


@pytest.fixture
def moves(book, strangle):
    name_underlying(book)
    return add_history(book, "FUT", "FUT VOL")


def by_quantlib(price_moves, volatility_moves, held=HELD):
    def worth(future, volatility):
        return 10 * (
            held.get(CALL, 0) * oracle.price(True, 5500, future, volatility, 1)
            + held.get(PUT, 0) * oracle.price(False, 4500, future, volatility, 1)
            + held.get(FUTURE, 0) * future
        )

    pairs = zip(price_moves, volatility_moves, strict=True)
    return np.array([worth(5000 * (1 + p), 0.2 + v) - worth(5000, 0.2) for p, v in pairs])


def shortfall(profits):
    """Of 200 scenarios, at 99%."""
    return -np.sort(profits)[:2].mean()


def risk_page(default):
    return default.staff.get(default.group(), "risk/")


def estimated(page, key="estimated_margin"):
    return float(amount(page[key]))


def portfolio():
    return CaseGroup.objects.get(group__code="PEQ01")


def test_the_strangles_margin_grid_and_greeks_are_quantlibs(book, moves, default):
    page = risk_page(default)
    expected = by_quantlib(*moves[1:])
    assert estimated(page) == pytest.approx(shortfall(expected), rel=1e-6)
    assert (page["scenarios"], page["limits_of_the_estimate"]) == (200, None)
    assert page["method"].startswith("Full revaluation of 2 options")
    fall = next(row for row in page["price_and_volatility"]["results"] if row["price"] == "-10%")
    assert (fall["volatility_unchanged"], fall["volatility_up_15"]) == (-900_032, -5_787_382)
    options, future, total = page["greeks_by_expiry"]["results"]
    assert (options["expiry"], future["delta"], future["vega"]) == ("2027-03-03", 43_500, 0)
    assert total["vega"] == pytest.approx(by_quantlib([0], [1e-6])[0] * 1e4, rel=1e-4)
    ids = dict(book.instruments.values_list("code", "pk"))
    lots = [Positions({ids[code]: quantity}) for code, quantity in HELD.items()]
    apart = risk.simulate(portfolio(), *lots).profits_of_each(lots)
    assert apart.sum(axis=0) == pytest.approx(expected, abs=1)


def test_each_shortcut_is_said_beside_the_figure(book, strangle, default, clock):
    _, price_moves, _ = add_history(book, "FUT")
    assert "Not revalued, and left out: OPT" in str(risk_page(default)["notes"])
    deltas = (CALL, "FUT", 176.6), (PUT, "FUT", -132.7)
    feed(book, "sensitivities", rows("instrument factor value", *deltas))
    page = risk_page(default)
    assert page["limits_of_the_estimate"] == ["2 options treated as linear"]
    assert page["price_and_volatility"]["results"][0]["limits"] == page["limits_of_the_estimate"]
    assert risk.estimate(portfolio()).figure is None

    name_underlying(book)
    page = risk_page(default)
    assert page["limits_of_the_estimate"] == ["Volatility has no history"]
    still = by_quantlib(price_moves, 0 * price_moves)
    assert estimated(page) == pytest.approx(shortfall(still), rel=1e-5)

    clock.skip(days=1)
    feed(book, "prices", [{"instrument": CALL, "date": book.today(), "price": 215}])
    assert "are of different days" in str(risk_page(default)["notes"])
    feed(book, "prices", [{"instrument": CALL, "date": book.today(), "price": 5001}])
    assert f"{CALL}. No volatility reaches its price" in str(risk_page(default)["notes"])


def test_an_option_follows_its_futures_sensitivities_and_an_old_price_keeps_its_volatility(
    book, strangle, clock
):
    name_underlying(book)
    feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EUR 10Y", "value": -40}])
    clock.skip(days=1)
    feed(book, "prices", [{"instrument": FUTURE, "date": book.today(), "price": 4000}])
    id = book.instruments.get(code=CALL).pk
    option, drivers, doubtful = risk.contracts_of(book, [id]).revalued[id]
    assert (option.future, option.years, doubtful) == (4000, 364 / 365, False)
    assert option.volatility == pytest.approx(0.2)
    assert drivers.price == (("EUR 10Y", pytest.approx(-0.001)),)


def test_a_hedge_buys_options_back_and_shows_both_sides(book, moves, default, staff):
    feed(book, "hedge_instruments", ({"instrument": code, "cost": 5} for code in HELD))
    surveys = (("ASH", PUT, 1500), ("ASH", FUTURE, 900))
    feed(book, "liquidity_surveys", rows("member instrument lots", *surveys))
    twin, plan = (staff.post(default.group(), "hedges/") for _ in range(2))
    page = staff.get(plan)
    lots = {row["instrument"]: row["lots"] for row in page["lots"]["results"]}
    assert lots[PUT] > 1000
    hedged = by_quantlib(*moves[1:], {code: HELD[code] + lots[code] for code in HELD})
    assert estimated(page, "estimated_margin_after") == pytest.approx(shortfall(hedged), abs=1)
    assert Decimal(page["cut"]) > Decimal("0.6")
    assert page["verdict"].startswith("No other whole lots")
    staff.post(twin, "edit/", instrument=PUT, lots=10)
    assert "changed by hand" in staff.get(twin)["verdict"]

    staff.post(default.group(), "risk/override/", amount=9_000_000)
    staff.post(plan, "execute/", **BILATERAL)
    assert "outdated" in staff.refused(twin, "execute/", **BILATERAL)
    executed, now = staff.get(plan), risk_page(default)
    for key in (
        "estimated_margin_before",
        "estimated_margin_after",
        "greeks_by_expiry_before_the_hedge",
    ):
        assert executed[key] == page[key]
    assert now["price_and_volatility"] == page["price_and_volatility_after_the_hedge"]
    assert now["margin_after_the_hedge"] == now["estimated_margin"]
    assert (amount(now["risk_systems_margin"]), now["stale"]) == (9_000_000, "Stale: 1 trade since")
    assert risk.estimate(portfolio()).figure.amount == amount(now["estimated_margin"])


def test_a_position_file_also_makes_the_risk_systems_margin_stale(book, strangle, default, staff):
    staff.post(default.group(), "risk/override/", amount=5)
    assert risk_page(default)["stale"] is None
    hold_futures(book, {"XEN/HOUSE": 88})
    assert "positions have changed" in risk_page(default)["stale"]


def test_swaps_have_a_ladder_before_and_after_a_hedge(book, default, staff):
    markets.add_swaps(book)
    more = ("S1", "EUR.ESTR.ON 6M", 7), ("S2", "EUR 2Y", 5)
    feed(book, "sensitivities", rows("instrument factor value", *more))
    plan = staff.post(default.group("PFI01"), "hedges/", by_hand=True)
    staff.post(plan, "edit/", instrument="H10", lots=-100)
    page = staff.get(default.group("PFI01"), "risk/")
    assert [list(row.values()) for row in page["tenors_and_curves"]["results"]] == [
        ["6M", 0, 7],
        ["2Y", 5, 0],
        ["10Y", -180_000, 0],
        ["Total", -179_995, 7],
    ]
    assert page["tenors_and_curves_after_the_hedge"]["results"][2]["eur"] == -90_000


def test_what_if_takes_a_market_move(book, moves, default, staff):
    def asked(**move):
        return staff.get(staff.post(default.case, "waterfall/what-if/", **move))["what_if"]

    said = asked(price_move=-10, volatility_move=15, group="PEQ01", further_loss=1_000_000)
    assert said[0].startswith("PEQ01 loses a further EUR 6,787,38")
    assert said[1] == "The market moves: prices -10%, volatilities +15 points"
    assert "EUR 5,510,64" in asked(price_move=-10, factor_moves="FUT 0\nFUT VOL 15")[0]
    for line, cause in (("FTU -5", "depends on 'FTU'"), ("FUT -101", "100%"), ("FUT", "its move")):
        assert cause in staff.refused(default.case, "waterfall/what-if/", 400, factor_moves=line)


def give_results(book, scenarios, profits, column="scenario", **more):
    each = (
        {"instrument": code, column: name, "profit": round(profit, 6), **more}
        for code, own in profits.items()
        for name, profit in zip(scenarios, own, strict=True)
    )
    feed(book, "scenario_results", each)


def test_imported_results_come_first_where_they_fit(book, moves, default, clock):
    theirs = {CALL: [10, -20, 30], PUT: [5, 90, -40]}
    give_results(book, [1, 2, 3], theirs)
    page = risk_page(default)
    assert "results are not used, since they lack 1 position" in str(page["notes"])
    assert estimated(page) == pytest.approx(shortfall(by_quantlib(*moves[1:])), rel=1e-6)

    feed(book, "scenario_results", [{"instrument": FUTURE, "S3": 0, "S2": 100, "S1": 0}])
    give_results(book, ["crash"], {CALL: [1e6]}, purpose="stress")
    page = risk_page(default)
    assert (estimated(page), page["scenarios"]) == (70_000 - 8_700, 3)
    assert (len(page["notes"]), page["limits_of_the_estimate"]) == (1, None)
    assert "results for 3 positions" in page["method"]

    days, price_moves, volatility_moves = moves
    doubled = 2 * by_quantlib(price_moves, volatility_moves, {PUT: 1})
    later = [*days, book.today() + timedelta(days=9)]
    ScenarioResult.objects.all().delete()
    give_results(book, later, {PUT: [*doubled.tolist(), 0]}, "scenario_date")
    clock.skip(days=1)
    feed(book, "prices", [{"instrument": PUT, "date": book.today(), "price": 179}])
    page = risk_page(default)
    expected = shortfall(by_quantlib(price_moves, volatility_moves, HELD | {PUT: -2000}))
    assert estimated(page) == pytest.approx(expected, rel=2e-3)
    assert "lacks their days: 1 scenario" in str(page["notes"])
    assert "older than the latest prices" in str(page["notes"])
    assert page["limits_of_the_estimate"] == ["Results older than prices", "Leaves scenarios out"]


def test_the_sweep_keeps_numbered_margin_and_stress_scenarios_apart(book, strangle):
    give_results(book, [1], {CALL: [7], PUT: [1]})
    give_results(book, [1], {CALL: [500]}, purpose="stress")
    swept = swept_scenarios(book, book_risk(book), HOLDING_DAYS)
    profits = dict(zip(swept.titles, swept.moves[:, -1], strict=True))
    assert (profits["risk system margin 1"], profits["risk system 1"]) == (-8_000, -500_000)


def test_a_hedge_passes_over_an_expired_option(book, moves, default, staff):
    old = ("ASH", "OPT", "2026-01-16", "P", 5000, 0)
    feed(book, "positions", rows("member product expiry call_put strike quantity", old))
    code = "OPT 20260116 P 5000"
    set_prices(book, {code: (0, 0)})
    feed(book, "hedge_instruments", [{"instrument": code, "cost": 5}])
    feed(book, "liquidity_surveys", rows("member instrument lots", ("ASH", code, 1500)))
    assert "have expired do not count" in staff.refused(default.group(), "hedges/")


def test_a_bad_file_of_results_stores_nothing(book, strangle):
    give_results(book, [1], {CALL: [7]})
    today = book.today()
    for lines, cause in (
        ([(CALL, 1, 5, today), (CALL, 2, 5, today), (PUT, 1, 5, today)], "row 4.*scenario 2.*cut"),
        ([(CALL, 1, 5, today), (CALL, "S1", 6, today)], "already has a result in scenario 1"),
        ([(CALL, 1, 5, today - timedelta(days=1))], "before that of the results already stored"),
        ([("OPT", 1, 5, today)], "not known"),
    ):
        with pytest.raises(Invalid, match=cause):
            feed(book, "scenario_results", rows("instrument scenario profit price_date", *lines))
    assert np.frombuffer(ScenarioResult.objects.get().profits).tolist() == [7]


def test_the_sweep_revalues_options_and_takes_imported_results(book, moves, staff):
    markets.add_clients(book)
    hold_futures(book, {"XEN/K": 0, "XEN/O": 0})
    hold_options(book, "XEN/K", 0, -10)
    crash = ("crash", "FUT", -10), ("crash", "FUT VOL", 15), ("theirs", "FUT", -10)
    feed(book, "stress_scenarios", rows("scenario factor move", *crash))
    give_results(book, ["theirs", "own"], {PUT: [9000, 100]}, purpose="stress")
    started = staff.post("/books/live/sweeps/start/", horizon=HOLDING_DAYS)
    work_off(book)
    stored = Sweep.objects.get()
    _, exposures, swept = sweep.inputs_of(stored)
    losses = exposures.losses(swept)[stored.names["members"].index("XEN")].sum(axis=1)
    loss = dict(zip(stored.names["scenarios"], losses, strict=True))
    assert loss["imported crash"] == pytest.approx(
        5_787_382 + max(-by_quantlib([-0.1], [0.15], {PUT: -10})[0] - 60_000, 0), abs=2
    )
    without_puts = -by_quantlib([-0.1], [0], HELD | {PUT: 0})[0]
    assert loss["imported theirs"] == pytest.approx(without_puts + 9e6 + 90_000 - 60_000, abs=2)
    assert loss["risk system own"] == 100_000
    history = [loss[f"3 days to {day}"] for day in moves[0]]
    assert history == pytest.approx(-by_quantlib(*moves[1:]), abs=2)
    notes = str(staff.get(started)["notes"])
    assert "only the contracts with results move" in notes
    assert "Left out" not in notes
    assert "warnings" not in staff.post(started, "drill/", first="XEN", scenario="imported theirs")
    revalued = Drill.objects.get().scenario.defaults[0].revalued
    assert revalued["XEN/K"] == {"PEQ01": -90_000}
