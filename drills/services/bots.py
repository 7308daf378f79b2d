"""Simulated bidders. Each reads its own invitation and bids through the usual service."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from math import sqrt
from uuid import UUID

from auctions import access, unit_files
from auctions.models import Auction, Invitation
from auctions.rules.document import Line
from auctions.services import bidding
from auctions.services.valuation import Figures
from dmp.core.errors import Refused
from dmp.market.models import Instrument
from dmp.members.models import Role
from dmp.users.models import User
from drills.models import Drill
from drills.rules.bidders import Offer, intention
from drills.services.building import dice

THIN_APPETITE = 0.25
# What holding a position is thought to cost: of a security's value, and of swaps' root sum of
# squared notionals.
SECURITY_RISK, SWAP_RISK = 0.01, 0.02
# Of a unit's margin, where the format announces no spread.
MARGIN_RISK = 0.2


@dataclass(frozen=True)
class PlannedBid:
    at: datetime
    user: User
    invitation: UUID
    lines: list[Line]

    def send(self, received_at: datetime) -> None:
        with suppress(Refused, Invitation.DoesNotExist):
            invitation = access.invitations(self.user).get(pk=self.invitation)
            bid = bidding.Bid(self.lines, received_at, "simulated", slips_confirmed=True)
            bidding.submit(self.user, invitation, bid)


@lru_cache(maxsize=64)
def _risk(auction: Auction) -> float:
    if announced := auction.max_spread or auction.distance or auction.risk_parameter:
        return float(announced)
    if auction.product in (Auction.Product.LISTED, Auction.Product.BOND):
        # A real bidder's own risk system would work the unit's margin out.
        margin = Figures(auction, auction.currency).unit_margin
        return MARGIN_RISK * float(margin) or SECURITY_RISK * abs(float(auction.guide))
    header, *swaps = unit_files.rows(auction, "swaps")
    notionals = [float(row[header.index("payNotional")]) for row in swaps]
    return SWAP_RISK * sqrt(sum(each**2 for each in notionals)) or SECURITY_RISK * abs(
        float(auction.guide)
    )


def planned_bids(drill: Drill) -> list[PlannedBid]:
    book, scenario, planned = drill.book, drill.scenario, []
    roles = Role.objects.filter(member__book=book, kind=Role.Kind.BIDDER, user__is_simulated=True)
    bidders = {role.member_id: role.user for role in roles.select_related("user")}
    for auction in Auction.objects.filter(portfolio__case__book=book, state=Auction.State.OPEN):
        assert auction.opened_at is not None
        appetite = 1.0
        if scenario.surprises.thin_bidding and auction.product == Auction.Product.LISTED:
            appetite = THIN_APPETITE
        elif scenario.surprises.no_swap_bids and auction.product in Instrument.OTC:
            appetite = 0
        for own in auction.invitations.filter(firm__in=bidders, submissions=None).select_related(
            "firm", "via"
        ):
            offer = Offer(
                auction.calc_format,
                float(auction.guide),
                _risk(auction),
                own.min_units,
                auction.known_units,
            )
            if meant := intention(
                offer,
                scenario.participants,
                appetite,
                dice(drill, "bid", auction.number, own.code),
            ):
                at = auction.opened_at + (auction.closes_at - auction.opened_at) * meant.when
                planned.append(PlannedBid(at, bidders[own.firm_id], own.pk, meant.lines))
    return sorted(planned, key=lambda bid: bid.at)
