"""Staff: the steps for when auctions fail. Each approval describes the effect on every member."""

from pydantic import Field

from auctions.api.setup import Cluster
from auctions.models import HedgePlan
from dmp.api.endpoints import Call
from dmp.api.shapes import Body, Line
from dmp.approvals.api import proposing
from dmp.cases.models import CaseGroup
from waterfall.services.cash_settlement import CashSettlement
from waterfall.services.swap_allocation import AllocateSwaps, AssignHedge
from waterfall.services.tear_up import TearUp


class LastResortRequest(Body):
    no_hedge_reason: Line = Field("", description="If it was not hedged, why not.")
    no_sale_reason: Line = Field("", description="If an allowed sale was not tried, why not.")


class TearUpRequest(LastResortRequest):
    bids_were_reasonable: bool = Field(True, description="If so, as is usual, their price is used.")


class HedgeAssignmentRequest(Body):
    by_maturity: bool = Field(False, description="Share by margin in each maturity bucket.")


class AllocationRequest(LastResortRequest, HedgeAssignmentRequest):
    cluster: Cluster


@proposing("portfolios/<portfolio>/tear-up/")
def tear_up(call: Call, portfolio: CaseGroup, body: TearUpRequest) -> TearUp:
    """The listed positions that are left end against survivors' opposite positions."""
    return TearUp(portfolio, **vars(body))


@proposing("hedges/<hedge>/assign/")
def assign_hedge(call: Call, hedge: HedgePlan, body: HedgeAssignmentRequest) -> AssignHedge:
    """After a failed swap auction, members with swaps in this currency must take the hedge."""
    return AssignHedge(hedge.portfolio, plan=hedge, by_maturity=body.by_maturity)


@proposing("portfolios/<portfolio>/allocation/")
def allocate_swaps(call: Call, portfolio: CaseGroup, body: AllocationRequest) -> AllocateSwaps:
    """After assigned hedges and a second failed auction, those who had to bid take the swaps."""
    return AllocateSwaps(portfolio, **vars(body))


@proposing("portfolios/<portfolio>/cash-settlement/")
def cash_settle_group(call: Call, portfolio: CaseGroup, body: LastResortRequest) -> CashSettlement:
    """Every position in the group, of every member, ends at the last settlement price."""
    return CashSettlement(portfolio, **vars(body))
