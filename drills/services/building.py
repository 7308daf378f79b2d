"""Setting up a drill's book."""

from datetime import datetime
from itertools import count
from random import Random

from django.db import transaction
from django.utils import timezone

from dmp.audit.services import record
from dmp.books.models import LIVE, Book
from dmp.books.services import set_clock, writing
from dmp.core.calendar import TARGET
from dmp.core.errors import Invalid
from dmp.members.models import Role
from dmp.notices.services import Message, notify_all
from dmp.users.models import User
from drills.models import Drill
from drills.rules.scenario import Default, Scenario
from drills.world import copy, firms, markets
from drills.world.defaulters import Defaulter

# A fixed Monday morning, so that the same seed gives the same result on any day.
UNATTENDED_START = "2026-03-02T09:00:00+01:00"


def _checked(scenario: Scenario) -> Scenario:
    """A fictional defaulter never bears a member's name."""
    if scenario.ccp.source == "live":
        members = Book.live().members
        known = set(members.active().values_list("code", flat=True))
        present = set(members.current().values_list("code", flat=True))
    else:
        known = present = {name.upper() for name in firms.names(scenario.ccp.members)}
    seats = scenario.participants
    real = [each.name for each in scenario.defaults if each.real]
    if unknown := sorted({*seats.people, *seats.mandatory, *real} - present):
        cause = f"{', '.join(unknown)} is not a member of the {scenario.ccp.source} CCP"
        raise Invalid.at("source", cause)
    taken = known | {each.name for each in scenario.defaults}

    def renamed(plan: Default) -> Default:
        if plan.real or plan.name not in known:
            return plan
        free = (name for n in count(2) if (name := f"{plan.name[:35]}-{n}") not in taken)
        return plan.model_copy(update={"name": next(free)})

    return scenario.model_copy(update={"defaults": list(map(renamed, scenario.defaults))})


def create(by: User | None, scenario: Scenario, *, trainee: User | None = None) -> Drill:
    scenario = _checked(scenario)
    start = scenario.timetable.start
    if start is None:
        start = (
            timezone.now().replace(microsecond=0)
            if scenario.has_people
            else datetime.fromisoformat(UNATTENDED_START)
        )
    start = start if start.tzinfo else timezone.make_aware(start)
    with transaction.atomic(), writing(Book.live()):
        number = Drill.objects.count() + 1
        book = Book.objects.create(
            slug=f"drill-{number}",
            title=f"Drill {number}: {scenario.title}",
            process_rulebook=scenario.ccp.rulebook,
            collateral_rulebook=scenario.ccp.collateral_rulebook,
        )
        set_clock(book, reading=start, speed=0)
        record(book, by, "drill.created", f"Created {book}, with seed {scenario.seed}.")
        return Drill.objects.create(
            book=book,
            plan=scenario.as_json(),
            started_at=start,
            trainee=trainee,
            hurried=not scenario.has_people,
        )


def dice(drill: Drill, *topic: object) -> Random:
    return Random(repr((drill.scenario.seed, *topic)))


def build(drill: Drill) -> None:
    book = drill.book
    scenario = drill.scenario
    start = drill.book.today()
    with writing(book, drill):
        if drill.state != Drill.State.BUILDING:
            return
        if scenario.ccp.source == "live":
            copy.copy_live(book, scenario.participants.people)
            own = set(book.groups.values_list("code", flat=True))
            markets.add_groups(book)
            firms.add_business(
                book, [g for g in firms.MAIN_GROUPS if g not in own], start, dice(drill, "firms")
            )
        else:
            markets.add_groups(book)
            firms.add_members(book, scenario.ccp, start, dice(drill, "firms"))
        markets.open_markets(book, start, scenario.seed)
        firms.add_hedgers(book)
        _fill_seats(drill)
        for plan in scenario.defaults:
            add_defaulter(drill, plan)
        drill.state = Drill.State.RUNNING
        drill.save()
        set_clock(book, speed=0 if drill.hurried else 1)
        record(book, None, "drill.built", f"{book.members.clearing().count()} members are ready.")


def _fill_seats(drill: Drill) -> None:
    book, seats = drill.book, drill.scenario.participants
    for firm in book.members.all():
        if firm.code not in seats.people:
            firms.give_simulated_people(firm)
        elif drill.trainee:
            firm.roles.create(user=drill.trainee, kind=Role.Kind.BIDDER)
        else:
            real = Role.objects.filter(
                member__book__slug=LIVE, member__code=firm.code, member__suspended_at=None
            )
            groups = {group.code: group for group in book.groups.all()}
            for role in real.select_related("group"):
                if role.group is None or role.group.code in groups:
                    firm.roles.create(
                        user_id=role.user_id,
                        kind=role.kind,
                        group=role.group and groups[role.group.code],
                        phone=role.phone,
                    )
    simulated = book.members.clearing().exclude(
        code__in=[*seats.people, *(each.name for each in drill.scenario.defaults)]
    )
    firms.seat_committees(book, list(simulated[:2]))
    invited = book.members.filter(code__in=seats.people).values_list("pk", flat=True)
    notify_all(
        book,
        invited,
        Message("You are invited to a drill", f"{book} has begun.", book.get_absolute_url()),
    )


def add_defaulter(drill: Drill, plan: Default) -> None:
    book = drill.book
    start = timezone.localdate(drill.started_at)
    if plan.real:
        return copy.give_real_risk(book, plan.name, start)
    if book.members.filter(code=plan.name).exists():
        raise Invalid.at("defaults", f"a member is already named {plan.name}")
    Defaulter(
        book, plan, start, drill.scenario.market.moves, dice(drill, "defaulter", plan.name)
    ).create()
    for client in book.members.filter(client_accounts__member__code=plan.name):
        firms.give_simulated_people(client)


def default_time(drill: Drill, plan: Default, days_later: int = 0) -> datetime:
    start = timezone.localtime(drill.started_at)
    return datetime.combine(TARGET.add(start.date(), plan.after_days + days_later), start.timetz())
