"""Which step of the last resort comes next, once auctions have left positions open."""

from collections.abc import Iterator
from urllib.parse import urlencode

from django.urls import reverse

from auctions.models import Auction
from auctions.services import hedging
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseGroup
from dmp.cases.registries import Step, StepCode
from dmp.core.errors import Refused
from dmp.market.models import Instrument
from waterfall.services import cash_settlement, swap_allocation, tear_up
from waterfall.services.last_resort import (
    check_offered,
    mandatory_auctions,
    may_have_failed,
    survivors_positions,
)

# The recovery tool that each door leads to.
TOOLS = {
    "TearUpListed": tear_up.TearUp.kind,
    "ProposeHedge": swap_allocation.AssignHedge.kind,
    "Allocate": swap_allocation.AllocateSwaps.kind,
    "SettleGroup": cash_settlement.CashSettlement.kind,
}


def steps(case: Case) -> Iterator[Step]:
    for portfolio in case.groups.still_open():
        if _has_failed(portfolio):
            gentler = [*_tear_up(portfolio), *_swaps(portfolio)]
            text = f"Nobody took what is left of {portfolio}: try again, or cash settle the group"
            yield from gentler or [_step(portfolio, text, "SettleGroup")]


def _has_failed(portfolio: CaseGroup) -> bool:
    try:
        check_offered(portfolio)
    except Refused:
        return False
    offers = mandatory_auctions(portfolio) or portfolio.auctions.requests()
    # Only its latest round says how a portfolio fared.
    latest = {each.lot: each for each in offers if each.state != Auction.State.CANCELLED}
    still_open = cases.open_book(portfolio.case, portfolio.group).values("instrument")
    return may_have_failed(
        each for each in latest.values() if each.items.filter(instrument__in=still_open).exists()
    )


def _step(portfolio: CaseGroup, text: str, door: str, **query: str) -> Step:
    url = reverse(door, args=[portfolio.pk]) + (f"?{urlencode(query)}" if query else "")
    return Step(
        text, url, portfolio.holding_ends, proposes=TOOLS[door], code=StepCode.USE_RECOVERY_TOOL
    )


def _tear_up(portfolio: CaseGroup) -> Iterator[Step]:
    if tear_up.has_opposite_positions(portfolio):
        text = f"The auction left positions in {portfolio} open: try again, or tear them up"
        yield _step(portfolio, text, "TearUpListed")


def _swaps(portfolio: CaseGroup) -> Iterator[Step]:
    still_open = cases.open_book(portfolio.case, portfolio.group).values("instrument")
    swaps = Instrument.objects.filter(pk__in=still_open, type__in=Instrument.OTC)
    for cluster in sorted(set(swaps.values_list("cluster", flat=True).distinct())):
        if mandatory_auctions(portfolio, cluster).exists():
            yield from _swaps_of(portfolio, cluster)


def _swaps_of(portfolio: CaseGroup, cluster: str) -> Iterator[Step]:
    name = f"{portfolio} {cluster}"
    if swap_allocation.assigned_hedge(portfolio, cluster) is None:
        held = survivors_positions(portfolio).filter(
            instrument__type__in=Instrument.OTC, instrument__cluster=cluster
        )
        if not (held.exists() and hedging.preferred(portfolio, cluster).exists()):
            return
        text = f"The auction of {name} failed: try again, or assign a hedge to the members"
        if plan := portfolio.hedges.filter(cluster=cluster, executed_at=None).last():
            url = plan.get_absolute_url()
            yield Step(
                text,
                url,
                portfolio.holding_ends,
                proposes=TOOLS["ProposeHedge"],
                code=StepCode.USE_RECOVERY_TOOL,
            )
        else:
            yield _step(portfolio, text, "ProposeHedge", cluster=cluster)
    elif swap_allocation.second_auction(portfolio, cluster) is None:
        text = f"Auction {name} again, with its assigned hedge"
        yield Step(
            text, portfolio.get_absolute_url(), portfolio.holding_ends, code=StepCode.LIQUIDATE
        )
    elif swap_allocation.takers(portfolio, cluster):
        text = f"The second auction of {name} failed: allocate the swaps"
        yield _step(portfolio, text, "Allocate", cluster=cluster)
