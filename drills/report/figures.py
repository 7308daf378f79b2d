"""The figures by which drills are compared. People and simulated seats each have their own."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from statistics import mean

from auctions.models import Auction
from dmp.books.models import Book
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseAccount, CaseGroup, Trade
from dmp.core.money import Money
from dmp.wording import Percent
from drills import turnout
from drills.models import Drill, Finding
from drills.scorecards import Scorecard, cards_of, rushed_auctions
from drills.services.findings import carried_into
from waterfall.services.booking import is_balanced


@dataclass(frozen=True)
class Bidding:
    """Of one kind of seat, over all closed auctions."""

    book: Book
    cards: dict[str, Scorecard]

    @property
    def bid(self) -> int:
        return sum(bool(card.took_part) for card in self.cards.values())

    @property
    def obliged(self) -> int:
        return sum(card.obliged for card in self.cards.values())

    @property
    def met(self) -> int:
        return self.obliged - sum(card.missed for card in self.cards.values())

    @property
    def share_met(self) -> Percent | None:
        return Percent(round(self.met / self.obliged, 3)) if self.obliged else None

    @property
    def minutes(self) -> int | None:
        taken = [each for card in self.cards.values() for each in card.minutes]
        return round(mean(taken)) if taken else None

    @property
    def fines(self) -> Money:
        return self.book.money(sum((card.fined for card in self.cards.values()), Decimal(0)))


@dataclass(frozen=True)
class Timing:
    """One group against its holding period."""

    portfolio: CaseGroup
    held_positions: bool

    @property
    def in_time(self) -> bool:
        closed = self.portfolio.closed_at
        return self.held_positions and closed is not None and closed <= self.portfolio.holding_ends

    @property
    def verdict(self) -> str:
        if not self.held_positions:
            return "Held no position"
        if (
            not self.portfolio.closed_at
            and self.portfolio.book.now() <= self.portfolio.holding_ends
        ):
            return "Still open"
        return "Yes" if self.in_time else "No"


def _held_positions(portfolio: CaseGroup) -> bool:
    """What was ported was never the CCP's to close."""
    statuses = (CaseAccount.Status.LIQUIDATING, CaseAccount.Status.AWAITING)
    held = (cases.positions(portfolio.case, each).exclude(quantity=0) for each in statuses)
    return portfolio.trades.standing().exclude(kind=Trade.Kind.EXPENSE).exists() or any(
        each.filter(instrument__group=portfolio.group_id).exists() for each in held
    )


@dataclass
class DrillFigures:
    drill: Drill

    @cached_property
    def cases(self) -> list[Case]:
        return list(self.drill.book.cases.select_related("member"))

    @cached_property
    def people(self) -> Bidding:
        return Bidding(self.drill.book, cards_of(self.drill, simulated=False))

    @cached_property
    def simulated(self) -> Bidding:
        return Bidding(self.drill.book, cards_of(self.drill, simulated=True))

    @cached_property
    def seats(self) -> list[turnout.SeatInPerson]:
        return turnout.seats_in_person(self.drill)

    @cached_property
    def staffing(self) -> turnout.Staffing:
        return turnout.staffing(self.drill)

    @cached_property
    def timings(self) -> list[Timing]:
        groups = (each for case in self.cases for each in case.groups.select_related("group"))
        return [Timing(each, _held_positions(each)) for each in groups]

    @property
    def held(self) -> list[Timing]:
        return [each for each in self.timings if each.held_positions]

    @property
    def closed_in_time(self) -> str:
        return f"{sum(each.in_time for each in self.held)} of {len(self.held)}"

    @cached_property
    def rushed(self) -> list[Auction]:
        return rushed_auctions(self.drill)

    @cached_property
    def findings(self) -> list[Finding]:
        return [*self.drill.findings.all(), *carried_into(self.drill)]

    @cached_property
    def is_balanced(self) -> bool:
        return bool(self.cases) and all(map(is_balanced, self.cases))

    @cached_property
    def last_comparable(self) -> "DrillFigures | None":
        drill = self.drill
        earlier = Drill.objects.filter(pk__lt=drill.pk, state=Drill.State.FINISHED, trainee=None)
        own = (each for each in earlier.select_related("book") if each.is_rehearsal)
        alike = (each for each in own if drill.is_rehearsal and _kind(each) == _kind(drill))
        return next(map(DrillFigures, alike), None)

    def defaulter(self, code: str) -> str:
        """No report names a real member as a defaulter, even one that only shares its code."""
        if not Book.live().members.filter(code=code).exists():
            return code
        planned = [each.name for each in self.drill.scenario.defaults]
        everyone = list(dict.fromkeys([*planned, *(case.member.code for case in self.cases)]))
        return f"Defaulter {everyone.index(code) + 1}"


def _kind(drill: Drill) -> tuple[object, ...]:
    """What two drills must share to be compared."""
    scenario, book = drill.scenario, drill.book
    seats = scenario.timetable.staff, bool(scenario.participants.people)
    return scenario.ccp.source, book.process_rulebook, book.currency, *seats
