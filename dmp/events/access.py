"""Who hears of which event, and who looks after which endpoint."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from django.db.models import Q, QuerySet

from dmp.core.errors import Invalid
from dmp.events.catalogue import event_types
from dmp.events.models import Endpoint, FeedEvent
from dmp.events.rules import matches
from dmp.members import access as members
from dmp.members.models import Appointment, Member, Role
from dmp.users.models import User

TEST = "webhook.tested"
NOTHING = Q(pk__in=[])


def _in_group(group: int | None) -> Q:
    return Q(group_number=None) | Q(group_number=group) if group else Q()


def _heard_at(firm: int, group: int | None = None) -> Q:
    """The firm's own, and those of the invitations on which it acts as another's agent."""
    mandates = Appointment.objects.filter(
        firm=firm, kind__in=Appointment.AGENTS, member__suspended_at=None
    )
    as_agent = (
        Q(firm=principal, for_agents=True) & _in_group(only)
        for principal, only in mandates.values_list("member", "group")
    )
    return reduce(or_, as_agent, Q(firm=firm)) & _in_group(group)


def events(user: User) -> QuerySet[FeedEvent]:
    everything = FeedEvent.objects.select_related("book", "firm")
    if user.is_staff:
        return everything
    roles = members.roles(user).exclude(kind=Role.Kind.MARKET_ADVISOR)
    own = (_heard_at(*each) for each in set(roles.values_list("member", "group")))
    return everything.filter(reduce(or_, own, NOTHING))


def types_named(field: str, patterns: Iterable[str]) -> set[str]:
    named = set[str]()
    for pattern in patterns:
        if not (own := {name for name in event_types if matches(pattern, name)}):
            raise Invalid.at(field, f"{pattern!r} is no type of event")
        named |= own
    return named


def events_for(endpoint: Endpoint) -> QuerySet[FeedEvent]:
    """A firm in default hears nothing more, as its people see nothing more."""
    found = FeedEvent.objects.filter(book=endpoint.book_id)
    if firm := endpoint.firm:
        found = found.filter(NOTHING if firm.suspended_at else _heard_at(firm.pk))
    wanted = ~Q(type=TEST)
    if endpoint.types:
        chosen = [name for name in event_types if any(matches(p, name) for p in endpoint.types)]
        wanted &= Q(type__in=chosen)
    return found.filter(wanted | Q(type=TEST, subject_id=str(endpoint.pk)))


def firms_led(user: User) -> QuerySet[Member]:
    leading = members.roles(user).filter(kind__in=members.LEADS)
    return Member.objects.filter(pk__in=leading.values("member"))


def endpoints(user: User) -> QuerySet[Endpoint]:
    everything = Endpoint.objects.select_related("book", "firm", "added_by")
    return everything if user.is_staff else everything.filter(firm__in=firms_led(user))
