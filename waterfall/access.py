"""What each member has in the fund, and how much more it can be asked for."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date

from django.db.models import F, Q, QuerySet

from auctions.rulebooks import SECTION as AUCTIONS
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.core.funds import MAIN, of_fund
from dmp.ledger import accounts
from dmp.ledger.services import balances
from dmp.members import access as members
from dmp.members import funds
from dmp.members.models import Contribution
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from waterfall.models import Booking, Call, Charge, FundRecord, Gain, Leaver, Statement
from waterfall.models.bookings import ChargeQuerySet
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import (
    CappedPeriod,
    capped_periods,
    released_from_replenishment,
    rolling_windows,
)
from waterfall.rules.caps import assessment_room, cap_per_default
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.sources import USUAL_RESOURCES, Purse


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


def groups_by_fund(case: Case) -> dict[str, list[str]]:
    """As they were at the declaration. Empty if the CCP had one fund then."""
    found = dict(case.fund_records.order_by("fund").values_list("fund", "groups"))
    if len(found) < 2:
        return {}
    known = [code for own in found.values() for code in own]
    for code, fund in case.book.groups.exclude(code__in=known).values_list("code", "fund"):
        found[fund if fund in found else MAIN].append(code)
    return found


def fund_of_group(case: Case, group: str) -> str:
    return next((fund for fund, own in groups_by_fund(case).items() if group in own), MAIN)


def funds_of(case: Case) -> list[str]:
    """Those in which the defaulter has positions or a contribution. No other is touched."""
    if not (groups := groups_by_fund(case)):
        return [MAIN]
    traded = set(case.groups.values_list("group__code", flat=True))
    paid = {each.fund for each in case.member.contributions.all() if each.amount}
    return [fund for fund, own in groups.items() if fund in paid or traded & set(own)] or [MAIN]


def check_touches(case: Case, fund: str) -> None:
    if fund not in funds_of(case):
        raise Refused(f"The {case} does not touch fund {fund}.")


def cases_of(book: Book, fund: str) -> list[Case]:
    """The defaults that touch this fund."""
    further = FundRecord.objects.filter(case__book=book).exclude(fund=MAIN)
    split = set(further.values_list("case", flat=True))
    return [c for c in book.cases.all() if fund in (funds_of(c) if c.pk in split else [MAIN])]


def unbooked_cases(book: Book, fund: str) -> list[Case]:
    return [case for case in book.cases.filter(bookings=None) if fund in funds_of(case)]


def held(
    book: Book, account: str, last_posting: int | None = None, fund: str = MAIN
) -> Counter[str]:
    """An account's credit balances, by party."""
    name, found = of_fund(account, fund), balances(book, last_posting).items()
    return Counter({each.party: minor for each, minor in found if each.name == name})


def in_fund(book: Book, fund: str = MAIN) -> Counter[str]:
    """What defaults have left of each member's contribution."""
    return held(book, accounts.FUND, fund=fund)


def own_held(book: Book, fund: str) -> Counter[str]:
    """What defaults have left of the CCP's resources, by source."""
    return held(book, accounts.OWN_RESOURCES, fund=fund)


def fund_account(member: str, fund: str) -> accounts.Account:
    return accounts.fenced(accounts.FUND, member, fund)


def lost(cases: Iterable[Case], purse: Purse, fund: str | None = None) -> Counter[str]:
    """What payers have lost of this money in these cases, less what was repaid. In one fund, or
    in all."""
    return _by_payer(standing_charges(cases, fund).out_of(purse))


def outstanding(
    cases: Iterable[Case], sources: Iterable[str], fund: str | None = None
) -> Counter[str]:
    """The same, for sources by name."""
    return _by_payer(standing_charges(cases, fund).filter(source__in=sources))


def _by_payer(charges: ChargeQuerySet) -> Counter[str]:
    totals: Counter[str] = Counter()
    for payer, minor, repaid in charges.values_list("payer", "minor", "repaid"):
        totals[payer] += minor - repaid
    return totals


def standing_charges(cases: Iterable[Case], fund: str | None = None) -> ChargeQuerySet:
    charges = Charge.objects.filter(booking__case__in=cases, booking__reversed_at=None)
    return charges.filter(fund=fund) if fund else charges


def resources_of(case: Case) -> list[str]:
    """The names of the CCP's own resources under this case's rules."""
    classes = case.rules(AUCTIONS).classes_given()
    return [*USUAL_RESOURCES, *case.rules(SECTION).further_resources(classes)]


def further_resources(book: Book) -> list[str]:
    return in_force(book, SECTION).further_resources(in_force(book, AUCTIONS).classes_given())


def own_resources(book: Book, fund: str = MAIN) -> dict[str, int]:
    """What is left of each of the CCP's resources that the rules in force know."""
    left = own_held(book, fund)
    return {name: left[name] for name in (*USUAL_RESOURCES, *further_resources(book))}


def resource_names(book: Book) -> list[str]:
    """Those that staff can give an amount for. A case keeps the ones that it was declared with."""
    frozen = (name for case in book.cases.all() for name in resources_of(case))
    on_record = book.own_resources.values_list("source", flat=True)
    return list(dict.fromkeys([*USUAL_RESOURCES, *further_resources(book), *frozen, *on_record]))


def fund_record(case: Case, fund: str = MAIN) -> FundRecord:
    return case.fund_records.filter(fund=fund).first() or FundRecord(case=case, fund=fund)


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


def paid_in(book: Book, fund: str = MAIN) -> dict[str, int]:
    own = Contribution.objects.filter(member__book=book, fund=fund)
    return {code: book.money(v).minor for code, v in own.values_list("member__code", "amount")}


def calls_to(book: Book, fund: str) -> QuerySet[Call]:
    return Call.objects.filter(member__book=book, fund=fund)


def owed(book: Book, kind: Call.Kind, fund: str = MAIN) -> Counter[str]:
    calls = calls_to(book, fund).filter(kind=kind, state__in=Call.OWED)
    return by_member(calls, lambda call: call.owed)


def to_collect(book: Book) -> QuerySet[Call]:
    """Open calls, but for a defaulter's calls to and from the fund: its own waterfall takes its
    contribution as it stands."""
    chased = Q(member__suspended_at=None) | Q(kind=Call.Kind.ASSESSMENT)
    return Call.objects.filter(chased, member__book=book, state__in=Call.OWED)


def required(book: Book, fund: str = MAIN) -> Counter[str]:
    """Each contribution before any use, once the last sizing's calls and refunds are paid."""
    called = Counter(paid_in(book, fund)) + owed(book, Call.Kind.CONTRIBUTION, fund)
    return called - owed(book, Call.Kind.REFUND, fund)


@dataclass(frozen=True)
class Liability:
    in_fund: int
    due_to_fund: int  # called as a contribution or as replenishment, and not paid yet
    callable: int
    gains: int  # from a cash settlement whose loss is not booked yet
    debts: int  # assessments and invoices, whichever fund they are owed to

    @property
    def most(self) -> int:
        return self.in_fund + self.due_to_fund + self.callable + self.gains

    @property
    def owed(self) -> int:
        return self.due_to_fund + self.debts


def liabilities(book: Book) -> dict[str, Liability]:
    """The most that each member could still lose, if another member defaulted today."""
    return in_all_funds([liabilities_in(book, fund) for fund in funds.names(book)])


def in_all_funds(by_fund: list[dict[str, Liability]]) -> dict[str, Liability]:
    def summed(own: list[Liability]) -> Liability:
        return Liability(
            sum(each.in_fund for each in own),
            sum(each.due_to_fund for each in own),
            sum(each.callable for each in own),
            sum(each.gains for each in own),
            own[0].debts,
        )

    return {code: summed([each[code] for each in by_fund]) for code in by_fund[0]}


def liabilities_in(book: Book, fund: str) -> dict[str, Liability]:
    left = in_fund(book, fund)
    receivable = held(book, accounts.RECEIVABLE)
    due = owed(book, Call.Kind.CONTRIBUTION, fund) + owed(book, Call.Kind.REPLENISHMENT, fund)
    rooms = _rooms(book, fund)
    gains = _gains_at_risk(book, fund)
    return {
        code: Liability(left[code], due[code], rooms[code], gains[code], -receivable[code])
        for code in book.members.active().clearing().values_list("code", flat=True)
    }


def _rooms(book: Book, fund: str) -> Counter[str]:
    """What can still be assessed: for a default today, and for earlier ones not yet settled."""
    today = book.today()
    flat_on = dict(book.members.exclude(left_on=None).values_list("code", "left_on"))
    rooms: Counter[str] = Counter()

    def add(room: Mapping[str, int], since: date) -> None:
        """A leaver answers only for defaults up to the day that it was flat."""
        rooms.update({code: v for code, v in room.items() if (flat_on.get(code) or since) >= since})

    rules = in_force(book, SECTION)
    running, past = _by_today(periods(book, fund), today, rules)
    for period in (*running, *past):
        unsettled = period.unsettled()
        if unsettled or period in running:
            room = _room_for(period, unsettled, rules if period in running else None)
            add(room, min([today, *(case.day for case in unsettled)]))
    if not running:
        spared = () if rules.leavers_assessed else flat_on
        bases = {code: minor for code, minor in required(book, fund).items() if code not in spared}
        add({code: cap_per_default(rules, code, minor) for code, minor in bases.items()}, today)
    return rooms


def _room_for(
    period: Period, unsettled: list[Case], today: WaterfallParameters | None
) -> Counter[str]:
    """What these defaults can still take, and one more under `today`'s rules if they are given."""
    each = [case.rules(SECTION) for case in unsettled] + ([today] if today else [])
    if not any(rules.assessment_multiple_per_default or rules.exempt_members for rules in each):
        return period.room()
    caps = sum(map(period.caps_per_default, each), Counter[str]())
    return period.room() & (caps - lost(unsettled, Purse.ASSESSMENT, period.fund))


def _by_today(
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


def _gains_at_risk(book: Book, fund: str) -> Counter[str]:
    gains: Counter[str] = Counter()
    owed = Gain.objects.filter(
        portfolio__case__in=book.cases.filter(bookings=None), portfolio__group__fund=fund
    )
    for code, amount in owed.values_list("member__code", "amount"):
        gains[code] += max(book.money(amount).minor, 0)
    return gains
