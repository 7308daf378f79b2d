from datetime import date
from decimal import Decimal

import pytest

from collateral.rulebooks import SECTION
from collateral.rules.calibration import CurveHistory, Period
from collateral.services.valuing import member_value
from dmp.core.calendar import TARGET
from dmp.core.errors import Invalid
from dmp.rulebooks.services import in_force
from drills.world.feed import feed
from tests.collateral.test_pools import pledge
from tests.world import Api

DAYS = [TARGET.add(date(2020, 1, 2), ahead) for ahead in range(400)]
SHIFTS = "/books/live/collateral/shifts/"


def levels(**jumps):
    """Wobbles by 1 bp a day, and jumps for good by so many percent on the numbered days."""
    found = {int(day.removeprefix("day")): size for day, size in jumps.items()}
    return {
        day: round(-0.5 + at % 2 / 100 + sum(s for on, s in found.items() if on <= at), 4)
        for at, day in enumerate(DAYS)
    }


CURVE = {"EUR 1Y": levels(day110=-0.2), "EUR 10Y": levels(day100=0.3, day350=0.505)}


def test_the_shift_is_the_worst_tenors_quantile_rounded_up():
    early = Period(DAYS[0], DAYS[200])
    found = CurveHistory(CURVE, 1, Decimal(1)).calibrate(early)
    assert found.by_tenor == {"EUR 1Y": Decimal("0.0021"), "EUR 10Y": Decimal("0.0029")}
    assert CurveHistory(CURVE, 1, Decimal("0.995")).calibrate(early).shift == Decimal("0.0001")
    history = CurveHistory(CURVE, 1, Decimal(1))
    stressed = history.most_stressed(50)
    assert stressed.start < DAYS[350] <= stressed.end
    assert history.calibrate(stressed).shift == Decimal("0.0050")


def test_the_backtest_counts_rises_above_the_shift():
    history = CurveHistory(CURVE, 5, Decimal("0.99"))
    short, long = history.backtest(Decimal("0.004"))
    assert (short.exceeded, short.holds) == (0, True)
    assert (long.moves, long.exceeded, long.holds) == (395, 5, False)
    _, outside = history.backtest(Decimal("0.004"), Period(DAYS[300], DAYS[399]))
    assert (outside.moves, outside.exceeded) == (300, 0)


def test_a_gap_in_the_data_is_no_move_and_too_little_data_is_refused():
    gapped = {
        day: level for day, level in CURVE["EUR 10Y"].items() if not DAYS[320] < day < DAYS[380]
    }
    history = CurveHistory({"EUR 10Y": gapped}, 1, Decimal(1))
    assert history.calibrate(Period(DAYS[200], DAYS[399])).shift == Decimal("0.0001")
    with pytest.raises(Invalid, match="fewer than 20 moves"):
        history.calibrate(Period(DAYS[0], DAYS[10]))
    with pytest.raises(Invalid, match="fewer than 500 moves"):
        history.most_stressed(500)
    flat = CurveHistory({"EUR 1Y": dict.fromkeys(DAYS, 2.0)}, 1, Decimal(1))
    with pytest.raises(Invalid, match="did not move"):
        flat.calibrate(Period(DAYS[0], DAYS[-1]))


def test_a_calibrated_shift_counts_once_a_second_person_approves(book, staff):
    pledge(book, account="ASH/HOUSE")
    assert "no history" in staff.refused(SHIFTS, "try/", status=400, curve="EUR")
    feed(book, "history", ({"date": d} | {f: CURVE[f][d] for f in CURVE} for d in DAYS))
    assert staff.table(SHIFTS, "curves_with_a_history") == [{"curve": "EUR", "tenors": "1Y, 10Y"}]
    calm = {"start": str(DAYS[0]), "end": str(DAYS[200])}
    tried = staff.post(SHIFTS, "try/", **calm)
    assert tried["calibrated_shift"] == "0.0031000000"
    assert "The backtest fails for EUR 10Y" in str(tried["notes"])
    assert "both days" in staff.refused(SHIFTS, "try/", status=400, start=calm["start"])
    Api("ash").refused(SHIFTS, "propose/", status=403, curve="EUR")

    for _ in range(2):
        staff.post(SHIFTS, "propose/")
    assert book.approvals.filter(kind="calibrate_yield_shift").count() == 1
    assert in_force(book, SECTION).yield_shift == Decimal("0.01")
    staff.approved(SHIFTS, "propose/")
    assert "in 0 of 395 moves" in str(book.approvals.get(kind="calibrate_yield_shift").preview)
    assert member_value(book.members.get(code="ASH")).total.amount == 994_800
    for name in ('covered "AAA"', "agency"):
        staff.approved(SHIFTS, "propose/", bond_class=name, **calm)
    shifts = dict.fromkeys(('covered "AAA"', "agency"), Decimal("0.0031"))
    assert in_force(book, SECTION).yield_shifts == shifts

    staff.approved("/books/live/rulebooks/choose/", process="eurex", collateral="euroccp")
    assert "from a schedule" in staff.refused(SHIFTS, "propose/")
