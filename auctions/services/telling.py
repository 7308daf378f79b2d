"""Messages to bidders. None holds a price, and none goes to more than one firm."""

from collections.abc import Callable

from auctions.models import Auction, Invitation
from dmp.notices.services import Message, notify
from dmp.store import live
from dmp.users.models import User


def tell_bidders(auction: Auction, subject: str, text_for: Callable[[Invitation], str]) -> None:
    """The subject names the firm, since an agent hears of each firm that it bids for."""
    messages = {
        each.firm_id: Message(f"{subject}: {each}", text, each.get_absolute_url())
        for each in auction.invitations.filter(firm__suspended_at=None).select_related("firm")
        if (text := text_for(each))
    }
    notify(auction.book, messages, agents_in=auction.portfolio.group_id)


def tell_firm(invitation: Invitation, subject: str, text: str) -> None:
    message = Message(f"{subject}: {invitation}", text, invitation.get_absolute_url())
    group = invitation.auction.portfolio.group_id
    notify(invitation.book, {invitation.firm_id: message}, agents_in=group)


def refresh_bidders(invitation: Invitation) -> None:
    """The firm's own pages and the staff's board. Other firms hear nothing."""
    live.publish(live.STAFF, live.member_topic(invitation.firm_id))


def note_visit(by: User, invitation: Invitation, column: str) -> None:
    """For the staff's board: when the firm first opened the invitation, or downloaded the unit."""
    if not by.is_staff and getattr(invitation, column) is None:
        Invitation.objects.filter(pk=invitation.pk).update(**{column: invitation.book.now()})
        refresh_bidders(invitation)
