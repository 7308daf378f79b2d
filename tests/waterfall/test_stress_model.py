"""The stress model and stricter measures, against figures worked out by hand."""

from datetime import date, timedelta
from decimal import Decimal
from math import erf, sqrt

import pytest

from dmp.config.calculations import calculate
from dmp.console.registries import readiness
from dmp.core.calendar import TARGET
from dmp.core.money import Money
from dmp.risk.rules.black import Option
from dmp.risk.rules.contracts import Contracts, Drivers, Positions, Revalued
from dmp.risk.rules.extremes import extreme_scenarios, extremes
from drills.world.feed import feed
from tests.pages import Browser
from tests.v2 import V2
from tests.waterfall.test_booking import expense_only, use_bme
from tests.world import FUTURE, Api, amount, rows, work_off
from waterfall import access
from waterfall.models import Measure
from waterfall.rulebooks import FUND
from waterfall.rules.stress_model import HeldAccount, stress_test
from waterfall.rules.workable import fund_findings

DAY = date(2026, 2, 27)
# Over 1 day: +25% and -20%. Over 2 days: +50% and -28%.
LEVELS = (100, 125, 150, 135, 108, 108)
LIVE = "books/live/"


def series(levels, last=DAY):
    return {TARGET.add(last, at + 1 - len(levels)): v for at, v in enumerate(levels)}


def largest(factor, levels, days, since=date.min):
    return [round(each.move, 6) for each in extremes(factor, levels, days, since, ())]


def test_the_largest_moves_are_found_per_factor_and_classes_combine():
    prices, rates = series(LEVELS), series((1.0, 1.3, 1.4, 0.9, -0.1))
    assert [largest("EQ", prices, days) for days in (1, 2, 9)] == [[25, -20], [50, -28], []]
    assert [largest("EUR 10Y", rates, days) for days in (1, 2)] == [[30, -100], [40, -150]]
    assert largest("EQ VOL", series((20, 26, 25)), 1) == [6, -1]
    # Neither a hole in the history, nor a price of 0, nor what is too old, is a move.
    assert largest("EQ", {date(2025, 1, 2): 10} | prices, 1) == [25, -20]
    assert largest("EQ", series((0, 100, 110)), 1) == [10, 0]
    assert largest("EQ", prices, 1, since=TARGET.add(DAY, -3)) == [0, -20]
    found = [*extremes("EQ", prices, 1, date.min, ()), *extremes("EUR 2Y", rates, 1, date.min, ())]
    scenarios = dict(extreme_scenarios(found, ()))
    assert len(scenarios) == 4
    assert scenarios["1-day prices down, rates up"] == pytest.approx({"EQ": -20, "EUR 2Y": 30})


def test_an_option_is_revalued_in_full():
    """A short call at the money, with the future up 50% and its volatility up 10 points."""

    def normal(x):
        return (1 + erf(x / sqrt(2))) / 2

    # ln(1.5) = 0.405465
    after = 150 * normal(0.405465 / 0.3 + 0.15) - 100 * normal(0.405465 / 0.3 - 0.15)
    before = 100 * (normal(0.1) - normal(-0.1))
    call = Revalued(Option(True, 100, 1, 100, 0.2, 10), Drivers((("EQ", 0.01),), "EQ VOL"))
    short = HeldAccount("ASH/HOUSE", "ASH", False, Money(0, "EUR"), Positions({1: -100}))
    history = {"EQ": series(LEVELS), "EQ VOL": series((20, 25, 30, 29))}
    rules = FUND.shipped("bme", {"stress_hypothetical": {"typo": {"EQQ": -5}}})
    found = stress_test([short], Contracts({1: {}}, revalued={1: call}), history, DAY, rules)
    [own] = found.accounts
    assert own.scenario == "2-day prices up, volatilities up"
    assert float(own.loss.amount) == pytest.approx(1000 * (after - before), abs=0.5)
    assert "Hypothetical typo moves EQQ, on which no position depends." in found.gaps


def test_a_hypothetical_scenario_must_be_possible_and_changes_no_calculation():
    stated = {"a": {"prices": -101}, "b": {"rates": 0}, "c": {"EUR": -200, "USD 10Y": -200}}
    causes = [
        e.cause for e in fund_findings(FUND.shipped("bme", {"stress_hypothetical": stated}), "EUR")
    ]
    assert causes == ["in a, prices would fall below 0", "b moves nothing"]
    document = {"calc": "fund", "currency": "EUR", "members": [{"id": "A", "type": "general"}]}
    assert calculate(document | {"stress": []})["size"] == "25000000.00"


def add_market(book):
    """XEN is long 10,003 futures, ASH short 6,003 and BAY 4,000. One gains 100 per 1%."""
    feed(book, "sensitivities", rows("instrument factor value", (FUTURE, "EQ", 100)))
    levels = series(LEVELS).items()
    feed(book, "history", ({"date": day, "factor": "EQ", "level": v} for day, v in levels))


def add_results(book, day, **losses):
    common = {"date": day, "scenario": "S", "account": "H", "kind": "proprietary", "margin": 0}
    feed(book, "stress", (common | {"member": m, "loss": v} for m, v in losses.items()))


def test_the_fund_is_sized_by_the_model_where_there_are_no_results(book, staff, clock):
    manager, approver = V2("manager"), V2("approver")

    def sized(**period):
        id = manager.post(f"{LIVE}sizings/", 202, **period)["id"]
        work_off(book)
        return manager.get(f"sizings/{id}/")

    use_bme(staff)
    nothing = sized()
    assert (nothing["state"], nothing["size"]) == ("refused", None)
    assert "No member has a position that can be priced" in nothing["model_notes"][0]

    add_market(book)
    odd = ("ODD", "PEQ01", "EUR", 1, "futures")
    feed(book, "products", rows("code group currency multiplier margining", odd))
    feed(book, "positions", rows("member product expiry quantity", ("DOG", "ODD", "2030-12-20", 1)))
    first, today = sized(), book.today()
    # Up 50%, ASH loses 30,015,000 on 500,000 of margin, and BAY 20,000,000 on 300,000.
    assert amount(first["size"]) == Decimal("1.1") * (29_515_000 + 19_700_000)
    assert first["outcome"]["driving_scenario"] == "2-day prices up"
    [run_id] = first["stress_run_ids"]
    run = manager.get(f"stress-runs/{run_id}/")["outcome"]
    worst = {each["account"]: amount(each["loss"]) for each in run["accounts"]}
    assert worst["XEN/HOUSE"] == 28_008_400
    assert len(run["scenarios"]) == 4 + 3
    request = manager.post(f"sizings/{first['id']}/publish/")
    page = Browser("manager").client.get(f"/sizings/{first['id']}/").text
    for said in (page, " ".join(request["description"])):
        for words in ("own stress model", "outside the period", "ODD 20301220 of DOG", "COB/HOUSE"):
            assert words in said
    approver.approve(request)
    assert book.notices.filter(member__code="ASH", text__contains="own stress model").exists()

    # It now runs each evening. The risk system's results go first on the days that have them.
    for _ in range(2):
        clock.skip(days=1)
        work_off(book)
    period = {"start": str(today), "end": str(book.today())}
    add_results(book, today, ASH=30e6)
    mixed = sized(**period)
    assert (amount(mixed["size"]), len(mixed["stress_run_ids"])) == (54_136_500, 2)
    approver.approve(manager.post(f"stress-runs/{mixed['stress_run_ids'][0]}/discard/", reason="x"))
    manager.post(f"sizings/{mixed['id']}/publish/", 409)
    for days in (1, 2):
        add_results(book, today + timedelta(days=days), ASH=10e6)
    theirs = sized(**period)
    assert (amount(theirs["size"]), theirs["model_notes"]) == (33e6, [])
    bases = [row["based_on"] for row in staff.table("/books/live/fund/", "sizings")]
    assert bases == ["The risk system's results", None, "The CCP's own stress model", None]
    for path in ("/books/live/fund/stress-model/", f"/stress-runs/{run_id}/"):
        staff.get(path)


def required(book, code):
    [row] = Api(code.lower()).table(book.members.get(code=code), "margin_cover", "collateral/")
    return amount(row["margin_requirement"])


def test_stricter_measures_raise_the_dedicated_amount_and_margins(book, default, staff, clock):
    use_bme(staff)
    add_market(book)
    feed(book, "collateral", rows("account asset quantity", ("ASH/HOUSE", "EUR", 600_000)))
    first = expense_only(default, "XEN", 6_000_000)
    request = staff.post(first.run(), "book/")
    told = " ".join(staff.get(request)["what_this_does"])
    assert "rises from EUR 500,000.00 to EUR 750,000.00" in told
    staff.second.post(request, "approve/")
    assert required(book, "ASH") == 750_000
    work_off(book)
    # COB has no positions on record, so 150% of its margin stands in.
    assert [required(book, code) for code in ("ASH", "COB")] == [30_015_000, 300_000]
    short = {gap.subject: gap.detail for gap in readiness["margin cover"](book)}
    assert "EUR 29,415,000.00 short" in short["ASH"]
    assert "Stricter measures raise" in Browser("manager").client.get(f"/{LIVE}collateral/").text
    add_results(book, book.today(), BAY=45_000)
    [own] = V2("bay").rows(f"{LIVE}margin-add-ons/")
    assert (own["account"], amount(own["amount"])) == ("BAY/HOUSE", 45_000)

    [gap] = readiness["stricter measures"](book)
    assert "EUR 750,000.00 is still to be paid in" in gap.detail
    staff.post("/books/live/fund/refill/")
    assert not list(readiness["stricter measures"](book))
    measure = Measure.objects.get()
    assert amount(staff.get(measure)["dedicated_amount_required"]) == 750_000
    early = {"end": str(book.today()), "reason": "Calm"}
    assert "until at least" in staff.refused(measure, "end/", 400, **early)
    later = measure.end + timedelta(days=5)
    V2("approver").approve(
        V2("manager").post(f"measures/{measure.pk}/end/", end=str(later), reason="x")
    )

    # BAY defaults on the last day, and finds the whole amount although it is booked afterwards.
    clock.skip(days=(later - book.today()).days)
    work_off(book)
    assert required(book, "COB") == 300_000
    second = expense_only(default, "BAY", 1_000_000)
    clock.skip(days=1)
    work_off(book)
    assert required(book, "COB") == 200_000
    second.run()
    run = book.cases.get(member__code="BAY").runs.get()
    assert run.terms.ccp.dedicated == 750_000


def test_measures_end_early_once_a_corrected_booking_gives_no_reason(book, default, staff, clock):
    use_bme(staff)
    first = expense_only(default, "XEN", 3_000_000)
    staff.post(first.group(), "expenses/", amount=3_000_000, reason="Wrong")
    first.book_loss()
    staff.post("/books/live/fund/refill/")
    assert access.own_resources(book)["dedicated"] == 750_000_00
    wrong = book.cases.get().groups.get().trades.last()
    staff.approved(f"/trades/{wrong.pk}/", "reverse/", reason="Keyed twice")
    first.book_loss()
    yesterday = book.today() - timedelta(days=1)
    staff.approved(Measure.objects.get(), "end/", end=str(yesterday), reason="Booked wrongly")
    work_off(book)
    assert (required(book, "ASH"), access.own_resources(book)["dedicated"]) == (5e5, 500_000_00)
