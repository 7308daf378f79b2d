"""Proposing a hedge, changing its lots, and trading it bilaterally or by auction."""

from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from auctions import access
from auctions.api.auctions import AuctionShape
from auctions.api.setup import Cluster, NotNegative, TimingRequest, Units
from auctions.models import HedgePlan
from auctions.rules.formats import HEDGE
from auctions.services import doubts, hedging, setup
from dmp.api.endpoints import Call, get, listing, pick, post
from dmp.api.shapes import Body, Doubtful, Figure, From, Id, Line, MoneyShape, Shape
from dmp.cases.api.trades import TradeShape
from dmp.cases.models import CaseGroup
from dmp.notices.api import questioned
from dmp.web.doors import OVERSEERS, STAFF


class HedgeLeg(Shape):
    instrument: str
    lots: int = Field(description="Positive if the CCP buys.")


def _legs(plan: HedgePlan) -> list[HedgeLeg]:
    return [HedgeLeg(instrument=code, lots=lots) for code, lots in sorted(plan.lots.items())]


class HedgeSummary(Shape):
    id: Id
    portfolio_id: Id
    cluster: str
    legs: Annotated[list[HedgeLeg], From(_legs)]
    executed_at: datetime | None


class HedgeShape(HedgeSummary):
    """The margins are estimates. `warnings` says what they leave out, and if it is outdated."""

    margin_before: MoneyShape
    margin_after: MoneyShape
    expected_cost: MoneyShape
    warnings: list[str]


def _in_full(plan: HedgePlan) -> HedgeShape:
    effect = hedging.effect(plan)
    outdated = "" if plan.executed_at else hedging.why_outdated(plan)
    return HedgeShape.of(
        plan,
        margin_before=effect.margin_before,
        margin_after=effect.margin_after,
        expected_cost=effect.cost,
        warnings=[each for each in (outdated, *effect.gaps()) if each],
    )


@listing("portfolios/<portfolio>/hedges/", HedgePlan, HedgeSummary, who=OVERSEERS)
def list_hedges(call: Call, portfolio: CaseGroup) -> QuerySet[HedgePlan]:
    return access.hedge_plans(call.user).filter(portfolio=portfolio)


@get("hedges/<hedge>/", who=OVERSEERS)
def get_hedge(call: Call, hedge: HedgePlan) -> HedgeShape:
    return _in_full(hedge)


class HedgeRequest(Body):
    cluster: Cluster | None = None
    multiple: Units = Field(1, description="For an auction, the number of units that it will have.")
    empty: bool = Field(False, description="Start with no lots, and set them one by one.")


@post("portfolios/<portfolio>/hedges/", who=STAFF, status=201)
def propose_hedge(call: Call, portfolio: CaseGroup, body: HedgeRequest) -> HedgeShape:
    """Finds the whole lots that leave the least margin plus cost, within surveyed liquidity."""
    cluster, solve = body.cluster or "", not body.empty
    return _in_full(
        hedging.propose(call.user, portfolio, cluster, multiple=body.multiple, solve=solve)
    )


class HedgeLegRequest(Body):
    instrument: Line = Field(description="One of the group's preferred instruments.")
    lots: int = Field(strict=True, description="Positive if the CCP buys; 0 leaves it out.")


@post("hedges/<hedge>/legs/", who=STAFF)
def set_hedge_leg(call: Call, hedge: HedgePlan, body: HedgeLegRequest) -> HedgeShape:
    preferred = hedging.preferred(hedge.portfolio, hedge.cluster)
    chosen = pick("instrument", body.instrument, preferred, "instrument__code")
    hedging.edit(call.user, hedge, chosen, body.lots)
    return _in_full(hedge)


class HedgeTradeRequest(Doubtful):
    counterparty: Line
    premium: Figure = Field(description="What the CCP pays beyond the value at the latest prices.")
    reference: Line


@post("hedges/<hedge>/execute/", who=STAFF, status=201)
def execute_hedge(call: Call, hedge: HedgePlan, body: HedgeTradeRequest) -> TradeShape:
    """Records a bilateral trade. The hedge joins the portfolio that is later sold."""
    firm = pick("counterparty", body.counterparty, call.book.members.current())
    step = f"Record a bilateral trade: {hedge}"
    with questioned(
        call, body, step, lambda: doubts.of_hedge(hedge, body.premium), case=hedge.case_id
    ):
        return TradeShape.of(
            hedging.execute_bilaterally(call.user, hedge, firm, body.premium, body.reference)
        )


class HedgeAuctionRequest(TimingRequest):
    units: Units = 1
    distance: NotNegative = Field(description="Added to the winners' spread: the maximum spread.")
    min_units: Units | None = Field(None, description="For each participant.")
    reserve: Figure | None = Field(None, description="The least that the CCP takes for a unit.")


@post("hedges/<hedge>/auctions/", who=STAFF, status=201)
def set_up_hedge_auction(call: Call, hedge: HedgePlan, body: HedgeAuctionRequest) -> AuctionShape:
    """From here on it is opened, bid for and awarded as any auction is."""
    terms = setup.Terms(
        **body.times(),
        format=HEDGE.name,
        units=body.units,
        distance=body.distance,
        hedge_minimum=body.min_units,
        reserve=body.reserve,
    )
    return AuctionShape.of(hedging.put_to_auction(call.user, hedge, terms))
