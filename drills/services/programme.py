"""The CCP's programme of drills: a test each quarter, and a simulation with members each year."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from dmp.books.models import Book
from dmp.cases.rulebooks import SECTION
from dmp.core.calendar import add_months
from dmp.core.gaps import Gap
from dmp.members.models import Member
from dmp.rulebooks.services import in_force
from dmp.wording import text
from drills import scorecards, turnout
from drills.models import Drill

TEST_MONTHS = 3


@dataclass(frozen=True)
class Held:
    """One of the CCP's own drills that has finished. Members are named by their live codes."""

    drill: Drill
    # The real day, whatever the drill's clock read.
    on: date
    invited: frozenset[str]
    took_part: frozenset[str]
    staff_in_person: bool

    @cached_property
    def had_no_time(self) -> frozenset[str]:
        """Those invited only to auctions whose deadline the clock skipped to."""
        if not self.drill.hurried:
            return frozenset()
        cards = scorecards.cards_of(self.drill, simulated=False)
        rushed = {code for code, own in cards.items() if own.had_no_time}
        seats = (each for each in turnout.seats_in_person(self.drill) if each.firm.code in rushed)
        return frozenset(code for seat in seats for code in seat.members)

    @property
    def is_simulation(self) -> bool:
        return bool(self.took_part)

    @property
    def is_test(self) -> bool:
        """Simulated people in a fictional CCP show nothing about this one."""
        return self.drill.scenario.ccp.is_copy or self.staff_in_person or self.is_simulation


@dataclass(frozen=True)
class Cycle:
    """Something that must recur."""

    last: Held | None
    months: int
    today: date

    @property
    def due_on(self) -> date | None:
        return add_months(self.last.on, self.months) if self.last else None

    @property
    def is_overdue(self) -> bool:
        return self.due_on is None or self.due_on < self.today

    @property
    def last_in_words(self) -> str:
        return text(self.last.on) if self.last else "never"


@dataclass
class Programme:
    live: Book

    @cached_property
    def held(self) -> list[Held]:
        """The latest first."""
        finished = Drill.objects.filter(state=Drill.State.FINISHED, trainee=None)
        own = [self._held(each) for each in finished.select_related("book") if each.is_rehearsal]
        return sorted(own, key=lambda each: each.on, reverse=True)

    def _held(self, drill: Drill) -> Held:
        seats = turnout.seats_in_person(drill)
        return Held(
            drill,
            self.live.local(drill.finished_at or drill.created_at).date(),
            frozenset(code for seat in seats for code in seat.members),
            frozenset(code for seat in seats if seat.took_part for code in seat.members),
            bool(turnout.staffing(drill).in_person),
        )

    @cached_property
    def months(self) -> int:
        return in_force(self.live, SECTION).drill_months

    @property
    def test(self) -> Cycle:
        last = next((each for each in self.held if each.is_test), None)
        return Cycle(last, TEST_MONTHS, self.live.today())

    @property
    def simulation(self) -> Cycle:
        last = next((each for each in self.held if each.is_simulation), None)
        return Cycle(last, self.months, self.live.today())

    @cached_property
    def members(self) -> dict[Member, Cycle]:
        """Each clearing member should take part as often as there must be a simulation."""
        last = {code: each for each in reversed(self.held) for code in each.took_part}
        firms, today = self.live.members.current().clearing(), self.live.today()
        return {firm: Cycle(last.get(firm.code), self.months, today) for firm in firms}

    def ignored(self, firm: Member) -> list[Drill]:
        """The drills that it was invited to, had its time in, and did nothing in."""
        idle = (each for each in self.held if firm.code in each.invited - each.took_part)
        return [each.drill for each in idle if firm.code not in each.had_no_time]

    def gaps(self) -> Iterator[Gap]:
        if self.test.is_overdue:
            detail = (
                f"The last quarterly test of the default procedures: {self.test.last_in_words}."
            )
            yield Gap("Test overdue", "The CCP", detail)
        if self.simulation.is_overdue:
            detail = f"The last drill with members: {self.simulation.last_in_words}."
            yield Gap("Drill overdue", "The CCP", detail)
        for firm, own in self.members.items():
            if own.is_overdue:
                detail = f"Its people last took part in a drill: {own.last_in_words}."
                yield Gap("Has not taken part", firm.code, detail)
