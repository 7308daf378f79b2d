"""Refilling the fund, and the CCP's own resources, after a default has used them."""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from django.db.models import QuerySet

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.ledger import services as ledger
from dmp.ledger.accounts import CASH_ACCOUNT, Move
from dmp.members import funds
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call, FundRecord
from waterfall.rulebooks import SECTION
from waterfall.services import resources
from waterfall.services.calls import call_in_case, give_back_all, lines_of, tell

Kind = Call.Kind
State = Call.State


def callable_now(case: Case) -> dict[str, int]:
    """By member, over all the funds that the case touches."""
    return dict(sum(map(Counter, _callable_by_fund(case).values()), Counter[str]()))


def _callable_by_fund(case: Case) -> dict[str, dict[str, int]]:
    """Refuses only if no fund has anything to call."""
    access.require_booking(case)
    found, refusals = {}, []
    for period in access.periods_of(case):
        try:
            found[period.fund] = _callable(period)
        except Refused as refusal:
            refusals.append(f"{funds.prefix(case.book, period.fund)}{refusal}")
    if not found:
        raise Refused(" ".join(refusals))
    return found


def _callable(period: access.Period) -> dict[str, int]:
    """What each member lacks of its contribution, within the cap while that applies."""
    book, fund = period.book, period.fund
    short = Counter(access.paid_in(book, fund)) - _expected(book, fund)
    if book.today() in period.span:
        if not period.rules.replenishment_capped:
            raise Refused(
                "This replenishment is called after the capped period, which ends on "
                f"{period.span.end}."
            )
        short &= period.unreplenished() & period.uncalled()
    else:
        # A new period holds back only what its own defaults used.
        for running in (each for each in access.periods(book, fund) if book.today() in each.span):
            short -= running.unreplenished()
    staying = book.members.current().clearing().filter(code__in=short)
    if not staying:
        raise Refused("Nothing can be called: the fund is whole, or the caps are reached.")
    return {firm.code: short[firm.code] for firm in staying}


def _call_back_withdrawals(case: Case, fund: str) -> None:
    """A member whose share of the loss passes what it left in the fund pays the rest back in."""
    if not (taken_out := resources.withdrawn(case, fund)):
        return
    book = case.book
    overdrawn = -access.in_fund(book, fund) - access.owed(book, Kind.CONTRIBUTION, fund)
    if due := overdrawn & taken_out:
        call_in_case(case, Kind.CONTRIBUTION, due, fund)
        text = f"Called back {book.from_minor(due.total())} that was taken out after the default."
        case.record(None, "contribution.called", funds.prefix(book, fund) + text)


def call_after_use(case: Case) -> None:
    """What falls due without a decision. Replenishment does only if the rulebook says so."""
    for period in access.periods_of(case):
        _call_back_withdrawals(case, period.fund)
        if case.rules(SECTION).replenishment_automatic:
            with suppress(Refused):
                _call_what_was_used(case, period)


def _call_what_was_used(case: Case, period: access.Period) -> None:
    book, fund = case.book, period.fund
    if due := Counter(_callable(period)) & period.unreplenished():
        call_in_case(case, Kind.REPLENISHMENT, due, fund)
        case.fund_records.filter(fund=fund).update(can_remind=True)
        text = f"The use of the fund calls for {book.from_minor(due.total())} to refill it."
        case.record(None, "replenishment.called", funds.prefix(book, fund) + text)


def check_proposable(case: Case) -> dict[str, dict[str, int]]:
    """What would be called, by fund. That is nothing where a booking has made the calls, and staff
    can only remind the members of them."""
    try:
        return _callable_by_fund(case)
    except Refused:
        if case.fund_records.filter(can_remind=True).exists():
            return {}
        raise


def _made(book: Book, fund: str) -> QuerySet[Call]:
    return access.calls_to(book, fund).filter(kind=Kind.REPLENISHMENT).select_related("member")


def _expected(book: Book, fund: str) -> Counter[str]:
    """The fund, once every call to replenish it is paid."""
    return access.in_fund(book, fund) + access.by_member(_made(book, fund), lambda call: call.owed)


@dataclass
class Replenish(Proposal):
    kind = "call_replenishment"
    case: Case

    def title(self) -> str:
        return f"Replenish the fund: {self.case}"

    def describe(self) -> list[str]:
        book = self.case.book
        if not (due := check_proposable(self.case)):
            return [
                "The booking has called the replenishment. Nothing more is called, and members "
                "that still owe it are reminded.",
                *lines_of(book, access.by_member(self._open(), lambda call: call.owed)),
            ]
        return list(funds.lines_by_fund(book, due, lambda fund: self._lines(fund, due[fund])))

    def _lines(self, fund: str, amounts: dict[str, int]) -> list[str]:
        book, money = self.case.book, self.case.book.from_minor
        held, paid_in = access.in_fund(book, fund), access.paid_in(book, fund)
        short = Counter(paid_in) - _expected(book, fund) - Counter(amounts)
        return [
            f"{money(sum(amounts.values()))} is called to refill what defaults used.",
            *(
                f"{code}: {money(minor)}. It has {money(held[code])} in the fund, of a "
                f"contribution of {money(paid_in[code])}."
                + (
                    f" {money(short[code])} waits for a capped period to end."
                    if short[code]
                    else ""
                )
                for code, minor in sorted(amounts.items())
            ),
        ]

    def _open(self) -> QuerySet[Call]:
        return self.case.calls.filter(kind=Kind.REPLENISHMENT, state__in=Call.OWED)

    def execute(self, by: User) -> Case:
        case = self.case
        if due := check_proposable(case):
            for fund, amounts in due.items():
                call_in_case(case, Kind.REPLENISHMENT, amounts, fund)
            case.record(by, "replenishment.called", "Called for the fund to be replenished.")
        else:
            tell(case.book, {call.member for call in self._open()}, "Your replenishment is due")
            case.record(by, "replenishment.reminded", "Reminded members to replenish the fund.")
        FundRecord.objects.filter(case=case).update(can_remind=False)
        return case


def return_beyond_cap(case: Case, ignoring: Collection[Case] = ()) -> None:
    """Assessments that a booking needs come before replenishment, under the cap that they share.
    Those of the cases ignored are about to be worked out again."""
    for period in access.periods_of(case):
        excess = period.used(ignoring) - period.caps()
        _return(case, period.capped_replenishment(), excess, "that assessments have replaced")


def return_needless(case: Case) -> None:
    """A recovery or a smaller loss refills the fund, and nobody need hold more than its share."""
    book = case.book
    for fund in access.funds_of(case):
        excess = _expected(book, fund) - Counter(access.paid_in(book, fund))
        made = _made(book, fund).filter(member__suspended_at=None)
        _return(case, made, excess, "no longer needed")


def _return(case: Case, made: QuerySet[Call], excess: Counter[str], why: str) -> None:
    calls = list(made.filter(member__code__in=excess))
    moves = []
    told = set()
    for call, waived, repaid in give_back_all(calls, excess):
        moves.append(Move(access.fund_account(call.member.code, call.fund), CASH_ACCOUNT, repaid))
        if waived or repaid:
            told.add(call.member)
    if any(move.minor for move in moves):
        ledger.post(case.book, f"{case}: replenishment returned", moves)
    if told:
        case.record(None, "replenishment.returned", f"Gave back replenishment {why}.")
        tell(case.book, told, "Replenishment is returned or waived")


def refill_own_resources(by: User, book: Book) -> None:
    with writing(book):
        left = ledger.balances(book)
        for each in book.own_resources.all():
            if (short := access.committed(each) - left[each.held_in()[1]]) > 0:
                ledger.pay_in(book, each.held_in()[1], short, f"{each} refilled")
                record(
                    book,
                    by,
                    "own_resources.refilled",
                    f"Refilled the {each} by {book.from_minor(short)}.",
                )
