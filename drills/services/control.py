"""The controller's levers. They work only on a drill's own book."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import set_clock, writing
from dmp.core.documents import Json, parse
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.core.words import counted
from dmp.members.access import roles
from dmp.members.models import Member
from dmp.store import live
from dmp.users.models import User
from drills.models import HURRIED, Drill
from drills.rules.scenario import (
    Default,
    Participants,
    Scenario,
    Surprises,
    merged,
    read_scenario,
    shipped_text,
)
from drills.services import bots, building, findings, limits, seats, surprises
from drills.services.autopilot import next_turn
from drills.world.firms import names
from drills.world.moves import move_market

PRACTICE_MINUTES = 8 * 60
PRACTICE_DRILLS, PRACTICE_PERIOD = 10, timedelta(days=30)
# By table: what can change while a drill runs. People come in through `add_people`.
SETTINGS = {
    "timetable": {"auction_minutes", "staff"},
    "participants": Participants.model_fields.keys() - {"people"},
    "surprises": set(Surprises.model_fields),
}


@transaction.atomic
def start(
    by: User | None,
    scenario: Scenario,
    *,
    trainee: User | None = None,
    files: building.Files | None = None,
) -> Drill:
    drill = building.create(by, scenario, trainee=trainee, files=files)
    next_turn(drill)
    return drill


def practice_scenario(firm: Member | None = None) -> Scenario:
    """Of the firm it takes only the code and the name."""
    code = "-".join(firm.code.split())[:40] if firm else names(1)[0].upper()
    changes = {
        "title": "Practice: your first bid",
        "ccp": {"named": {code: f"{firm.name}"} if firm else {}},
        "timetable": {"auction_minutes": PRACTICE_MINUTES},
        "participants": {"people": [code]},
    }
    return read_scenario(shipped_text("basic"), changes)


def _own_firm(trainee: User) -> Member | None:
    role = roles(trainee).filter(member__book=Book.live()).first()
    return role.member if role else None


def _under_way(trainee: User) -> Drill | None:
    states = (Drill.State.BUILDING, Drill.State.RUNNING)
    return Drill.objects.filter(trainee=trainee, state__in=states).first()


def why_no_practice(trainee: User) -> str:
    """A drill is never deleted, so a firm gets only so many."""
    if _under_way(trainee):
        return ""
    if (firm := _own_firm(trainee)) is None:
        return "You have no role at any member. Ask your DMP Coordinator."
    recent = Drill.objects.filter(
        trainee__in=firm.roles.values("user"), created_at__gt=timezone.now() - PRACTICE_PERIOD
    )
    if recent.count() < PRACTICE_DRILLS:
        return ""
    return (
        f"Your firm has had {PRACTICE_DRILLS} practice drills in {PRACTICE_PERIOD.days} days, "
        "which is the limit. You can still bid in each format, under Practice."
    )


def start_practice(trainee: User, *, limited: bool = False) -> Drill:
    """0.1.0 had no limit, so only pages and v2 ask for it."""
    with writing(Book.live()):
        if limited and (cause := why_no_practice(trainee)):
            raise Refused(cause)
        scenario = practice_scenario(_own_firm(trainee))
        return _under_way(trainee) or start(trainee, scenario, trainee=trainee)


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
        end = drill.book.now() + timedelta(minutes=skip_minutes)
        surprises.note_auctions(drill)
        bots.bid_until(drill, end)
        set_clock(drill.book, reading=end, speed=speed)


def hurry(by: User, drill: Drill) -> None:
    with _controlling(by, drill, HURRIED):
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
    said = f"The market moves: {', '.join(f'{f} {move:+g}' for f, move in moves.items())}."
    with _controlling(by, drill, said), surprises.moving_the_lost_price(drill):
        move_market(drill.book, moves)


def add_default(by: User, drill: Drill, details: Json) -> None:
    with _controlling(by, drill, f"{details['name']} will default as well."):
        book = drill.book
        days = book.calendar.between(drill.first_day, book.today())
        plan = parse(Default, details | {"after_days": days})
        _amend(drill, {"defaults": [*drill.plan["defaults"], plan.as_json()]})
        drill.limits += [
            each for each in building.limits_of(drill, plan) if each not in drill.limits
        ]
        building.add_defaulter(drill, plan)
        # It falls in the market as it stands; the controller can move that further.
        drill.days_moved[plan.name] = len(drill.scenario.market.path)
        drill.save()


def check_amendable(by: User, drill: Drill) -> None:
    check_controller(by, drill)
    if drill.hurried:
        raise Refused("Simulated staff are already playing this drill to its end.")


def _amend(drill: Drill, changes: Json) -> None:
    """Under the checks that a new scenario meets."""
    drill.scenario = read_scenario("", merged(drill.plan, changes))
    drill.plan = drill.scenario.as_json()
    drill.save(update_fields=["plan"])


def change_settings(by: User, drill: Drill, changes: Json) -> None:
    with writing(drill.book, drill):
        check_amendable(by, drill)
        for table, keys in changes.items():
            if not isinstance(keys, dict) or keys.keys() - SETTINGS.get(table, set()):
                known = (f"{name}.{key}" for name in SETTINGS for key in sorted(SETTINGS[name]))
                raise Invalid.at(table, f"a running drill can change only {', '.join(known)}")
        before = Scenario.model_validate(drill.plan)
        _amend(drill, changes)
        limits.check_nominations(drill.book, drill.scenario.participants)
        old, new = before.model_dump(), drill.scenario.model_dump()
        said = [
            f"{key.replace('_', ' ')} is now {drill.plan[table][key]}"
            for table in SETTINGS
            for key in new[table]
            if new[table][key] != old[table][key]
        ]
        if said:
            record(drill.book, by, "drill.controlled", f"Settings: {'; '.join(said)}.")
            next_turn(drill)


def add_people(by: User, drill: Drill, member: Member, seat: Member | None = None) -> str:
    """`member` is of the live CCP. Says what was done."""
    with writing(drill.book, drill):
        check_amendable(by, drill)
        vars(drill).pop("scenario", None)
        firm = seats.seat_for(drill, member, seat)
        if firm.code not in (people := drill.scenario.participants.people):
            _amend(drill, {"participants": {"people": [*people, firm.code]}})
            bots.withdraw(firm)
            seats.dismiss_simulated(firm, member)
        if not seats.copy_roles(firm, seats.live_roles(member.code)):
            return f"All of {member.code}'s people take part already."
        seats.invite(drill.book, [firm])
        seated = f", for {firm.code}" if firm.code != member.code else ""
        text = f"The people of {member.code} take part in person{seated}."
        record(drill.book, by, "drill.controlled", text)
        next_turn(drill)
        live.recheck_access()
        return text


def add_finding(by: User, drill: Drill, **finding: Any) -> None:
    """Kept for programs written against 0.1.0. Use `findings.add`."""
    findings.add(by, drill, **finding)
