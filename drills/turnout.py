"""Who took part in a drill in person. Being invited is not taking part."""

from collections import defaultdict
from dataclasses import dataclass

from django.db.models import QuerySet

from auctions.models import Submission
from dmp.approvals.models import Approval
from dmp.books.models import LIVE
from dmp.cases.services.declaration import Declaration
from dmp.committees.models import Attendance
from dmp.members.models import Member, Role
from dmp.users.models import User
from drills.models import Drill


def named(user: User) -> str:
    return f"{user.name} ({user.username})" if user.name else user.username


@dataclass(frozen=True)
class SeatInPerson:
    """A firm of the drill that was given to people."""

    firm: Member
    # The codes of the live members whose people they are. In a fictional CCP these differ.
    members: list[str]
    # What they did, such as "sent a bid", and who did it.
    acts: dict[str, set[User]]

    @property
    def took_part(self) -> bool:
        return bool(self.acts)

    def __str__(self) -> str:
        own = self.members == [self.firm.code]
        return str(self.firm) if own else f"{', '.join(self.members)}, as {self.firm.code}"


def seats_in_person(drill: Drill) -> list[SeatInPerson]:
    firms = drill.book.members.filter(code__in=drill.scenario.participants.people)
    return [_seat(drill, firm) for firm in firms]


def _seat(drill: Drill, firm: Member) -> SeatInPerson:
    people = User.objects.filter(is_simulated=False)
    own = people.filter(pk__in=firm.roles.values("user"))
    # By the invitation, so that a bid by telephone counts, and one by a person who has left.
    sent = Submission.objects.filter(invitation__firm=firm, withdrawn=False)
    if firm.taken_over_at:
        sent = sent.filter(received_at__gte=firm.taken_over_at)
    attended = Attendance.objects.filter(meeting__portfolio__case__book=drill.book)
    ported = drill.book.events.filter(action__startswith="porting.")
    done = {
        "sent a bid": people.filter(pk__in=sent.values("user")),
        "sat on a committee": own.filter(pk__in=attended.values("user")),
        "answered on porting": own.filter(username__in=ported.values("actor")),
    }
    acts = {act: found for act, users in done.items() if (found := set(users))}
    return SeatInPerson(firm, _live_members(drill, firm, own), acts)


def _live_members(drill: Drill, firm: Member, people: QuerySet[User]) -> list[str]:
    if drill.scenario.ccp.is_copy:
        return [firm.code]
    roles = Role.objects.filter(member__book__slug=LIVE, user__in=people)
    firms_of = defaultdict(set)
    for user, code in roles.values_list("user", "member__code"):
        firms_of[user].add(code)
    # One firm's people share a seat, though some of them may act for other firms as well.
    shared = set.intersection(*firms_of.values()) if firms_of else set()
    return sorted(shared) if shared and firm.code not in shared else [firm.code]


@dataclass(frozen=True)
class Staffing:
    """Who took the steps of the default that need four eyes."""

    people: list[User]
    in_person: int
    simulated: int

    def __str__(self) -> str:
        if self.in_person and self.simulated:
            return "Partly in person, partly simulated"
        return "In person" if self.in_person else "Simulated" if self.simulated else "None yet"


def staffing(drill: Drill) -> Staffing:
    approved = drill.book.approvals.filter(state=Approval.State.APPROVED)
    steps = approved.exclude(case_number=None) | approved.filter(kind=Declaration.kind)
    pairs = [
        (each.requested_by, each.decided_by)
        for each in steps.select_related("requested_by", "decided_by").defer("payload", "preview")
    ]
    people = {user for pair in pairs for user in pair if user and not user.is_simulated}
    simulated = sum(asker.is_simulated for asker, _ in pairs)
    return Staffing(sorted(people, key=named), len(pairs) - simulated, simulated)
