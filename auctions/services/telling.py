"""Messages to bidders. None holds a price, and none goes to more than one firm."""

from collections import defaultdict
from collections.abc import Callable

from auctions.models import Auction, Invitation
from dmp.notices.services import Message, notify
from dmp.store import live
from dmp.users.models import User


def tell_bidders(auction: Auction, subject: str, text_for: Callable[[Invitation], str]) -> None:
    """The subject names the firm, since an agent hears of each firm that it bids for."""
    by_member: dict[int | None, dict[int, Message]] = defaultdict(dict)
    for each in auction.invitations.taking_part().select_related("firm", "via"):
        if text := text_for(each):
            told = Message(f"{subject}: {each}", text, each.get_absolute_url())
            by_member[each.via_id][each.firm_id] = told
    for via, messages in by_member.items():
        _send(auction, messages, via)


def tell_firm(invitation: Invitation, subject: str, text: str) -> None:
    message = Message(f"{subject}: {invitation}", text, invitation.get_absolute_url())
    _send(invitation.auction, {invitation.firm_id: message}, invitation.via_id)


def _send(auction: Auction, messages: dict[int, Message], via: int | None) -> None:
    """A firm's agents hear nothing of what it bids for another member."""
    notify(auction.book, messages, agents_in=None if via else auction.portfolio.group_id)


def refresh_bidders(invitation: Invitation) -> None:
    """The firm's own pages and the staff's board. Other firms hear nothing."""
    live.publish(live.STAFF, about=[live.subject(invitation.auction)])
    live.publish(live.member_topic(invitation.firm_id), about=[live.subject(invitation), live.BIDS])


def note_visit(by: User, invitation: Invitation, column: str) -> None:
    """For the staff's board: when the firm first opened the invitation, or downloaded the unit."""
    if not by.is_staff and getattr(invitation, column) is None:
        Invitation.objects.filter(pk=invitation.pk).update(**{column: invitation.book.now()})
        refresh_bidders(invitation)
