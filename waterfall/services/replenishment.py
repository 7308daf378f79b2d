"""Refilling the fund, and the CCP's own resources, after a default has used them."""

from collections import Counter
from dataclasses import dataclass

from django.db.models import QuerySet

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import CASH_ACCOUNT, Account, Move
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call
from waterfall.services.calls import call_in_case, give_back, lines_of, tell

Kind = Call.Kind
State = Call.State


def callable_now(case: Case) -> dict[str, int]:
    """What each member lacks of its contribution, within the cap while that applies."""
    book = case.book
    period = access.period_of(case)
    access.require_booking(case)
    running = [each for each in access.periods(book) if book.today() in each.span]
    if running and (running != [period] or not period.rules.replenishment_capped):
        raise Refused(
            "This replenishment is called after the capped period, which ends on "
            f"{running[0].span.end}."
        )
    short = Counter(access.paid_in(book)) - _expected(book)
    if running:
        short &= period.uncalled()
    staying = cases.survivors(case).filter(leaver__flat_on=None, code__in=short)
    if not staying:
        raise Refused("Nothing can be called: the fund is whole, or the caps are reached.")
    return {firm.code: short[firm.code] for firm in staying}


def _made(book: Book) -> QuerySet[Call]:
    return Call.objects.filter(member__book=book, kind=Kind.REPLENISHMENT).select_related("member")


def _expected(book: Book) -> Counter[str]:
    """The fund, once every call to replenish it is paid."""
    return access.held(book, accounts.FUND) + access.by_member(_made(book), lambda call: call.owed)


@dataclass
class Replenish(Proposal):
    kind = "call_replenishment"
    case: Case

    def title(self) -> str:
        return f"Replenish the fund: {self.case}"

    def describe(self) -> list[str]:
        return lines_of(self.case.book, callable_now(self.case))

    def execute(self, by: User) -> Case:
        call_in_case(self.case, Kind.REPLENISHMENT, callable_now(self.case))
        self.case.record(by, "replenishment.called", "Called for the fund to be replenished.")
        return self.case


def return_beyond_cap(case: Case) -> None:
    """Assessments that a booking needs come before replenishment, under the cap that they share."""
    period = access.period_of(case)
    excess = period.used() - period.caps()
    _return(case, period.capped_replenishment(), excess, "that assessments have replaced")


def return_needless(case: Case) -> None:
    """A recovery or a smaller loss refills the fund, and nobody need hold more than its share."""
    book = case.book
    excess = _expected(book) - Counter(access.paid_in(book))
    _return(case, _made(book).filter(member__suspended_at=None), excess, "no longer needed")


def _return(case: Case, made: QuerySet[Call], excess: Counter[str], why: str) -> None:
    unpaid_first = sorted(made.filter(member__code__in=excess), key=lambda call: not call.owed)
    moves = []
    told = set()
    for call in unpaid_first:
        waived, repaid = give_back(call, excess)
        moves.append(Move(Account(accounts.FUND, call.member.code), CASH_ACCOUNT, repaid))
        if waived or repaid:
            told.add(call.member)
    if any(move.minor for move in moves):
        ledger.post(case.book, f"{case}: replenishment returned", moves)
    if told:
        case.record(None, "replenishment.returned", f"Gave back replenishment {why}.")
        tell(case.book, told, "Replenishment is returned or waived")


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
