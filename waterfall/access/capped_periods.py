"""The defaults that share a cap on assessments, and the room left under it."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date

from django.db.models import QuerySet

from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.funds import MAIN, of_fund
from waterfall.access.balances import (
    by_member,
    lost,
    required,
)
from waterfall.access.defaults import (
    cases_of,
    fund_record,
    funds_of,
    standing_booking,
)
from waterfall.models import Call, Leaver
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import (
    CappedPeriod,
    capped_periods,
    released_from_replenishment,
    rolling_windows,
)
from waterfall.rules.caps import assessment_room, cap_per_default
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.sources import Purse


def left_in_time(leaver: Leaver, call: Call) -> bool:
    assert call.case is not None
    calendar, rules = call.case.timetable.business_days, call.case.rules(SECTION)
    return released_from_replenishment(
        call.called_on, leaver.resigned_on, leaver.flat_on, calendar, rules
    )


@dataclass(frozen=True)
class Period:
    """A fund's capped period, and the defaults that share it. Where periods roll, each default has
    one to itself, with its own calls, and shares only the cap."""

    span: CappedPeriod
    cases: list[Case]
    # For a rolling period: the other defaults in each stretch that holds this one.
    windows: list[list["Period"]] = field(default_factory=list)
    fund: str = MAIN

    @property
    def book(self) -> Book:
        return self.cases[0].book

    @property
    def rules(self) -> WaterfallParameters:
        return self.cases[0].rules(SECTION)

    def bases(self) -> Counter[str]:
        """The contribution required when the period began, replenished or not; for a later
        joiner, its first."""
        bases = dict(required(self.book, self.fund))
        for case in reversed(self.cases):
            bases |= +Counter(fund_record(case, self.fund).required)
        return self._assessable(bases)

    def _assessable(self, bases: Mapping[str, int]) -> Counter[str]:
        exempt = self.rules.exempt_members
        return Counter({code: minor for code, minor in bases.items() if code not in exempt})

    @property
    def sharing(self) -> list[Case]:
        """Every default that counts toward this cap."""
        near = (case for window in self.windows for each in window for case in each.cases)
        return sorted({*self.cases, *near}, key=lambda case: case.pk)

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

    def lost(self, purse: Purse) -> Counter[str]:
        return lost(self.cases, purse, self.fund)

    def unreplenished(self) -> Counter[str]:
        """What these defaults used of survivors' contributions, less their replenishment."""
        return self.lost(Purse.CONTRIBUTION) - self.called(Call.Kind.REPLENISHMENT)

    def calls(self, kind: Call.Kind) -> QuerySet[Call]:
        made = Call.objects.filter(case__in=self.cases, kind=kind, fund=self.fund)
        return made.exclude(state=Call.State.CANCELLED).select_related("member")

    def called(self, kind: Call.Kind) -> Counter[str]:
        return by_member(self.calls(kind), lambda call: call.minor - call.returned)

    def capped_replenishment(self) -> QuerySet[Call]:
        """The calls that share the cap with assessments."""
        calls = self.calls(Call.Kind.REPLENISHMENT).filter(called_on__lte=self.span.end)
        return calls if self.rules.replenishment_capped else calls.none()

    def used(self, ignoring: Collection[Case] = ()) -> Counter[str]:
        """What counts toward each member's cap, but for the assessments of the cases ignored."""
        replenished = by_member(
            self.capped_replenishment(), lambda call: call.minor - call.returned
        )
        counted = [case for case in self.cases if case not in ignoring]
        assessed = lost(counted, Purse.ASSESSMENT, self.fund)
        return assessed + replenished + self.used_nearby(ignoring)

    def used_nearby(self, ignoring: Collection[Case] = ()) -> Counter[str]:
        return self._fullest_window(Period.used, ignoring)

    def _fullest_window(
        self, amounts: Callable[["Period"], Counter[str]], ignoring: Collection[Case] = ()
    ) -> Counter[str]:
        most: Counter[str] = Counter()
        for window in self.windows:
            most |= sum((amounts(e) for e in window if e.cases[0] not in ignoring), Counter[str]())
        return most

    def caps_per_default(self, rules: WaterfallParameters) -> Counter[str]:
        bases = self.bases().items()
        return Counter({code: cap_per_default(rules, code, base) for code, base in bases})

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
        return self.called(Call.Kind.ASSESSMENT) - self.lost(Purse.ASSESSMENT)

    def uncalled(self) -> Counter[str]:
        """The room that is left once the assessments called but not yet used are set aside."""
        called_nearby = self._fullest_window(lambda each: each.used() + each.unused_assessments())
        return self.room() - self.unused_assessments() - (called_nearby - self.used_nearby())

    def uncalled_for(self, case: Case) -> Counter[str]:
        """The same, within the cap for this one default."""
        alone = Period(self.span, [case], fund=self.fund)
        taken = alone.called(Call.Kind.ASSESSMENT) | alone.lost(Purse.ASSESSMENT)
        return self.uncalled() & (self.caps_per_default(case.rules(SECTION)) - taken)

    def unsettled(self) -> list[Case]:
        """Those not booked yet, or whose unpaid assessments may still pass to the others."""
        owing = by_member(self.calls(Call.Kind.ASSESSMENT), lambda call: call.owed)
        debtors = {of_fund(code, self.fund) for code in +owing}
        return [
            case
            for case in self.cases
            if (booking := standing_booking(case)) is None or debtors - set(booking.non_payers)
        ]


class _RollingToday(Period):
    """The defaults that would share a rolling cap with one declared today."""

    def bases(self) -> Counter[str]:
        return super().bases() | self._assessable(required(self.book, self.fund))


def _span(first: Case, cases: Iterable[Case] = ()) -> CappedPeriod:
    days = [first.day, *(case.day for case in cases)]
    return capped_periods(days, first.timetable.business_days, first.rules(SECTION))[0]


def _rolling(case: Case, everyone: list[Case], fund: str) -> Period:
    others = [Period(_span(each), [each], fund=fund) for each in everyone if each != case]
    days = [each.span.start for each in others]
    windows = rolling_windows(case.day, days, case.timetable.business_days, case.rules(SECTION))
    near = [[each for each in others if each.span.start in window] for window in windows]
    return Period(_span(case), [case], near, fund)


def _periods(defaults: Iterable[Case], fund: str) -> list[Period]:
    cases = everyone = sorted(defaults, key=lambda case: (case.day, case.pk))
    found = []
    while cases:
        if (first := cases[0]).rules(SECTION).period_rolls:
            found.append(_rolling(first, everyone, fund))
        else:
            span = _span(first, cases[1:])
            sharing = (case for case in cases if case.day in span)
            found.append(Period(span, sorted(sharing, key=lambda case: case.pk), fund=fund))
        cases = [case for case in cases if case not in found[-1].cases]
    return found


def periods(book: Book, fund: str = MAIN) -> list[Period]:
    return _periods(cases_of(book, fund), fund)


def period_of(case: Case, fund: str = MAIN) -> Period:
    known = _periods({*cases_of(case.book, fund), case}, fund)
    return next(period for period in known if case in period.cases)


def periods_of(case: Case) -> list[Period]:
    """One for each fund that it touches."""
    return [period_of(case, fund) for fund in funds_of(case)]


def by_today(
    known: list[Period], today: date, rules: WaterfallParameters
) -> tuple[list[Period], list[Period]]:
    """The periods whose cap a default today would share, under these rules, and the others."""
    open_today = [each for each in known if today in each.span]
    running = [each for each in open_today if not each.rules.period_rolls]
    if running or not (open_today and rules.period_rolls and rules.period_days):
        return running, [each for each in known if each not in running]
    first, cases = open_today[0], [case for each in open_today for case in each.cases]
    together = _RollingToday(first.span, cases, fund=first.fund)
    return [together], [each for each in known if each not in open_today]
