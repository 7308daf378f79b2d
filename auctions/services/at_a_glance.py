"""Each auction of a case in one line, for the overview and the situation report."""

from collections import Counter
from uuid import UUID

from auctions.models import Auction, Invitation, Submission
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
    # In the order of their stamps, so that each firm's latest stands.
    sent = Submission.objects.filter(auction__in=auctions)
    withdrawn = dict(sent.values_list("invitation", "withdrawn"))
    bids, obliged, answered = Counter[UUID](), Counter[UUID](), Counter[UUID]()
    invited = Invitation.objects.filter(auction__in=auctions).taking_part().order_by()
    for id, auction, minimum in invited.values_list("pk", "auction", "min_units"):
        has_bid = not withdrawn.get(id, True)
        bids[auction] += has_bid
        obliged[auction] += bool(minimum)
        answered[auction] += bool(minimum) and has_bid
    return {
        id: f"{counted(bids[id], 'bid')} in"
        + (f", from {answered[id]:,} of {obliged[id]:,} who must" if obliged[id] else "")
        for id in auctions
    }
