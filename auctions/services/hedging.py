"""Proposing a hedge, editing it, and executing it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from decimal import Decimal
from math import isclose

import numpy as np
from django.db.models import Q, QuerySet, Sum

from auctions.models import Auction, HedgeInstrument, HedgePlan
from auctions.rules import optimiser
from auctions.rules.optimiser import HedgeProblem, Solution
from auctions.services import setup
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, PositionTransfer, Trade
from dmp.cases.services.positions import book_trade, require_open
from dmp.core import limits
from dmp.core.documents import Json, money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.market import quotes
from dmp.members.models import Member
from dmp.risk import services as risk
from dmp.risk.rules.contracts import Contracts, Positions
from dmp.risk.rules.coverage import Coverage
from dmp.risk.rules.profile import net_sensitivities
from dmp.risk.rules.simulation import Simulation
from dmp.users.models import User


def preferred(portfolio: CaseGroup, cluster: str = "") -> QuerySet[HedgeInstrument]:
    """Each with `liquidity`: the lots that surviving firms said they could trade."""
    found = HedgeInstrument.objects.filter(instrument__group=portfolio.group_id)
    if cluster:
        found = found.filter(Q(instrument__cluster=cluster) | Q(instrument__currency=cluster))
    surveyed = Sum("surveys__lots", filter=Q(surveys__firm__suspended_at=None), default=0)
    return (
        found.annotate(liquidity=surveyed).select_related("instrument").order_by("instrument__code")
    )


def _lots_traded(portfolio: CaseGroup) -> Counter[str]:
    """By instrument: the surveyed liquidity that earlier hedges have used."""
    hedges = portfolio.trades.hedges()
    legs = PositionTransfer.objects.filter(trade__in=hedges).exclude(instrument__as_hedge=None)
    traded: Counter[tuple[str, int]] = Counter()
    for code, lot_size, quantity in legs.values_list(
        "instrument__code", "instrument__as_hedge__lot_size", "quantity"
    ):
        traded[code, lot_size] += abs(quantity)
    return Counter({code: total // lot_size for (code, lot_size), total in traded.items()})


def optimise(portfolio: CaseGroup, cluster: str, multiple: int = 1) -> dict[str, int]:
    """Released. In multiples of so many lots, which lets the hedge be cut into that many units."""
    return _solve(portfolio, cluster, risk.open_positions(portfolio, cluster), multiple)[0]


def _solve(
    portfolio: CaseGroup, cluster: str, held: Positions, multiple: int
) -> tuple[dict[str, int], Solution]:
    used = _lots_traded(portfolio)
    left = {h: h.liquidity - used[str(h)] for h in preferred(portfolio, cluster)}  # type: ignore[attr-defined]
    steps = {
        h: Positions({h.instrument_id: h.lot_size * multiple}) for h in left if left[h] >= multiple
    }
    simulation = risk.simulate(portfolio, held, *steps.values())
    if not (book := simulation.profits(held)).any():
        raise Refused("There are no sensitivities with history to hedge. Import both.")
    listed, today = simulation.contracts.listed, portfolio.book.today()
    expired = {id for id, each in listed.items() if each.expiry and each.expiry < today}
    live = (h for h in steps if h.instrument_id not in expired)
    if not (usable := [h for h in live if not simulation.coverage(steps[h]).leaves_out]):
        needs = "sensitivities, history"
        if simulation.results_only:
            needs = "results in the risk system's scenarios"
        raise Refused(
            f"No preferred instrument has {needs} and liquidity left."
            + " Those that have expired do not count." * bool(expired)
        )
    problem = HedgeProblem(
        book,
        simulation.profits_of_each([steps[h] for h in usable]).T,
        np.array([float(h.cost) for h in usable]) * multiple,
        np.array([left[h] // multiple for h in usable], dtype=float),
        float(portfolio.case.timetable.margin_confidence),
    )
    found = optimiser.solve(problem)
    return {str(h): n * multiple for h, n in zip(usable, found.lots, strict=True) if n}, found


def propose(
    by: User, portfolio: CaseGroup, cluster: str, *, multiple: int = 1, solve: bool = True
) -> HedgePlan:
    # Read first: positions that change while the optimiser runs outdate its answer.
    positions = risk.positions_digest(risk.net_quantities(portfolio, cluster))
    held = risk.open_positions(portfolio, cluster)
    lots, found = _solve(portfolio, cluster, held, multiple) if solve else ({}, None)
    with writing(portfolio.book, portfolio):
        require_open(portfolio)
        plan = portfolio.hedges.create(
            cluster=cluster,
            lots=lots,
            positions_digest=positions,
            risk_before=risk.sensitivities(portfolio, cluster),
            held_before=held.as_json(),
            solution={"proposed": lots, "found": asdict(found)} if found else {},
        )
        portfolio.case.record(by, "hedge.proposed", f"Proposed: {plan}.", about=plan.portfolio)
        return plan


def solution_of(plan: HedgePlan) -> Solution | None:
    """While the lots are still the solver's."""
    unchanged = plan.solution and plan.solution["proposed"] == plan.lots
    return Solution(**plan.solution["found"]) if unchanged else None


@dataclass(frozen=True)
class Effect:
    before: dict[str, float]
    after: dict[str, float]
    margin_before: Money
    margin_after: Money
    cost: Money
    without_history: list[str]
    # Release 0.1.0 had only the fields above.
    contracts: Contracts = field(default_factory=lambda: Contracts({}))
    held: tuple[Positions, Positions] = (Positions({}), Positions({}))
    coverages: tuple[Coverage, Coverage] = (Coverage(), Coverage())

    def gaps(self) -> Iterator[str]:
        if unmoved := sorted(
            {factor for each in self.coverages for factor in each.without_history}
        ):
            yield f"Left out for lack of history: {', '.join(unmoved[:20])}."
        if bare := max(each.bare for each in self.coverages):
            yield f"Left out for lack of sensitivities: {counted(bare, 'position')}."
        yield from dict.fromkeys(gap for each in self.coverages for gap in each.method_gaps())


def _as_noted(held: Json, sensitivities: dict[str, float]) -> Positions:
    return Positions.from_json(held) if held else Positions({}, sensitivities)


def effect(plan: HedgePlan) -> Effect:
    portfolio = plan.portfolio
    if plan.executed_at:
        # An auction may have filled only a part of the lots.
        before = _as_noted(plan.held_before, plan.risk_before)
        after = _as_noted(plan.held_after, plan.risk_after)
    else:
        before = risk.open_positions(portfolio, plan.cluster)
        hedges = (each for each in preferred(portfolio) if str(each) in plan.lots)
        after = before.plus({h.instrument_id: h.lot_size * plan.lots[str(h)] for h in hedges})
    contracts = risk.contracts_of(plan.book, {*before.quantities, *after.quantities})
    simulation = risk.simulate(portfolio, before, after, contracts=contracts)
    if plan.margin_before is None:
        margins = _margins(portfolio, simulation, before, after)
    else:
        # As measured when it was executed. An option's risk has changed since.
        margins = [plan.book.money(each) for each in (plan.margin_before, plan.margin_after)]
    risk_before, risk_after = (net_sensitivities(contracts, each) for each in (before, after))
    return Effect(
        risk_before,
        dict.fromkeys(risk_before, 0.0) | risk_after,
        margins[0],
        margins[1],
        expected_cost(plan),
        simulation.scenarios.without_history,
        contracts,
        (before, after),
        (simulation.coverage(before), simulation.coverage(after)),
    )


def _margins(portfolio: CaseGroup, simulation: Simulation, *held: Positions) -> list[Money]:
    return [risk.margin_of(portfolio, profits) for profits in simulation.profits_of_each(held)]


def expected_cost(plan: HedgePlan) -> Money:
    costs = (abs(plan.lots.get(str(each), 0)) * each.cost for each in preferred(plan.portfolio))
    return plan.book.money(sum(costs))


def expected_premium(plan: HedgePlan) -> Money:
    """The expected cost, in the currency that the hedge trades in."""
    currency = setup.value_of(plan.portfolio, holdings(plan)).currency
    return quotes.rates(plan.book).convert(expected_cost(plan), currency)


def check_editable(plan: HedgePlan) -> None:
    require_open(plan.portfolio)
    if plan.executed_at or plan.auctions.under_way().exists():
        raise Refused("This hedge is executed, or in an auction.")


def why_outdated(plan: HedgePlan) -> str:
    """Empty while the risk that it was proposed against is all still there. More may have come,
    as when a client joins the liquidation."""
    if not (held := risk.net_quantities(plan.portfolio, plan.cluster)):
        return "This hedge is outdated: no position is left to hedge."
    if plan.positions_digest == risk.positions_digest(held):
        return ""
    kept = _shares_kept(plan)
    # With no figures of risk, only the positions can tell. Release 0.1.0 did not note them.
    if (kept or not plan.positions_digest) and all(each > 1 or isclose(each, 1) for each in kept):
        return ""
    return "This hedge is outdated: the positions have changed since it was proposed. Propose anew."


def _shares_kept(plan: HedgePlan) -> list[float]:
    """Of each sensitivity; and of the scenarios' results, which also know options."""
    portfolio = plan.portfolio
    now = risk.sensitivities(portfolio, plan.cluster)
    kept = [now.get(factor, 0) / then for factor, then in plan.risk_before.items()]
    if (noted := _as_noted(plan.held_before, {})).quantities:
        held = (noted, risk.open_positions(portfolio, plan.cluster))
        then, today = risk.simulate(portfolio, *held).profits_of_each(held)
        kept += [float(today @ then / (then @ then))] if then.any() else []
    return kept


def check_current(plan: HedgePlan) -> None:
    if why := why_outdated(plan):
        raise Refused(why)


def check_executable(plan: HedgePlan) -> None:
    check_editable(plan)
    check_current(plan)


def edit(by: User, plan: HedgePlan, hedge: HedgeInstrument, lots: int) -> None:
    with writing(plan.book, plan):
        check_editable(plan)
        if abs(lots) * hedge.lot_size >= limits.LARGEST_WHOLE:
            raise Invalid.at("lots", "This is too large to book.")
        plan.lots = {
            code: count for code, count in (plan.lots | {str(hedge): lots}).items() if count
        }
        plan.save()
        plan.case.record(
            by, "hedge.edited", f"{plan}: {counted(lots, 'lot')} of {hedge}.", about=plan.portfolio
        )


def note_risk(plan: HedgePlan) -> None:
    plan.risk_before = risk.sensitivities(plan.portfolio, plan.cluster)
    plan.held_before = risk.open_positions(plan.portfolio, plan.cluster).as_json()
    plan.save()


def holdings(plan: HedgePlan) -> list[setup.Holding]:
    """What the CCP gives up, which is the opposite of what it buys."""
    check_executable(plan)
    if not plan.lots:
        raise Refused("This hedge has no lots.")
    sizes = {str(each): each.lot_size for each in preferred(plan.portfolio)}
    listed = cases.priced(plan.book, plan.book.instruments.filter(code__in=plan.lots))
    return [(each, -plan.lots[each.code] * sizes[each.code]) for each in listed]


def execute_bilaterally(
    by: User, plan: HedgePlan, counterparty: Member, premium: Decimal, reference: str
) -> Trade:
    with writing(plan.book, plan):
        given_up = holdings(plan)
        worth = setup.value_of(plan.portfolio, given_up)
        note_risk(plan)
        trade = book_trade(
            plan.portfolio,
            Trade.Kind.HEDGE,
            setup.legs_of(given_up),
            worth - money_at("premium", premium, worth.currency),
            counterparty=counterparty.trading_account(),
            reference=reference,
            cluster=plan.cluster,
        )
        mark_executed(plan)
        plan.case.record(
            by, "hedge.executed", f"{plan}: traded with {counterparty.code}.", about=plan.portfolio
        )
        return trade


def put_to_auction(by: User, plan: HedgePlan, terms: setup.Terms) -> Auction:
    with writing(plan.book, plan):
        if uneven := [code for code, lots in plan.lots.items() if lots % terms.units]:
            raise Invalid.at("units", f"The lots of {uneven[0]} do not divide into so many units.")
        if (terms.hedge_minimum or 0) > terms.units:
            raise Invalid.at("hedge_minimum", "The minimum cannot exceed the units.")
        given_up = holdings(plan)
        note_risk(plan)
        return setup.draft(by, plan.portfolio, replace(terms, cluster=plan.cluster), given_up, plan)


def mark_executed(plan: HedgePlan) -> None:
    """Once its trades are booked."""
    hedges = plan.portfolio.trades.hedges().filter(cluster=plan.cluster)
    plan.trades.add(*hedges.filter(hedge_plans=None))
    plan.executed_at = plan.book.now()
    _measure(plan)


def follow_reversal(plan: HedgePlan) -> None:
    if plan.trades.standing().exists():
        _measure(plan)
        return
    plan.executed_at = plan.margin_before = plan.margin_after = None
    plan.risk_after, plan.held_after = {}, {}
    plan.save()


def _measure(plan: HedgePlan) -> None:
    """With the margin of the book as it really stands, since an auction may fill only in part."""
    portfolio = plan.portfolio
    before = _as_noted(plan.held_before, plan.risk_before)
    after = risk.open_positions(portfolio, plan.cluster)
    if (simulation := risk.simulate(portfolio, before, after)).names:
        margins = _margins(portfolio, simulation, before, after)
        plan.margin_before, plan.margin_after = (each.amount for each in margins)
    plan.risk_after, plan.held_after = risk.sensitivities(portfolio, plan.cluster), after.as_json()
    plan.save()
