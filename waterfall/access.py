"""What each member has in the fund, and how much more it can be asked for."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date

from django.db.models import F, Q, QuerySet

from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.ledger import accounts
from dmp.ledger.services import balances
from dmp.members import access as members
from dmp.members.models import Contribution
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from waterfall.models import Booking, Call, Charge, FundRecord, Gain, Leaver, Statement
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import CappedPeriod, capped_periods, released_from_replenishment
from waterfall.rules.parameters import CONTRIBUTION_PARTS, WaterfallParameters
from waterfall.rules.segments import assessment_room


def statements(user: User) -> QuerySet[Statement]:
    return Statement.objects.filter(member__in=members.firms(user)).select_related(
        "member", "booking__case__member"
    )


def standing_booking(case: Case) -> Booking | None:
    return case.bookings.filter(reversed_at=None).select_related("run__calculation").first()


def require_booking(case: Case) -> Booking:
    if (booking := standing_booking(case)) is None:
        raise Refused("Book the waterfall first.")
    return booking


def held(book: Book, account: str, last_posting: int | None = None) -> Counter[str]:
    """An account's credit balances, by party."""
    found = balances(book, last_posting).items()
    return Counter({each.party: minor for each, minor in found if each.name == account})


def outstanding(cases: Iterable[Case], sources: Iterable[str]) -> Counter[str]:
    """What payers have lost from these sources in these cases, less what was repaid."""
    totals: Counter[str] = Counter()
    charges = standing_charges(cases).filter(source__in=sources)
    for payer, minor, repaid in charges.values_list("payer", "minor", "repaid"):
        totals[payer] += minor - repaid
    return totals


def standing_charges(cases: Iterable[Case]) -> QuerySet[Charge]:
    return Charge.objects.filter(booking__case__in=cases, booking__reversed_at=None)


def fund_record(case: Case) -> FundRecord:
    return FundRecord.objects.filter(case=case).first() or FundRecord(case=case)


def left_in_time(leaver: Leaver, call: Call) -> bool:
    assert call.case is not None
    calendar, rules = call.case.timetable.business_days, call.case.rules(SECTION)
    return released_from_replenishment(
        call.called_on, leaver.resigned_on, leaver.flat_on, calendar, rules
    )


def by_member(calls: QuerySet[Call], amount: Callable[[Call], int]) -> Counter[str]:
    totals: Counter[str] = Counter()
    for call in calls.select_related(None).annotate(code=F("member__code")):
        totals[call.code] += amount(call)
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
        """The contribution required when the period began, replenished or not; for a later
        joiner, its first."""
        bases = dict(required(self.book))
        for case in reversed(self.cases):
            bases |= +Counter(fund_record(case).required)
        return Counter(bases)

    def spared(self) -> Counter[str]:
        """The leavers that are assessed no further, each with the calls that it left too late
        to escape."""
        if self.rules.leavers_assessed:
            return Counter()
        gone = Leaver.objects.filter(member__book=self.book).exclude(flat_on=None)
        return Counter(
            {
                leaver.member.code: sum(
                    call.minor
                    for call in self.calls(Call.Kind.ASSESSMENT).filter(member=leaver.member)
                    if not left_in_time(leaver, call)
                )
                for leaver in gone.select_related("member")
            }
        )

    def unreplenished(self) -> Counter[str]:
        """What these defaults used of survivors' contributions, less their replenishment."""
        return outstanding(self.cases, CONTRIBUTION_PARTS) - self.called(Call.Kind.REPLENISHMENT)

    def calls(self, kind: Call.Kind) -> QuerySet[Call]:
        made = Call.objects.filter(case__in=self.cases, kind=kind).select_related("member")
        return made.exclude(state=Call.State.CANCELLED)

    def called(self, kind: Call.Kind) -> Counter[str]:
        return by_member(self.calls(kind), lambda call: call.minor - call.returned)

    def capped_replenishment(self) -> QuerySet[Call]:
        """The calls that share the cap with assessments."""
        calls = self.calls(Call.Kind.REPLENISHMENT).filter(called_on__lte=self.span.end)
        return calls if self.rules.replenishment_capped else calls.none()

    def used(self) -> Counter[str]:
        """What counts toward each member's cap."""
        replenished = by_member(
            self.capped_replenishment(), lambda call: call.minor - call.returned
        )
        return outstanding(self.cases, ["assessments"]) + replenished

    def caps(self) -> Counter[str]:
        return Counter(
            {code: assessment_room(base, 0, self.rules) for code, base in self.bases().items()}
        )

    def room(self) -> Counter[str]:
        room = self.caps() - self.used()
        for code in self.spared():
            room[code] = min(room[code], self.unused_assessments()[code])
        return +room

    def unused_assessments(self) -> Counter[str]:
        return self.called(Call.Kind.ASSESSMENT) - outstanding(self.cases, ["assessments"])

    def uncalled(self) -> Counter[str]:
        """The room that is left once the assessments called but not yet used are set aside."""
        return self.room() - self.unused_assessments()

    def unsettled(self) -> list[Case]:
        """Those not booked yet, or whose unpaid assessments may still pass to the others."""
        owing = by_member(self.calls(Call.Kind.ASSESSMENT), lambda call: call.owed)
        return [
            case
            for case in self.cases
            if (booking := standing_booking(case)) is None or set(+owing) - set(booking.non_payers)
        ]


def periods(book: Book) -> list[Period]:
    cases = sorted(book.cases.all(), key=lambda case: (case.day, case.pk))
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


def owed(book: Book, kind: Call.Kind) -> Counter[str]:
    calls = Call.objects.filter(member__book=book, kind=kind, state__in=Call.OWED)
    return by_member(calls, lambda call: call.owed)


def to_collect(book: Book) -> QuerySet[Call]:
    """Open calls, but for a defaulter's calls to and from the fund: its own waterfall takes its
    contribution as it stands."""
    chased = Q(member__suspended_at=None) | Q(kind=Call.Kind.ASSESSMENT)
    return Call.objects.filter(chased, member__book=book, state__in=Call.OWED)


def required(book: Book) -> Counter[str]:
    """Each contribution before any use, once the last sizing's calls and refunds are paid."""
    called = Counter(paid_in(book)) + owed(book, Call.Kind.CONTRIBUTION)
    return called - owed(book, Call.Kind.REFUND)


@dataclass(frozen=True)
class Liability:
    in_fund: int
    due_to_fund: int  # called as a contribution or as replenishment, and not paid yet
    callable: int
    gains: int  # from a cash settlement whose loss is not booked yet
    debts: int  # assessments and invoices

    @property
    def most(self) -> int:
        return self.in_fund + self.due_to_fund + self.callable + self.gains

    @property
    def owed(self) -> int:
        return self.due_to_fund + self.debts


def liabilities(book: Book) -> dict[str, Liability]:
    """The most that each member could still lose, if another member defaulted today."""
    fund = held(book, accounts.FUND)
    receivable = held(book, accounts.RECEIVABLE)
    due = owed(book, Call.Kind.CONTRIBUTION) + owed(book, Call.Kind.REPLENISHMENT)
    rooms = _rooms(book)
    gains = _gains_at_risk(book)
    return {
        code: Liability(fund[code], due[code], rooms[code], gains[code], -receivable[code])
        for code in book.members.active().clearing().values_list("code", flat=True)
    }


def _rooms(book: Book) -> Counter[str]:
    """What can still be assessed: for a default today, and for earlier ones not yet settled."""
    today = book.today()
    flat_on = dict(book.members.exclude(left_on=None).values_list("code", "left_on"))
    rooms: Counter[str] = Counter()

    def add(room: Mapping[str, int], since: date) -> None:
        """A leaver answers only for defaults up to the day that it was flat."""
        rooms.update({code: v for code, v in room.items() if (flat_on.get(code) or since) >= since})

    known = periods(book)
    for period in known:
        unsettled = period.unsettled()
        if unsettled or today in period.span:
            add(period.room(), min([today, *(case.day for case in unsettled)]))
    if not any(today in period.span for period in known):
        rules = in_force(book, SECTION)
        spared = () if rules.leavers_assessed else flat_on
        bases = {code: minor for code, minor in required(book).items() if code not in spared}
        add({code: assessment_room(minor, 0, rules) for code, minor in bases.items()}, today)
    return rooms


def _gains_at_risk(book: Book) -> Counter[str]:
    gains: Counter[str] = Counter()
    owed = Gain.objects.filter(portfolio__case__in=book.cases.filter(bookings=None))
    for code, amount in owed.values_list("member__code", "amount"):
        gains[code] += max(book.money(amount).minor, 0)
    return gains
