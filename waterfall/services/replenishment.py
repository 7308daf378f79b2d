"""Refilling the fund, and the CCP's own resources, after a default has used them."""

from collections import Counter
from dataclasses import dataclass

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
from waterfall.services.calls import call_in_case, give_back, lines_of

Kind = Call.Kind
State = Call.State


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
        if not (lines := lines_of(self.case.book, self._amounts())):
            raise Refused("Nothing can be called: the fund is whole, or the caps are reached.")
        return lines

    def execute(self, by: User) -> Case:
        call_in_case(self.case, Kind.REPLENISHMENT, self._amounts())
        self.case.record(by, "replenishment.called", "Called for the fund to be replenished.")
        return self.case


def return_needless(case: Case) -> None:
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
            Move(Account(accounts.FUND, call.member.code), CASH_ACCOUNT, give_back(call, excess)[1])
            for call in sorted(calls, key=lambda call: not call.owed)
        ]
        if any(move.minor for move in moves):
            ledger.post(book, f"{case}: replenishment returned", moves)
        case.record(None, "replenishment.returned", "Gave back replenishment no longer needed.")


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
