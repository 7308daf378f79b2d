"""Simulated bidders. Each reads its own invitation and bids through the usual service."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from math import inf, sqrt
from uuid import UUID

from django.db.models import Q, QuerySet

from auctions import access, unit_files
from auctions.models import Auction, Invitation, Submission
from auctions.rules.document import Line
from auctions.services import bidding
from auctions.services.valuation import Figures
from dmp.books.services import set_clock
from dmp.cases import access as cases
from dmp.core.errors import Refused
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.members.models import Member, Role
from dmp.users.models import User
from drills.models import Drill
from drills.rules.bidders import Intention, Offer, intention, predatory
from drills.rules.scenario import Surprises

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
    # A real bidder's own risk system would work the unit's margin out.
    margin = float(Figures(auction, auction.currency).unit_margin)
    by_value = SECURITY_RISK * abs(float(auction.guide))
    if auction.product in (Auction.Product.LISTED, Auction.Product.BOND):
        return MARGIN_RISK * margin or by_value
    header, *swaps = unit_files.rows(auction, "swaps")
    notionals = [float(row[header.index("payNotional")]) for row in swaps]
    # Hedges add notional but take risk away.
    return min(SWAP_RISK * sqrt(sum(each**2 for each in notionals)), margin or inf) or by_value


def _capacities(auction: Auction) -> dict[str, float]:
    """By member, from its own margin in the group. Without any, it is as small as the smallest."""
    book = auction.book
    rate = float(quotes.rates(book).rate(book.currency, auction.currency))
    margins = cases.cluster_margins(auction.portfolio, "")
    own = {code: MARGIN_RISK * float(margin) * rate for code, margin in margins.items() if margin}
    least = min(own.values(), default=inf)
    return defaultdict(lambda: least, own)


def _appetite(surprises: Surprises, auction: Auction) -> float:
    if surprises.thin_bidding and auction.product == Auction.Product.LISTED:
        return THIN_APPETITE
    return 0 if surprises.no_swap_bids and auction.product in Instrument.OTC else 1


def surprises_in(surprises: Surprises, auction: Auction) -> list[str]:
    """By name, those that change how simulated seats bid in it."""
    if not (appetite := _appetite(surprises, auction)):
        return ["no_swap_bids"]
    found = ["thin_bidding"] if appetite == THIN_APPETITE else []
    return found + ["predatory_bid"] * (
        surprises.predatory_bid and auction.mechanism.is_liquidation
    )


def _bidder_roles(drill: Drill) -> QuerySet[Role]:
    kind = Role.Kind.BIDDER
    return Role.objects.filter(member__book=drill.book, kind=kind, user__is_simulated=True)


def seated_in(drill: Drill, auction: Auction) -> QuerySet[Invitation]:
    """What a client wins goes to its member's books, so none bids through a firm of people."""
    own = auction.invitations.filter(firm__in=_bidder_roles(drill).values("member"))
    return own.exclude(via__code__in=drill.scenario.participants.people)


def _intentions(
    drill: Drill, auction: Auction, seated: QuerySet[Invitation]
) -> Iterator[tuple[Invitation, Intention | None]]:
    if not (waiting := list(seated.filter(submissions=None).select_related("firm", "via"))):
        return
    surprises, capacities = drill.scenario.surprises, _capacities(auction)
    appetite, predator = _appetite(surprises, auction), None
    if "predatory_bid" in surprises_in(surprises, auction):
        predator = seated.order_by("-min_units", "firm__code", "pk").first()
    for own in waiting:
        offer = Offer(
            auction.calc_format,
            float(auction.guide),
            _risk(auction),
            own.min_units,
            auction.known_units,
            capacities[own.firm.code],
            float(auction.max_spread or inf),
        )
        own_dice = drill.dice("bid", auction.number, own.code)
        if own == predator:
            yield own, predatory(offer, own_dice)
        else:
            yield own, intention(offer, drill.scenario.participants, appetite, own_dice)


def withdraw(firm: Member) -> None:
    """Withdraws the simulated bids of the firm, and of clients through it, from open auctions.
    People who take its seat must not be bound by them."""
    sent = Submission.objects.filter(
        Q(invitation__firm=firm) | Q(invitation__via=firm),
        auction__state=Auction.State.OPEN,
        user__is_simulated=True,
    )
    for invitation, user in {(each.invitation, each.user) for each in sent}:
        if (now := firm.book.now()) >= invitation.auction.closes_at:
            raise Refused(f"{invitation.auction} is closing. Try again in a moment.")
        bid = bidding.Bid([], now, "simulated-withdrawal", slips_confirmed=True)
        bidding.submit(user, access.invitations(user).get(pk=invitation.pk), bid)


def bid_until(drill: Drill, end: datetime) -> None:
    """Before the clock jumps to `end`: each bid that would be sent on the way, at its own time."""
    for bid in planned_bids(drill):
        if bid.at <= end:
            set_clock(drill.book, reading=max(bid.at, drill.book.now()))
            bid.send(bid.at)


def planned_bids(drill: Drill) -> list[PlannedBid]:
    book, planned = drill.book, []
    bidders = {role.member_id: role.user for role in _bidder_roles(drill).select_related("user")}
    for auction in Auction.objects.filter(portfolio__case__book=book, state=Auction.State.OPEN):
        assert auction.opened_at is not None
        for own, meant in _intentions(drill, auction, seated_in(drill, auction)):
            if meant:
                at = auction.opened_at + (auction.closes_at - auction.opened_at) * meant.when
                planned.append(PlannedBid(at, bidders[own.firm_id], own.pk, meant.lines))
    return sorted(planned, key=lambda bid: bid.at)
