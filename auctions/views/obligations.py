"""Bidders: what each open auction still asks of the firm, and what missing it would cost."""

from collections.abc import Iterator

from auctions import access
from auctions.models import Auction, Invitation
from auctions.services import penalties
from auctions.views.ladders import counted_units
from dmp import registry
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.users.models import User
from dmp.web.blocks import Block, Table
from dmp.web.values import Badge, Deadline, Link

JUNIOR = "your contribution is used first, in proportion to the units missed"


def cost_of_missing(invitation: Invitation) -> str:
    if not invitation.min_units:
        return "Nothing: bidding is voluntary."
    fine = penalties.fine_for_not_bidding(invitation)
    match invitation.auction.format:
        case Auction.Format.HEDGE:
            return f"No fine, but {JUNIOR}."
        case Auction.Format.SINGLE_UNIT:
            return f"You are fined {fine}, and your contribution is used first."
        case Auction.Format.BOND:
            return f"For units not bid you are fined up to {fine}, and {JUNIOR}."
    # Only the formula and the cap, since the amount would reveal the unit count.
    rules = invitation.auction.rules
    rate = Money.rounded(rules.fine_per_percent, rules.amounts_currency)
    cap = Money.rounded(rules.fine_cap, rules.amounts_currency)
    return (
        f"If units stay unsold, {JUNIOR}, and you are fined {rate} per 1% of all units, "
        f"at most {cap}. A share of the loss on them can replace the fine."
    )


def obligation(user: User, invitation: Invitation) -> Badge:
    if invitation.pending_bids.filter(decided=False).exists():
        return Badge("A bid awaits approval", "bad")
    latest = invitation.submissions.last()
    if latest is None or latest.withdrawn:
        least = invitation.min_units
        return Badge(f"Bid for {least:,} unit(s)", "bad") if least else Badge("Voluntary")
    counted = counted_units(invitation.auction, access.standing_bid(user, invitation))
    if access.sees_prices(user, invitation) and counted < invitation.min_units:
        return Badge(f"{invitation.min_units - counted:,} more unit(s) needed", "bad")
    return Badge("Bid is in", "good")


def auctions_at_a_glance(user: User, book: Book) -> Iterator[Block]:
    own = access.invitations(user).filter(auction__portfolio__case__book=book)
    is_open = {"auction__state": Auction.State.OPEN}
    name: Json = {
        "Auction": lambda each: Link(str(each.auction), each.get_absolute_url()),
        "For": "firm.code",
    }
    yield Table(
        "Open auctions",
        own.filter(**is_open).order_by("auction__closes_at", "auction__number"),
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
            ended.order_by("-auction__number"),
            {**name, "State": "auction.get_state_display", "Closed": "auction.closes_at"},
            search=["auction__title"],
        )


registry.member_home.add("10 auctions", auctions_at_a_glance)
