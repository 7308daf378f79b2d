"""What came of a drill, as `dmp drill run --json` gives it."""

from auctions.models import HedgePlan
from dmp.cases import access as cases
from dmp.cases.models import CalculationRun
from dmp.core.documents import Json
from dmp.risk import rules as simulation
from dmp.risk import services as risk
from drills.models import Drill
from drills.rules import market
from drills.world.disclosed import Seating
from drills.world.markets import home_of
from waterfall import access as fund
from waterfall.services.booking import is_balanced


def summary(drill: Drill) -> Json:
    """Holds no id and no real time, so that the same seed gives the same document."""
    book = drill.book
    booked = [
        booking.run.calculation_id
        for case in book.cases.all()
        if (booking := fund.standing_booking(case))
    ]
    stored = sorted(
        CalculationRun.objects.filter(case__book=book),
        key=lambda run: (run.pk in booked[-1:], run.pk),
    )
    executed = HedgePlan.objects.filter(portfolio__case__book=book).exclude(margin_before=None)
    return {
        "title": drill.scenario.title,
        "seed": drill.scenario.seed,
        "calculations": [{"input": run.input, "result": run.result} for run in stored],
        "hedges": [_hedge(drill, plan) for plan in executed],
        "open_positions": sum(cases.open_book(case).count() for case in book.cases.all()),
        "ledger_balanced": bool(booked) and all(map(is_balanced, book.cases.all())),
        **({"disclosure": _disclosure(drill)} if drill.scenario.ccp.figures else {}),
    }


def _disclosure(drill: Drill) -> Json:
    ccp = Seating(drill.scenario).ccp
    figures = {
        key: {"value": each.exact, "basis": each.basis, "source": each.source}
        for key, each in ccp.figures.items()
    }
    return {"fund": ccp.fund.fund, "currency": ccp.fund.currency, "figures": figures}


def _hedge(drill: Drill, plan: HedgePlan) -> Json:
    """Also scored on a second history of the same market, which the optimiser never saw."""
    book, portfolio = drill.book, plan.portfolio
    start = drill.first_day
    unseen = market.history(drill.scenario.seed + 1, start, home_of(book))
    factors = sorted({*plan.risk_before, *plan.risk_after})
    moves = simulation.scenarios(factors, unseen, portfolio.group.holding_days, market.HISTORY_DAYS)

    def unseen_margin(held: dict[str, float]) -> str | None:
        """The live CCP's market has only one history."""
        is_copy = drill.scenario.ccp.is_copy
        return None if is_copy else risk.simulated_margin(portfolio, moves, held).text

    return {
        "group": str(portfolio),
        "cluster": plan.cluster,
        "margin_before": book.money(plan.margin_before).text,
        "margin_after": book.money(plan.margin_after).text,
        "unseen_margin_before": unseen_margin(plan.risk_before),
        "unseen_margin_after": unseen_margin(plan.risk_after),
    }
