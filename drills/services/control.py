"""The controller's levers. They work only on a drill's own book."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from django.db import transaction

from dmp.audit.services import record
from dmp.books.services import set_clock, writing
from dmp.core.documents import Json, parse
from dmp.core.errors import Forbidden, Refused
from dmp.core.words import counted
from dmp.store import live
from dmp.users.models import User
from drills.models import Drill
from drills.rules.scenario import Default, Scenario, read_scenario, shipped_text
from drills.services import building
from drills.services.autopilot import next_turn
from drills.world.firms import names
from drills.world.markets import move_market

PRACTICE_MINUTES = 8 * 60


@transaction.atomic
def start(by: User | None, scenario: Scenario, *, trainee: User | None = None) -> Drill:
    drill = building.create(by, scenario, trainee=trainee)
    next_turn(drill)
    return drill


def practice_scenario() -> Scenario:
    changes = {
        "title": "Practice: your first bid",
        "timetable": {"auction_minutes": PRACTICE_MINUTES},
        "participants": {"people": [names(1)[0].upper()]},
    }
    return read_scenario(shipped_text("basic"), changes)


def start_practice(trainee: User) -> Drill:
    unfinished = Drill.objects.filter(
        trainee=trainee, state__in=(Drill.State.BUILDING, Drill.State.RUNNING)
    )
    return unfinished.first() or start(trainee, practice_scenario(), trainee=trainee)


def check_controller(by: User, drill: Drill) -> None:
    if not (by.manages_defaults or by == drill.trainee):
        raise Forbidden("Only the drill's controller can do this.")
    if drill.state != Drill.State.RUNNING:
        raise Refused(f"This drill is {drill.state}.")


@contextmanager
def _controlling(by: User, drill: Drill, text: str) -> Iterator[None]:
    with writing(drill.book, drill):
        drill.book.refresh_from_db()
        check_controller(by, drill)
        yield
        record(drill.book, by, "drill.controlled", text)
        next_turn(drill)
        live.publish(*map(live.member_topic, drill.book.members.values_list("pk", flat=True)))


def change_clock(by: User, drill: Drill, speed: int, skip_minutes: int) -> None:
    with _controlling(
        by, drill, f"The clock skips {counted(skip_minutes, 'minute')} and runs at speed {speed}."
    ):
        set_clock(
            drill.book, reading=drill.book.now() + timedelta(minutes=skip_minutes), speed=speed
        )


def hurry(by: User, drill: Drill) -> None:
    with _controlling(by, drill, "Simulated staff play the drill to its end."):
        drill.hurried = True
        drill.save()
        set_clock(drill.book, speed=0)


def check_resumable(drill: Drill) -> None:
    was_built = drill.book.members.exists() and not drill.steps_built
    if drill.state != Drill.State.STOPPED or not was_built:
        raise Refused("Only a drill that stopped while running can be resumed.")


def resume(by: User, drill: Drill) -> None:
    with writing(drill.book, drill):
        check_resumable(drill)
        drill.state, drill.error = Drill.State.RUNNING, ""
        drill.save()
        record(drill.book, by, "drill.controlled", "The drill resumes.")
        next_turn(drill)


def shock(by: User, drill: Drill, moves: dict[str, float]) -> None:
    with _controlling(
        by, drill, f"The market moves: {', '.join(f'{f} {move:+g}' for f, move in moves.items())}."
    ):
        move_market(drill.book, moves)


def add_default(by: User, drill: Drill, details: Json) -> None:
    with _controlling(by, drill, f"{details['name']} will default as well."):
        book = drill.book
        days = book.calendar.between(book.local(drill.started_at).date(), book.today())
        plan = parse(Default, details | {"after_days": days})
        building.add_defaulter(drill, plan)
        drill.plan["defaults"].append(plan.as_json())
        # It falls in the market as it stands; the controller can move that further.
        drill.days_moved[plan.name] = len(drill.scenario.market.path)
        drill.save()


def add_finding(by: User, drill: Drill, **finding: object) -> None:
    with writing(drill.book):
        record(drill.book, by, "drill.finding", f"Finding: {drill.findings.create(**finding)}")
