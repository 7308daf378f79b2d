"""Readiness: the quarterly test, the yearly simulation, and who has taken part."""

from collections.abc import Iterator

from dmp.books.models import Book
from dmp.core.words import counted
from dmp.web.blocks import Block, Getter, Note, Table
from dmp.web.doors import Page
from dmp.web.layout import Headline, Headlines
from dmp.web.values import Badge, Link, text
from drills.services import sign_off
from drills.services.programme import Cycle, Held, Programme
from drills.views.reports import Report


def _headline(label: str, cycle: Cycle) -> Headline:
    if cycle.last is None:
        return Headline(label, "Never held", f"Due every {counted(cycle.months, 'month')}.", "bad")
    due = f"{'Overdue since' if cycle.is_overdue else 'Next by'} {text(cycle.due_on)}"
    tone, url = "bad" if cycle.is_overdue else "good", Report.url(drill=cycle.last.drill)
    return Headline(label, due, f"The last: {cycle.last_in_words}.", tone, url)


def _counts_as(held: Held) -> str:
    if held.is_simulation:
        return "Simulation and test"
    if held.is_test:
        return "Test" if held.staff_in_person else "Test, with nobody in person"
    return "Nothing: a fictional CCP, with nobody in person"


class ProgrammePage(Page):
    route = "books/<book>/programme/"
    heading = "Tests and simulations"
    tab = ("ready", 25)
    names_seats = False

    def blocks(self) -> Iterator[Block]:
        programme = Programme(Book.live())
        members = sorted(programme.members.items(), key=lambda pair: not pair[1].is_overdue)
        missing = sum(own.is_overdue for _, own in members)
        yield Headlines(
            _headline("Quarterly test", programme.test),
            _headline("Simulation with members", programme.simulation),
            Headline(
                "Members that have not taken part",
                f"{missing:,} of {len(members):,}",
                f"In the last {counted(programme.months, 'month')}.",
                "warn" if missing else "good",
            ),
        )
        yield Note(
            "A member takes part when its own people bid, sit on a committee or answer on porting. "
            "Practice, a sweep's what-if and a drill on a public disclosure count for nothing here."
        )
        drills: dict[str, Getter] = {
            "Drill": lambda each: Link(each.drill, Report.url(drill=each.drill)),
            "Held on": "on",
            "Counts as": _counts_as,
            "Members invited": lambda each: len(each.invited),
            "Took part": lambda each: len(each.took_part),
            "Signed off": lambda each: bool(sign_off.latest(each.drill)),
        }
        yield Table("Drills held", programme.held, drills, empty="None has finished yet.")
        rows = (
            {
                "Member": firm,
                "State": Badge("Has not taken part", "bad")
                if own.is_overdue
                else Badge("Took part", "good"),
                "Last took part": own.last.on if own.last else None,
                "Due by": own.due_on,
                "Invited, but did nothing": programme.ignored(firm),
            }
            for firm, own in members
        )
        yield Table("Members", rows)
