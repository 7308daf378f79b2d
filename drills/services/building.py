"""Setting up a drill's book."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from datetime import datetime
from functools import partial
from itertools import count
from random import Random
from typing import NamedTuple

from django.db import transaction
from django.utils import timezone

from dmp.audit.services import record
from dmp.books.models import LIVE, Book
from dmp.books.services import set_clock, writing
from dmp.core.errors import Invalid
from dmp.members.models import Role
from dmp.notices.services import Message, notify_all
from dmp.users.models import User
from drills.models import Drill
from drills.rules.scenario import Default, Scenario, check_factors
from drills.services.setting import settled
from drills.world import copy, firms, markets
from drills.world.defaulters import Defaulter

# A Monday morning in the drill's zone, so that the same seed gives the same result on any day.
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
    ccp = settled(scenario.ccp)
    check_factors(scenario, ccp.currency)
    scenario = _checked(scenario)
    book = Book(
        currency=ccp.currency or "",
        time_zone=ccp.time_zone or "",
        calendar_name=ccp.calendar or "",
        process_rulebook=ccp.rulebook,
        collateral_rulebook=ccp.collateral_rulebook,
    )
    start = scenario.timetable.start
    if start is None:
        start = (
            timezone.now().replace(microsecond=0)
            if scenario.has_people
            else datetime.fromisoformat(UNATTENDED_START).replace(tzinfo=None)
        )
    start = start if start.tzinfo else timezone.make_aware(start, book.zone)
    with transaction.atomic(), writing(Book.live()):
        number = Drill.objects.count() + 1
        book.slug, book.title = f"drill-{number}", f"Drill {number}: {scenario.title}"
        book.save()
        if ccp.source == "generated":
            copy.copy_own_rulebooks(book)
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
    """In many short transactions, so that bids in other books go on. Nobody is let in before the
    last one. After a crash it goes on with the step that was under way."""
    book = drill.book
    drill.refresh_from_db()
    if drill.state != Drill.State.BUILDING:
        return
    drill.book = book
    for number, (step, repeatable) in enumerate(_steps(drill)):
        if number < drill.steps_built:
            continue
        with nullcontext() if repeatable else writing(book):
            step()
            drill.steps_built = number + 1
            drill.save(update_fields=["steps_built"])
    with writing(book, drill):
        if drill.state != Drill.State.BUILDING:
            return
        _let_people_in(drill)
        drill.state, drill.steps_built = Drill.State.RUNNING, 0
        drill.save()
        set_clock(book, speed=0 if drill.hurried else 1)
        record(book, None, "drill.built", f"{book.members.clearing().count()} members are ready.")


class Step(NamedTuple):
    work: Callable[[], object]
    # Whether it can start again from half way. Any other is one transaction.
    repeatable: bool = False


def _steps(drill: Drill) -> Iterator[Step]:
    book, scenario = drill.book, drill.scenario
    start = book.today()
    if scenario.ccp.source == "live":
        yield Step(partial(copy.copy_standing_data, book, scenario.participants.people))
        yield Step(partial(copy.copy_fund, book), repeatable=True)
        yield Step(partial(markets.add_groups, book))
        yield Step(partial(_add_missing_business, drill), repeatable=True)
    else:
        yield Step(partial(markets.add_groups, book))
        adding = partial(firms.add_members, book, scenario.ccp, start, dice(drill, "firms"))
        yield Step(adding, repeatable=True)
    yield Step(partial(markets.open_markets, book, start, scenario.seed), repeatable=True)
    yield Step(partial(firms.add_hedgers, book))
    yield Step(partial(_simulate_people, drill), repeatable=True)
    yield Step(partial(_seat_committees, drill))
    for plan in scenario.defaults:
        yield Step(partial(_check_name, book, plan))
        yield Step(partial(_create_defaulter, drill, plan), repeatable=True)


def _add_missing_business(drill: Drill) -> None:
    book = drill.book
    own = set(Book.live().groups.values_list("code", flat=True))
    missing = [group for group in firms.MAIN_GROUPS if group not in own]
    firms.add_business(book, missing, book.today(), dice(drill, "firms"))


def _simulate_people(drill: Drill) -> None:
    for firm in drill.book.members.exclude(code__in=drill.scenario.participants.people):
        firms.give_simulated_people(firm)


def _seat_committees(drill: Drill) -> None:
    scenario = drill.scenario
    simulated = drill.book.members.clearing().exclude(
        code__in=[*scenario.participants.people, *(each.name for each in scenario.defaults)]
    )
    firms.seat_committees(drill.book, list(simulated[:2]))


def _let_people_in(drill: Drill) -> None:
    book = drill.book
    invited = list(book.members.filter(code__in=drill.scenario.participants.people))
    groups = {group.code: group for group in book.groups.all()}
    for firm in invited:
        if drill.trainee:
            firm.roles.create(user=drill.trainee, kind=Role.Kind.BIDDER)
            continue
        real = Role.objects.filter(
            member__book__slug=LIVE, member__code=firm.code, member__suspended_at=None
        )
        for role in real.select_related("group"):
            if role.group is None or role.group.code in groups:
                firm.roles.create(
                    user_id=role.user_id,
                    kind=role.kind,
                    group=role.group and groups[role.group.code],
                    phone=role.phone,
                )
    notify_all(
        book,
        [firm.pk for firm in invited],
        Message("You are invited to a drill", f"{book} has begun.", book.get_absolute_url()),
    )


def add_defaulter(drill: Drill, plan: Default) -> None:
    _check_name(drill.book, plan)
    _create_defaulter(drill, plan)


def _check_name(book: Book, plan: Default) -> None:
    if not plan.real and book.members.filter(code=plan.name).exists():
        raise Invalid.at("defaults", f"a member is already named {plan.name}")


def _create_defaulter(drill: Drill, plan: Default) -> None:
    book = drill.book
    start = book.local(drill.started_at).date()
    if plan.real:
        return copy.give_real_risk(book, plan.name, start)
    moves = drill.scenario.market.moves_in(book.currency)
    Defaulter(book, plan, start, moves, dice(drill, "defaulter", plan.name)).create()
    for client in book.members.filter(client_accounts__member__code=plan.name):
        firms.give_simulated_people(client)


def default_time(drill: Drill, plan: Default, days_later: int = 0) -> datetime:
    start = drill.book.local(drill.started_at)
    day = drill.book.calendar.add(start.date(), plan.after_days + days_later)
    return datetime.combine(day, start.timetz())
