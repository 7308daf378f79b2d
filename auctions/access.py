"""Who may see an invitation, who may bid on it, and who may see its prices."""

import re
from collections import defaultdict
from collections.abc import Collection
from uuid import UUID

from django.db.models import Q, QuerySet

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
from dmp.store.read_ahead import ReadAhead, Scope
from dmp.users.models import User

ANNOUNCEMENT = "Notice"
SEE_PRICES = {Role.Kind.BIDDER, Role.Kind.BUSINESS_MANAGER}

# A role's kind, the firm that it acts for, and the groups (None for all) that it is limited to.
Power = tuple[str, int, set[int]]


WITH_ITS_AUCTION = Invitation.objects.select_related("auction__portfolio__case__book", "firm")
INVITATION_IN_PATH = re.compile(r"/invitations/([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})/")

# Each with whether it is held only as a member's agent.
Powers = list[tuple[Power, bool]]


def _powers_by_user(roles: QuerySet[Role]) -> dict[int, Powers]:
    mandates = (f"member__mandates__{name}" for name in ("kind", "member", "group"))
    rows = roles.filter(member__suspended_at=None).order_by()
    found: dict[int, Powers] = defaultdict(list)
    for user, kind, firm, group, mandate, principal, mandate_group in rows.values_list(
        "user", "kind", "member", "group", *mandates
    ):
        if kind != Role.Kind.MARKET_ADVISOR:
            found[user].append(((kind, firm, {group} - {None}), False))
            if mandate in Appointment.AGENTS:
                found[user].append(((kind, principal, {group, mandate_group} - {None}), True))
    return found


def _powers(user: User) -> Powers:
    return _powers_by_user(Role.objects.filter(user=user))[user.pk]


def powers(user: User) -> list[Power]:
    """Released. At the user's own firms, and at those that appointed one of them as agent."""
    return [power for power, _ in _powers(user)]


def _roles_given_by(powers: Powers, invitation: Invitation) -> set[str]:
    """A member's agent has no part in what that member bids for others."""
    group = {invitation.auction.portfolio.group_id}
    return {
        kind
        for (kind, firm, only), as_agent in powers
        if firm == invitation.firm_id and only <= group and not (as_agent and invitation.via_id)
    }


def roles_on(user: User, invitation: Invitation) -> set[str]:
    """Remembered on the invitation, which lives for one request."""
    known: dict[int, set[str]] = vars(invitation).setdefault("roles", {})
    if user.pk not in known:
        known[user.pk] = _roles_given_by(_powers(user), invitation)
    return known[user.pk]


def invitations(user: User, roles: Collection[str] = Role.Kind.values) -> QuerySet[Invitation]:
    # Without the last two, PostgreSQL would list one firm's invitations in any order.
    everything = WITH_ITS_AUCTION.order_by(
        "firm__code", "apart", "via__code", "auction__portfolio__case_id", "auction__number"
    )
    if user.is_staff:
        return everything
    own = Q(pk=None)
    for (kind, firm, only), as_agent in _powers(user):
        if kind in roles and len(only) < 2:
            whose = Q(firm=firm, via=None) if as_agent else Q(firm=firm)
            own |= whose & Q(auction__portfolio__group__in=only) if only else whose
    return everything.filter(own, auction__opened_at__isnull=False, firm__suspended_at=None)


def _invitation_in(scope: Scope) -> UUID | None:
    return UUID(found[1]) if (found := INVITATION_IN_PATH.search(scope["path"])) else None


def _by_key(keys: Collection[UUID]) -> dict[UUID, Invitation]:
    """With all that a bid asks of each, and without the case's rules, which are large."""
    found = Invitation.objects.select_related("firm").order_by().in_bulk(keys)
    auctions = (
        Auction.objects.select_related("portfolio__case__book")
        .defer("portfolio__case__frozen_rules")
        .in_bulk({each.auction_id for each in found.values()})
    )
    at_firms = Role.objects.filter(member__in={each.firm_id for each in found.values()})
    people: dict[int, dict[int, Powers]] = defaultdict(dict)
    for user, own in _powers_by_user(Role.objects.filter(user__in=at_firms.values("user"))).items():
        for (_, firm, _), _ in own:
            people[firm][user] = own
    attendees = committees.attendees({each.portfolio_id for each in auctions.values()})
    for each in found.values():
        each.auction = auctions[each.auction_id]
        roles = {user: _roles_given_by(own, each) for user, own in people[each.firm_id].items()}
        vars(each).update(roles=roles, attendees=attendees[each.auction.portfolio_id])
    return found


_invitation = ReadAhead(_by_key, _invitation_in)


def invitation(user: User, key: str) -> Invitation | None:
    """One of `invitations(user)`, found more quickly."""
    if found := _invitation(UUID(key)):
        sent = found.auction.opened_at and not found.firm.suspended_at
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
    if Role.Kind.BIDDER not in roles_on(user, invitation):
        raise Forbidden("Only the firm's bidders for this group can bid.")
    portfolio, attendees = invitation.auction.portfolio_id, vars(invitation).get("attendees")
    if committees.has_seen(user, portfolio) if attendees is None else user.pk in attendees:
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
