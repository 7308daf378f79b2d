"""Calling money from members: assessments, replenishment and changed contributions."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import Case
from dmp.core.calendar import TARGET
from dmp.core.errors import Invalid, Refused
from dmp.core.prorata import pro_rata_capped
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import Account, Move
from dmp.members.models import Contribution
from dmp.notices.services import Message, notify
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call
from waterfall.rulebooks import SECTION
from waterfall.rules.parameters import CONTRIBUTION_PARTS
from waterfall.services import runs

Kind, State = Call.Kind, Call.State
CASH = Account(accounts.CASH)


def make_calls(
    book: Book, kind: Call.Kind, amounts: Mapping[str, int], days: int, case: Case | None = None
) -> None:
    today = book.today()
    firms = {firm.code: firm for firm in book.members.filter(code__in=amounts)}
    due_on = (case.timetable.business_days if case else TARGET).add(today, days)
    made = Call.objects.bulk_create(
        Call(member=firms[code], case=case, kind=kind, minor=minor, called_on=today, due_on=due_on)
        for code, minor in sorted(amounts.items())
        if minor > 0
    )
    if made and kind == Kind.ASSESSMENT:
        moves = [
            Move(
                Account(accounts.RECEIVABLE, c.member.code),
                Account(accounts.ASSESSMENTS, c.member.code),
                c.minor,
            )
            for c in made
        ]
        ledger.post(book, f"{case}: assessments called", moves)
    text = f"Its value date is {due_on}. Sign in to see the amount."
    notify(
        book,
        {
            c.member_id: Message(str(c), text, f"{c.member.get_absolute_url()}liability/")
            for c in made
        },
    )


def _in_case(case: Case, kind: Call.Kind, amounts: Mapping[str, int]) -> None:
    make_calls(case.book, kind, amounts, case.rules(SECTION).replenishment_due_days, case)


def call_what_was_used(case: Case) -> None:
    """A booking calls whatever it used beyond the assessments that were called in advance."""
    period = access.period_of(case)
    _in_case(
        case,
        Kind.ASSESSMENT,
        access.outstanding(period.cases, ["assessments"]) - period.called(Kind.ASSESSMENT),
    )


def _lines(book: Book, amounts: Mapping[str, int]) -> list[str]:
    return [f"{code}: {book.from_minor(minor)}" for code, minor in sorted(amounts.items()) if minor]


@dataclass
class CallAssessments(Proposal):
    kind = "call_assessments"
    case: Case
    amount: Decimal

    def title(self) -> str:
        return f"Call assessments: {self.case}"

    def _amounts(self) -> dict[str, int]:
        book = self.case.book
        period = access.period_of(self.case)
        if not (
            access.outstanding(period.cases, CONTRIBUTION_PARTS)
            or runs.estimate(self.case, {}).from_survivors
        ):
            raise Refused("Assessments can be called only once survivors' contributions are used.")
        bases, uncalled = period.bases(), period.uncalled()
        payers = (
            cases.survivors(self.case)
            .exclude(leaver__flat_on__lt=self.case.day)
            .values_list("code", flat=True)
        )
        wanted = book.exact("amount", self.amount).minor
        amounts = pro_rata_capped(wanted, {code: bases[code] for code in payers}, uncalled)
        if not wanted or sum(amounts.values()) < wanted:
            raise Invalid.at(
                "amount",
                f"It must be above 0, and the caps leave {book.from_minor(sum(amounts.values()))}.",
            )
        return amounts

    def describe(self) -> list[str]:
        book = self.case.book
        further = book.from_minor(access.held(book, accounts.OWN_RESOURCES)["further_dedicated"])
        alongside = (
            f"The CCP's further amount of {further} is used alongside them. Whatever is not used "
            "is returned."
        )
        return [alongside, *_lines(book, self._amounts())]

    def execute(self, by: User) -> Case:
        _in_case(self.case, Kind.ASSESSMENT, self._amounts())
        self.case.record(
            by, "assessments.called", f"Called assessments of {self.case.book.money(self.amount)}."
        )
        return self.case


@dataclass
class Replenish(Proposal):
    kind = "call_replenishment"
    case: Case

    def title(self) -> str:
        return f"Replenish the fund: {self.case}"

    def _amounts(self) -> dict[str, int]:
        book = self.case.book
        period = access.period_of(self.case)
        if access.standing_booking(self.case) is None:
            raise Refused("Book the waterfall first.")
        running = [each for each in access.periods(book) if book.today() in each.span]
        if running and (running != [period] or not period.rules.replenishment_capped):
            raise Refused(
                "This replenishment is called after the capped period, which ends on "
                f"{running[0].span.end}."
            )
        short = Counter(access.paid_in(book)) - access.held(book, accounts.FUND)
        for call in Call.objects.filter(member__book=book, kind=Kind.REPLENISHMENT).select_related(
            "member"
        ):
            short[call.member.code] -= call.owed
        caps = period.uncalled() if running else short
        staying = (
            cases.survivors(self.case).filter(leaver__flat_on=None).values_list("code", flat=True)
        )
        return {
            code: minor for code in staying if (minor := min(short[code], caps.get(code, 0))) > 0
        }

    def describe(self) -> list[str]:
        if not (lines := _lines(self.case.book, self._amounts())):
            raise Refused("Nothing can be called: the fund is whole, or the caps are reached.")
        return lines

    def execute(self, by: User) -> Case:
        _in_case(self.case, Kind.REPLENISHMENT, self._amounts())
        self.case.record(by, "replenishment.called", "Called for the fund to be replenished.")
        return self.case


def refill_own_resources(by: User, book: Book) -> None:
    with writing(book):
        left = access.held(book, accounts.OWN_RESOURCES)
        for each in book.own_resources.all():
            if (short := book.money(each.amount).minor - left[each.source]) > 0:
                ledger.pay_in(book, each.held_in()[1], short, f"{each} refilled")
                record(
                    book,
                    by,
                    "own_resources.refilled",
                    f"Refilled the {each} by {book.from_minor(short)}.",
                )


def check_owed(call: Call) -> None:
    if not call.owed:
        raise Refused(f"This call is {call.state}.")


def receive(by: User, call: Call, amount: Decimal | None = None) -> None:
    """Records a payment; for a refund, that the CCP has paid it."""
    book, code = call.book, call.member.code
    with writing(book, call):
        check_owed(call)
        minor = call.owed if amount is None else book.exact("amount", amount).minor
        if not 0 < minor <= call.owed:
            raise Invalid.at(
                "amount", f"It must be above 0, and at most the {book.from_minor(call.owed)} owed."
            )
        if call.kind in (Kind.CONTRIBUTION, Kind.REFUND):
            paid_in = Contribution.objects.filter(member=call.member).first() or Contribution(
                member=call.member, amount=0
            )
            paid_in.amount += book.from_minor(-minor if call.kind == Kind.REFUND else minor).amount
            paid_in.save()
        else:
            account = accounts.RECEIVABLE if call.kind == Kind.ASSESSMENT else accounts.FUND
            ledger.pay_in(book, Account(account, code), minor, f"Paid: {call}")
        call.paid += minor
        call.state = State.PAID if call.paid == call.minor else call.state
        call.save()
        record(book, by, "call.paid", f"Paid: {call}, {book.from_minor(minor)}.", case=call.case_id)


def check_overdue(call: Call) -> None:
    if (
        call.state != State.CALLED
        or call.kind != Kind.ASSESSMENT
        or call.book.today() <= call.due_on
    ):
        raise Refused("Only an assessment that is past its value date can be declared unpaid.")


def declare_unpaid(by: User, call: Call) -> None:
    with writing(call.book, call):
        check_overdue(call)
        call.state = State.UNPAID
        call.save()
        text = (
            f"{call} is unpaid and stays a debt. Booking again passes it to the others, within "
            "their caps."
        )
        record(call.book, by, "call.unpaid", text, case=call.case_id)


def _give_back(call: Call, excess: Counter[str]) -> tuple[int, int]:
    """Takes what it can off the member's excess: first by waiving, then by repaying."""
    code = call.member.code
    waived = min(excess[code], call.owed)
    repaid = min(excess[code] - waived, call.paid - call.returned)
    excess[code] -= waived + repaid
    call.minor, call.returned = call.minor - waived, call.returned + repaid
    if call.minor <= call.paid:
        call.state = State.PAID if call.paid else State.CANCELLED
    call.save()
    return waived, repaid


def return_needless_replenishment(case: Case) -> None:
    """A recovery or a smaller loss refills the fund, and nobody need hold more than its share."""
    book = case.book
    made = Call.objects.filter(
        member__book=book, member__suspended_at=None, kind=Kind.REPLENISHMENT
    ).select_related("member")
    expected = access.held(book, accounts.FUND)
    for call in made:
        expected[call.member.code] += call.owed
    excess = expected - Counter(access.paid_in(book))
    if calls := [call for call in made if excess[call.member.code]]:
        moves = [
            Move(Account(accounts.FUND, call.member.code), CASH, _give_back(call, excess)[1])
            for call in sorted(calls, key=lambda call: not call.owed)
        ]
        if any(move.minor for move in moves):
            ledger.post(book, f"{case}: replenishment returned", moves)
        case.record(None, "replenishment.returned", "Gave back replenishment no longer needed.")


def return_unused(by: User, case: Case) -> None:
    book = case.book
    with writing(book):
        period = access.period_of(case)
        if not all(map(access.standing_booking, period.cases)):
            raise Refused("Book every default of this capped period first.")
        unused = period.called(Kind.ASSESSMENT) - access.outstanding(period.cases, ["assessments"])
        moves = []
        # What was declared unpaid stays a debt.
        debtors = runs.non_payers(case)
        for call in period.calls(Kind.ASSESSMENT).exclude(member__code__in=debtors):
            code = call.member.code
            waived, repaid = _give_back(call, unused)
            held = Account(accounts.ASSESSMENTS, code)
            moves += [
                Move(held, Account(accounts.RECEIVABLE, code), waived),
                Move(held, CASH, repaid),
            ]
        if not (total := sum(move.minor for move in moves)):
            raise Refused("No assessment is unused.")
        ledger.post(book, f"{case}: unused assessments returned", moves)
        case.record(
            by,
            "assessments.returned",
            f"Returned or waived {book.from_minor(total)} of assessments.",
        )
