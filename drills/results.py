"""What came of a drill: its calculations, each member's scorecard, and its timeline."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from statistics import mean

from django.utils import timezone

from auctions import access as bids
from auctions.models import Auction, HedgePlan
from auctions.rules.advice import why_not_counted
from auctions.services import closing, penalties
from dmp.cases import access as cases
from dmp.cases.models import CalculationRun, CaseGroup
from dmp.core.documents import Json
from dmp.market import quotes
from dmp.risk import rules as simulation
from dmp.risk import services as risk
from drills.models import Drill
from drills.rules import market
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
    }


def _hedge(drill: Drill, plan: HedgePlan) -> Json:
    """Also scored on a second history of the same market, which the optimiser never saw."""
    book, portfolio = drill.book, plan.portfolio
    unseen = market.history(drill.scenario.seed + 1, timezone.localdate(drill.started_at))
    factors = sorted({*plan.risk_before, *plan.risk_after})
    moves = simulation.scenarios(factors, unseen, portfolio.group.holding_days, market.HISTORY_DAYS)
    return {
        "group": str(portfolio),
        "cluster": plan.cluster,
        "margin_before": book.money(plan.margin_before).text,
        "margin_after": book.money(plan.margin_after).text,
        "unseen_margin_before": risk.simulated_margin(portfolio, moves, plan.risk_before).text,
        "unseen_margin_after": risk.simulated_margin(portfolio, moves, plan.risk_after).text,
    }


@dataclass
class Scorecard:
    invited: int = 0
    obliged: int = 0
    took_part: int = 0
    missed: int = 0
    fined: Decimal = Decimal(0)
    minutes: list[float] = field(default_factory=list)
    # How far its best price lay from the best of all, as a share of one unit's margin.
    distances: list[float] = field(default_factory=list)

    @property
    def minutes_to_first_valid_bid(self) -> int | None:
        return round(mean(self.minutes)) if self.minutes else None

    @property
    def distance(self) -> float | None:
        return round(mean(self.distances), 3) if self.distances else None


def scorecards(drill: Drill) -> dict[str, Scorecard]:
    """From closed auctions only: an open one's bids are sealed."""
    cards: dict[str, Scorecard] = defaultdict(Scorecard)
    closed = Auction.objects.filter(portfolio__case__book=drill.book).exclude(calculation=None)
    for auction in closed.select_related("calculation"):
        _score_timing(auction, cards)
        _score_prices(auction, cards)
        for code, own in auction.result["participants"].items():
            cards[code].invited += 1
            cards[code].obliged += bool(own["min_units"])
            cards[code].missed += bool(own["missed"])
    for portfolio in CaseGroup.objects.filter(case__book=drill.book).exclude(closed_at=None):
        for penalty in [*portfolio.penalties.select_related("firm"), *penalties.owed(portfolio)]:
            cards[penalty.firm.code].fined += penalty.amount
    return dict(sorted(cards.items()))


def _score_timing(auction: Auction, cards: dict[str, Scorecard]) -> None:
    assert auction.opened_at is not None
    firms = {str(id): code for id, code in auction.invitations.values_list("pk", "firm__code")}
    first: dict[str, datetime] = {}
    for each in closing.unsealed(auction):
        if any(
            not why_not_counted(line, auction.max_spread) for line in bids.lines_of(each["content"])
        ):
            first.setdefault(
                firms[each["entry"]["invitation"]],
                datetime.fromisoformat(each["entry"]["received_at"]),
            )
    for code, at in first.items():
        cards[code].took_part += 1
        cards[code].minutes.append((at - auction.opened_at).total_seconds() / 60)


def _score_prices(auction: Auction, cards: dict[str, Scorecard]) -> None:
    assert auction.calculation is not None
    best: dict[str, float] = {}
    for line, own in zip(auction.calculation.input["bids"], auction.result["lines"], strict=True):
        if own["counts"]:
            worth = float(line[auction.side]) * auction.shown_sign
            best[line["by"]] = max(worth, best.get(line["by"], worth))
    rate = quotes.rates(auction.book).rate(auction.book.currency, auction.currency)
    if scale := float(auction.portfolio_margin) * float(rate) / auction.units:
        for code, worth in best.items():
            cards[code].distances.append((max(best.values()) - worth) / scale)
