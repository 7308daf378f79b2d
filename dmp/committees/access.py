from decimal import Decimal

from django.db.models import BigIntegerField, F, Q, QuerySet

from dmp.cases.models import CaseGroup
from dmp.committees.models import Attendance, Meeting, Minute, Seat
from dmp.members import access as members
from dmp.members.models import LiquidationGroup
from dmp.store.prepared import Prepared
from dmp.users.models import User


def seats(group: LiquidationGroup) -> QuerySet[Seat]:
    """The defaulter's seat counts for nothing."""
    return group.seats.filter(member__suspended_at=None)


def filled_seats(group: LiquidationGroup) -> QuerySet[Seat]:
    return seats(group).exclude(person=None)


def meetings(user: User) -> QuerySet[Meeting]:
    """A seated person sees its own groups' meetings, and only while they are convened."""
    if user.is_staff:
        return Meeting.objects.all()
    employed = members.roles(user).values("member")
    own = Seat.objects.filter(Q(person=user) | Q(deputy=user), member__in=employed)
    return Meeting.objects.filter(ended_at=None, portfolio__group__in=own.values("group"))


_attended = Prepared(
    lambda user: Attendance.objects.filter(user=user).values_list("meeting__portfolio", flat=True),
    BigIntegerField(),
)


def has_seen(user: User, portfolio_id: int) -> bool:
    return portfolio_id in _attended(user.pk)


def recommended_parameters(portfolio: CaseGroup) -> dict[str, Decimal]:
    """The latest that the CCP has not turned down."""
    minutes = Minute.objects.filter(meeting__portfolio=portfolio).exclude(followed=False)
    ordered = minutes.order_by(F("followed").asc(nulls_first=True), "pk")
    return {name: Decimal(value) for each in ordered for name, value in each.parameters.items()}
