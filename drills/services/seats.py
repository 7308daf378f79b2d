"""Who acts for each firm in a drill: its own people, or a simulated person."""

from collections import defaultdict

from django.db.models import Q, QuerySet

from auctions.models import Auction, Submission
from dmp.books.models import LIVE, Book
from dmp.committees.models import Seat
from dmp.core.errors import Invalid, Refused
from dmp.members.models import Member, Role
from dmp.members.models.firms import MemberQuerySet
from dmp.notices.services import Message, notify_all
from drills.models import Drill
from drills.world import firms
from drills.world.mirror import Mirror


def simulated_firms(drill: Drill) -> MemberQuerySet:
    return drill.book.members.exclude(code__in=drill.scenario.participants.people)


def simulate_people(drill: Drill) -> None:
    for firm in simulated_firms(drill):
        firms.give_simulated_people(firm)


def seat_two_firms(drill: Drill) -> None:
    defaulters = [each.name for each in drill.scenario.defaults]
    others = simulated_firms(drill).clearing().exclude(code__in=defaulters)
    firms.seat_committees(drill.book, list(others[:2]))


def seat_as_live(drill: Drill) -> None:
    """Simulated people take the seats that their firms fill in the live CCP."""
    filled = Seat.objects.filter(member__book__slug=LIVE).exclude(person=None)
    groups = defaultdict(list)
    for member, group in filled.values_list("member__code", "group__code"):
        groups[member].append(group)
    for firm in simulated_firms(drill).filter(code__in=groups):
        firms.seat_committees(drill.book, [firm], groups[firm.code])


def live_roles(code: str) -> QuerySet[Role]:
    return Role.objects.filter(
        member__book__slug=LIVE, member__code=code, member__suspended_at=None
    )


def copy_roles(firm: Member, roles: QuerySet[Role]) -> int:
    """Counts those that the firm did not have yet."""
    groups = {group.code: group for group in firm.book.groups.all()}
    added = 0
    for role in roles.select_related("group"):
        if role.group is None or role.group.code in groups:
            group = role.group and groups[role.group.code]
            key = {"user_id": role.user_id, "kind": role.kind, "group": group}
            added += firm.roles.get_or_create(**key, defaults={"phone": role.phone})[1]
    return added


def invite(book: Book, invited: list[Member]) -> None:
    message = Message("You are invited to a drill", f"{book} has begun.", book.get_absolute_url())
    notify_all(book, [firm.pk for firm in invited], message)


def seat_for(drill: Drill, member: Member, seat: Member | None) -> Member:
    """The drill's firm for which a live member's people may act."""
    if not live_roles(member.code).exists():
        raise Invalid.at("member", f"{member.code} has no people yet. Add them in the live book.")
    code, is_copy = (seat or member).code, drill.scenario.ccp.is_copy
    if is_copy and code != member.code:
        raise Invalid.at("seat", "In a copy of the live CCP, people act only for their own firm.")
    firm = drill.book.members.current().filter(code=code).first()
    if firm is None or any(each.name == code for each in drill.scenario.defaults):
        advice = "" if is_copy else " Choose a firm for its people to act for."
        raise Invalid.at("seat", f"{code} is not among this drill's surviving firms.{advice}")
    own = live_roles(member.code).values("user")
    others = Role.objects.filter(member__book=drill.book, user__is_simulated=False)
    if not is_copy and (
        others.filter(user__in=own).exclude(member=firm)
        or others.filter(member=firm).exclude(user__in=own)
    ):
        raise Invalid.at("seat", "One firm's people take one seat, and share it with nobody.")
    # Closed bids are binding, and people would be given the trades.
    undecided = Submission.objects.filter(
        Q(invitation__firm=firm) | Q(invitation__via=firm),
        user__is_simulated=True,
        auction__state__in=Auction.UNDER_WAY,
    )
    if bid := undecided.exclude(auction__state=Auction.State.OPEN).first():
        raise Refused(f"{code}'s simulated person has bid in {bid.auction}. Decide that first.")
    return firm


def dismiss_simulated(firm: Member, member: Member) -> None:
    """In a copy, the live `member`'s committee seats and its rule on approving bids return."""
    firm.seats.all().delete()
    firm.roles.filter(user__is_simulated=True).delete()
    Member.objects.filter(pk=firm.pk).update(
        bids_need_approval=member.bids_need_approval,
        is_simulated=False,
        taken_over_at=firm.book.now(),
    )
    Mirror(firm.book).copy(member.seats.filter(member__code=firm.code))


def let_people_in(drill: Drill) -> None:
    invited = list(drill.book.members.filter(code__in=drill.scenario.participants.people))
    for firm in invited:
        if drill.trainee:
            firm.roles.create(user=drill.trainee, kind=Role.Kind.BIDDER)
        else:
            copy_roles(firm, live_roles(firm.code))
    invite(drill.book, invited)
