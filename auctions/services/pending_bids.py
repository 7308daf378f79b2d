"""Where a bid that was entered for a second person stands, in words."""

from auctions import access
from auctions.models import Auction, PendingBid
from dmp.members.models import Role
from dmp.wording import moment

Decision = PendingBid.Decision


def withdraws(pending: PendingBid) -> bool:
    return not access.unseal(pending).lines


def noun_for(pending: PendingBid) -> str:
    return "withdrawal" if withdraws(pending) else "bid"


def about_its_author(pending: PendingBid) -> str:
    """Empty while whoever entered it could still do so."""
    author = pending.entered_by
    if pending.approver_id:
        on_staff = author.is_active and author.manages_defaults
        return "" if on_staff else f"{author}, who keyed it, is no longer on the CCP's staff."
    if author.is_active and Role.Kind.BIDDER in access.roles_on(author, pending.invitation):
        return ""
    return f"{author}, who entered it, has left the firm or no longer bids for it."


def why_overtaken(pending: PendingBid) -> str:
    later = pending.invitation.submissions.filter(version__gt=pending.replaces).defer("sealed")
    if not (latest := later.last()):
        return ""
    return (
        f"Not sent: the firm's {latest} was received {moment(latest.received_at)}, after this was "
        "entered. To replace that, enter this again."
    )


def what_became_of(pending: PendingBid) -> str:
    """Empty while it waits."""
    noun, auction = noun_for(pending), pending.invitation.auction
    if not pending.decided:
        if auction.state == Auction.State.OPEN:
            return why_overtaken(pending)
        return f"Bidding ended before this {noun} was approved, so it was never sent."
    who = f" by {pending.decided_by}, {moment(pending.decided_at)}" if pending.decided_at else ""
    if sent := pending.invitation.submissions.filter(request_id=pending.request_id).first():
        return f"This {noun} was approved{who}. It was received as {sent}."
    if pending.decision == Decision.REPLACED:
        return f"This {noun} was replaced{who}, with a later one. It was never sent."
    return f"This {noun} was discarded{who}. It was never sent."
