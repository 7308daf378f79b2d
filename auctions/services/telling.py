"""Messages to bidders. None holds a price, and none goes to more than one firm."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from auctions.models import Auction, Batch, Invitation
from dmp.notices.services import Message, agents_of, notify
from dmp.store import live
from dmp.users.models import User

Told = tuple[Invitation, str]
_gathered: ContextVar[list[Told] | None] = ContextVar("gathered", default=None)


def tell_bidders(auction: Auction, subject: str, text_for: Callable[[Invitation], str]) -> None:
    invitations = auction.invitations.taking_part().select_related("firm", "via")
    _tell(auction, subject, [(each, text) for each in invitations if (text := text_for(each))])


def tell_firm(invitation: Invitation, subject: str, text: str) -> None:
    _tell(invitation.auction, subject, [(invitation, text)])


def _tell(auction: Auction, subject: str, told: list[Told]) -> None:
    """The subject names the firm, since an agent hears of each firm that it bids for."""
    if (gathered := _gathered.get()) is not None:
        gathered += told
        return
    by_member: dict[int | None, dict[int, Message]] = defaultdict(dict)
    for each, text in told:
        message = Message(f"{subject}: {each}", text, each.get_absolute_url())
        by_member[each.via_id][each.firm_id] = message
    for via, messages in by_member.items():
        # A firm's agents hear nothing of what it bids for another member.
        notify(auction.book, messages, agents_in=None if via else auction.portfolio.group_id)


@contextmanager
def in_one_message(batch: Batch, subject: str) -> Iterator[None]:
    """What bidders are told meanwhile reaches each firm as one message, at the end."""
    gathered: list[Told] = []
    token = _gathered.set(gathered)
    try:
        yield
    finally:
        _gathered.reset(token)
    if gathered:
        readers = _by_reader(gathered).items()
        notify(batch.book, {firm: _one_message(batch, subject, own) for firm, own in readers})


def _by_reader(told: list[Told]) -> dict[int, list[Told]]:
    firms = {each.firm_id for each, _ in told}
    groups = {each.auction.portfolio.group_id for each, _ in told}
    agents = defaultdict(list)
    for group in groups:
        for member, agent in agents_of(firms, group):
            agents[member, group].append(agent)
    found = defaultdict(list)
    for each, text in told:
        acting = [] if each.via_id else agents[each.firm_id, each.auction.portfolio.group_id]
        for reader in (each.firm_id, *acting):
            found[reader].append((each, text))
    return found


def _one_message(batch: Batch, subject: str, told: list[Told]) -> Message:
    lots = defaultdict(list)
    for each, text in told:
        lots[text].append(f"- {each}")
    codes = ", ".join(dict.fromkeys(each.code for each, _ in told))
    body = "\n\n".join("\n".join([text, *names]) for text, names in lots.items())
    return Message(f"{subject}: {batch} for {codes}", body, batch.bidders_url)


def refresh_bidders(invitation: Invitation) -> None:
    """The firm's own pages and the staff's board. Other firms hear nothing."""
    auction = invitation.auction
    batch = [live.subject(Batch(pk=auction.batch_id))] if auction.batch_id else []
    live.publish(live.STAFF, about=[live.subject(auction), *batch])
    own = [live.subject(invitation), live.BIDS, *batch]
    live.publish(live.member_topic(invitation.firm_id), about=own)


def note_visit(by: User, invitation: Invitation, column: str) -> None:
    """For the staff's board: when the firm first opened the invitation, or downloaded the unit."""
    if not by.is_staff and getattr(invitation, column) is None:
        Invitation.objects.filter(pk=invitation.pk).update(**{column: invitation.book.now()})
        refresh_bidders(invitation)
