"""Setting up a drill's book."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from datetime import datetime
from functools import partial
from itertools import count
from random import Random
from typing import NamedTuple

from django.db import transaction
from django.utils import timezone

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import set_clock, writing
from dmp.core.errors import Invalid
from dmp.users.models import User
from drills.models import Drill
from drills.rules.scenario import Default, Scenario, check_factors
from drills.services import limits, seats
from drills.services.places import settled
from drills.services.sources import BuildStep, sources
from drills.world import copy, firms, position_files
from drills.world.defaulters import Defaulter
from drills.world.disclosed import DisclosedDefaulter, Seating
from drills.world.own_defaulter import OwnDefaulter
from drills.world.own_market import OwnMarket
from drills.world.position_files import FiledDefaulter

# By the name that the scenario gives each.
Files = Mapping[str, bytes]

# A Monday morning in the drill's zone, so that the same seed gives the same result on any day.
UNATTENDED_START = "2026-03-02T09:00:00+01:00"


def _checked(scenario: Scenario) -> Scenario:
    """A fictional defaulter never bears a member's name."""
    known = present = sources[scenario.ccp.source].members(scenario)
    if scenario.ccp.is_copy:
        known = set(Book.live().members.values_list("code", flat=True))
    real = [each.name for each in scenario.defaults if each.real]
    if unknown := sorted({*scenario.participants.named, *real} - present):
        cause = f"{', '.join(unknown)} is not a member of the {scenario.ccp.source} CCP"
        raise Invalid.at("source", cause)
    taken = known | {each.name for each in scenario.defaults}

    def renamed(plan: Default) -> Default:
        if plan.real or plan.name not in known:
            return plan
        free = (name for n in count(2) if (name := f"{plan.name[:35]}-{n}") not in taken)
        return plan.model_copy(update={"name": next(free)})

    return scenario.model_copy(update={"defaults": list(map(renamed, scenario.defaults))})


class Prepared(NamedTuple):
    scenario: Scenario
    # Not saved yet.
    book: Book
    start: datetime
    # What the CCP's data cannot support, in sentences.
    limits: list[str]


def prepare(scenario: Scenario, files: Files | None = None) -> Prepared:
    """Checks all that can be known before the book is made, and writes nothing."""
    scenario = sources[scenario.ccp.source].completed(scenario, files or {})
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
    source, start = sources[ccp.source], scenario.timetable.start
    if start is None:
        start = (
            timezone.now().replace(microsecond=0)
            if scenario.has_people or source.has_own_market
            else datetime.fromisoformat(UNATTENDED_START).replace(tzinfo=None)
        )
    start = start if start.tzinfo else timezone.make_aware(start, book.zone)
    for plan in scenario.defaults:
        list(position_files.tables(plan, files or {}))
    found = source.limits(scenario, book.local(start).date(), files or {})
    return Prepared(scenario, book, start, list(dict.fromkeys(found)))


def create(
    by: User | None, scenario: Scenario, *, trainee: User | None = None, files: Files | None = None
) -> Drill:
    scenario, book, start, found = prepare(scenario, files)
    with transaction.atomic(), writing(Book.live()):
        number = Drill.objects.count() + 1
        book.slug, book.title = f"drill-{number}", f"Drill {number}: {scenario.title}"
        book.save()
        if not scenario.ccp.is_copy:
            copy.copy_own_rulebooks(book)
        set_clock(book, reading=start, speed=0)
        record(book, by, "drill.created", f"Created {book}, with seed {scenario.seed}.")
        drill = Drill.objects.create(
            book=book,
            plan=scenario.as_json(),
            started_at=start,
            trainee=trainee,
            hurried=not scenario.has_people,
            limits=found,
        )
        for name in sorted(scenario.file_names):
            drill.files.create(name=name, content=(files or {})[name])
        return drill


def dice(drill: Drill, *topic: object) -> Random:
    """Kept for programs written against 0.1.0. Use `Drill.dice`."""
    return drill.dice(*topic)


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
        seats.let_people_in(drill)
        drill.state, drill.steps_built = Drill.State.RUNNING, 0
        drill.save()
        set_clock(book, speed=0 if drill.hurried else 1)
        record(book, None, "drill.built", f"{book.members.clearing().count()} members are ready.")


def _steps(drill: Drill) -> Iterator[BuildStep]:
    book, scenario = drill.book, drill.scenario
    source = sources[scenario.ccp.source]
    yield from source.steps(drill)
    yield BuildStep(partial(limits.check_nominations, book, scenario.participants))
    yield BuildStep(partial(seats.simulate_people, drill), repeatable=True)
    yield BuildStep(
        partial(seats.seat_as_live if source.has_own_market else seats.seat_two_firms, drill)
    )
    for plan in scenario.defaults:
        yield BuildStep(partial(_check_name, book, plan))
        yield BuildStep(partial(_create_defaulter, drill, plan), repeatable=True)
    yield from source.last_steps(drill)


def limits_of(drill: Drill, plan: Default) -> list[str]:
    """For a default that is added while the drill runs."""
    if not sources[drill.scenario.ccp.source].has_own_market:
        return []
    own = OwnMarket(drill.book, plan, drill.book.today())
    return list(limits.of_defaulter(own, drill.scenario))


def add_defaulter(drill: Drill, plan: Default) -> None:
    _check_name(drill.book, plan)
    _create_defaulter(drill, plan)


def _check_name(book: Book, plan: Default) -> None:
    if not plan.real and book.members.filter(code=plan.name).exists():
        raise Invalid.at("defaults", f"a member is already named {plan.name}")


def _create_defaulter(drill: Drill, plan: Default) -> None:
    book = drill.book
    start = drill.first_day
    if plan.real:
        return copy.give_real_risk(book, plan.name, start, plan)
    market = drill.scenario.market
    terms = (book, plan, start, market.moves_in(book.currency), drill.dice("defaulter", plan.name))
    if plan.files:
        files = {each.name: bytes(each.content) for each in drill.files.all()}
        FiledDefaulter(*terms, files=files).create()
    elif sources[drill.scenario.ccp.source].has_own_market:
        OwnDefaulter(*terms, historical=market.is_historical).create()
    elif drill.scenario.ccp.figures:
        DisclosedDefaulter(*terms, seating=Seating(drill.scenario)).create()
    else:
        Defaulter(*terms).create()
    for client in book.members.filter(client_accounts__member__code=plan.name):
        firms.give_simulated_people(client)


def default_time(drill: Drill, plan: Default, days_later: int = 0) -> datetime:
    start = drill.book.local(drill.started_at)
    day = drill.book.calendar.add(start.date(), plan.after_days + days_later)
    return datetime.combine(day, start.timetz())
