"""Each auction of a case in one line, for the overview and the situation report."""

from collections import defaultdict
from uuid import UUID

from auctions.models import Auction, Invitation
from auctions.services.turnout import latest_bids, with_a_bid
from dmp.cases.models import Case
from dmp.cases.registries import AuctionLine
from dmp.core.words import counted

State = Auction.State
STATES: dict[str, str] = {State.CLOSED: "To award", State.REJECTED: "Set aside"}


def lines(case: Case) -> list[AuctionLine]:
    held = Auction.objects.filter(portfolio__case=case).exclude(state=State.CANCELLED)
    fields = ("title", "round", "is_last_look", "state", "closes_at", "lapses_at")
    auctions = list(held.only(*fields))
    turnouts = _turnouts([each.pk for each in auctions if each.state in (State.OPEN, State.CLOSED)])
    return [
        AuctionLine(
            str(each),
            each.get_absolute_url(),
            STATES.get(each.state) or each.get_state_display(),
            is_live=each.state in Auction.UNDER_WAY,
            due={"open": each.closes_at, "closed": each.lapses_at}.get(each.state),
            turnout=turnouts.get(each.pk, ""),
        )
        for each in auctions
    ]


def _turnouts(auctions: list[UUID]) -> dict[UUID, str]:
    if not auctions:
        return {}
    bidding = with_a_bid(latest_bids(auctions))
    # By auction, and by whether the seat is simulated: whether each must bid, and has.
    seats: dict[tuple[UUID, bool], list[tuple[bool, bool]]] = defaultdict(list)
    invited = Invitation.objects.filter(auction__in=auctions).taking_part().order_by()
    simulated = set(invited.simulated().values_list("pk", flat=True))
    for id, auction, minimum in invited.values_list("pk", "auction", "min_units"):
        seats[auction, id in simulated].append((bool(minimum), id in bidding))
    return {id: _apart(seats[id, False], seats[id, True]) for id in auctions}


def _apart(people: list[tuple[bool, bool]], simulated: list[tuple[bool, bool]]) -> str:
    if not simulated:
        return _turnout(people)
    in_person = f"In person: {_turnout(people)}. " if people else ""
    return f"{in_person}Simulated: {_turnout(simulated)}"


def _turnout(seats: list[tuple[bool, bool]]) -> str:
    obliged = [has_bid for must, has_bid in seats if must]
    answered = f", from {sum(obliged):,} of {len(obliged):,} who must" if obliged else ""
    return f"{counted(sum(has_bid for _, has_bid in seats), 'bid')} in{answered}"
