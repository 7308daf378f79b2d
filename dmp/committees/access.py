from collections.abc import Collection
from datetime import timedelta
from decimal import Decimal
from typing import Any

from django.db.models import Exists, F, OuterRef, Q, QuerySet

from dmp.cases.models import CaseGroup
from dmp.committees.models import Attendance, Meeting, Minute, Seat
from dmp.members import access as members
from dmp.members.models import LiquidationGroup, Member
from dmp.users.models import User


def seats(group: LiquidationGroup) -> QuerySet[Seat]:
    """The seat of a member that has defaulted or left counts for nothing."""
    return group.seats.filter(member__in=Member.objects.current())


def filled_seats(group: LiquidationGroup) -> QuerySet[Seat]:
    """By someone who is still with the member."""
    present = seats(group).filter(person__is_active=True, person__roles__member=F("member"))
    return present.distinct()


def meetings(user: User) -> QuerySet[Meeting]:
    """A seated person sees its own groups' meetings, and only while they are convened."""
    if user.is_staff:
        return Meeting.objects.all()
    employed = members.roles(user).filter(member__left_on=None).values("member")
    own = Seat.objects.filter(Q(person=user) | Q(deputy=user), member__in=employed)
    convened = Meeting.objects.filter(ended_at=None, portfolio__group__in=own.values("group"))
    # Someone who also acts for the defaulter is its staff, whichever firm gave the seat.
    return convened.exclude(portfolio__case__member__in=user.roles.values("member"))


def has_seen(user: User, portfolio_id: int) -> bool:
    """The portfolio opens only to those who attend, so whoever stayed away has not seen it."""
    return Attendance.objects.filter(user=user, meeting__portfolio=portfolio_id).exists()


def attendees(portfolios: Collection[int]) -> dict[int, set[int]]:
    """`has_seen`, for all users at once: their ids, by portfolio."""
    found: dict[int, set[int]] = {id: set() for id in portfolios}
    attended = Attendance.objects.filter(meeting__portfolio__in=portfolios)
    for portfolio, user in attended.values_list("meeting__portfolio", "user"):
        found[portfolio].add(user)
    return found


def attendee(user: Any, portfolio: str) -> Exists:
    """Released. `has_seen`, as part of a query in which that path leads to the portfolio."""
    return Exists(Attendance.objects.filter(user=user, meeting__portfolio=OuterRef(portfolio)))


def recommended_parameters(portfolio: CaseGroup) -> dict[str, Any]:
    """The latest that the CCP has not turned down, named as an auction's set-up names them."""
    minutes = Minute.objects.filter(meeting__portfolio=portfolio).exclude(followed=False)
    ordered = minutes.order_by(F("followed").asc(nulls_first=True), "pk")
    advised: dict[str, Any] = {
        name: Decimal(value) for each in ordered for name, value in each.parameters.items()
    }
    if minutes_to_price := advised.pop("pricing_minutes", None):
        now = portfolio.book.now().replace(second=0, microsecond=0)
        advised["closes_at"] = now + timedelta(minutes=int(minutes_to_price))
    return advised
