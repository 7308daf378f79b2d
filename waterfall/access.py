"""What each member has in the fund, and how much more it can be asked for."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from django.db.models import QuerySet

from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.ledger import accounts
from dmp.ledger.services import balances
from dmp.members import access as members
from dmp.members.models import Contribution
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from waterfall.models import Booking, Call, Charge, Gain, Statement
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import CappedPeriod, capped_periods
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.segments import assessment_room


def statements(user: User) -> QuerySet[Statement]:
    return Statement.objects.filter(member__in=members.firms(user)).select_related(
        "member", "booking__case__member"
    )


def standing_booking(case: Case) -> Booking | None:
    return case.bookings.filter(reversed_at=None).select_related("run__calculation").first()


def held(book: Book, account: str, last_posting: int | None = None) -> Counter[str]:
    """An account's credit balances, by party."""
    found = balances(book, last_posting).items()
    return Counter({each.party: minor for each, minor in found if each.name == account})


def outstanding(cases: Iterable[Case], sources: Iterable[str]) -> Counter[str]:
    """What payers have lost from these sources in these cases, less what was repaid."""
    totals: Counter[str] = Counter()
    for charge in Charge.objects.filter(
        booking__case__in=cases, booking__reversed_at=None, source__in=sources
    ):
        totals[charge.payer] += charge.outstanding
    return totals


@dataclass(frozen=True)
class Period:
    """A capped period, and the defaults that share it."""

    span: CappedPeriod
    cases: list[Case]

    @property
    def book(self) -> Book:
        return self.cases[0].book

    @property
    def rules(self) -> WaterfallParameters:
        return self.cases[0].rules(SECTION)

    def bases(self) -> Counter[str]:
        """The contribution held when the period began; for a later joiner, its first."""
        at_start = held(self.book, accounts.FUND, self.cases[0].last_posting)
        return Counter({**paid_in(self.book), **at_start})

    def calls(self, kind: Call.Kind) -> QuerySet[Call]:
        made = Call.objects.filter(case__in=self.cases, kind=kind).select_related("member")
        return made.exclude(state=Call.State.CANCELLED)

    def called(self, kind: Call.Kind) -> Counter[str]:
        totals: Counter[str] = Counter()
        for call in self.calls(kind):
            if kind == Call.Kind.ASSESSMENT or call.called_on in self.span:
                totals[call.member.code] += call.minor - call.returned
        return totals

    def used(self, *, apart_from: Case | None = None) -> Counter[str]:
        """What counts toward each member's cap."""
        totals = outstanding([case for case in self.cases if case != apart_from], ["assessments"])
        return (
            totals + self.called(Call.Kind.REPLENISHMENT)
            if self.rules.replenishment_capped
            else totals
        )

    def room(self) -> dict[str, int]:
        used = self.used()
        return {
            code: assessment_room(base, used[code], self.rules)
            for code, base in self.bases().items()
        }

    def uncalled(self) -> dict[str, int]:
        """The room that is left once the assessments called but not yet used are set aside."""
        unused = self.called(Call.Kind.ASSESSMENT) - outstanding(self.cases, ["assessments"])
        return {code: max(room - unused[code], 0) for code, room in self.room().items()}


def periods(book: Book) -> list[Period]:
    cases = sorted(book.cases.select_related("book"), key=lambda case: (case.day, case.pk))
    found = []
    while cases:
        first = cases[0]
        span = capped_periods(
            [case.day for case in cases], first.timetable.business_days, first.rules(SECTION)
        )[0]
        found.append(
            Period(
                span, sorted((case for case in cases if case.day in span), key=lambda case: case.pk)
            )
        )
        cases = [case for case in cases if case.day not in span]
    return found


def period_of(case: Case) -> Period:
    return next(period for period in periods(case.book) if case in period.cases)


def paid_in(book: Book) -> dict[str, int]:
    rows = Contribution.objects.filter(member__book=book).values_list("member__code", "amount")
    return {code: book.money(amount).minor for code, amount in rows}


@dataclass(frozen=True)
class Liability:
    in_fund: int
    callable: int
    owed: int
    gains: int  # from a cash settlement whose loss is not booked yet

    @property
    def most(self) -> int:
        return self.in_fund + self.callable + self.gains


def liabilities(book: Book) -> dict[str, Liability]:
    """The most that each member could still lose, if another member defaulted today."""
    today = book.today()
    fund = held(book, accounts.FUND)
    debts = held(book, accounts.RECEIVABLE)
    rooms: Counter[str] = Counter()
    known, gains = periods(book), Counter[str]()
    flat_on = dict(
        book.members.exclude(leaver__flat_on=None).values_list("code", "leaver__flat_on")
    )

    def add(room: dict[str, int], since: date) -> None:
        """A leaver answers only for defaults up to the day that it was flat."""
        rooms.update({code: v for code, v in room.items() if (flat_on.get(code) or since) >= since})

    for period in known:
        unbooked = [case for case in period.cases if standing_booking(case) is None]
        if unbooked or today in period.span:
            add(period.room(), min([today, *(case.day for case in unbooked)]))
        owed = Gain.objects.filter(portfolio__case__in=unbooked)
        for code, amount in owed.values_list("member__code", "amount"):
            gains[code] += max(book.money(amount).minor, 0)
    if not any(today in period.span for period in known):
        rules = in_force(book, SECTION)
        add({code: assessment_room(minor, 0, rules) for code, minor in fund.items()}, today)
    return {
        code: Liability(fund[code], rooms[code], -debts[code], gains[code])
        for code in book.members.active().clearing().values_list("code", flat=True)
    }
