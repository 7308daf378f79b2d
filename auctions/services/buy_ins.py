"""Short bonds are never auctioned. They are bought in, once all relevant members were asked."""

from collections.abc import Iterable

from django.db.models import Q

from auctions.models import Auction, BondSheet, Invitation
from auctions.services import participants
from dmp.cases.models import CaseGroup
from dmp.cases.rules.loss import Exposure
from dmp.market.models import Instrument
from dmp.members.models import Member

State = Auction.State


def is_short_bond(exposure: Exposure) -> bool:
    return exposure.type == Instrument.Type.BOND and exposure.open < 0


def relevant_members(portfolio: CaseGroup, clusters: Iterable[str]) -> set[Member]:
    """Those that a bond auction would oblige, and those whose trading sheet lists the cluster.
    Where there are none, every member is relevant."""
    everyone = portfolio.book.members.current().clearing()
    found: set[Member] = set()
    for cluster in set(clusters):
        listed = everyone.filter(pk__in=BondSheet.objects.filter(cluster=cluster).values("member"))
        own = {*listed, *participants.must_bid(portfolio, "bond", cluster)}
        found |= own or set(everyone)
    return found


def not_asked(portfolio: CaseGroup, shorts: Iterable[Exposure]) -> list[str]:
    """The relevant members that could not yet quote for one of these. Several requests add up,
    but not one that was cancelled, or set aside after an outage."""
    ran = portfolio.auctions.requests().filter(
        Q(state__in=(State.CLOSED, State.AWARDED))
        | Q(state__in=(State.FAILED, State.REJECTED), outage=""),
    )
    buying = Invitation.objects.filter(auction__in=ran, auction__items__quantity__lt=0)
    asked = set(buying.values_list("auction__items__instrument", "firm"))
    shorts = list(shorts)
    relevant = {name: relevant_members(portfolio, [name]) for name in {e.cluster for e in shorts}}
    return sorted(
        {m.code for e in shorts for m in relevant[e.cluster] if (e.id, m.pk) not in asked}
    )
