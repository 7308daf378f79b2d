"""Who may see an invitation, who may bid on it, and who may see its prices."""

from collections.abc import Collection, Iterator
from typing import Any
from uuid import UUID

from django.db.models import BigIntegerField, Exists, OuterRef, Q, QuerySet, UUIDField

from auctions.models import Auction, Batch, HedgePlan, Invitation, PendingBid, Submission
from auctions.models.bids import PendingBidQuerySet
from auctions.rules.document import Line
from auctions.rules.sealed import SealedBid
from auctions.rules.stored import UnsealedLine
from dmp.committees import access as committees
from dmp.core.documents import Json
from dmp.core.errors import Forbidden
from dmp.members.models import Appointment, Role
from dmp.notices.models import Notice
from dmp.store import keys
from dmp.store.prepared import Prepared
from dmp.users.models import User

ANNOUNCEMENT = "Notice"
SEE_PRICES = {Role.Kind.BIDDER, Role.Kind.BUSINESS_MANAGER}

# A role's kind, the firm that it acts for, and the groups (None for all) that it is limited to.
Power = tuple[str, int, set[int]]


_role_rows = Prepared(
    lambda user: (
        Role.objects.filter(user=user, member__suspended_at=None)
        .order_by()
        .values_list(
            "kind",
            "member",
            "group",
            "member__mandates__kind",
            "member__mandates__member",
            "member__mandates__group",
        )
    ),
    BigIntegerField(),
)
WITH_ITS_AUCTION = Invitation.objects.select_related("auction__portfolio__case__book", "firm")


def _plainly_may_bid(user: Any) -> Any:
    """Part of a query for invitations: a bidder of the firm itself, who has not seen the book."""
    in_group = Q(group=None) | Q(group=OuterRef("auction__portfolio__group"))
    own = Role.objects.filter(in_group, user=user, member=OuterRef("firm"), kind=Role.Kind.BIDDER)
    return Exists(own) & ~committees.attendee(user, "auction__portfolio")


# For a bid: without the case's rules, which are large, and in the usual case with no further query.
_invitation = Prepared(
    lambda pk, user: (
        WITH_ITS_AUCTION.filter(pk=pk)
        .defer("auction__portfolio__case__frozen_rules")
        .annotate(may_bid=_plainly_may_bid(user))
        .order_by()
    ),
    UUIDField(),
    BigIntegerField(),
)


def _powers(user: User) -> Iterator[tuple[Power, bool]]:
    """Each with whether it is held only as a member's agent."""
    for kind, firm, group, mandate, principal, mandate_group in _role_rows(user.pk):
        if kind != Role.Kind.MARKET_ADVISOR:
            yield (kind, firm, {group} - {None}), False
            if mandate in Appointment.AGENTS:
                yield (kind, principal, {group, mandate_group} - {None}), True


def powers(user: User) -> list[Power]:
    """Released. At the user's own firms, and at those that appointed one of them as agent."""
    return [power for power, _ in _powers(user)]


def roles_on(user: User, invitation: Invitation) -> set[str]:
    """Remembered on the invitation, which lives for one request. A member's agent has no part in
    what that member bids for others."""
    known = vars(invitation).setdefault("roles", {})
    group = {invitation.auction.portfolio.group_id}
    if user.pk not in known:
        known[user.pk] = {
            kind
            for (kind, firm, only), as_agent in _powers(user)
            if firm == invitation.firm_id and only <= group and not (as_agent and invitation.via_id)
        }
    return known[user.pk]


def invitations(user: User, roles: Collection[str] = Role.Kind.values) -> QuerySet[Invitation]:
    everything = WITH_ITS_AUCTION.all()
    if user.is_staff:
        return everything
    own = Q(pk=None)
    for (kind, firm, only), as_agent in _powers(user):
        if kind in roles and len(only) < 2:
            whose = Q(firm=firm, via=None) if as_agent else Q(firm=firm)
            own |= whose & Q(auction__portfolio__group__in=only) if only else whose
    return everything.filter(own, auction__opened_at__isnull=False, firm__suspended_at=None)


def invitation(user: User, key: str) -> Invitation | None:
    """One of `invitations(user)`, found more quickly."""
    for found in _invitation(UUID(key), user.pk):
        sent = found.auction.opened_at and not found.firm.suspended_at
        if sent and found.may_bid:
            found.checked_bidder = user.pk
            return found
        if user.is_staff or (sent and roles_on(user, found)):
            return found
    return None


def batches(user: User) -> QuerySet[Batch]:
    """A member knows of a batch only through an invitation to one of its lots."""
    if user.is_staff:
        return Batch.objects.all()
    return Batch.objects.filter(pk__in=invitations(user).values("auction__batch"))


def batch_invitations(user: User, batch: Batch) -> QuerySet[Invitation]:
    own = invitations(user).filter(auction__batch=batch)
    return own.order_by("auction__number", "firm__code", "apart", "via__code")


def why_void(invitation: Invitation) -> str:
    """Empty while a bid on it would count."""
    for firm in (invitation.firm, invitation.via):
        if firm and (firm.suspended_at or firm.left_on):
            fate = "is in default" if firm.suspended_at else "has left the CCP"
            return f"{firm.code} {fate}, so no bid for it counts in this auction."
    return ""


def require_bidder(user: User, invitation: Invitation) -> None:
    if vars(invitation).get("checked_bidder") == user.pk:
        return
    if Role.Kind.BIDDER not in roles_on(user, invitation):
        raise Forbidden("Only the firm's bidders for this group can bid.")
    if committees.has_seen(user, invitation.auction.portfolio_id):
        raise Forbidden("You attended this portfolio's committee, so a colleague must bid.")


def sees_prices(user: User, invitation: Invitation) -> bool:
    """Staff see prices only through the result, once the auction has closed."""
    return bool(roles_on(user, invitation) & SEE_PRICES)


def own_content(user: User, invitation: Invitation) -> list[tuple[Submission, Json]]:
    if not sees_prices(user, invitation):
        raise Forbidden("Only the firm's bidders and Business Managers see its bids.")
    own = invitation.submissions.select_related("user")
    return [(submission, keys.unseal(submission.sealed)) for submission in own]


def standing_bid(user: User, invitation: Invitation) -> list[Line]:
    """Empty for those who may not see it."""
    latest = invitation.submissions.last() if sees_prices(user, invitation) else None
    return unseal(latest).lines if latest else []


def sees_result(user: User, invitation: Invitation) -> bool:
    return user.is_staff or sees_prices(user, invitation)


def units_taken(user: User, invitation: Invitation) -> int:
    """Nothing until the award, since the positions give the direction away."""
    return invitation.units_won + invitation.taken_up if sees_result(user, invitation) else 0


def own_lines(user: User, invitation: Invitation) -> list[UnsealedLine]:
    """The firm's lines and what came of each, once the round is awarded or has sold nothing."""
    auction = invitation.auction
    if auction.state not in (Auction.State.AWARDED, Auction.State.FAILED) or not sees_prices(
        user, invitation
    ):
        return []
    return auction.stored.lines_of(invitation.code)


def own_outcomes(user: User, invitation: Invitation) -> list[Json]:
    """Released: `own_lines`, as dictionaries."""
    lines = invitation.auction.unsealed_lines if own_lines(user, invitation) else []
    return [line for line in lines if line["by"] == invitation.code]


def announcements(invitation: Invitation) -> QuerySet[Notice]:
    batch = invitation.auction.batch
    urls = [invitation.get_absolute_url(), *([batch.bidders_url] if batch else [])]
    own = invitation.firm.notices.filter(url__in=urls)
    return own.filter(subject__startswith=f"{ANNOUNCEMENT}:")


def lines_of(content: Json) -> list[Line]:
    return SealedBid.read(content).lines


def receipt_content(sent: Submission) -> Json:
    """The caller has checked who may see it. A bid that was just sent need not be unsealed."""
    return sent.content or keys.unseal(sent.sealed)


def unseal(sent: Submission | PendingBid) -> SealedBid:
    """The caller has checked who may see it."""
    return SealedBid.read(keys.unseal(sent.sealed))


def entered_bids(user: User) -> PendingBidQuerySet:
    """Those entered for a second person, whatever has become of them."""
    if user.is_staff:
        return PendingBid.objects.filter(Q(entered_by=user) | Q(approver=user))
    return PendingBid.objects.filter(approver=None, invitation__in=invitations(user, SEE_PRICES))


def pending_bids(user: User) -> QuerySet[PendingBid]:
    return entered_bids(user).waiting()


def standing(auction: Auction) -> dict[object, Submission]:
    """Released: each invitation's latest submission, still sealed."""
    return {each.invitation_id: each for each in auction.submissions.defer("sealed")}


def hedge_plans(user: User) -> QuerySet[HedgePlan]:
    if user.is_staff:
        return HedgePlan.objects.all()
    attended = committees.meetings(user).filter(attendance__user=user)
    return HedgePlan.objects.filter(portfolio__in=attended.values("portfolio"))
