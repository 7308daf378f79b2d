"""Bidders: what each open auction still asks of the firm, and what missing it would cost."""

from collections.abc import Iterator

from auctions import access
from auctions.models import Auction, Invitation, PendingBid, Submission
from auctions.rules.formats.base import USED_FIRST
from auctions.services import pending_bids
from auctions.services.bid_advice import cost_of_missing
from auctions.views.ladders import outlook_of
from dmp.books.models import Book
from dmp.console.registries import member_home
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.users.models import User
from dmp.web.blocks import Block, Note, Table
from dmp.web.layout import Headline, Headlines
from dmp.web.values import Badge, Countdown, Deadline, Link

JUNIOR = USED_FIRST  # Released under this name.
IS_IN = "Bid is in"
BY_FIRM = ("firm__code", "apart", "via__code")


def obligation(user: User, invitation: Invitation) -> Badge:
    waiting = PendingBid.objects.filter(invitation=invitation).waiting().last()
    return obligation_with(user, invitation, invitation.submissions.last(), waiting)


def obligation_with(
    user: User, invitation: Invitation, latest: Submission | None, waiting: PendingBid | None
) -> Badge:
    """Staff learn only that there is a bid. A coordinator also learns whether it is enough."""
    if access.why_void(invitation):
        return Badge("None: this invitation is void")
    if waiting:
        noun = "bid" if user.is_staff else pending_bids.noun_for(waiting)
        return Badge(f"A {noun} awaits approval", "bad", released="A bid awaits approval")
    if latest is None or latest.withdrawn:
        if invitation.via:
            return Badge(f"No bid yet for {invitation.via.code}", "next")
        least = invitation.min_units
        return Badge(f"Bid for {counted(least, 'unit')}", "bad") if least else Badge("Voluntary")
    if user.is_staff:
        return Badge(IS_IN)
    cover = outlook_of(invitation).cover(access.unseal(latest).lines, invitation.min_units)
    if not access.sees_prices(user, invitation):
        if cover.short:
            return Badge("Short of the minimum", "bad", released=IS_IN)
        return Badge(IS_IN, "next")
    if cover.short:
        return Badge(f"{counted(cover.short, 'more unit')} needed", "bad")
    if cover.is_at_risk:
        return Badge("Bid is at risk", "warn", released=IS_IN)
    return Badge(IS_IN, "good" if cover.is_certain else "next")


def whose_bid(user: User, invitation: Invitation) -> Iterator[Note]:
    """So that a firm with several invitations does not send a ladder on the wrong one."""
    if invitation.via:
        yield Note(
            f"Here you bid for {invitation.via}. Your valid units count toward its minimum and no "
            "other, and what you win is booked to your firm's account with it."
        )
    same_firm = {"auction": invitation.auction_id, "firm": invitation.firm_id}
    # Most firms have one invitation, and every redraw of a desk asks this.
    if Invitation.objects.filter(**same_firm).count() == 1:
        return
    others = access.invitations(user).filter(**same_firm).exclude(pk=invitation.pk)
    if names := [each.via.code if each.via else "your own firm" for each in others]:
        yield Note(
            f"Bid apart for {', '.join(names)}: each has its own invitation on your home page.",
            "next",
        )


def auctions_at_a_glance(user: User, book: Book) -> Iterator[Block]:
    own = access.invitations(user).filter(auction__portfolio__case__book=book)
    is_open = {"auction__state": Auction.State.OPEN}
    name: Json = {
        "Auction": lambda each: Link(str(each.auction), each.get_absolute_url()),
        "For": "code",
    }
    running = own.filter(**is_open).order_by("auction__closes_at", "auction__number", *BY_FIRM)
    if first := running.first():
        closes, url = Countdown(first.auction.closes_at), first.get_absolute_url()
        yield Headlines(Headline("Next deadline for bids", closes, str(first.auction), "next", url))
    yield Table(
        "Open auctions",
        running,
        {
            **name,
            "Deadline": lambda each: Deadline(each.auction.closes_at),
            "Your obligation": lambda each: obligation(user, each),
            "If you miss it": cost_of_missing,
        },
        search=["auction__title"],
        empty="None is open. You will be told here and by e-mail.",
    )
    if (ended := own.exclude(**is_open)).exists():
        yield Table(
            "Earlier auctions",
            ended.order_by("-auction__number", *BY_FIRM),
            {**name, "State": "auction.get_state_display", "Closed": "auction.closes_at"},
            search=["auction__title"],
        ).short()


member_home.add("10 auctions", auctions_at_a_glance)
